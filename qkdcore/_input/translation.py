"""From a lab's names to ours, in tables and in scenarios, in two steps.

1. `rename` says what the lab's own headings mean, such as Ch1. Every new spelling goes this way.
2. The letters of its two bases become ours: H and V make the key, and D and A check it.
"""

import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import BeforeValidator

from qkdcore._input import names
from qkdcore._input.names import MAX_HEADING, folded
from qkdcore._input.scenario.values import as_name, described, distinct_names, tidy_choice
from qkdcore._input.stations import STATION_KEYS
from qkdcore._input.tables.cells import holds_number
from qkdcore._input.tables.grid import MAX_HEADER_ROWS, Cell, Grid
from qkdcore._input.text import printable, quoted

MAX_RENAMES = 200

KeyPair = Literal["HV", "DA", "RL"]
KeyPairName = Annotated[KeyPair, BeforeValidator(lambda value: _tidy_pair(value))]
Renames = tuple[tuple[str, str], ...]  # a heading as it is written, and what it means
RenameMapping = Annotated[dict[str, str], BeforeValidator(lambda value: _as_renames(value))]
IsName = Callable[[str], object]

_OURS = "hvda"
_BY_DETECTOR = ("efficiency", "dark_count", "dark_count_hz")
_CIRCULAR = {
    **dict.fromkeys(("right", "rcp", "rhc", "rhcp"), "r"),
    **dict.fromkeys(("left", "lcp", "lhc", "lhcp"), "l"),
}


class Alphabet(NamedTuple):
    letters: str = _OURS  # the lab's for our H, V, D and A

    @property
    def is_ours(self) -> bool:
        return self.letters == _OURS

    def __str__(self) -> str:
        return f"{', '.join(self.letters.upper())} are read as H, V, D, A"

    def translated(self, text: str, is_name: IsName) -> str:
        """A name in our letters. Any other text stays as it is."""
        if self.is_ours:
            return text
        ours = _respelt(text, self.letters)
        return ours if ours and is_name(ours) else text


class Translation(NamedTuple):
    """What one section of a scenario says about its names."""

    section: str  # where messages send the user
    key_pair: KeyPair | None = None
    renames: Renames = ()

    @classmethod
    def of(cls, section: str, key_pair: KeyPair | None, rename: Mapping[str, str] | None) -> "Translation":
        return cls(section, key_pair, tuple((rename or {}).items()))

    def renamed(self, text: str) -> str:
        return _renamed(text, self.renames) if self.renames else text

    def alphabet(self, texts: Iterable[str], is_name: IsName) -> Alphabet:
        """The one in which the names among `texts` are written. A ValueError says if that is unclear."""
        return _alphabet(frozenset(texts), is_name, self.key_pair, f"{self.section}.key_pair")

    def renamed_grid(self, grid: Grid, cells: Iterable[Cell]) -> Grid:
        """With the headings among `cells` renamed."""
        if not self.renames:
            return grid
        key = f"{self.section}.rename"
        worded = [cell for cell in cells if cell.text and not holds_number(cell.text)]
        listing = printable(", ".join(f"{heading} is {meaning}" for heading, meaning in self.renames))
        headings = worded + _numbered_headings(grid, self.renames, key)
        return _rewritten(grid, headings, self.renamed, f"after {key}: {listing}")

    def lettered_grid(self, grid: Grid, cells: Iterable[Cell], is_name: IsName) -> tuple[Grid, Alphabet]:
        """With the names among `cells` in our letters."""
        worded = [cell for cell in cells if cell.text and not cell.text[0].isdigit()]
        try:
            alphabet = self.alphabet((cell.text for cell in worded), is_name)
        except ValueError as error:
            raise grid.error(str(error)) from None
        if alphabet.is_ours:
            return grid, alphabet
        return _rewritten(
            grid, worded, lambda text: alphabet.translated(text, is_name), str(alphabet)
        ), alphabet

    def rename_keys(self, section: dict[str, Any], key: str) -> None:
        """Of the mapping under `key`, if there is one."""
        clash = f"{self.section}.{key}: after {self.section}.rename, a name is given twice"
        if self.renames and isinstance(section.get(key), dict):
            section[key] = _rekeyed(section[key], self.renamed, clash)

    def letter_keys(self, section: dict[str, Any], key: str, is_name: IsName, place: str) -> None:
        """Puts the keys of the mapping under `key` in our letters. `place` is the section's own key."""
        if not isinstance(section.get(key), dict):
            return
        try:
            alphabet = self.alphabet(map(str, section[key]), is_name)
            if not alphabet.is_ours:
                section[key] = _rekeyed(
                    section[key], lambda name: alphabet.translated(name, is_name), "a name is given twice"
                )
        except ValueError as error:
            raise ValueError(f"{place}.{key}: {error}") from None


def _rewritten(grid: Grid, cells: list[Cell], ours: Callable[[str], str], how: str) -> Grid:
    """Its errors say how the names were changed, as they quote the new ones."""
    texts = {(line.number, column): new for text, line, column in cells if (new := ours(text)) != text}
    return replace(grid.rewritten(texts), postscript=f"{grid.postscript} ({how})")


def _rekeyed(values: dict[Any, Any], ours: Callable[[str], str], clash: str) -> dict[str, Any]:
    changed = {ours(str(name)): value for name, value in values.items()}
    if len(changed) < len(values):
        raise ValueError(clash)
    return changed


def scenario_in_our_names(document: dict[str, Any]) -> dict[str, Any]:
    """A copy with our names, in which the stations and `counts` take a missing key pair from one another.

    What is malformed is left for the sections to report.
    """
    sections = {name: dict(section) for name, section in document.items() if isinstance(section, dict)}
    stations = {name: sections[name] for name in STATION_KEYS if name in sections}
    for name, station in stations.items():
        _rename_station(name, station)
    lettered = {name: each for name, each in stations.items() if _is_lettered(each)}
    if not lettered:
        return document | sections
    sharing = [*lettered.values(), sections.get("counts", {})]
    stated = [each["key_pair"] for each in sharing if each.get("key_pair") is not None]
    for section in sharing if stated else ():
        if section.get("key_pair") is None:
            section["key_pair"] = stated[0]
    if any(_tidy_pair(each.get("key_pair")) not in (None, "HV", "DA", "RL") for each in lettered.values()):
        return document
    for name, station in lettered.items():
        _letter_station(name, station)
    pair: Any = _tidy_pair(sharing[0].get("key_pair"))
    translation, source = Translation("receiver", pair), sections.get("source", {})
    if pair in (None, "HV") and _keeps_its_names(source.get("states")):
        return document | sections
    for key in ("states", "state_probabilities"):
        translation.letter_keys(source, key, names.state_name, "source")
    if isinstance(source.get("intensities"), dict):
        source["intensities"] = intensities = dict(source["intensities"])
        for name, intensity in intensities.items():
            if isinstance(intensity, dict):
                intensities[name] = dict(intensity)
                translation.letter_keys(
                    intensities[name], "mean_photons", names.state_name, "source.intensities"
                )
    return document | sections


def _is_lettered(station: dict[str, Any]) -> bool:
    scheme = tidy_choice(station.get("scheme"))
    return isinstance(scheme, str) and scheme in names.LETTERED_DETECTORS


def _rename_station(name: str, station: dict[str, Any]) -> None:
    translation = Translation(name)
    with suppress(ValueError):
        translation = Translation.of(name, None, _as_renames(station.get("rename")))
    for key in (*_BY_DETECTOR, "optics"):
        translation.rename_keys(station, key)


def _letter_station(name: str, station: dict[str, Any]) -> None:
    pair: Any = _tidy_pair(station.get("key_pair"))
    translation = Translation(name, pair)
    for key in _BY_DETECTOR:
        if isinstance(station.get(key), list) and len(station[key]) > 2 and pair not in (None, "HV"):
            raise ValueError(f"{name}.{key}: with the key pair {pair}, name the detector of each value")
        translation.letter_keys(station, key, names.is_of_output, name)
    translation.letter_keys(station, "optics", names.state_name, name)


def _keeps_its_names(states: object) -> bool:
    """R and L at plain angles stand for D and A. Where a state is written as circular, R means R."""
    return isinstance(states, dict) and any(
        isinstance(state, dict) or names.polarization_name(str(state)) for state in states.values()
    )


def _as_renames(value: object) -> dict[str, str]:
    if not isinstance(value, dict) or len(value) > MAX_RENAMES:
        raise ValueError(
            f"expected up to {MAX_RENAMES} headings, each with what it means, as {{Ch1: H, Ch2: V}}, "
            f"got {described(value)}"
        )
    meanings = dict(zip(distinct_names(value), map(as_name, value.values()), strict=True))
    for heading, meaning in meanings.items():
        if holds_number(meaning):
            raise ValueError(f"{quoted(heading)} must mean a name, and not the number {meaning}")
    return meanings


def _renamed(text: str, renames: Renames) -> str:
    """Also within a longer heading, so that "Ch1 (%)", "Ch1 err" and "Ch1+Ch2" need no entries."""
    meanings, part, run = _patterns(renames)
    if len(text) > MAX_HEADING:
        return text
    if folded(text) in meanings:
        return meanings[folded(text)]

    def translated(found: re.Match[str]) -> str:
        parts = part.findall(found[0])
        if meanings.keys().isdisjoint(map(folded, parts)):
            return found[0]
        ours = [meanings.get(folded(each), each) for each in parts]
        return ("" if all(len(each) == 1 for each in ours) else "+").join(ours)

    spaced = names.with_spaced_letters(unicodedata.normalize("NFKC", text))
    changed = run.sub(translated, spaced)
    return text if changed == spaced else changed


@lru_cache(maxsize=8)
def _patterns(renames: Renames) -> tuple[dict[str, str], re.Pattern[str], re.Pattern[str]]:
    """The meanings, one heading, and a word made of headings, as a double click is."""
    meanings = {folded(heading): meaning for heading, meaning in renames}
    worded = sorted((heading for heading in meanings if not holds_number(heading)), key=len, reverse=True)
    # The other letters take part, so that with H and V swapped, HD becomes VD.
    part = "|".join([*(r"[\s_]*".join(map(re.escape, heading)) for heading in worded), "[hvdarl]"])
    run = rf"(?<![^\W_])(?>{part})+(?![^\W_])"
    return meanings, re.compile(part, re.IGNORECASE), re.compile(run, re.IGNORECASE)


def _numbered_headings(grid: Grid, renames: Renames, key: str) -> list[Cell]:
    """Headings such as 1 and 2 look like values, so they must all stand in one row or one column."""
    numbers = {heading for heading, _ in renames if holds_number(heading)}
    if not numbers:
        return []
    places: dict[tuple[str, int], list[Cell]] = {}
    for line in grid.lines[:MAX_HEADER_ROWS]:
        for column, text in enumerate(line.cells):
            if text in numbers:
                for place in (("row", line.number), ("column", column)):
                    places.setdefault(place, []).append(line.at(column))
    whole = [cells for cells in places.values() if {cell.text for cell in cells} == numbers]
    if any(cells != whole[0] for cells in whole):
        raise grid.error(
            f"{key} has the numbers {printable(', '.join(sorted(numbers)))}, which stand in several rows "
            "or columns. Put a word before those that are headings, as in Ch1"
        )
    return whole[0] if whole else []


@lru_cache(maxsize=16)  # a scenario's names are read several times
def _alphabet(texts: frozenset[str], is_name: IsName, key_pair: KeyPair | None, pair_key: str) -> Alphabet:
    used = {
        letter
        for text in texts
        for letters in (_OURS, "hvrl", "darl")
        if (ours := _respelt(text, letters)) and is_name(ours)
        for word in _words(text)
        if _is_spelt_with(word, letters)
        for letter in word
    }
    # A three-state source names only one state of its check basis.
    pairs = [pair for pair in ("hv", "da", "rl") if used.issuperset(pair)]
    if len(pairs) < 2:
        pairs += [pair for pair in ("hv", "da", "rl") if pair not in pairs and used.intersection(pair)]
    if key_pair is None and pairs[:2] in (["da", "rl"], ["rl", "da"]):
        raise ValueError(f"the bases are D/A and R/L; name the one that makes the key, as {pair_key}: RL")
    key = (key_pair or "HV").lower()
    checks = [pair for pair in pairs if pair != key]
    if key == "rl" and len(checks) > 1:
        # The active detector H/D is the one that sees a lab's H, whichever basis makes the key.
        if not any(map(names.state_name, texts)) and any(map(names.detector_name, texts)):
            return Alphabet()
        raise ValueError(
            f"the key pair is R/L, but the names here are H, V, D and A; use the lab's own names, or set "
            f"{pair_key}: HV if H and V stand for R and L here"
        )
    return Alphabet(key + (checks[0] if checks else "da" if key == "hv" else "hv"))


def _tidy_pair(value: object) -> object:
    """R/L and [r, l] are RL. The order of a pair is kept, as LR would swap the detectors."""
    text = "".join(map(str, value)) if isinstance(value, list) else value
    return "".join(_words(text)).upper() if isinstance(text, str) else value


def _words(text: str) -> list[str]:
    return [_CIRCULAR.get(word, word) for word in names.words(text) if word != "circular"]


def _is_spelt_with(word: str, letters: str) -> bool:
    if re.fullmatch("(?:.s)+", word):  # outputs with the detectors exchanged, as HsVs
        word = word[::2]
    return len(set(word)) == len(word) and set(word) <= set(letters)


def _respelt(text: str, letters: str) -> str | None:
    """The words of a text with `letters` replaced by ours, if it has those and no other polarization."""
    found = _words(text)
    spelt = [word for word in found if _is_spelt_with(word, "hvdarl")]
    if not spelt or not all(_is_spelt_with(word, letters) for word in spelt):
        return None
    ours = (
        word.translate(str.maketrans(letters, _OURS)).upper() if word in spelt else word for word in found
    )
    # A slash tells a basis or an active detector from a double click.
    return ("/" if re.search(r"\w\s*[/\\|]\s*\w", text) else " ").join(ours)
