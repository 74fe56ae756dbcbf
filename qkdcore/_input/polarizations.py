"""A lab's own names for its two bases, turned into ours: H and V make the key, and D and A check it."""

import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import lru_cache
from typing import Annotated, Literal, NamedTuple

from pydantic import BeforeValidator

from qkdcore._input import names
from qkdcore._input.tables.grid import Cell, Grid

KeyPair = Literal["HV", "DA", "RL"]
KeyPairName = Annotated[KeyPair, BeforeValidator(lambda value: tidy_pair(value))]
IsName = Callable[[str], object]

_OURS = "hvda"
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


def find_alphabet(texts: Iterable[str], is_name: IsName, key_pair: KeyPair | None, setting: str) -> Alphabet:
    """The alphabet in which some names are written. `setting` is where the user states the key pair."""
    return _alphabet(frozenset(texts), is_name, key_pair, setting)


@lru_cache(maxsize=16)  # a scenario's names are read several times
def _alphabet(texts: frozenset[str], is_name: IsName, key_pair: KeyPair | None, setting: str) -> Alphabet:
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
        raise ValueError(f"the bases are D/A and R/L; name the one that makes the key, as {setting}: RL")
    key = (key_pair or "HV").lower()
    checks = [pair for pair in pairs if pair != key]
    if key == "rl" and len(checks) > 1:
        # The active detector H/D is the one that sees a lab's H, whichever basis makes the key.
        if not any(map(names.state_name, texts)) and any(map(names.detector_name, texts)):
            return Alphabet()
        raise ValueError(
            f"the key pair is R/L, but the names here are H, V, D and A; use the lab's own names, or set "
            f"{setting}: HV if H and V stand for R and L here"
        )
    return Alphabet(key + (checks[0] if checks else "da" if key == "hv" else "hv"))


def in_our_letters(
    grid: Grid, cells: Iterable[Cell], is_name: IsName, key_pair: KeyPair | None, setting: str
) -> tuple[Grid, Alphabet]:
    """The grid with the names among `cells` translated. Its errors say how, as they use our letters."""
    cells = [cell for cell in cells if cell.text and not cell.text[0].isdigit()]
    try:
        alphabet = find_alphabet((cell.text for cell in cells), is_name, key_pair, setting)
    except ValueError as error:
        raise grid.error(str(error)) from None
    if alphabet.is_ours:
        return grid, alphabet
    texts = {(line.number, column): alphabet.translated(text, is_name) for text, line, column in cells}
    return replace(grid.rewritten(texts), postscript=f"{grid.postscript} ({alphabet})"), alphabet


def tidy_pair(value: object) -> object:
    """R/L and [r, l] are RL. The order of a pair is kept, as LR would swap the detectors."""
    text = "".join(map(str, value)) if isinstance(value, list) else value
    return "".join(_words(text)).upper() if isinstance(text, str) else value


def _words(text: str) -> list[str]:
    return [_CIRCULAR.get(word, word) for word in names.words(text) if word != "circular"]


def _is_spelt_with(word: str, letters: str) -> bool:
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
