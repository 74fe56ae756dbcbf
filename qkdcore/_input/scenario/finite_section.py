"""The `finite` section of a scenario: the size of a run, where it may stop, and how secure its key is."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from qkdcore._errors import InputError
from qkdcore._input.scenario.validation import Section
from qkdcore._input.scenario.values import BelowOne, OpenProbability, as_whole
from qkdcore._model.scenario import MAX_ROUNDS, Counts, Finite, Scenario

_SLIGHTLY = 0.01  # a share of the rounds that is worth no warning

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
        warnings = tuple(_unreachable_rounds(scenario, finite))
        return replace(scenario, notes=warnings + scenario.notes, warnings=warnings + scenario.warnings)
    from qkdcore._run_size import with_stop_for_key  # it simulates, which other readers need not

    scenario = with_stop_for_key(scenario)
    assert scenario.finite is not None
    needed, available = scenario.finite.rounds, _rounds_of_curve(scenario)
    if available is not None and needed > available:
        raise InputError(
            f"finite.key_rounds: the run would stop after {needed:.3g} rounds, but the channel's curve lasts "
            f"only {available:.3g} at source.clock_rate_hz. Ask for fewer key rounds, or leave key_rounds "
            "out to use the whole curve"
        )
    return scenario


def _unreachable_rounds(scenario: Scenario, finite: Finite) -> Iterator[str]:
    """Warnings, where a forecast is for a run that this link cannot make."""
    available = _rounds_of_curve(scenario)
    if available is not None and finite.rounds > available * (1 + _SLIGHTLY):
        yield (
            f"The forecast is for {finite.rounds:.3g} rounds, but the channel's curve lasts only "
            f"{available:.3g}. It holds only if one run takes in {finite.rounds / available:.3g} such curves."
        )
    if finite.rounds % finite.frame_rounds > finite.rounds * _SLIGHTLY:
        yield (
            f"The forecast is for {finite.rounds:,} rounds, where no run may stop: a run ends at a multiple "
            f"of finite.frame_rounds, {finite.frame_rounds:,}."
        )


def _rounds_of_curve(scenario: Scenario) -> int | None:
    """Those that Alice sends while a changing channel lasts, if that is known."""
    data, clock = scenario.data, scenario.source.clock_rate_hz
    if isinstance(data, Counts) or not clock:
        return None
    if not (curve := data.curve or (data.alice and data.alice.curve)):
        return None
    rounds = clock * sum(seconds for seconds, _ in curve)
    return max(1, round(min(rounds, 2 * MAX_ROUNDS)))


def _default_rounds(scenario: Scenario, max_rounds: int | None) -> int:
    """Those of the counts, or of a changing channel's duration, or else the most that are allowed."""
    data = scenario.data
    if isinstance(data, Counts):
        rounds, origin = sum(data.sent), "the counts add up to"
    elif available := _rounds_of_curve(scenario):
        rounds, origin = available, "the channel's curve lasts"
    else:
        assert max_rounds is not None
        return max_rounds
    rounds = min(rounds, max_rounds or rounds)
    if rounds > MAX_ROUNDS:
        raise InputError(f"finite.rounds: {origin} more than the limit of 1e18")
    return rounds
