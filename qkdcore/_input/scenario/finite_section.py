"""The `finite` section of a scenario: the size of a run, where it may stop, and how secure its key is."""

from dataclasses import replace
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from qkdcore._errors import InputError
from qkdcore._input.scenario.validation import Section
from qkdcore._input.scenario.values import BelowOne, OpenProbability, as_whole
from qkdcore._model.scenario import MAX_ROUNDS, Counts, Finite, Scenario

Rounds = Annotated[int, Field(ge=1, le=MAX_ROUNDS), BeforeValidator(as_whole)]


class FiniteSection(Section):
    rounds: Rounds | None = None
    secrecy: OpenProbability = 1e-10
    correctness: OpenProbability = 1e-15
    test_fraction: BelowOne = 0.0
    max_rounds: Rounds | None = None
    frame_rounds: Rounds = 1
    key_rounds: Rounds | None = None

    @model_validator(mode="after")
    def _check_stops(self) -> Self:
        if self.rounds and self.key_rounds:
            raise ValueError("give rounds or key_rounds, not both: the one follows from the other")
        if self.frame_rounds > 1 and not (self.max_rounds or self.key_rounds):
            raise ValueError("frame_rounds says where a run may stop, and needs max_rounds or key_rounds")
        for key in ("rounds", "frame_rounds", "key_rounds"):
            if self.max_rounds and (value := getattr(self, key) or 0) > self.max_rounds:
                raise ValueError(f"{key} is {value:,}, more than the {self.max_rounds:,} of max_rounds")
        return self


def with_finite(scenario: Scenario, section: FiniteSection | None) -> Scenario:
    """The scenario with its finite run, whose size may follow from the rest of it."""
    if section is None:
        return scenario
    finite = Finite(
        rounds=section.rounds or section.key_rounds or _default_rounds(scenario, section.max_rounds),
        secrecy=section.secrecy,
        correctness=section.correctness,
        test_fraction=section.test_fraction,
        max_rounds=section.max_rounds,
        frame_rounds=section.frame_rounds,
        key_rounds=section.key_rounds,
        has_own_max=section.max_rounds is not None or section.key_rounds is None,
    )
    scenario = replace(scenario, finite=finite)
    if finite.key_rounds is None:
        return scenario
    from qkdcore._run_size import with_rounds_for_key  # it simulates, which other readers need not

    return with_rounds_for_key(scenario)


def _default_rounds(scenario: Scenario, max_rounds: int | None) -> int:
    """Those of the counts, or of a changing channel's duration, or else the most that are allowed."""
    data, clock = scenario.data, scenario.source.clock_rate_hz
    rounds: float
    if isinstance(data, Counts):
        rounds, origin = sum(data.sent), "the counts add up to"
    elif data.curve and clock:
        rounds, origin = clock * sum(seconds for seconds, _ in data.curve), "the channel's curve lasts"
    else:
        assert max_rounds is not None
        return max_rounds
    rounds = min(rounds, max_rounds or rounds)
    if rounds > MAX_ROUNDS:
        raise InputError(f"finite.rounds: {origin} more than the limit of 1e18")
    return max(1, round(rounds))
