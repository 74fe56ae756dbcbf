"""The receivers that have a name, written out as settings and outputs."""

from dataclasses import replace
from fractions import Fraction
from functools import lru_cache

from qkdcore._model.layout import Layout, Output
from qkdcore._model.polarization import NAMED, Polarization

IDEAL_OPTICS = tuple(NAMED[name] for name in "HVDA")


@lru_cache(maxsize=16)
def active(key_basis_probability: float, optics: tuple[Polarization, ...] = IDEAL_OPTICS) -> Layout:
    """Bob picks a basis, and the same two detectors serve both."""
    outputs = (
        Output(name, sees, 1.0, detector, setting, key=setting == "Z")
        for name, sees, detector, setting in zip("HVDA", optics, ("H/D", "V/A") * 2, "ZZXX", strict=True)
    )
    z = Fraction(key_basis_probability)
    return Layout(tuple(outputs), ("Z", "X"), (z, 1 - z), joiner="")


@lru_cache(maxsize=16)
def swapping(active: Layout) -> Layout:
    """In half of the rounds of each setting, the two detectors change places. Those names end in s."""
    other = dict(zip(active.detectors, reversed(active.detectors), strict=True))
    swapped = (
        replace(each, name=f"{each.name}s", detector=other[each.detector], setting=f"{each.setting}s")
        for each in active.outputs
    )
    return Layout(
        (*active.outputs, *swapped),
        (*active.settings, *(f"{setting}s" for setting in active.settings)),
        tuple(probability / 2 for probability in active.probabilities) * 2,
        active.joiner,
        twins=tuple(("".join(f"{letter}s" for letter in name), name) for name in active.click_names),
    )


@lru_cache(maxsize=16)
def passive(key_basis_probability: float, optics: tuple[Polarization, ...] = IDEAL_OPTICS) -> Layout:
    """A beam splitter picks the basis, and each output has its own detector."""
    z = Fraction(key_basis_probability)
    outputs = (
        Output(name, sees, z if name in "HV" else 1 - z, name, key=name in "HV")
        for name, sees in zip("HVDA", optics, strict=True)
    )
    return Layout(tuple(outputs), joiner="")


@lru_cache(maxsize=16)
def time_bin(monitor_share: float, ports: int = 1) -> Layout:
    """H is the early bin and V the late one. Behind the interferometer the two meet in the middle slot."""
    t = Fraction(monitor_share)
    outputs = [
        Output("early", NAMED["H"], 1 - t, "data", key=True),
        Output("late", NAMED["V"], 1 - t, "data", key=True),
    ]
    for suffix, middle in (("", "A"), ("2", "D"))[:ports]:
        slots = (("before", "H", t / 4), ("between", middle, t / 2), ("after", "V", t / 4))
        outputs += [
            Output(f"{n}{suffix}", NAMED[sees], share, f"monitor{suffix}") for n, sees, share in slots
        ]
    return Layout(tuple(outputs))


def custom(outputs: tuple[Output, ...], settings: tuple[tuple[str, float], ...]) -> Layout:
    if not settings:
        return Layout(outputs)
    weights = [Fraction(probability) for _, probability in settings]
    return Layout(outputs, tuple(name for name, _ in settings), tuple(w / sum(weights) for w in weights))
