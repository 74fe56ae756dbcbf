"""What a plan needs to know of Alice's and Bob's choices, and the checks on their totals."""

from collections.abc import Iterator

import numpy as np
from flint import ctx

from qkdcore._checker.runs.chance import departs
from qkdcore._errors import InconsistentDataError, InputError
from qkdcore._input.text import quoted
from qkdcore._model.balls import BITS, ratio
from qkdcore._model.scenario import Scenario
from qkdcore._pipeline.threads import exclusive
from qkdcore._tags.choices import Choices, Field, read_totals
from qkdcore._tags.columns import Integers
from qkdcore._tags.request import Request


class Parties:
    def __init__(self, scenario: Scenario, request: Request, rounds: int) -> None:
        source, layout = scenario.source, scenario.receiver.layout
        self._scenario, self._rounds = scenario, rounds
        names = {
            "intensity": [each.name for each in source.intensities],
            "state": source.states,
            "setting": layout.settings,
        }
        if unknown := [heading for heading in request.codes if heading not in names]:
            raise InputError(f"--codes is for intensity, state or setting, and not for {quoted(unknown[0])}.")
        *sending, setting = (Field(each, names[each], request.codes.get(each)) for each in names)
        self.has_sample = bool(scenario.finite and scenario.finite.test_fraction)
        sample = [Field("sample", "01", ["0", "1"])] if self.has_sample else []
        if request.alice is None:
            raise InputError(
                "Bob's tags do not say what Alice sent. Give her intensity and state with --alice: for every "
                "round, or for the rounds with a click, and then her totals with --alice-totals."
            )
        self.alice = Choices(request.alice, "alice", [*sending, *sample], rounds)
        self._totals = None if request.alice_totals is None else read_totals(request.alice_totals, sending)
        self.bob = None
        if request.settings is not None:
            if len(layout.settings) == 1:
                raise InputError("--settings is for an active receiver, but this one has nothing to choose.")
            self.bob = Choices(request.settings, "settings", [setting], rounds)

    def sent(self) -> Integers:
        """[intensity, state], once all clicks are counted."""
        listed = self.alice.totals()
        if self.has_sample:
            listed = listed.sum(axis=2)
        if self._totals is None:
            if listed.sum() < self._rounds:
                raise InputError(
                    f"{self.alice.name} lists {listed.sum():,} of the {self._rounds:,} rounds. Give Alice's "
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
                    f"Alice's total for {title} is {sent[i, x]:,}, but {self.alice.name} lists "
                    f"{listed[i, x]:,} such rounds."
                )
        if (total := sum(self._totals.values())) != self._rounds:
            raise InputError(
                f"Alice's totals add up to {total:,}, but the run has {self._rounds:,} rounds. They must "
                "count every round, with or without a click."
            )
        return sent

    def require_fair_settings(self) -> None:
        """The table does not show Bob's settings in the rounds without a click, so they are tested here."""
        if self.bob is None or sum(totals := self.bob.totals().tolist()) < self._rounds:
            return
        layout = self._scenario.receiver.layout
        with exclusive(), ctx.workprec(BITS):
            for name, count, chance in zip(layout.settings, totals, layout.probabilities, strict=True):
                if departs(count, self._rounds, ratio(chance)):
                    raise InconsistentDataError(
                        f"{self.bob.name}: {count / self._rounds:.4%} of the rounds have the setting "
                        f"{quoted(name)}, but the plan has {float(chance):.4%}. Chance does not explain that."
                    )

    def notes(self) -> Iterator[str]:
        for choices in filter(None, (self.alice, self.bob)):
            if choices.has_more:
                yield f"{choices.name} goes on after the run's last round. Those rows were not used."
