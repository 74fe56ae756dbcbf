"""The detectors and outcomes of the two presets, written out apart from the code that derives them."""

DETECTORS = {"active": ("H/D", "V/A"), "passive": ("H", "V", "D", "A")}
OUTCOMES = {
    "active": ("none_Z", "H", "V", "HV", "none_X", "D", "A", "DA"),
    "passive": tuple("".join(n for b, n in enumerate("HVDA") if k >> b & 1) or "none" for k in range(16)),
}
ONE_BASIS_CLICKS = ("H", "V", "HV", "D", "A", "DA")
CROSS_CLICKS = tuple(name for name in OUTCOMES["passive"][1:] if name not in ONE_BASIS_CLICKS)


def click_outcomes(scheme):
    return tuple(name for name in OUTCOMES[scheme] if not name.startswith("none"))
