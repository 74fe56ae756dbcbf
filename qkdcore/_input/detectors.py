"""Which of a receiver's detectors, or of their outputs, a heading names."""

from collections.abc import Callable, Container
from typing import NamedTuple

from qkdcore._input import names
from qkdcore._model.scenario import Receiver, Scheme

_AROUND_OUTPUT = names.AROUND_DETECTOR | {"output", "slot", "bin", "port"}


class Detectors(NamedTuple):
    scheme: Scheme
    names: tuple[str, ...]
    outputs: tuple[
        tuple[str, str], ...
    ] = ()  # those that may have a column of their own, and their detectors
    required: frozenset[str] = frozenset()  # the detectors with an output that can have none

    @classmethod
    def of(cls, receiver: Receiver) -> "Detectors":
        layout = receiver.layout
        taken = set(map(names.folded, layout.detectors))
        outputs = [
            (each.name, each.detector) for each in layout.outputs if names.folded(each.name) not in taken
        ]
        needy = {each.detector for each in layout.outputs if names.folded(each.name) in taken}
        return cls(receiver.scheme, layout.detectors, tuple(outputs), frozenset(needy))

    @property
    def columns(self) -> tuple[str, ...]:
        """All that can have an efficiency."""
        return (*self.names, *dict(self.outputs))

    def missing(self, found: Container[str | None]) -> str | None:
        """What is lacking, unless every output has its own column or its detector's."""
        lacking = []
        for detector in self.names:
            outputs = [output for output, owner in self.outputs if owner == detector]
            left = [output for output in outputs if output not in found]
            if detector in found or not (left or detector in self.required):
                continue
            is_partial = 0 < len(left) < len(outputs)
            lacking.append(f"{detector} (or a column for {' and '.join(left)})" if is_partial else detector)
        return f"missing detector {', '.join(lacking)}" if lacking else None

    def __str__(self) -> str:
        return ", ".join(self.names)

    @property
    def are_lettered(self) -> bool:
        return self.scheme in names.LETTERED_DETECTORS

    @property
    def is_lettered_name(self) -> Callable[[str], bool]:
        """Whether a heading's letters stand for polarizations."""
        return names.is_of_output if "Hs" in self.columns else names.is_of_detector

    def named(self, heading: str) -> str | None:
        """For a lettered scheme this may be a detector of the other one, which `foreign` explains."""
        if self.are_lettered:
            detector = names.detector_name(heading)
        else:
            detector = names.find_name(heading, self.names, names.AROUND_DETECTOR)
        return detector or names.find_name(heading, tuple(dict(self.outputs)), _AROUND_OUTPUT)

    def serves(self, first: str | None, second: str) -> bool:
        """Whether one is an output, and the other its detector."""
        return (first, second) in self.outputs or (second, first) in self.outputs

    def foreign(self, name: str) -> str:
        other = "passive" if self.scheme == "active" else "active"
        return (
            f"{name} is a detector of the {other} scheme, but the scheme is {self.scheme}, "
            f"with detectors {self}"
        )

    def split(self, heading: str) -> tuple[str | None, str]:
        """The detector within a longer heading, such as "delay H/D", and the other words."""
        others = [name for name in self.columns if not (self.are_lettered and names.detector_name(name))]
        for name in sorted(others, key=lambda name: -len(names.words(name))):
            if (rest := names.words_around(heading, name)) is not None:
                return name, " ".join(rest)
        return names.split_off_letters(heading) if self.are_lettered else (None, heading)

    def stem(self, heading: str) -> tuple[str, ...]:
        """What "delay 1" and "delay H/D" have in common."""
        return tuple(word for word in names.words(self.split(heading)[1]) if not word.isdigit())

    def is_error_bar(self, heading: str) -> bool:
        if self.are_lettered:
            return names.is_error_bar(heading)
        detector, rest = self.split(heading)
        return names.mentions_error(rest) if detector else names.is_error_bar(heading)

    def owner_of_bars(self, heading: str) -> str:
        """The detector or the mode that a heading of values or of error bars names, or nothing."""
        return (not self.are_lettered and self.split(heading)[0]) or names.error_bar_subject(heading)

    def is_mentioned(self, heading: str) -> bool:
        """Whether a heading may be about one detector, as "H2" or "data old" are."""
        name, rest = self.split(heading)
        if self.are_lettered and (name is None or names.detector_name(name)):
            return names.mentions_detector(heading)
        is_label = names.quantity(rest) or (name not in self.names and names.is_side_information(rest))
        return bool(name) and (not is_label or names.mentions_efficiency(rest))

    @property
    def rename_advice(self) -> str:
        return f"say which detector each is, as receiver.rename: {{HEADING: {self.names[0]}, ...}}"
