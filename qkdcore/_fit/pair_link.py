"""The simulated entangled link that fits a paper's table, which has only coincidences and singles.

No proof can use such a table, as it lacks the rounds with several clicks. For a forecast, they are taken from
this link.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from flint import ctx

from qkdcore._model.balls import BITS, Floats
from qkdcore._model.layout import KEY_ARMS, SEVERAL
from qkdcore._model.pair_link import simulate_pairs
from qkdcore._model.pairs import Pairs, has_dead_time
from qkdcore._model.polarization import Polarization
from qkdcore._model.scenario import Channel, Column, Counts, Receiver, Scenario

_BELL_STATES = ((1, 0), (1, 90), (-1, 0), (-1, 90))  # each mirrors Bob's polarizations or not, and turns them
_MOST_PAIRS = 10.0


class Published(NamedTuple):
    coincidences: dict[
        tuple[str, str], int
    ]  # by Alice's output and Bob's; those of unlike bases may be missing
    hers: dict[str, int]  # singles: all clicks of an output, in the order of the layout
    his: dict[str, int]
    rounds: int


class _Link(NamedTuple):
    joint: Floats  # [Alice's outcome, Bob's], each in the order of its layout
    followed: Floats  # [station × key basis]: the share of the key rounds


def fitting_efficiencies(scenario: Scenario) -> tuple[Column, Column]:
    """Alice's and Bob's, by column, under which unpolarized light gives the table's single clicks."""
    source, counts = scenario.source, scenario.data
    assert isinstance(source, Pairs) and isinstance(counts, Counts)
    rounds, clicks = sum(counts.sent), np.array(counts.clicks, float)
    hers = {label: float(sent) for (_, label), sent in zip(counts.rows, counts.sent, strict=True)}
    his = dict(zip(counts.outcomes, clicks.sum(axis=0), strict=True))
    for basis in source.key_bases if counts.key else ():
        hidden = sum(
            n
            for row, n in zip(counts.rows, counts.key or (), strict=True)
            if source.basis_of(row[1]) == basis
        )
        arm = scenario.receiver.layout.names_in("key" if basis == "Z" else "check")
        shown = sum(his[name] for name in arm) or 1.0
        his |= {name: his[name] * (1 + hidden / shown) for name in arm}  # key rounds do not show his output

    def means(station: Receiver, alone: dict[str, float], silent: float) -> Floats:
        """Of a Poisson number of photons: P(only d) ÷ P(no click) = exp(mean of d) − 1."""
        seen = np.array([alone[output.name] for output in station.layout.outputs])
        return np.asarray(np.log1p(seen / (_chances(station) * max(silent, 1.0))))

    alice, bob = source.station, scenario.receiver
    return (
        _efficiencies(alice, means(alice, hers, counts.sent[-1])),
        _efficiencies(bob, means(bob, his, rounds - sum(his.values()))),
    )


def _chances(station: Receiver) -> Floats:
    """[output]: that its setting is chosen."""
    layout = station.layout
    return np.array(
        [float(layout.probabilities[layout.settings.index(each.setting)]) for each in layout.outputs]
    )


def _efficiencies(station: Receiver, means: Floats) -> Column:
    """From each output's mean number of clicks. The best column gets the best stated efficiency."""
    layout = station.layout
    light = np.maximum(means - np.array(station.dark_count)[list(layout.detector_of)], 0)
    shares = np.array([float(output.share) for output in layout.outputs])
    weights = _chances(station)
    columns = np.bincount(layout.column_of, light * weights) / np.bincount(layout.column_of, shares * weights)
    if not columns.any():
        return _mean_mode(station)
    return tuple((columns / columns.max() * max(_mean_mode(station))).tolist())


def _mean_mode(station: Receiver) -> Column:
    return tuple(np.mean(station.modes, axis=0).tolist())


def completed(table: Published, receiver: Receiver, source: Pairs) -> Counts:
    """The table with the fitted link's multiple clicks. That link has the efficiencies that the singles show,
    so it is left to the analysis to say whether the stated ones can explain them."""
    stations = source.station, receiver
    singles = [np.array(list(own.values()), float) for own in (table.hers, table.his)]
    modes = [
        _efficiencies(station, -np.log1p(-np.minimum(seen / table.rounds / _chances(station), 0.999)))
        for station, seen in zip(stations, singles, strict=True)
    ]
    fit = _Fit(table, receiver, source, modes)
    link = fit.best_link()
    expected = link.joint * table.rounds
    cells = np.round(_pooled(stations[0]).T @ expected @ _pooled(stations[1]))  # outputs, several, none
    for (hers, his), count in table.coincidences.items():
        cells[list(table.hers).index(hers), list(table.his).index(his)] = count
    for station, seen, side, own in zip(
        stations, singles, (cells, cells.T), (expected.sum(axis=1), expected.sum(axis=0)), strict=True
    ):
        is_multiple = np.array([len(outcome.clicks) > 1 for outcome in station.layout.outcomes])
        alone = seen - (own * is_multiple) @ _clicked(station)
        side[:-2, -1] = np.maximum(np.round(alone) - side[:-2, :-1].sum(axis=1), 0)
    return _as_counts(cells, link, table, receiver, source)


def _clicked(station: Receiver) -> Floats:
    """[outcome, output]"""
    layout = station.layout
    return np.array(
        [[d in each.clicks for d in range(len(layout.outputs))] for each in layout.outcomes], float
    )


def _pooled(station: Receiver) -> Floats:
    """[outcome, each output alone and then several and none]"""
    clicked = _clicked(station)
    number = clicked.sum(axis=1, keepdims=True)
    return np.hstack([clicked * (number == 1), number > 1, number == 0])


def _as_counts(cells: Floats, link: _Link, table: Published, receiver: Receiver, source: Pairs) -> Counts:
    hers, his = [*table.hers, SEVERAL, "none"], [*table.his, SEVERAL]
    rows, outcomes = source.rows(coarse=True), receiver.layout.table_forms[1]
    by_row = [[int(count) for count in cells[hers.index(label)]] for _, label in rows]
    clicks = tuple(tuple(row[his.index(name)] for name in outcomes) for row in by_row)
    sent = [sum(row) for row in by_row[:-1]]
    sent.append(max(table.rounds - sum(sent), sum(clicks[-1])))
    counts = Counts(outcomes, clicks, tuple(sent), rows=rows, has_simulated_multiples=True)
    if not has_dead_time(Scenario(receiver, counts, source=source)):
        return counts
    kept = [
        sum(table.coincidences[a, b] for a in source.bases[basis] for b in receiver.layout.names_in(arm))
        for basis, arm in zip(source.key_bases, KEY_ARMS, strict=False)
    ]
    return replace(counts, followed=tuple(map(int, np.ceil(link.followed * np.tile(kept, 2)))))


class _Fit:
    """Least squares over the pairs in a round, both arms' transmissions and the depolarization."""

    def __init__(self, table: Published, receiver: Receiver, source: Pairs, modes: list[Column]) -> None:
        self._table = table
        self._source = replace(
            source, station=replace(source.station, modes=(modes[0],), efficiency_errors=())
        )
        self._receiver = replace(receiver, modes=(modes[1],), efficiency_errors=())
        self._best = np.array([max(mode) or 1.0 for mode in modes])
        stations = source.station, receiver
        self._clicked = [_clicked(station) for station in stations]
        self._alone = [_pooled(station)[:, :-2] for station in stations]
        hers, his = list(table.hers), list(table.his)
        self._cells = tuple(zip(*((hers.index(a), his.index(b)) for a, b in table.coincidences), strict=True))
        seen = [*table.coincidences.values(), *table.hers.values(), *table.his.values()]
        self._seen = np.array(seen, float)

    def best_link(self) -> _Link:
        from scipy.optimize import least_squares  # slow to import

        lowest, highest = np.array([-60.0, -60, -60, 0]), np.array([np.log(_MOST_PAIRS), 0, 0, 1])
        start = np.clip(self._first_guess(), lowest + 1e-3, highest - 1e-3)
        turned = (_seeing(self._receiver, *state) for state in _BELL_STATES)
        bob = min(turned, key=lambda each: np.square(self._misses(start, each)).sum())
        found = least_squares(
            self._misses, start, bounds=(lowest, highest), args=(bob,), xtol=1e-5, ftol=1e-5, max_nfev=30
        )
        return self._link(found.x, bob)

    def _first_guess(self) -> Floats:
        """With few pairs, the singles are μ a and μ b, and the coincidences μ a b."""
        table = self._table
        share = len(table.coincidences) / (len(table.hers) * len(table.his))
        both, hers, his = (sum(own.values()) / table.rounds for own in table[:3])
        both /= share
        return np.append(np.log([hers * his / both, both / his, both / hers]), 0.05)

    def _link(self, place: Floats, bob: Receiver) -> _Link:
        """The place is ln μ, for each arm ln(transmission × its best efficiency), and the depolarization."""
        hers, his = (np.exp(place[1:3]) / self._best).tolist()
        channel = Channel(his, depolarization=float(place[3]), alice=Channel(hers))
        source = replace(self._source, pairs_per_round=float(np.exp(place[0])))
        with ctx.workprec(BITS):
            seen = simulate_pairs(bob, channel, source)
        joint = seen.outcomes[0, 0].astype(float)[np.argsort(source.order)]
        return _Link(np.maximum(joint, 0), seen.followed[0].astype(float))

    def _misses(self, place: Floats, bob: Receiver) -> Floats:
        """In standard deviations, with a floor, so that the many singles do not drown the coincidences."""
        joint = self._link(place, bob).joint * self._table.rounds
        coincidences = (self._alone[0].T @ joint @ self._alone[1])[self._cells]
        singles = joint.sum(axis=1) @ self._clicked[0], joint.sum(axis=0) @ self._clicked[1]
        expected = np.concatenate([coincidences, *singles])
        return np.asarray((expected - self._seen) / np.sqrt(self._seen + 1 + (0.01 * self._seen) ** 2))


def _seeing(receiver: Receiver, mirror: int, turn: float) -> Receiver:
    """The receiver that sees (|HH⟩ + |VV⟩) ÷ √2 as this one sees another Bell state. Its outcomes keep their
    order."""
    layout = receiver.layout

    def moved(sees: Polarization) -> Polarization:
        return replace(
            sees, angle_deg=mirror * sees.angle_deg + turn, ellipticity_deg=mirror * sees.ellipticity_deg
        )

    return replace(
        receiver,
        scheme="custom",
        swap_detectors=False,
        outputs=tuple(replace(output, sees=moved(output.sees)) for output in layout.outputs),
        settings=tuple(zip(layout.settings, map(float, layout.probabilities), strict=True)),
    )
