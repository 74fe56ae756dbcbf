"""A quick model of an honest link, to guess which parameter is wrong. No result depends on it.

The channel loses, turns and depolarizes the light, and adds a background. Each output clicks on its own.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qkdcore._analysis.data_rows import cell_counts, cell_map
from qkdcore._caveats.means import leeway, stated_means
from qkdcore._model.balls import Floats
from qkdcore._model.dead_time import off_rounds
from qkdcore._model.scenario import Counts, Scenario

_STEP = 1e-7
_MOST_STEPS = 25
_SHARES_OF_STEP = np.array([1, 0.4, 0.1])
_FIRST = 4  # knobs: the loss, the noise and the background, which are fitted before the others


class Knob(NamedTuple):
    """One number that a fit may change. It moves `part` of the model along `direction`."""

    part: str
    direction: Floats
    low: float = -np.inf
    high: float = np.inf
    spread: float = np.inf  # how far from 0 it is expected to lie


class LinkFit(NamedTuple):
    nats: float
    values: Floats  # of the knobs that were asked for
    background: float  # per output and round, beyond the least dark counts


class HonestLink:
    def __init__(self, scenario: Scenario, counts: Counts) -> None:
        receiver, source, layout = scenario.receiver, scenario.source, scenario.receiver.layout
        self.layout, seen = layout, cell_counts(counts).astype(float)
        self.is_laser = np.array([each.mean_photons is not None for each in source.intensities])
        self.fired = np.array([[d in o.clicks for o in layout.outcomes] for d in range(len(layout.outputs))])
        self.silent = _silent_outputs(scenario)
        self.cells = cell_map(scenario, counts).reshape(-1, len(seen)) * float(sum(counts.sent))
        self.roots = np.sqrt(seen + 3 / 8)
        self.used = np.ones(len(seen), dtype=bool)
        if not self.is_laser.all():  # the model does not know how often such pulses click twice
            singles = np.multiply.outer(
                np.ones((len(source.intensities), len(source.states))), self.fired.sum(axis=0) < 2
            )
            self.used = singles.ravel() @ self.cells > 0

        table = np.array(receiver.modes)
        self.stated = {
            "loss": np.zeros(1),  # this and the next two are logarithms
            "live": np.zeros(1),
            "efficiency": np.log(table.mean(axis=0) + 1e-12),
            "basis": np.zeros(1),  # the logarithm of a factor on the odds of Bob's key basis
            "noise": np.zeros(2),
            "turn": np.zeros(3),
            "background": np.zeros(1),
            "dark": np.array(receiver.dark_count) * (1 - receiver.dark_count_tolerance),
            "means": np.array([stated_means(source, each) for each in source.intensities]),
            "angles": np.radians(source.angles),
            "tilts": np.zeros(len(layout.outputs)),
            "optics": np.array([output.sees.stokes() for output in layout.outputs], dtype=float),
        }
        self.ellipticities = np.radians([state.ellipticity_deg for state in source.polarizations])
        self.clicks = (sum(map(sum, counts.clicks)) + sum(counts.key or ()) + 1) / sum(counts.sent)
        self.channel = self._channel_knobs(scenario, table)
        self.start = np.zeros(len(self.channel))
        photons = self.stated["means"].mean() * table.mean()
        self.start[:_FIRST] = np.log(self.clicks / (photons + 1e-12)), 0.02, 0.02, 1e-3
        self.start[:_FIRST] = self._solve(self.channel[:_FIRST], self.start[:_FIRST])[1]
        self.nats, self.start = self._solve(self.channel, self.start)

    def each(self, part: str, spread: float = np.inf) -> list[Knob]:
        """A knob for every number of this part."""
        shape = self.stated[part].shape
        return [Knob(part, unit.reshape(shape), spread=spread) for unit in np.eye(self.stated[part].size)]

    def of_analysers(self, part: str) -> list[Knob]:
        """Likewise for a part that has a row for each output. Swapped outputs share their analyser."""
        knobs = self.each(part, spread=1.0)
        if not self.layout.twins:
            return knobs
        pairs = zip(knobs[: len(knobs) // 2], knobs[len(knobs) // 2 :], strict=True)
        return [plain._replace(direction=plain.direction + swapped.direction) for plain, swapped in pairs]

    def _channel_knobs(self, scenario: Scenario, table: Floats) -> list[Knob]:
        """What may vary although the scenario is right."""
        receiver = scenario.receiver
        knobs = [
            *self.each("loss"),
            *(knob._replace(low=0.0, high=1.0) for knob in self.each("noise")),
            Knob("background", np.array([self.clicks]), low=0.0),
            *self.each("turn", spread=1.0),
        ]
        lit = table[table.any(axis=1)]
        shares = lit / lit.sum(axis=1, keepdims=True) if len(lit) else table
        spread = receiver.efficiency_tolerance + float(shares.std(axis=0).max()) * table.shape[1]
        spread += np.max(receiver.efficiency_errors, initial=0.0) / (table.mean() + 1e-12)
        if receiver.unknown_optics:
            knobs += self.of_analysers("optics")
            spread += float(shares.std()) * table.shape[1]
        if spread > 1e-9:
            knobs += [knob._replace(low=-spread, high=spread) for knob in self.each("efficiency", spread)]
        if off_rounds(receiver, scenario.source):
            knobs += self.each("live", spread=3.0)
        for i, intensity in enumerate(scenario.source.intensities):
            if within := leeway(scenario.source, intensity):
                own = self.stated["means"] * (np.arange(len(self.is_laser)) == i)[:, None]
                knobs.append(Knob("means", own, -within, within, within))
        return knobs

    def _outcomes(self, parts: dict[str, Floats]) -> Floats:
        """[trial, i, x, o], where each part has the trials as its first axis."""
        layout, detectors = self.layout, list(self.layout.detector_of)
        linear, circular = np.cos(2 * self.ellipticities), np.sin(2 * self.ellipticities)
        angles = 2 * parts["angles"]
        sent = np.stack([np.cos(angles) * linear, np.sin(angles) * linear, circular + 0 * angles], axis=2)
        sent *= 1 - parts["noise"][:, None, [0, 1, 1]]
        turn = parts["turn"][:, None]  # Cayley's form of a rotation
        twist = np.cross(turn, sent)
        arriving = sent + 2 * (twist + np.cross(turn, twist)) / (1 + (turn**2).sum(axis=2, keepdims=True))
        sees = parts["optics"] / np.maximum(1, np.linalg.norm(parts["optics"], axis=2, keepdims=True))
        tilted = (sees[..., 0] + 1j * sees[..., 1]) * np.exp(2j * parts["tilts"])
        sees = np.stack([tilted.real, tilted.imag, sees[..., 2]], axis=2)

        chances = np.tile(np.array(layout.probabilities, dtype=float), (len(angles), 1))
        gains = np.exp(parts["loss"] + parts["efficiency"][:, list(layout.column_of)])
        gains *= [float(output.share) for output in layout.outputs]
        if len(layout.settings) > 1:
            chances[:, list(layout.key_settings)] *= np.exp(parts["basis"])
            chances /= chances.sum(axis=1, keepdims=True)
        else:
            gains *= np.exp(parts["basis"] * [output.key for output in layout.outputs])
        reach = gains[:, None] * np.maximum(1 + arriving @ sees.mT, 0) / 2
        rates = np.maximum(parts["means"], 0)[..., None] * reach[:, None]
        rates += (np.maximum(parts["dark"][:, detectors], 0) + parts["background"])[:, None, None] + 1e-30

        of_laser = np.exp(np.log(-np.expm1(-rates)) @ self.fired - rates @ self.silent)
        clicks = np.where(
            self.is_laser[:, None, None], of_laser, rates @ (self.fired * (self.fired.sum(0) == 1))
        )
        settings = np.array([outcome.setting for outcome in layout.outcomes])
        is_click = self.fired.any(axis=0)
        clicks *= np.exp(parts["live"])[:, None, None] * is_click
        rest = np.maximum(1 - clicks @ (settings[:, None] == settings), 0)
        return np.asarray(np.where(is_click, clicks, rest) * chances[:, None, None, settings])

    def _residuals(self, knobs: Sequence[Knob], trials: Floats) -> Floats:
        """[trial, residual], in standard deviations."""
        parts = {name: np.repeat(value[None], len(trials), axis=0) for name, value in self.stated.items()}
        for knob, values in zip(knobs, trials.T, strict=True):
            parts[knob.part] += np.multiply.outer(values, knob.direction)
        expected = self._outcomes(parts).reshape(len(trials), -1) @ self.cells
        misses = 2 * (np.sqrt(expected + 3 / 8) - self.roots)[:, self.used]
        return np.hstack([misses, trials / [knob.spread for knob in knobs]])

    def _slopes(self, knobs: Sequence[Knob], values: Floats) -> Floats:
        moved = self._residuals(knobs, values + _STEP * np.eye(len(values) + 1, len(values)))
        return np.asarray((moved[:-1] - moved[-1]).T / _STEP)

    def _solve(self, knobs: Sequence[Knob], start: Floats) -> tuple[float, Floats]:
        """Levenberg and Marquardt's method. SciPy's least_squares stalls here: most knobs start on a bound,
        and some act only in second order, so the damping must grow with the misfit."""
        from scipy.optimize import lsq_linear  # slow to import, and only counts that do not fit need it

        low, high = np.array([(knob.low, knob.high) for knob in knobs]).T
        values, misses, damping = start, self._residuals(knobs, start[None])[0], 1.0
        for _ in range(_MOST_STEPS):
            square = misses @ misses
            damped = np.vstack([self._slopes(knobs, values), np.sqrt(damping * square) * np.eye(len(knobs))])
            step = lsq_linear(damped, np.append(-misses, 0 * values), (low - values, high - values), "bvls").x
            trials = np.clip(values + np.multiply.outer(_SHARES_OF_STEP, step), low, high)
            with np.errstate(all="ignore"):
                tried = self._residuals(knobs, trials)
                squares = np.nan_to_num((tried**2).sum(axis=1), nan=np.inf)
            best = int(squares.argmin())
            if squares[best] < square:
                values, misses = trials[best], tried[best]
            if 0 <= square - squares[best] < 1e-4 * square + 0.05 and not best:
                break
            damping *= 10 if best or squares[best] >= square else 0.1
        return float(misses @ misses / 2), values

    def fit(self, knobs: Sequence[Knob]) -> LinkFit:
        """With these knobs free too."""
        start = np.append(self.start, np.zeros(len(knobs)))
        nats, values = self._solve([*self.channel, *knobs], start)
        return LinkFit(nats, values[len(self.channel) :], float(values[3]) * self.clicks)

    def promises(self, knobs: Sequence[Knob]) -> Floats:
        """For each knob alone, the nats that one linear step would leave."""
        everything, values = [*self.channel, *knobs], np.append(self.start, np.zeros(len(knobs)))
        slopes, misses = self._slopes(everything, values), self._residuals(everything, values[None])[0]
        free = [
            k for k, knob in enumerate(self.channel) if knob.low + _STEP < self.start[k] < knob.high - _STEP
        ]
        own, others = slopes[:, free], np.column_stack([slopes[:, len(self.channel) :], misses])
        *directions, left = (others - own @ np.linalg.lstsq(own, others)[0]).T
        return np.array([left @ left - (each @ left) ** 2 / (each @ each + 1e-9) for each in directions]) / 2


def _silent_outputs(scenario: Scenario) -> Floats:
    """[output, o]: whether the outcome shows that the output did not click. A click hides later slots."""
    layout = scenario.receiver.layout
    silent = np.zeros((len(layout.outputs), len(layout.outcomes)))
    for o, outcome in enumerate(layout.outcomes):
        for slots in layout.slots[outcome.setting]:
            first = next((place for place, d in enumerate(slots) if d in outcome.clicks), len(slots))
            silent[list(slots[:first]), o] = 1
    return silent
