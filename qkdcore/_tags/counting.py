"""One pass over the tags, which counts the rounds of each kind."""

from collections.abc import Iterator

import numpy as np

from qkdcore._errors import InconsistentDataError
from qkdcore._model.layout import KEY_ARMS
from qkdcore._model.pairs import Pairs
from qkdcore._model.scenario import Scenario
from qkdcore._tags.clock import clock_of
from qkdcore._tags.columns import Integers, first_where
from qkdcore._tags.gaps import Gaps
from qkdcore._tags.merging import Stream
from qkdcore._tags.outcomes import Outcomes
from qkdcore._tags.parties import Parties
from qkdcore._tags.request import Request
from qkdcore._tags.sources import find_sources
from qkdcore._tags.stations import Station, numbered_stations
from qkdcore._tags.veto import Clicks, Rounds, judged_rounds
from qkdcore._tags.wiring import OutputSets, Wiring


class Count:
    """All that the pass finds. It is made when this is built."""

    def __init__(self, scenario: Scenario, request: Request) -> None:
        self.scenario, self._layout = scenario, scenario.receiver.layout
        self.stations = numbered_stations(scenario)
        self.clock = clock = clock_of(scenario, request)
        self.wiring = Wiring(self.stations, clock, request)
        self.stream = Stream(find_sources(request, self.wiring, clock), self.wiring, clock)
        self.parties = Parties(scenario, request, clock.rounds)
        self._outcomes = [Outcomes(each) for each in self.stations]
        self.gaps = [Gaps(clock, each.veto_rounds) for each in self.stations for _ in each.layout.detectors]
        self.outside = np.zeros(len(self.gaps), np.int64)  # each detector's clicks outside the window
        self.vetoed_rounds = 0  # of those with a click
        self.first_live: int | None = None  # the first round whose clicks are in the table

        # The live rounds with a click: [intensity, state, drawn for the sample, outcome, Rounds.both_arms].
        source, draws = scenario.source, 2 if self.parties.has_sample else 1
        rows = (len(source.intensities), len(source.states))
        self.cells = np.zeros((*rows, draws, len(self._layout.outcomes), 2 ** len(self.stations)), np.int64)
        self._last_kept: tuple[int, int] | None = None  # a round in which all stations click, and its cell
        # Having freed a piece this large, glibc keeps the blocks' memory. That saves a fifth of the time.
        np.empty(30 * 2**20, np.uint8)
        for rounds in judged_rounds(self._clicks(), self.stations):
            self._add(rounds)
        self.unwatched = [each for each in self.stations if self._follow_unwatched(each)]

    @property
    def clicks(self) -> int:
        return sum(each.clicks for each in self.gaps)

    @property
    def key_rounds(self) -> Integers:
        """[intensity, state, outcome, Rounds.both_arms]"""
        source = self.scenario.source
        arms = dict(zip(source.key_bases, KEY_ARMS, strict=False))
        own_arms = [arms.get(source.basis_of(state)) for state in source.states]
        kept = [[outcome.arm == arm for outcome in self._layout.outcomes] for arm in own_arms]
        makes_key = np.logical_and.outer([each.makes_key for each in source.intensities], kept)
        return self.cells[:, :, 0] * makes_key[..., None]

    def followed(self, station: Station) -> Integers:
        """[intensity, state]"""
        return self.key_rounds.sum(axis=2) @ (np.arange(self.cells.shape[-1]) >> station.side & 1)

    @property
    def hidden_clicks(self) -> int:
        """Those of a lone receiver's watched rounds that no cell shows."""
        shown = self.cells.sum(axis=(0, 1, 2, 4)) @ [len(each.clicks) for each in self._layout.outcomes]
        return self.clicks - int(shown)

    def _clicks(self) -> Iterator[Clicks]:
        wiring = self.wiring
        for times, narrow in self.stream:
            channels = narrow.astype(np.intp)  # which each lookup would else do for itself
            rounds, phases = self.clock.place(times)
            outputs, detectors = wiring.outputs(channels, phases), wiring.detectors.take(channels)
            for detector, gaps in enumerate(self.gaps):
                own = np.flatnonzero(detectors == detector)
                gaps.add(times.take(own), rounds.take(own))
            is_early = outputs == 0
            outside = np.flatnonzero(is_early)
            self.outside += np.bincount(detectors[outside], minlength=len(self.outside))
            is_early[outside] = phases[outside] < wiring.closing[channels[outside]]
            yield Clicks(times, rounds, outputs, wiring.arms.take(channels), is_early)

    def _add(self, rounds: Rounds) -> None:
        for station in self.stations:
            if station.receiver.hold_off_ns:
                _require_held_off(station, rounds)
        first, end = rounds.numbers.searchsorted([0, self.clock.rounds]).tolist()
        live = np.flatnonzero(rounds.live[first:end]) + first
        self.vetoed_rounds += int(np.count_nonzero(rounds.vetoed[first:end]))
        if not len(live):
            return
        numbers, outputs = rounds.numbers.take(live), rounds.outputs.take(live)
        if isinstance(source := self.scenario.source, Pairs):
            cells, kept = self._of_two_stations(source, numbers, outputs)
        else:
            outcomes = self._outcomes[0].of(numbers, outputs, self.parties.bobs_settings(numbers))
            cells, kept = self.parties.sending(numbers) * len(self._layout.outcomes) + outcomes, [-1]
        cells = cells * self.cells.shape[-1] + rounds.both_arms.take(live)
        self.cells += np.bincount(cells, minlength=self.cells.size).reshape(self.cells.shape)
        if kept:
            self._last_kept = int(numbers[kept[0]]), int(cells[kept[0]])
        if self.first_live is None:
            self.first_live = int(numbers[0])

    def _of_two_stations(
        self, source: Pairs, numbers: Integers, outputs: OutputSets
    ) -> tuple[Integers, list[int]]:
        """Each round's cell, and the index of the last in which both click, if any. A station without a click
        has its outcome 0, whatever its setting."""
        bob, alice = self._outcomes
        his, hers, drawn = np.zeros((3, len(numbers)), np.int64)
        at_bob, at_alice = (np.flatnonzero(each.own(outputs)) for each in (bob, alice))
        his[at_bob] = bob.of(
            numbers[at_bob], bob.own(outputs[at_bob]), self.parties.bobs_settings(numbers[at_bob])
        )
        settings, drawn[at_alice] = self.parties.alices_settings(numbers[at_alice])
        hers[at_alice] = alice.of(numbers[at_alice], alice.own(outputs[at_alice]), settings)
        cells = np.ravel_multi_index((np.argsort(source.order)[hers], drawn, his), self.cells.shape[1:4])
        return cells, np.flatnonzero(his * hers)[-1:].tolist()

    def _follow_unwatched(self, station: Station) -> bool:
        """If a station's tags end within its veto after a round, its other arm may have clicked unseen.
        Returns whether that makes a key round followed."""
        if not station.receiver.dead_time_ns or self._last_kept is None:
            return False
        number, cell = self._last_kept
        if self.stream.recorded(station)[1] >= self.clock.first_tick(number + station.veto_rounds + 1):
            return False
        followed, moved = self.followed(station).sum(), cell | 1 << station.side
        self.cells.flat[cell] -= 1
        self.cells.flat[moved] += 1
        self._last_kept = number, moved
        return bool(self.followed(station).sum() > followed)


def _require_held_off(station: Station, rounds: Rounds) -> None:
    if (index := first_where(rounds.in_own_veto >> station.side & 1 > 0)) is not None:
        raise InconsistentDataError(
            f"Round {rounds.numbers[index]} has a click within {station.veto_rounds} rounds after another, "
            f"when {station.section}.hold_off_ns says that all detectors are off. Check --start and the "
            f"delays. If each detector goes dead on its own, plan with {station.section}.dead_time_ns."
        )
