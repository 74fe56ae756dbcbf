"""The units that headings and titles give. A reader knows a unit, or refuses it: none is ever assumed."""

import re
import unicodedata
from fractions import Fraction

from qkdcore._input.names import MAX_HEADING, mentions_efficiency, words

SECONDS_IN = {
    word: Fraction(seconds)
    for seconds, spellings in {
        "1": "s sec secs second seconds",
        "1e-3": "ms msec millisecond milliseconds",
        "1e-6": "us μs usec μsec microsecond microseconds",
        "1e-9": "ns nsec nanosecond nanoseconds",
        "1e-12": "ps psec picosecond picoseconds",
        "60": "min mins minute minutes",
        "3600": "h hr hrs hour hours",
        "86400": "d day days jd mjd",
    }.items()
    for word in spellings.split()
}
_OTHER_AXIS_UNITS = frozenset(["deg", "rad", "mrad", "μrad", "fs", "nm", "μm", "mm", "thz", "ghz", "ev"])
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_POWER_OF_TEN = r"(?:1[,. ']?000|100+(?!\d)|1e[-+−]?\d|10 ?(?:\^|\*\*|[-−]\d))"
_SCALE = re.compile(
    "|".join(
        [
            rf"(?<![\w.])(?<!\d )[x×*] ?(?:{_POWER_OF_TEN}|10(?!\d))",  # x1000, but not "3 x 100 s"
            rf"(?:(?<![\d ])|(?<=[a-z] ))/ ?{_POWER_OF_TEN}",
            rf"[(\[] ?{_POWER_OF_TEN}[\d,]* ?[)\]]",
            rf"(?:units of|(?:divided|multiplied|scaled) by) {_POWER_OF_TEN}",
            r"(?:^|[(\[]|\bin )(?:thousands?|millions?|ppm)(?! of)\b",
            r"‰|‱|\bper ?mille?\b",
        ]
    )
)
_RATE = re.compile(
    r"(?<![\d ]) *(?:\b[km]?cps\b|\b(?:counts?|clicks?) ?(?:/|per) ?(?:s|sec|second|min|minute)\b)"
    r"|\b(?:counts|rates?) (?:in |[(\[])(?:[km]?hz|1/s)\b"
)
_NORMALIZED = re.compile(r"\bnormali[sz]ed\b|\barb(?:itrary|\.)? ?units?\b|\ba\. ?u\.")


def _plain(text: str) -> str:
    with_powers = re.sub("(?<=10)(?=[⁻⁰¹²³⁴⁵⁶⁷⁸⁹])", "^", text[:MAX_HEADING])
    return unicodedata.normalize("NFKC", with_powers).casefold()


def bracketed(heading: str) -> list[str]:
    """What stands in brackets, as a unit does."""
    return _BRACKETS.findall(_plain(heading))


def states_scale(text: str) -> bool:
    """Whether a text gives a factor, as "x1000", "(10^-3)" and "in thousands" do."""
    return bool(_SCALE.search(_plain(text)))


def states_rate(text: str) -> bool:
    """Whether a text gives counts per time as a unit, as "counts/s" does and "100 cps" does not."""
    return bool(_RATE.search(_plain(text)))


def states_decibels(text: str) -> bool:
    """As a unit, as "(dB)" does and "behind 3 dB" does not."""
    return bool(re.search(r"(?<![\d ]) *(?<![a-z])dbm?(?![a-z])", _plain(text)))


def rescales_efficiency(text: str) -> bool:
    """Whether a text may say that efficiencies are given neither as fractions nor in percent."""
    is_relative = not {"relative", "rel"}.isdisjoint(words(text))
    of_efficiency = mentions_efficiency(text) and (is_relative or states_decibels(text))
    is_bare = set(words(text)) <= {"values", "all", "in", "unit", "units", "db"} and states_decibels(text)
    return of_efficiency or is_bare or states_scale(text) or bool(_NORMALIZED.search(_plain(text)))


def axis_unit(heading: str) -> Fraction | str | None:
    """What tells the units of two axes apart: a known one, or else whatever stands in brackets."""
    for word in words(heading):
        # A lone letter may be a detector.
        if word in SECONDS_IN and (len(word) > 1 or word == "s"):
            return SECONDS_IN[word]
        if (spelt := re.sub("^u(?=m|rad)", "μ", word)) in _OTHER_AXIS_UNITS:
            return spelt
    written = [part.strip() for part in bracketed(heading) if not re.fullmatch(r"[\dhvda/ ]*", part)]
    return written[-1].replace("°", "deg") if written else None
