"""The one system of a Newton step that joins all unknowns: that for the rows' multipliers."""

import numpy as np
from scipy.linalg import blas, lapack
from scipy.sparse import csr_array

from qkdcore._problem import Floats
from qkdcore._solver.auxiliary import Auxiliary
from qkdcore._solver.orthant import Orthant
from qkdcore._solver.symmetric import Indices, least
from qkdcore._solver.triangle import fold

# The least relative pivot of YᵀY says how many digits were lost to squaring Y.
_REFINE_BELOW, _SQUARING_FAILS = (1e-5, 1e-10), 1e-12


class Schur:
    """Solves (YᵀY + diag(softness)) Δy = residual − Yᵀh for the multipliers' step.

    Y is the blocks' part times the readout, if there is one, above the auxiliary blocks' and the scalars'.
    The blocks' part is `blocks`, and below it the `narrow` batches, each on its own features.
    """

    def __init__(
        self,
        blocks: Floats,
        narrow: list[tuple[Indices, Floats]],
        readout: Floats | csr_array | None,
        auxiliary: list[Auxiliary],
        scalars: Orthant | None,
        softness: Floats,
        by_qr: bool,
    ) -> None:
        self._blocks, self._readout, self.softness = blocks, readout, softness
        self._narrow, self._auxiliary, self._scalars = narrow, auxiliary, scalars
        self._sparse: list[Auxiliary | Orthant] = [*auxiliary, *filter(None, [scalars])]
        self._order: Indices | slice = slice(None)  # of the rows in the factor
        for part in self._sparse:
            part.whiten()
        least_pivot = 0.0 if by_qr else self._factor_by_squaring()
        self._refinements = sum(least_pivot < pivot for pivot in _REFINE_BELOW)
        self.by_qr = least_pivot < _SQUARING_FAILS
        if self.by_qr:
            self._factor_by_qr()

    def _factor_by_squaring(self) -> float:
        """Returns the least relative pivot."""
        gram = self._blocks.T @ self._blocks
        for features, lines in self._narrow:
            gram[np.ix_(features, features)] += lines.T @ lines
        if self._readout is not None:
            gram = self._readout.T @ (self._readout.T @ gram).T
        for part in self._sparse:
            part.add_gram(gram)
        diagonal = gram.reshape(-1)[:: len(gram) + 1]
        diagonal += self.softness
        diagonal = diagonal.copy()
        lower, failed = lapack.dpotrf(gram.T, lower=True, clean=False, overwrite_a=True)
        self._factor, self._is_lower = lower, True
        return 0.0 if failed else least(np.square(lower.diagonal()) / diagonal)

    def _factor_by_qr(self) -> None:
        dense, diagonal, self._is_lower = self._blocks, np.sqrt(self.softness), False
        for features, lines in self._narrow:
            dense = np.pad(dense, ((0, len(features)), (0, 0)))
            dense[-len(features) :, features] = fold(np.zeros((len(features),) * 2), lines)[0]
        if self._readout is not None:
            dense = fold(np.zeros((dense.shape[1],) * 2), dense)[0] @ self._readout
        dense = np.concatenate([dense, *(part.lines() for part in self._auxiliary)])
        if self._scalars is None:
            self._factor = fold(np.diag(diagonal), dense)[0]
        else:
            self._order = self._scalars.families.order
            self._factor = self._scalars.families.factor(dense, self._scalars.scales, diagonal)

    def _divide(self, vector: Floats) -> Floats:
        factor, lower, result = self._factor, self._is_lower, np.empty(len(vector))
        half = blas.dtrsv(factor, vector[self._order], lower=lower, trans=not lower)
        result[self._order] = blas.dtrsv(factor, half, lower=lower, trans=lower)
        return result

    def _times(self, step: Floats) -> Floats:
        on_features = step if self._readout is None else self._readout @ step
        narrow = (lines @ on_features[features] for features, lines in self._narrow)
        return np.concatenate(
            [self._blocks @ on_features, *narrow, *(part.times(step) for part in self._sparse)]
        )

    def _transposed_times(self, vector: Floats) -> Floats:
        product = vector[: (start := len(self._blocks))] @ self._blocks
        for features, lines in self._narrow:
            product[features] += vector[start : (start := start + len(lines))] @ lines
        product = product if self._readout is None else product @ self._readout
        for part in self._sparse:
            product += part.transposed_times(vector[start : (start := start + part.true_slack.size)])
        return product

    def solve(self, right_side: Floats, residual: Floats) -> tuple[Floats, Floats]:
        """Δy and h + YΔy, with iterative refinement where the system is ill-conditioned."""
        step = self._divide(residual - self._transposed_times(right_side))
        right_side = right_side + self._times(step)
        for _ in range(self._refinements):
            correction = self._divide(residual - self._transposed_times(right_side) - self.softness * step)
            step, right_side = step + correction, right_side + self._times(correction)
        return step, right_side
