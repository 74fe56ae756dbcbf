"""One pass over the tags, which counts the rounds of each kind."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from qkdcore._errors import InconsistentDataError, InputError
from qkdcore._model.layout import KEY_ARMS, Layout
from qkdcore._model.scenario import Scenario
from qkdcore._tags.clock import clock_of
from qkdcore._tags.columns import Integers, first_where
from qkdcore._tags.gaps import Gaps
from qkdcore._tags.merging import Stream
from qkdcore._tags.parties import Parties
from qkdcore._tags.request import Request
from qkdcore._tags.sources import find_sources
from qkdcore._tags.veto import Clicks, Rounds, judged_rounds
from qkdcore._tags.wiring import Wiring, output_set

_IMPOSSIBLE = -1


class Count:
    """All that the pass finds. It is made when this is built."""

    def __init__(self, scenario: Scenario, request: Request) -> None:
        self.scenario, self._layout = scenario, scenario.receiver.layout
        self.clock = clock = clock_of(scenario, request)
        self.wiring = Wiring(self._layout, clock, request)
        self.stream = Stream(find_sources(request, self.wiring, clock), self.wiring, clock)
        self.parties = Parties(scenario, request, clock.rounds)
        self.gaps = [Gaps(clock) for _ in self._layout.detectors]
        self.outside = np.zeros(len(self.gaps), np.int64)  # each detector's clicks outside the window
        self.vetoed_rounds = 0  # of those with a click
        self.first_live: int | None = None  # the first round whose clicks are in the table

        # The live rounds with a click: [intensity, state, drawn for the sample, outcome, both arms click].
        source, draws = scenario.source, 2 if self.parties.has_sample else 1
        shape = (len(source.intensities), len(source.states), draws, len(self._layout.outcomes), 2)
        self.cells = np.zeros(shape, np.int64)
        self._last_live: tuple[int, int] | None = None  # its number, and its flat index there
        # Having freed a piece this large, glibc keeps the blocks' memory. That saves a fifth of the time.
        np.empty(2**24, np.uint8)
        for rounds in judged_rounds(self._clicks(), clock.veto_rounds):
            self._add(rounds)
        self.ends_unwatched = self._follow_unwatched()

    @property
    def clicks(self) -> int:
        return sum(each.clicks for each in self.gaps)

    @property
    def key_rounds(self) -> Integers:
        """[intensity, state, outcome, followed]"""
        source = self.scenario.source
        arms = dict(zip(source.key_bases, KEY_ARMS, strict=False))
        own_arms = [arms.get(source.basis_of(state)) for state in source.states]
        kept = [[outcome.arm == arm for outcome in self._layout.outcomes] for arm in own_arms]
        makes_key = np.logical_and.outer([each.makes_key for each in source.intensities], kept)
        return self.cells[:, :, 0] * makes_key[..., None]

    @property
    def hidden_clicks(self) -> int:
        """Those of the watched rounds that no cell shows."""
        shown = self.cells.sum(axis=(0, 1, 2, 4)) @ [len(each.clicks) for each in self._layout.outcomes]
        return self.clicks - int(shown)

    def _clicks(self) -> Iterator[Clicks]:
        wiring = self.wiring
        for times, channels in self.stream:
            rounds, phases = self.clock.place(times)
            outputs, detectors = wiring.outputs(channels, phases), wiring.detectors.take(channels)
            for detector, gaps in enumerate(self.gaps):
                own = np.flatnonzero(detectors == detector)
                gaps.add(times.take(own), rounds.take(own))
            self.outside += np.bincount(detectors[outputs == 0], minlength=len(self.outside))
            yield Clicks(times, rounds, outputs, wiring.arms.take(channels))

    def _add(self, rounds: Rounds) -> None:
        if self.scenario.receiver.hold_off_ns:
            self._require_held_off(rounds)
        in_run = slice(*rounds.numbers.searchsorted([0, self.clock.rounds]))
        rounds = Rounds._make(each[in_run] for each in rounds)
        live = np.flatnonzero(~rounds.vetoed)
        self.vetoed_rounds += len(rounds.numbers) - len(live)
        if not len(live):
            return
        numbers = rounds.numbers.take(live)
        outcomes = self._outcomes(numbers, rounds.outputs.take(live))
        cells = (self.parties.alice.at(numbers) * len(self._layout.outcomes) + outcomes) * 2
        cells += rounds.both_arms.take(live)
        self.cells += np.bincount(cells, minlength=self.cells.size).reshape(self.cells.shape)
        self._last_live = int(numbers[-1]), int(cells[-1])
        if self.first_live is None:
            self.first_live = int(numbers[0])

    def _outcomes(self, numbers: Integers, outputs: np.ndarray) -> Integers:
        if self.parties.bob is None:
            outcomes = self._outcome_without_setting.take(outputs)
            problem = (
                "do not say which setting Bob chose. Give his setting with --settings, for every round or "
                "for the rounds with a click"
            )
        else:
            outcomes = self._outcome_in_setting[self.parties.bob.at(numbers), outputs]
            problem = (
                f"cannot occur in the setting that {self.parties.bob.name} gives it. Name each channel by "
                f"its detector, such as {self._layout.detectors[0]}"
            )
        if (index := first_where(outcomes == _IMPOSSIBLE)) is not None:
            raise InputError(f"The clicks of round {numbers[index]} {problem}.")
        return outcomes

    @cached_property
    def _outcome_in_setting(self) -> Integers:
        return _outcome_table(self._layout)

    @cached_property
    def _outcome_without_setting(self) -> Integers:
        """Channels that are named by outputs may fit only one setting."""
        table = self._outcome_in_setting
        return np.where((table != _IMPOSSIBLE).sum(axis=0) == 1, table.max(axis=0), _IMPOSSIBLE)

    def _require_held_off(self, rounds: Rounds) -> None:
        if (index := first_where(rounds.after_click)) is not None:
            raise InconsistentDataError(
                f"Round {rounds.numbers[index]} has a click within {self.clock.veto_rounds} rounds after "
                "another, when receiver.hold_off_ns says that all detectors are off. Check --start and the "
                "delays. If each detector goes dead on its own, plan with receiver.dead_time_ns instead."
            )

    def _follow_unwatched(self) -> bool:
        """If the tags end within the last live round's veto, the other arm may have clicked unseen.
        Returns whether that makes a key round followed."""
        if not self.scenario.receiver.dead_time_ns or self._last_live is None:
            return False
        number, cell = self._last_live
        if cell % 2 or self.stream.recorded[1] >= self.clock.first_tick(number + self.clock.veto_rounds + 1):
            return False
        followed = self.key_rounds[..., 1].sum()
        self.cells.flat[cell] -= 1
        self.cells.flat[cell + 1] += 1
        return bool(self.key_rounds[..., 1].sum() > followed)


def _outcome_table(layout: Layout) -> Integers:
    """[setting, set of outputs]: the outcome, in which only each detector's first slot is seen."""
    sets = np.arange(2 ** len(layout.outputs))
    table = np.full((len(layout.settings), len(sets)), _IMPOSSIBLE)
    for index, outcome in enumerate(layout.outcomes):
        fits = np.ones(len(sets), bool)
        for detector, slots in enumerate(layout.slots[outcome.setting]):
            if seen := [d for d in slots if d in outcome.clicks]:
                fits &= sets & output_set(d for d in slots if d <= seen[0]) == output_set(seen)
            else:
                fits &= (
                    sets & output_set(d for d, own in enumerate(layout.detector_of) if own == detector) == 0
                )
        table[outcome.setting, fits] = index
    return table
