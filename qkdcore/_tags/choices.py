"""What Alice and Bob chose in each round, read in step with the tags."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from math import prod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qkdcore._errors import InputError
from qkdcore._input.names import folded
from qkdcore._input.text import printable, quoted
from qkdcore._tags.columns import (
    UNKNOWN,
    Block,
    Columns,
    Integers,
    first_where,
    indices,
    labels,
    steps_from,
    whole_numbers,
)
from qkdcore._tags.opening import open_columns

_MOST_CODES = 32
_SYNONYMS = {"alice": "state", "states": "state", "intensities": "intensity", "settings": "setting"}
_TRUTHS = {"false": "0", "true": "1"}


class Field:
    """A column in which each round has one of a few names, or a number that stands for one."""

    def __init__(self, heading: str, names: Sequence[str], codes: Sequence[str] | None = None) -> None:
        self.heading, self.names, self._has_codes = heading, tuple(names), codes is not None
        known = [folded(name) for name in names]
        spelt = known if codes is None else [folded(str(code)) for code in codes]
        if isinstance(codes, str) or not 0 < len(spelt) <= _MOST_CODES or not set(spelt) <= set(known):
            raise InputError(
                f"--codes {heading}: list what 0, 1, 2 and so on stand for, each as one of {self._listed}."
            )
        self.meanings = [known.index(name) for name in spelt]  # of each digit
        self._digits = {name: digit for digit, name in enumerate(spelt)}
        if codes is not None:
            self._digits |= {str(digit): digit for digit in range(len(spelt))}

    @property
    def _listed(self) -> str:
        return printable(", ".join(self.names))

    def digits(self, block: Block, column: int) -> NDArray[np.uint8]:
        values = block.columns[column]
        is_coded = self._has_codes and values.dtype.kind in "iub"
        if is_coded and values.min() >= 0 and values.max() < len(self.meanings):
            return values.astype(np.uint8, copy=False)
        digits = indices(values, self._digit_of)
        if (index := first_where(digits == UNKNOWN)) is not None:
            (label,) = labels(values[index : index + 1])
            advice = f". Say what 0, 1, 2 and so on stand for, as --codes {self.heading}=NAME,NAME,..."
            raise InputError(
                f"{block.place(index)}: the {self.heading} {quoted(label)} is not one of {self._listed}"
                + (advice if label.isdigit() else "")
            )
        return digits

    def _digit_of(self, label: str) -> int:
        name = folded(label)
        return self._digits.get(name, self._digits.get(_TRUTHS.get(name, ""), UNKNOWN))


class _Named(NamedTuple):
    """A party's file, with its columns found."""

    columns: Columns
    fields: dict[int, Field]  # by column; a field with only one name needs none
    numbers: int | None  # the column of whole numbers

    def blocks(self) -> Iterator[Block]:
        return self.columns.read([*self.fields, *([] if self.numbers is None else [self.numbers])])

    def words(self, block: Block) -> NDArray[Any]:
        """Each row's digits, as one number."""
        first, *others = self.fields.values()
        kinds = prod(len(field.meanings) for field in self.fields.values())
        digit_type = np.uint8 if kinds <= 256 else np.uint16
        words: NDArray[Any] = first.digits(block, 0)
        for column, field in enumerate(others, start=1):
            words = words * digit_type(len(field.meanings)) + field.digits(block, column)
        return words

    def meanings(self, fields: Sequence[Field]) -> Integers:
        """Of each word, as a flat index into the names of all the fields."""
        meanings = np.zeros(1, np.int64)
        for field in fields:
            meanings = np.add.outer(meanings * len(field.names), self._own(field)).ravel()
        return meanings

    def _own(self, field: Field) -> list[int]:
        return field.meanings if field in self.fields.values() else [0]


def _heading(text: str) -> str:
    return _SYNONYMS.get(folded(text), folded(text))


def _is_headed(heading: str, text: str) -> bool:
    return _heading(text) == heading


def _named(given: Any, name: str, fields: Sequence[Field], numbers: str) -> _Named:
    known = [numbers, *(field.heading for field in fields)]
    columns = open_columns(given, name, lambda text: _heading(text) in known)
    needed = [field for field in fields if len(field.names) > 1]
    if columns.headings == ("",) and len(needed) == 1:
        return _Named(columns, {0: needed[0]}, None)
    found = {each: columns.find(partial(_is_headed, each), f"the {each}") for each in known}
    if missing := [field.heading for field in needed if found[field.heading] is None]:
        why = ". The plan has a sample, so say with 1 or 0 whether its coin drew each round"
        raise InputError(
            f"{columns.name}: found {columns.listed(range(len(columns.headings)))}, but no column headed "
            f"{' or '.join(missing)}{why if 'sample' in missing else ''}"
        )
    used = [index for index in found.values() if index is not None]
    if others := [index for index in columns.beside(used) if columns.headings[index]]:
        raise InputError(
            f"{columns.name}: it is unknown what {columns.listed(others)} means; for this plan the columns "
            f"are {', '.join(known)}"
        )
    places = {index: field for field in fields if (index := found[field.heading]) is not None}
    return _Named(columns, places, found[numbers])


class Choices:
    """A file with a row for every round, or with a column `round`. A choice is a flat index into the names of
    its fields."""

    def __init__(self, given: Any, name: str, fields: Sequence[Field], rounds: int) -> None:
        self._file, self._rounds = _named(given, name, fields, "round"), rounds
        self.name = self._file.columns.name
        self._shape = [len(field.names) for field in fields]
        self._meanings = self._file.meanings(fields)
        self._counts = np.zeros(len(self._meanings), np.int64)  # of each word, within the run
        self.has_more = False  # whether it goes on after the run's last round
        # The block at hand, which holds the rounds up to `_end`.
        self._words: NDArray[Any] = np.zeros(0, np.uint8)
        self._numbers: Integers | None = None
        self._end = 0
        self._blocks = self._file.blocks()

    def at(self, rounds: Integers) -> Integers:
        """These must rise, from each call to the next too."""
        words = [self._words[:0]]
        while len(rounds):
            while rounds[0] >= self._end:
                if not self._advance():
                    raise self._lacks(int(rounds[0]))
            here = rounds.searchsorted(self._end)
            words.append(self._words.take(self._places(rounds[:here])))
            rounds = rounds[here:]
        return self._meanings.take(np.concatenate(words))

    def totals(self) -> Integers:
        """Of all the run's rounds that it lists, with an axis for each field. This reads the rest."""
        while not self.has_more and self._advance():
            pass
        if self._file.numbers is None and self._end < self._rounds:
            raise self._lacks(self._end)
        totals = np.zeros(prod(self._shape), np.int64)
        np.add.at(totals, self._meanings, self._counts)
        return totals.reshape(self._shape)

    def _places(self, rounds: Integers) -> Integers:
        if self._numbers is None:
            return rounds - (self._end - len(self._words))
        places, missed = _search(self._numbers, rounds)
        if len(missed):
            raise self._lacks(int(rounds[missed[0]]))
        return places

    def _advance(self) -> bool:
        if (block := next(self._blocks, None)) is None:
            return False
        self._words = self._file.words(block)
        if self._file.numbers is None:
            in_run = max(self._rounds - self._end, 0)
            self._end += len(self._words)
        else:
            self._numbers = whole_numbers(block, -1, "round")
            if (index := first_where(steps_from(self._end - 1, self._numbers) <= 0)) is not None:
                raise InputError(
                    f"{block.place(index)}: the round {self._numbers[index]} is out of order. Rounds are "
                    "numbered from 0 at --start, and each is listed once"
                )
            in_run = int(self._numbers.searchsorted(self._rounds))
            self._end = int(self._numbers[-1]) + 1
        self._counts += _occurrences(self._words[:in_run], len(self._counts))
        self.has_more = self._end > self._rounds
        return True

    def _lacks(self, number: int) -> InputError:
        if self._file.numbers is None:
            return InputError(
                f"{self.name}: it has {self._end:,} rows, but the run has {self._rounds:,} rounds. If it "
                "lists only the rounds with a click, number them in a column `round`"
            )
        return InputError(
            f"{self.name}: the round {number} has a click, but is not listed. Rounds are numbered from 0 at "
            "--start; check that, and the delays"
        )


def _search(listed: Integers, wanted: Integers) -> tuple[Integers, Integers]:
    """The places of the wanted rounds, and the indices of those that have none. If most of the listed ones
    are wanted, each is likely to be next to the one before it, which saves most searches."""
    order = np.arange(len(wanted))
    places = order + (listed.searchsorted(wanted[::8]) - order[::8]).repeat(8)[: len(wanted)]
    places += listed.take(places, mode="clip") < wanted
    missed = np.flatnonzero(listed.take(places, mode="clip") != wanted)
    places[missed] = listed.searchsorted(wanted[missed])
    return places, missed[listed.take(places[missed], mode="clip") != wanted[missed]]


def _occurrences(words: NDArray[Any], kinds: int) -> Integers:
    if kinds > 16:
        return np.bincount(words, minlength=kinds)
    return np.array([np.count_nonzero(words == word) for word in range(kinds)])  # which is then quicker


def read_totals(given: Any, fields: Sequence[Field]) -> dict[int, int]:
    """Alice's rounds of each intensity and state, by their flat index."""
    if isinstance(given, Mapping) and given and all(isinstance(row, Mapping) for row in given.values()):
        rows = [(name, state, n) for name, row in given.items() for state, n in row.items()]
        given = {each: [row[i] for row in rows] for i, each in enumerate(["intensity", "state", "sent"])}
    file = _named(given, "alice_totals", fields, "sent")
    if file.numbers is None:
        raise InputError(f"{file.columns.name}: Alice's totals need a column headed sent")
    totals: dict[int, int] = {}
    for block in file.blocks():
        choices = file.meanings(fields)[file.words(block)].tolist()
        for index, sent in enumerate(whole_numbers(block, -1, "total").tolist()):
            if choices[index] in totals:
                raise InputError(f"{block.place(index)}: this intensity and state are given twice")
            totals[choices[index]] = sent
    return totals
