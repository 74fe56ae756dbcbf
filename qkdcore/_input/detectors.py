"""Which of a receiver's detectors a heading names."""

from typing import NamedTuple

from qkdcore._input import names
from qkdcore._model.scenario import Scheme


class Detectors(NamedTuple):
    scheme: Scheme
    names: tuple[str, ...]  # in the order of a mode's efficiencies

    def __str__(self) -> str:
        return ", ".join(self.names)

    @property
    def are_lettered(self) -> bool:
        return self.scheme in names.LETTERED_DETECTORS

    def named(self, heading: str) -> str | None:
        """For a lettered scheme this may be a detector of the other one, which `foreign` explains."""
        if self.are_lettered:
            return names.detector_name(heading)
        return names.find_name(heading, self.names, names.AROUND_DETECTOR)

    def foreign(self, name: str) -> str:
        other = "passive" if self.scheme == "active" else "active"
        return (
            f"{name} is a detector of the {other} scheme, but the scheme is {self.scheme}, "
            f"with detectors {self}"
        )

    def split(self, heading: str) -> tuple[str | None, str]:
        """The detector within a longer heading, such as "delay H/D", and the other words."""
        if self.are_lettered:
            return names.split_off_letters(heading)
        for name in sorted(self.names, key=lambda name: -len(names.words(name))):
            if (rest := names.words_around(heading, name)) is not None:
                return name, " ".join(rest)
        return None, heading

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
        if self.are_lettered:
            return names.mentions_detector(heading)
        detector, rest = self.split(heading)
        return bool(detector) and (not names.quantity(rest) or names.mentions_efficiency(rest))

    @property
    def rename_advice(self) -> str:
        return f"say which detector each is, as receiver.rename: {{HEADING: {self.names[0]}, ...}}"
