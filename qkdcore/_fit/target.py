"""A table that is to be explained without the solver, by least squares over a few given attacks."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qkdcore._analysis.data_rows import cell_counts, cell_map
from qkdcore._fit.misfit import misfit_limit, misfits_of_cells
from qkdcore._model.balls import Floats
from qkdcore._model.records import trials_of
from qkdcore._model.scenario import Counts, Scenario, Source

# Of the misfit that chance allows. The solver refuses only a table that every attack misses by 0.9 of it, so
# it would refuse none that is accepted here: a verdict does not depend on which attacks happen to be known.
_CLOSE = 0.85
_FIRM = 1e3  # the weight of the row that makes the shares add up to 1, beside all others


def cells_per_round(scenario: Scenario, counts: Counts) -> Floats:
    """[(i, x, o), cell]: with P(o | i, x), it gives each cell's share of its row's trials."""
    even = replace(counts, sent=(1,) * len(counts.rows))
    cells = cell_map(scenario, even) * len(counts.rows) / _rounds_of_cells(scenario.source, even)
    return np.asarray(cells.reshape(-1, cells.shape[-1]))


def _rounds_of_cells(source: Source, counts: Counts) -> Floats:
    """Those of each cell's row, in the order of `cell_counts`."""
    rounds = np.array(trials_of(source, counts), dtype=float)
    return np.append(np.repeat(rounds, len(counts.outcomes) + 1), rounds)


class Target:
    """An attack is given as its P(o | i, x). Each cell counts in units of its standard deviation."""

    def __init__(self, source: Source, counts: Counts, cells: Floats) -> None:
        """`cells` is from `cells_per_round`, for any table of this shape."""
        self._limit, self._seen = _CLOSE * misfit_limit(counts), cell_counts(counts).astype(float)
        self._cells = cells * _rounds_of_cells(source, counts)
        self._deviations = np.sqrt(self._seen + 1)

    def is_close(self, attack: Floats) -> bool:
        """Whether it explains the table, with room to spare."""
        return bool(misfits_of_cells(self._seen, attack.ravel() @ self._cells).sum() <= self._limit)

    def best_step(self, attack: Floats, slopes: Floats, reach: float) -> Floats:
        """The d for which attack + d · slopes fits best, where a d as long as `reach` counts as a miss."""
        effects = slopes.reshape(len(slopes), -1) @ self._cells * reach / self._deviations
        misses = (self._seen - attack.ravel() @ self._cells) / self._deviations
        rows, wanted = np.vstack([effects.T, np.eye(len(slopes))]), np.append(misses, np.zeros(len(slopes)))
        return np.asarray(np.linalg.lstsq(rows, wanted)[0] * reach)

    def close_mixture(self, attacks: Sequence[Floats]) -> Floats | None:
        """The best mixture, if it is close. Eve can toss a coin, so a mixture of attacks is an attack."""
        from scipy.optimize import nnls  # slow to import, and an honest link does not need it

        stacked = np.array(attacks).reshape(len(attacks), -1)
        # Shares w that add up to 1 miss the table by Σ w × (what each attack misses it by).
        misses = (stacked @ self._cells - self._seen) / self._deviations
        firm = _FIRM * (1 + np.linalg.norm(misses, axis=1).min())
        rows = np.vstack([misses.T, np.full(len(attacks), firm)])
        try:
            shares = nnls(rows, np.append(np.zeros(len(self._seen)), firm), maxiter=30 * len(attacks))[0]
        except RuntimeError:  # too many iterations
            return None
        mixture = np.minimum(shares @ stacked / shares.sum(), 1).reshape(attacks[0].shape)
        return mixture if self.is_close(mixture) else None
