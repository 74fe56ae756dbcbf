"""A receiver's settings and outputs, and the outcomes that they can show.

One photon in mode s makes output d click with the operator share(d) × η(column of d, s) × (1 + S(d)·σ) ÷ 2.
"""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import product
from math import prod
from typing import Final, Literal, NamedTuple

from qkdcore._model.polarization import Polarization

MAX_OUTPUTS = 12
MAX_OUTCOMES = 64
POOLED_CROSS = "cross"
SEVERAL: Final = "several"  # at a station of an entangled link: any two or more clicks
# A sifted table has clicks with Bob in Alice's basis, a double click as a random bit; perhaps a witness.
SIFTED_CLICKS = ("correct", "error")

Arm = Literal["none", "key", "check", "both", "several"]
KEY_ARMS: tuple[Arm, Arm] = ("key", "check")  # what Bob keeps in the basis Z, and in X if that makes key too


@dataclass(frozen=True)
class Output:
    name: str
    sees: Polarization
    share: float | Fraction  # of the light, in (0, 1]
    detector: str
    setting: str = ""
    key: bool = False


class Outcome(NamedTuple):
    name: str
    setting: int
    clicks: tuple[int, ...]  # indices of outputs, at most one for each detector
    arm: Arm  # where it clicked


@dataclass(frozen=True)
class Layout:
    """The outputs of one setting on one detector are its time slots, in order. Only the first is seen."""

    outputs: tuple[Output, ...]
    settings: tuple[str, ...] = ("",)
    probabilities: tuple[Fraction, ...] = (Fraction(1),)  # of the settings; they add up to exactly 1
    joiner: str = "+"  # between the outputs in an outcome's name
    own_columns: tuple[str, ...] = ()  # the outputs that have an efficiency of their own
    twins: tuple[tuple[str, str], ...] = ()  # a table may count the first outcome of a pair as the second
    # A station of an entangled link keeps only single clicks. Its other clicks within one arm are `several`.
    is_station: bool = False

    @cached_property
    def detectors(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(output.detector for output in self.outputs))

    @cached_property
    def detector_of(self) -> tuple[int, ...]:
        return tuple(self.detectors.index(output.detector) for output in self.outputs)

    @cached_property
    def _column_names(self) -> list[str]:
        return [
            output.name if output.name in self.own_columns else output.detector for output in self.outputs
        ]

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """Of the table of efficiencies. Outputs that share one are taken to be equally efficient."""
        return tuple(dict.fromkeys(self._column_names))

    @cached_property
    def column_of(self) -> tuple[int, ...]:
        return tuple(map(self.columns.index, self._column_names))

    @cached_property
    def slots(self) -> tuple[tuple[tuple[int, ...], ...], ...]:
        """[setting][detector]: the indices of its outputs there, which may be none."""
        places = [(output.setting, output.detector) for output in self.outputs]
        return tuple(
            tuple(tuple(d for d, place in enumerate(places) if place == (s, name)) for name in self.detectors)
            for s in self.settings
        )

    @property
    def outcome_count(self) -> int:
        return sum(prod(len(slots) + 1 for slots in setting) for setting in self.slots)

    @cached_property
    def outcomes(self) -> tuple[Outcome, ...]:
        """Setting by setting, from no click on. The first detector changes fastest."""
        return tuple(
            self._outcome(setting, tuple(sorted(d for d in chosen if d is not None)))
            for setting, detectors in enumerate(self.slots)
            for chosen in product(*((None, *slots) for slots in reversed(detectors)))
        )

    def _outcome(self, setting: int, clicks: tuple[int, ...]) -> Outcome:
        if not clicks:
            name = f"none_{self.settings[setting]}" if len(self.settings) > 1 else "none"
            return Outcome(name, setting, clicks, "none")
        in_key_arm = [self.outputs[d].key for d in clicks]
        arm: Arm = "key" if all(in_key_arm) else "both" if any(in_key_arm) else "check"
        if self.is_station and len(clicks) > 1 and arm != "both":
            arm = SEVERAL
        return Outcome(self.joiner.join(self.outputs[d].name for d in clicks), setting, clicks, arm)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(outcome.name for outcome in self.outcomes)

    def names_in(self, *arms: Arm) -> tuple[str, ...]:
        return tuple(outcome.name for outcome in self.outcomes if outcome.arm in arms)

    @property
    def click_names(self) -> tuple[str, ...]:
        return self.names_in("key", "check", "both", SEVERAL)

    @property
    def key_settings(self) -> tuple[int, ...]:
        """Those that have a key output. A key round does not announce which of them it had."""
        with_key = {output.setting for output in self.outputs if output.key}
        return tuple(index for index, setting in enumerate(self.settings) if setting in with_key)

    @property
    def key_probability(self) -> Fraction:
        """That Bob chooses one of those."""
        return sum((self.probabilities[setting] for setting in self.key_settings), Fraction(0))

    @property
    def is_real(self) -> bool:
        return all(output.sees.is_real for output in self.outputs)

    @property
    def sifted_witness(self) -> str:
        """The optional column of a sifted table: clicks in both arms, or double clicks in the other one."""
        return POOLED_CROSS if self.names_in("both") else "double"

    @property
    def table_forms(self) -> tuple[tuple[str, ...], ...]:
        """The lists of columns that a table of counts may have, the finest first."""
        if self.is_station:
            return self.click_names, (*self.names_in("key", "check"), SEVERAL)
        pooled = [(*self.names_in("key", "check"), POOLED_CROSS)] if self.names_in("both") else []
        pooled += [tuple(name for _, name in self.twins)] if self.twins else []
        return self.click_names, *pooled, (*SIFTED_CLICKS, self.sifted_witness), SIFTED_CLICKS
