"""Turn a problem into a well-scaled one with an interior.

Rows that must be zero confine each block to their kernel. On what is left, the envelope
E = Σ operator ÷ upper end, over the nonnegative rows, says how large a state can be in each direction.
In coordinates where E = 1, a vacuum of weight 1 and a photon pair of weight 1e-14 look alike.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas, lapack

from qkdcore._problem import Floats, Problem, Scalars, Stack
from qkdcore._solver.symmetric import adjoint, congruence, least, packing, packing_for, squared_norm

_KERNEL = 1e-13  # of the zero rows at unit trace; a kernel taken too large only loosens the bound
_DEPENDENT = 1e-12  # of unit rows; dropping a row only loosens the bound
_HARMLESS_CANCELLATION = 1e3  # a row's terms over its norm; beyond this the row is held less tightly
_GROUP_ENTRIES = 200_000  # of the Hessians in one batch
_CONTRADICTION = 1e-8  # of a unit row: far above rounding


@dataclass(frozen=True, eq=False)
class Group:
    """Blocks of one stack that keep the same dimension r."""

    stack: int
    blocks: NDArray[np.intp]
    basis: Floats  # [block, n, r]
    kraus: Floats  # [block, key value, output, r]
    operators: Floats  # [block, packed r × r, feature], in the problem's own units
    terms: (
        Floats  # [block, feature]: the size of what was summed, and may have cancelled, to give an operator
    )


@dataclass(frozen=True, eq=False)
class Reduced:
    problem: Problem
    groups: tuple[Group, ...]
    rows: NDArray[np.intp]  # independent equalities; then the inequalities that can bind, and the soft rows
    triangle: Floats  # R of a QR factorization of the equalities, each divided by its norm
    norms: Floats  # of every row's operator; larger for an equality that has lost digits
    lower: Floats  # the problem's ends, without those that no state can reach
    upper: Floats
    zero_rows: NDArray[np.bool_]
    envelope: Floats  # weights with Σ weight × operator = 1 on every group
    ray: Floats | None  # multipliers that show the rows to contradict each other
    scalars: Scalars | None  # in units in which the envelope is 1 on each
    scalar_units: Floats

    def row_values(self, factors: tuple[Floats, ...], scalars: Floats) -> Floats:
        """Each row's value at the state FF†, without its discount."""
        features = [
            packing_for(factor).pack(factor @ adjoint(factor)).ravel()
            @ group.operators.reshape(-1, group.operators.shape[2])
            for group, factor in zip(self.groups, factors, strict=True)
        ]
        values = self.problem.on_rows(sum(features[1:], features[0]))
        return values + scalars @ self.scalars.operators if self.scalars else values

    @property
    def auxiliary(self) -> tuple[Group, ...]:
        """The last of the groups."""
        return tuple(group for group in self.groups if self.problem.stacks[group.stack].scaled_by is not None)

    def largest_trace(self) -> int:
        """Of any compatible state. The envelope bounds all but the auxiliary blocks, and each diagonal entry
        of those is about a row of the others, whose operator has no entry above 1 in its units."""
        entries = sum(group.basis[:, 0].size for group in self.auxiliary)
        rank = max(group.basis.shape[-1] for group in self.groups)
        return int(np.count_nonzero(self.envelope)) * (1 + rank * entries)

    def typical_weight(self) -> float:
        """The multiple of the identity at which the envelope has the value that the rows allow it."""
        dimension = sum(group.kraus.shape[0] * group.kraus.shape[-1] for group in self.groups)
        return int(np.count_nonzero(self.envelope)) / (dimension + len(self.scalar_units))

    def objective_scale(self) -> float:
        """Tr GρGᵀ at that state, which is of the order of the objective, unless the problem states that."""
        if self.problem.divergence:
            return self.problem.divergence.unit
        kept = sum(squared_norm(group.kraus) for group in self.groups)
        return (
            self.typical_weight() * (kept + (float(self.scalars.costs.sum()) if self.scalars else 0)) or 1.0
        )

    def unit_operators(self) -> list[Floats]:
        """Per group, the operators of `rows`, each divided by its norm; for a problem without a readout."""
        return [group.operators.take(self.rows, axis=2) / self.norms[self.rows] for group in self.groups]

    def unit_bounds(self) -> tuple[Floats, Floats]:
        """The ends of `rows` in the same units."""
        norms = self.norms[self.rows]
        return self.lower[self.rows] / norms, self.upper[self.rows] / norms

    def full_multipliers(self, unit_multipliers: Floats) -> Floats:
        multipliers = np.zeros(len(self.norms))
        multipliers[self.rows] = unit_multipliers / self.norms[self.rows]
        return multipliers


def reduce_problem(problem: Problem) -> Reduced:
    soft, ceilings = problem.soft, problem.upper + problem.leeway
    if divergence := problem.divergence:  # beyond this, a soft row costs more than the objective is worth
        ceilings = ceilings + soft * divergence.slope * divergence.unit
    zero_rows = problem.nonnegative & (ceilings == 0)
    bounding = problem.nonnegative & (ceilings > 0) & np.isfinite(ceilings)
    envelope = np.divide(1, ceilings, out=np.zeros(len(bounding)), where=bounding)
    zero_features, feature_envelope = problem.on_features(1.0 * zero_rows) > 0, problem.on_features(envelope)
    groups = tuple(
        group
        for index, stack in enumerate(problem.stacks)
        if stack.scaled_by is None
        for group in _reduce_stack(index, stack, zero_features, feature_envelope)
    )
    scalars, scalar_units = problem.scalars, np.zeros(0)
    if scalars:
        scalar_units = 1 / (scalars.operators @ envelope)
        scalars = Scalars(scalars.costs * scalar_units, scalars.operators * scalar_units[:, None])
    groups += tuple(_scale_auxiliary(problem, groups, scalars))
    matrix = np.concatenate([group.operators.reshape(-1, len(feature_envelope)) for group in groups])
    terms = np.concatenate([group.terms for group in groups]).max(axis=0)
    if problem.readout is not None:
        matrix, terms = np.linalg.qr(matrix, mode="r") @ problem.readout, terms @ np.abs(problem.readout)
    # Rows are measured in their own upper ends first, so that squaring them cannot underflow.
    units = np.where(bounding, envelope, 1.0)
    matrix *= units
    squares = np.vecdot(matrix.T, matrix.T)
    if scalars:
        on_scalars = scalars.operators * units
        squares += on_scalars.power(2).sum(axis=0)
    norms = np.sqrt(squares) / units
    present = ~zero_rows & (norms * units > np.where(bounding, _DEPENDENT, 0))
    norms = np.where(present, norms, 1 / units)

    equal = np.flatnonzero((problem.lower == problem.upper) & present & ~soft)
    # No compatible state gives a row more than its norm times the number of rows in the envelope.
    reach = 4 * np.count_nonzero(envelope) * norms * present
    # A rare outcome's operator may be the small remainder of large terms. Such a row counts for less, or
    # the solver would take its rounding errors for constraints.
    norms[equal] *= 1 + terms[equal] / norms[equal] / _HARMLESS_CANCELLATION
    equalities = matrix[:, equal]
    if scalars:
        equalities = np.concatenate([equalities, on_scalars.tocsc()[:, equal].toarray()])
    independent, triangle, ray = _independent_rows(equalities / (norms * units)[equal], equal, problem, norms)
    if len(unreachable := np.flatnonzero((problem.lower > reach) & ~soft)):
        ray = np.zeros(len(norms))
        ray[unreachable] = 1 / problem.lower[unreachable]
    lower = np.where(problem.nonnegative & (problem.lower <= 0) & ~soft, -np.inf, problem.lower)
    upper = np.where((problem.upper > reach) & (problem.lower < problem.upper), np.inf, problem.upper)
    binding = (problem.lower < problem.upper) & present & (np.isfinite(lower) | np.isfinite(upper))
    rows = np.concatenate([independent, np.flatnonzero(binding), np.flatnonzero(soft & present)])
    return Reduced(
        problem, groups, rows, triangle, norms, lower, upper, zero_rows, envelope, ray, scalars, scalar_units
    )


def _equilibrate(matrices: Floats) -> tuple[Floats, Floats]:
    """Scales s, and s M s with a unit diagonal: graded matrices keep their small eigenvalues that way."""
    diagonal = matrices.diagonal(0, 1, 2).real
    scales = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1))
    return scales, matrices * scales[:, :, None] * scales[:, None, :]


def _batches(ranks: NDArray[np.intp]) -> Iterator[tuple[int, NDArray[np.intp]]]:
    """Blocks of one rank, few enough that their Hessians stay in the processor's cache."""
    for rank in sorted(set(ranks.tolist()) - {0}):
        blocks, most = (ranks == rank).nonzero()[0], max(1, _GROUP_ENTRIES // packing(rank).length ** 2)
        for start in range(0, len(blocks), most):
            yield rank, blocks[start : start + most]


def _reduce_stack(index: int, stack: Stack, zero_rows: NDArray[np.bool_], envelope: Floats) -> list[Group]:
    count, features, size, _ = stack.operators.shape
    flat = stack.operators.reshape(count, features, -1)
    ranks, kernels = np.full(count, size), np.zeros((count, 1, 1), flat.dtype) + np.eye(size)
    if zero_rows.any():
        forbidden = flat[:, zero_rows]
        traces = forbidden[:, :, :: size + 1].real.sum(axis=2)
        total = ((1 / np.where(traces > 0, traces, 1))[:, None] @ forbidden).reshape(kernels.shape)
        # Not equilibrated: interference makes some diagonal entries zero only up to rounding.
        values, kernels = np.linalg.eigh(total)
        ranks = (values < _KERNEL).sum(axis=1)

    groups = []
    bounds = (envelope @ flat).reshape(kernels.shape)
    for rank, blocks in _batches(ranks):
        basis = kernels[blocks, :, :rank]
        for _ in range(2):  # the second pass mends what the first lost to rounding
            scales, bound = _equilibrate(adjoint(basis) @ bounds[blocks] @ basis)
            values, vectors = np.linalg.eigh(bound)
            basis = basis @ (scales[:, :, None] * vectors / np.sqrt(np.maximum(values, 1e-15))[:, None, :])
            if least(values) > 1e-3:
                break
        groups.append(_group(index, stack, blocks, basis, zero_rows))
    return groups


def _group(
    index: int, stack: Stack, blocks: NDArray[np.intp], basis: Floats, zero_rows: NDArray[np.bool_]
) -> Group:
    own, sizes = stack.operators[blocks], np.abs(basis)
    own[:, zero_rows] = 0
    if own.shape[-1] == 2:  # there are many of these, and products of such small matrices are slow
        operators = packing_for(own).pack(own) @ congruence(adjoint(basis)).mT
    else:
        operators = packing_for(basis).pack(adjoint(basis)[:, None] @ own @ basis[:, None])
    terms = np.matvec(np.abs(own).reshape(*own.shape[:2], -1), (sizes @ sizes.mT).reshape(len(own), -1))
    return Group(index, blocks, basis, stack.kraus[blocks] @ basis[:, None], operators.mT.copy(), terms)


def _scale_auxiliary(problem: Problem, others: tuple[Group, ...], scalars: Scalars | None) -> Iterator[Group]:
    """A block whose rows vanish on all others is itself zero, and is left out."""
    for index, stack in enumerate(problem.stacks):
        if stack.scaled_by is None:
            continue
        features = np.max([np.abs(group.operators).max(axis=(0, 1)) for group in others], axis=0)
        rows = features if problem.readout is None else features @ np.abs(problem.readout)
        if scalars:
            rows = np.maximum(rows, abs(scalars.operators).max(axis=0).toarray().ravel())
        sizes = np.maximum(rows, np.where(np.isfinite(problem.upper), problem.upper, 0))[stack.scaled_by]
        if len(blocks := np.flatnonzero(sizes.any(axis=1))):
            sizes = np.maximum(sizes, 1e-9 * sizes.max(axis=1, keepdims=True))[blocks]
            basis = np.sqrt(sizes)[:, None] * np.eye(sizes.shape[1], dtype=stack.operators.dtype)
            yield _group(index, stack, blocks, basis, np.zeros(len(features), dtype=bool))


def _independent_rows(
    matrix: Floats, rows: NDArray[np.intp], problem: Problem, norms: Floats
) -> tuple[NDArray[np.intp], Floats, Floats | None]:
    """The equalities that imply the rest, their triangle, and a ray if one of the rest contradicts them."""
    if not len(rows):
        return rows, np.eye(0), None
    triangle, pivots, *_ = lapack.dgeqp3(matrix)  # a QR factorization that takes the largest column first
    rank, ordered = np.count_nonzero(np.abs(triangle.diagonal()) > _DEPENDENT), rows[pivots - 1]
    kept, dropped = ordered[:rank], ordered[rank:]
    of_kept = np.triu(triangle[:rank, :rank])
    mixtures = blas.dtrsm(1.0, of_kept, triangle[:rank, rank:])
    mismatch = problem.upper[dropped] / norms[dropped] - (problem.upper[kept] / norms[kept]) @ mixtures
    significance = np.abs(mismatch) / (1 + np.abs(mixtures).sum(axis=0))
    if significance.max(initial=0) < _CONTRADICTION:
        return kept, of_kept, None
    worst = int(significance.argmax())
    ray = np.zeros(len(norms))
    ray[kept], ray[dropped[worst]] = -mixtures[:, worst], 1
    return kept, of_kept, ray / (norms * mismatch[worst])
