"""What a plan needs to know of Alice's and Bob's choices, and the checks on their totals."""

from collections.abc import Iterator

import numpy as np
from flint import ctx

from qkdcore._checker.runs.chance import departs
from qkdcore._errors import InconsistentDataError, InputError
from qkdcore._input.text import quoted
from qkdcore._model.balls import BITS, ratio
from qkdcore._model.layout import Layout
from qkdcore._model.pairs import Pairs, stations_of
from qkdcore._model.scenario import Scenario, Source
from qkdcore._pipeline.threads import exclusive
from qkdcore._tags.choices import Choices, Field, read_totals
from qkdcore._tags.columns import Integers
from qkdcore._tags.request import Request


class Parties:
    def __init__(self, scenario: Scenario, request: Request, rounds: int) -> None:
        self._scenario, self._rounds = scenario, rounds
        if unknown := [
            heading for heading in request.codes if heading not in ("intensity", "state", "setting")
        ]:
            raise InputError(f"--codes is for intensity, state or setting, and not for {quoted(unknown[0])}.")
        self.has_sample = bool(scenario.finite and scenario.finite.test_fraction)
        self._alice: Choices | None = None
        self._bob: Choices | None = None
        self._totals: dict[int, int] | None = None
        if isinstance(scenario.source, Pairs):
            self._open_station(scenario.source.station.layout, request)
        else:
            self._open_source(scenario.source, request)
        if request.settings is not None:
            if len(settings := scenario.receiver.layout.settings) == 1:
                raise InputError("--settings is for an active receiver, but this one has nothing to choose.")
            field = Field("setting", settings, request.codes.get("setting"))
            self._bob = Choices(request.settings, "settings", [field], rounds)

    @property
    def _sample(self) -> list[Field]:
        return [Field("sample", "01", ["0", "1"])] if self.has_sample else []

    def _open_source(self, source: Source, request: Request) -> None:
        if request.alice is None:
            raise InputError(
                "Bob's tags do not say what Alice sent. Give her intensity and state with --alice: for every "
                "round, or for the rounds with a click, and then her totals with --alice-totals."
            )
        names = {"intensity": [each.name for each in source.intensities], "state": list(source.states)}
        sending = [Field(each, names[each], request.codes.get(each)) for each in names]
        self._alice = Choices(request.alice, "alice", [*sending, *self._sample], self._rounds)
        if request.alice_totals is not None:
            self._totals = read_totals(request.alice_totals, sending)

    def _open_station(self, layout: Layout, request: Request) -> None:
        """On an entangled link, her file has only her station's setting and the sample's coin."""
        is_active = len(layout.settings) > 1
        if request.alice_totals is not None or (
            request.alice is not None and not (is_active or self.has_sample)
        ):
            raise InputError(
                "On an entangled link Alice's outcomes come from her tags: give those among TAGS. --alice is "
                "only for her station's setting or a sample, and she has no totals."
            )
        if request.alice is not None:
            setting = Field("setting", layout.settings, request.codes.get("setting") if is_active else None)
            self._alice = Choices(request.alice, "alice", [setting, *self._sample], self._rounds)
        elif self.has_sample:
            raise InputError(
                "The plan has a sample. Give a file with --alice, whose column `sample` says with 1 or 0 "
                "whether the coin drew a round: for every round, or for those in which Alice has a click."
            )

    def sending(self, rounds: Integers) -> Integers:
        """A flat index into [intensity, state, drawn for the sample]."""
        assert self._alice is not None
        return self._alice.at(rounds)

    def bobs_settings(self, rounds: Integers) -> Integers | None:
        return None if self._bob is None else self._bob.at(rounds)

    def alices_settings(self, rounds: Integers) -> tuple[Integers | None, Integers | int]:
        """Of her station, and whether each round was drawn for the sample."""
        if self._alice is None:
            return None, 0
        settings, drawn = np.divmod(self._alice.at(rounds), 2 if self.has_sample else 1)
        return settings, drawn

    def sent(self) -> Integers:
        """[intensity, state], once all clicks are counted."""
        assert self._alice is not None
        listed = self._alice.totals()
        if self.has_sample:
            listed = listed.sum(axis=2)
        if self._totals is None:
            if listed.sum() < self._rounds:
                raise InputError(
                    f"{self._alice.name} lists {listed.sum():,} of the {self._rounds:,} rounds. Give Alice's "
                    "totals for all of them with --alice-totals, in the columns intensity, state and sent."
                )
            return listed
        source, sent = self._scenario.source, np.zeros_like(listed)
        for index, (i, x) in enumerate(np.ndindex(listed.shape)):
            row = (source.intensities[i].name, source.states[x])
            title = f"the state {quoted(row[1])} of {quoted(row[0])}"
            if index not in self._totals and row in source.rows():
                raise InputError(f"Alice's totals lack {title}.")
            sent[i, x] = self._totals.get(index, 0)
            if sent[i, x] < listed[i, x]:
                raise InputError(
                    f"Alice's total for {title} is {sent[i, x]:,}, but {self._alice.name} lists "
                    f"{listed[i, x]:,} such rounds."
                )
        if (total := sum(self._totals.values())) != self._rounds:
            raise InputError(
                f"Alice's totals add up to {total:,}, but the run has {self._rounds:,} rounds. They must "
                "count every round, with or without a click."
            )
        return sent

    def require_fair_settings(self) -> None:
        """The table does not show the settings of the rounds without a click, so they are tested here."""
        stations = stations_of(self._scenario.receiver, self._scenario.source)
        for station, choices in zip(stations, (self._bob, self._alice), strict=False):
            if choices is not None:
                self._require_fair(station.layout, choices)

    def _require_fair(self, layout: Layout, choices: Choices) -> None:
        totals = choices.totals().reshape(len(layout.settings), -1).sum(axis=1).tolist()
        if sum(totals) < self._rounds or len(totals) == 1:
            return
        with exclusive(), ctx.workprec(BITS):
            for name, count, chance in zip(layout.settings, totals, layout.probabilities, strict=True):
                if departs(count, self._rounds, ratio(chance)):
                    raise InconsistentDataError(
                        f"{choices.name}: {count / self._rounds:.4%} of the rounds have the setting "
                        f"{quoted(name)}, but the plan has {float(chance):.4%}. Chance does not explain that."
                    )

    def notes(self) -> Iterator[str]:
        for choices in filter(None, (self._alice, self._bob)):
            if choices.has_more:
                yield f"{choices.name} goes on after the run's last round. Those rows were not used."
