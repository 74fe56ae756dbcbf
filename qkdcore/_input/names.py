"""What a heading names: a detector, one of Alice's states, an outcome, or something else."""

import re
import unicodedata
from functools import lru_cache

from qkdcore._model import presets
from qkdcore._model.layout import POOLED_CROSS

MAX_HEADING = 300  # characters that are read
# The schemes whose detectors and outputs are named by the letters H, V, D and A, in all their spellings.
LETTERED_DETECTORS = {"active": presets.active(0.5).detectors, "passive": presets.passive(0.5).detectors}
LETTERED_STATES = ("H", "V", "D", "A")
OUTCOME_JOINER = re.compile("[+&]")

SENT = "sent"
TOTAL = "total"
KEY = "key"
DETECTED = "detected"
ERRORS = "errors"
CORRECT = "correct"
DOUBLE = "double"
ERROR_RATE = "error rate"
GAIN = "gain"
FOLLOWED = "followed"
VETOED_CLICKS = "vetoed_clicks"
OUTSIDE_WINDOW = "outside_window"
SIDE_COUNTS = (FOLLOWED, VETOED_CLICKS, OUTSIDE_WINDOW)  # they are not among a row's rounds
RATIOS = (ERROR_RATE, GAIN)  # papers print them beside the counts that they come from


@lru_cache
def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


_SPELT_OUT = {"horizontal": "h", "vertical": "v", "diagonal": "d", "antidiagonal": "a"}
_ACTIVE_NAMES = {"hd": "H/D", "h d": "H/D", "d h": "H/D", "va": "V/A", "v a": "V/A", "a v": "V/A"}
_EFFICIENCY = _set("eta η eff efficiency efficiencies detection qe pde sde de")
_DETECTOR = _set("detector det apd spad snspd channel ch bob")
_UNIT = _set("% percent pct in fraction")
AROUND_DETECTOR = _EFFICIENCY | _DETECTOR | _UNIT | _set("of or")
AROUND_STATE = _set("alice s state sent sends send prepared input")
AROUND_OUTCOME = _set("n count counts click clicks outcome bob detector det only and basis number of")
_ROUNDS = _set("sent rounds pulses signals")
_BASES = {
    **dict.fromkeys(_set("z zz hv key rectilinear"), "Z"),
    **dict.fromkeys(_set("x xx da ad check test"), "X"),
}
_SIFTED_QUANTITIES = {
    **dict.fromkeys(_set("detected detections received sifted siftedbits sifteddetections"), DETECTED),
    **dict.fromkeys(_set("errors error biterrors errorbits wrong incorrect"), ERRORS),
    **dict.fromkeys(_set("double doubles doubleclick doubleclicks"), DOUBLE),
    **dict.fromkeys(_set("qber errorrate"), ERROR_RATE),
    **dict.fromkeys(_set("gain yield"), GAIN),
    CORRECT: CORRECT,
}
# "vetoed" alone may count rounds, and so is none of these.
_SIDE_COUNTS = {
    **dict.fromkeys(_set("followed followedrounds followedkeyrounds keyroundsfollowed"), FOLLOWED),
    **dict.fromkeys(_set("vetoedclicks clicksvetoed"), VETOED_CLICKS),
    **dict.fromkeys(_set("outsidewindow clicksoutsidewindow"), OUTSIDE_WINDOW),
}
_SWAPPED_BASES = {"zs": "Zs", "keys": "Zs", "xs": "Xs", "checks": "Xs"}
_CORNER = AROUND_DETECTOR | _set("detectors mode modes name label")
_ERROR = _set(
    "± σ err error errors errorbar errorbars sigma std stdev stddev stderr sd sem unc uncert uncertainty "
    "uncertainties tol tolerance ci deviation variance fehler"
)
_AROUND_ERROR = AROUND_DETECTOR | _set(
    "bar bars dev standard rel relative abs absolute stat sys upper lower k combined expanded measurement"
)
_COORDINATE = _set(
    "angle theta phi θ φ azimuth elevation tilt pointing time timing delay wavelength lambda λ frequency "
    "position pos offset shift bias voltage current temperature temp deg rad mrad μrad urad mm μm um nm ns ps"
)
OPERATING_POINT = "operating point"
_QUANTITIES = {
    word: quantity
    for quantity, spellings in {
        "angle": "angle theta phi θ φ azimuth elevation tilt pointing deg rad mrad μrad urad",
        "time": "time timing delay t fs ps ns μs us ms",
        "position": "position pos mm",
        "colour": "wavelength lambda λ wl nm frequency thz ghz energy ev",
        OPERATING_POINT: "bias voltage current temperature temp",
    }.items()
    for word in spellings.split()
}
_SUMMARY = _set("mean average avg median total totals sum min minimum max maximum")
_NOTE = _set(
    "note notes comment comments remark remarks description serial model type id basis date operator"
)
_PROPERTY = _set(
    "dark darkcount darkcounts dcr noise background dead deadtime jitter afterpulse afterpulsing gain "
    "threshold ratio mismatch loss weight index number no nr channel port unit units rate count counts"
)


@lru_cache(maxsize=4096)
def words(heading: str) -> tuple[str, ...]:
    """Lower-case words, numbers, %, ‰ and ±, whatever stands between them."""
    text = unicodedata.normalize("NFKC", heading[:MAX_HEADING]).casefold()
    text = re.sub(r"\+/?-|\\pm", "±", text)
    text = re.sub(r"anti[- ]diagonal", "antidiagonal", text)
    text = with_spaced_letters(text)
    return tuple(_SPELT_OUT.get(word, word) for word in re.findall(r"[^\W\d_]+|\d+|[%‰‱±]", text))


def with_spaced_letters(text: str) -> str:
    """Parts a polarization from the word before it, as in etaH."""
    return re.sub(r"(?i)(?<![a-z])(eta|η|eff|det|detector|σ|δ)(hd|va|[hvdarl])(?![a-z])", r"\1 \2", text)


@lru_cache(maxsize=4096)
def folded(name: str) -> str:
    """A user's own name, such as an intensity's, without what case, spaces and underscores add."""
    return re.sub(r"[\s_]+", "", unicodedata.normalize("NFKC", name[:MAX_HEADING]).casefold())


def _without(heading: str, filler: frozenset[str]) -> list[str]:
    return [word for word in words(heading) if word not in filler]


def words_around(heading: str, name: str) -> tuple[str, ...] | None:
    """The other words of a heading, if it holds those of a name."""
    found, own = words(heading), words(name)
    for start in range(len(found) - len(own) + 1 if own else 0):
        if found[start : start + len(own)] == own:
            return found[:start] + found[start + len(own) :]
    return None


@lru_cache(maxsize=4096)
def find_name(heading: str, known: tuple[str, ...], filler: frozenset[str]) -> str | None:
    """The one of a user's own names that a heading holds, with nothing but `filler` around it."""
    if exact := [name for name in known if folded(name) == folded(heading)]:
        return exact[0]
    around = {name: words_around(heading, name) for name in known}
    fitting = [name for name, rest in around.items() if rest is not None and filler.issuperset(rest)]
    return fitting[0] if len(fitting) == 1 else None


def polarization_name(text: str) -> str | None:
    core = " ".join(_without(text, AROUND_STATE))
    return core.upper() if core in _set("h v d a r l") else None


def detector_name(heading: str) -> str | None:
    """The detector, of either scheme, that a heading names."""
    core = " ".join(_without(heading, AROUND_DETECTOR))
    return core.upper() if core.upper() in LETTERED_DETECTORS["passive"] else _ACTIVE_NAMES.get(core)


def state_name(heading: str) -> str | None:
    name = polarization_name(heading)
    return name if name in LETTERED_STATES else None


def basis_name(heading: str) -> str | None:
    """Z for the key basis, and X for the check basis."""
    return _BASES.get("".join(_without(heading, _set("basis"))))


def sifted_name(heading: str) -> str | None:
    """The column of a sifted table that a heading names."""
    if (shared := sum_name(heading)) in (SENT, KEY, POOLED_CROSS):
        return shared
    core = _without(heading, _set("n count counts click clicks number of total pulses events %"))
    if not core and {"click", "clicks"}.intersection(words(heading)):
        return DETECTED
    name = _SIFTED_QUANTITIES.get("".join(core))
    if "%" not in words(heading) or name in RATIOS:
        return name
    return ERROR_RATE if name == ERRORS else None  # a percentage is no count


def is_intensity_heading(heading: str) -> bool:
    core = _without(heading, _set("alice s pulse source name setting label class level"))
    return "".join(core) in _set("intensity intensities mu μ meanphotons meanphotonnumber")


def sum_name(heading: str) -> str | None:
    """`cross`, `sent`, `key` or `total`."""
    core = _without(heading, AROUND_OUTCOME)
    joined = "".join(core)
    if joined in (POOLED_CROSS, "crossclick", "crossclicks"):
        return POOLED_CROSS
    if joined in (TOTAL, "totals", "sum"):
        return TOTAL
    if joined in (KEY, "keyrounds"):
        return KEY
    return SENT if _ROUNDS.intersection(core) and _ROUNDS.union([TOTAL]).issuperset(core) else None


def side_count_name(heading: str) -> str | None:
    return _SIDE_COUNTS.get("".join(_without(heading, _set("n count counts number of"))))


def silent_setting(heading: str) -> str | None:
    """For a heading of rounds without a click, what it says of Bob's setting, which may be nothing."""
    joined = "".join(_without(heading, AROUND_OUTCOME))
    silent = re.fullmatch(r"(.*?)(?:none|noclicks?|nodetection)(.*)", joined)
    if not silent and {"click", "clicks"}.intersection(words(heading)):
        silent = re.fullmatch(r"([xyz]?)no([xyz]?)", joined)
    return silent[1] + silent[2] if silent else None


def clicked_letters(heading: str, letters: str) -> list[str] | None:
    """The outputs in a heading such as HV, if each is named by one of `letters`."""
    joined = "".join(_without(heading, AROUND_OUTCOME))
    # "H/D" is one detector of the active scheme, and "H/V" a basis: neither is a double click.
    either = len(joined) > 1 and re.search(r"[/\\|]", unicodedata.normalize("NFKC", heading))
    clicked = [letter for letter in letters if letter.lower() in joined]
    return clicked if clicked and not either and len(clicked) == len(joined) else None


def outcome_name(heading: str) -> str | None:
    """The outcome of a lettered scheme, or the sum, that a heading names."""
    if (basis := silent_setting(heading)) is not None:
        return f"none_{_BASES[basis]}" if basis in _BASES else None if basis else "none"
    return sum_name(heading) or "".join(clicked_letters(heading, "HVDA") or ()) or None


def swapped_setting(heading: str) -> str | None:
    """Zs or Xs: a basis with the two detectors exchanged."""
    return _SWAPPED_BASES.get("".join(_without(heading, _set("basis setting"))))


def swapped_outcome(heading: str) -> str | None:
    """An outcome with the two detectors exchanged, such as HsVs."""
    if (basis := silent_setting(heading)) is not None:
        return f"none_{_SWAPPED_BASES[basis]}" if basis in _SWAPPED_BASES else None
    joined = "".join(_without(heading, AROUND_OUTCOME))
    if not re.fullmatch("(?:[hvda]s)+", joined):
        return None
    clicked = clicked_letters(re.sub("(?i)([hvda]) ?s", r"\1", heading), "HVDA")
    return "".join(f"{letter}s" for letter in clicked or ()) or None


def is_column_word(name: str) -> bool:
    """Whether a table of counts has its own meaning for a heading, whatever the receiver."""
    is_silent = silent_setting(name) is not None
    return bool(is_silent or sum_name(name) or sifted_name(name) or is_intensity_heading(name))


def states_percent(heading: str) -> bool:
    """Whether a text gives percent as a unit, as "H (%)" does and "50% splitter" does not."""
    text = unicodedata.normalize("NFKC", heading[:MAX_HEADING]).casefold()
    text = re.sub(r"mode[ _]*\d+", "mode", text)
    return bool(re.search(r"(?:^|[^\d\s])\s*(?:%|(?<![a-z])(?:per ?cent|pct|prozent))", text))


def is_corner(heading: str) -> bool:
    """Whether a heading only says what the table is, as "detector" or "efficiency (%)" do."""
    return not _without(heading, _CORNER)


def mentions_detector(heading: str) -> bool:
    """Whether a heading may be about one detector, as "H2" or "V old" are and "bias (V)" is not."""
    found = set(words(heading))
    about_efficiency = found & (_EFFICIENCY | _DETECTOR) or any(word.isdigit() for word in found)
    return bool(about_efficiency or not found & _COORDINATE) and any(
        re.fullmatch(r"[hvda]{1,2}|[su][hvda]|[dsu](?:hd|va)", word) for word in found
    )


def is_error_bar(heading: str) -> bool:
    found = set(words(heading))
    if not found & _ERROR:
        return bool("δ" in found or "delta" in found) and mentions_detector(heading)
    rest = {word for word in found - _ERROR - _AROUND_ERROR if not word.isdigit()}
    of_something_else = rest & (_COORDINATE | _PROPERTY | _NOTE | _set("x y z"))
    return "mode" in rest or mentions_detector(heading) or not of_something_else


def mentions_error(heading: str) -> bool:
    found = words(heading)
    difference = found[:1] in (("δ",), ("delta",), ("u",)) and (len(found) == 1 or found[1] in _CORNER)
    return difference or bool(_ERROR.intersection(found))


def error_bar_subject(heading: str) -> str:
    """What is left of a heading without the words for error bars: a detector, a mode's name, or nothing."""
    rest = " ".join(_without(heading, _ERROR | _AROUND_ERROR | _set("δ delta u")))
    return detector_name(rest) or ("" if rest in ("1", "2", "3") else rest)


def error_bar_kind(heading: str) -> str | None:
    """ "relative" or "absolute", if the heading tells."""
    found = set(words(heading))
    return next((kind for kind in ("relative", "absolute") if found & {kind, kind[:3]}), None)


def is_of_detector(heading: str) -> bool:
    """Whether a heading names a detector, or a detector's error bars."""
    return bool(
        detector_name(heading) or (is_error_bar(heading) and detector_name(error_bar_subject(heading)))
    )


def is_of_output(heading: str) -> bool:
    """Likewise, where the detectors may be exchanged, so that Hs is a name too."""
    return is_of_detector(re.sub(r"\b([hvda])s\b", r"\1", " ".join(words(heading))))


def mentions_efficiency(heading: str) -> bool:
    return bool(_EFFICIENCY.intersection(words(heading))) and not is_other_quantity(heading)


def is_other_quantity(heading: str) -> bool:
    """Whether a heading names an axis or a property such as the dark count, and so no efficiency."""
    found = set(words(heading))
    return "dark" in found or bool(
        found & (_COORDINATE | _PROPERTY) and not found & (_EFFICIENCY - {"detection"})
    )


def is_side_information(heading: str) -> bool:
    """Whether a heading names a note or a detector's property, and so no axis."""
    found = set(words(heading))
    return bool(found & (_NOTE | _PROPERTY)) and not found & (_COORDINATE | {"mode"})


def quantity(heading: str) -> str | None:
    """What an axis measures, if its heading tells."""
    return next((_QUANTITIES[word] for word in words(heading) if word in _QUANTITIES), None)


def split_off_letters(heading: str) -> tuple[str | None, str]:
    """The lettered detector within a longer heading, such as "delay H/D", and the other words."""
    letters = _set("h v d a hd va")
    detector = detector_name(" ".join(word for word in words(heading) if word in letters))
    return detector, " ".join(_without(heading, letters))


def is_summary(heading: str) -> bool:
    """Whether a heading stands for a statistic of the modes, such as their mean."""
    core = _without(heading, _AROUND_ERROR | _set("all over modes grand"))
    return bool(core) and (_SUMMARY | _ERROR).issuperset(core)


def is_note(heading: str) -> bool:
    return bool(_NOTE.intersection(words(heading)))


def is_detector_property(heading: str) -> bool:
    """Whether a heading names a quantity ("wavelength") and not a value of it ("1550 nm")."""
    found = words(heading)
    if "dark" in found:
        return "mode" not in found
    if "mode" in found:
        return not _without(heading, _set("mode index number no nr id"))
    numbered = any(word.isdigit() for word in found)
    return not numbered and bool((_COORDINATE | _SUMMARY | _NOTE | _PROPERTY).intersection(found))
