"""The convex problem of a relaxation, and the way back from its dual bound to a certificate."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from flint import ctx
from numpy.typing import NDArray

from qkdcore._analysis.blocks import PhotonBlocks, build_blocks, kept_chances, late_dark_matrix
from qkdcore._analysis.data_rows import DataRows
from qkdcore._analysis.observations import doubles
from qkdcore._analysis.photon_bounds import PhotonBounds
from qkdcore._analysis.povm import Povm
from qkdcore._analysis.pulses import Pulses, model_pulses
from qkdcore._analysis.relaxations import Relaxation
from qkdcore._checker.certificate import Certificate, Example, Minorant, Multipliers, RenyiMinorant
from qkdcore._model.balls import Floats
from qkdcore._model.dark_counts import stray_probability
from qkdcore._model.scenario import Scenario
from qkdcore._model.source import key_shares
from qkdcore._model.witnesses import Tail, has_flags, stray_tails
from qkdcore._problem import Divergence, DualBound, Problem, Scalars


@dataclass(frozen=True, eq=False)
class Prepared:
    """One analysis, with the outputs of the stages before the solve."""

    relaxation: Relaxation
    povm: Povm
    bounds: PhotonBounds


@dataclass(frozen=True, eq=False)
class Formulation:
    """Rows, in order: the data's; one for each feature past the outcomes; the total of each distribution in
    each of Bob's settings; and a limit on each outcome of each spare weight."""

    scenario: Scenario
    relaxation: Relaxation
    tails: tuple[Tail, ...]
    data: DataRows
    pulses: Pulses
    blocks: PhotonBlocks
    problem: Problem

    def multipliers(self, values: Floats) -> Multipliers:
        table, tails, pulses = self.data.table, len(self.tails), self.pulses
        cells = table.shape[0] * table.shape[1]
        sizes = [cells, len(self.data.lower) - cells, 8, tails, tails, pulses.totals.size]
        events, key, sums, weight, flags, totals, _ = np.split(values, np.cumsum(sizes))
        pivots = np.zeros((*pulses.sending.shape, pulses.totals.shape[1]))
        for cell, total in zip(pulses.ranged[::-1], totals.reshape(pulses.totals.shape)[::-1], strict=False):
            pivots[cell] = -total
        pivots = pivots if self.scenario.source.has_range else np.zeros(0)
        return Multipliers(
            events.reshape(table.shape), sums[::2], sums[1::2], 0.0 - weight, flags, key, pivots
        )

    def _in_order(self, per_stack: Any) -> tuple[Floats, ...]:
        blocks = [block for stack in per_stack for block in stack]
        return tuple(blocks[index] for index in np.argsort(np.concatenate(self.blocks.positions)))

    def example(self, bound: DualBound) -> Example:
        yields = bound.scalars.reshape(-1, len(self.pulses.settings)) if bound.scalars.size else bound.scalars
        return Example(self._in_order(bound.state), yields)

    def certificate(self, bound: DualBound) -> Certificate:
        relaxation, kind = self.relaxation, RenyiMinorant if self.data.plan else Minorant
        parts = zip(
            *map(self._in_order, (self.blocks.whiteners, *zip(*bound.tangents, strict=True))), strict=True
        )
        return Certificate(
            self.scenario,
            relaxation.cover,
            relaxation.style,
            relaxation.photons,
            self.tails,
            self.multipliers(bound.multipliers),
            tuple(kind(whitener * tangent[0].any(), *tangent) for whitener, *tangent in parts),
            self.example(bound),
            self.data.plan,
        )


class _Rows(NamedTuple):
    on_features: NDArray[Any]  # the first ones; the rest are zero
    on_scalars: NDArray[Any]
    lower: Floats
    upper: Floats
    nonnegative: NDArray[np.bool_]


def formulate(scenario: Scenario, prepared: Prepared, data: DataRows) -> Formulation:
    receiver, relaxation, bounds = scenario.receiver, prepared.relaxation, prepared.bounds
    pulses = model_pulses(scenario.source, receiver.scheme, receiver.key_basis_probability)
    with ctx.workprec(192):
        shares, stray = doubles(key_shares(scenario)), float(stray_probability(receiver).upper())
    if relaxation.style == "cutoff":
        tails = stray_tails(receiver, relaxation.photons)
        bounds = PhotonBounds(tails, (max(stray, 1e-100),) * len(tails))

    observed = _observed_rows(scenario, relaxation, pulses, data)
    readout, on_scalars, lower, upper, nonnegative = _side_by_side(
        observed, _state_rows(scenario, relaxation, bounds, stray, observed), *_pulse_rows(pulses)
    )

    # Secrecy: w(i, 1) × the blocks' entropy, and w(i, 0) × that of one bit for each kept empty pulse.
    order = data.plan.renyi_order if data.plan else 1.0
    evened = 2 * np.array(scenario.source.state_shares[:2], dtype=float)[:, None]
    of_vacuum, of_one_photon = shares * (pulses.least[:, :2, :2] * evened).min(axis=1).T * data.seeks_secrecy
    bit = -np.expm1((1 - order) * np.log(2)) / ((order - 1) * np.log(2)) if data.plan else 1.0
    vacuum = np.zeros(len(on_scalars))
    if pulses.has_vacuum:
        vacuum[: len(pulses.settings)] = bit * kept_chances(receiver, relaxation.style)

    divergence = None
    if data.weights is not None:
        discounts, others = np.zeros(len(lower)), (0, len(lower) - len(data.lower))
        if data.plan:  # P̃(key, i) = P(key, i) − β ln 2 × secrecy(i)
            key = slice(len(data.lower) - len(shares), len(data.lower))
            discounts[key] = data.slope * of_one_photon / (of_one_photon.sum() or 1.0)
            on_scalars[:, key] -= data.slope * np.outer(vacuum, of_vacuum)
        soft = np.pad(np.isfinite(data.upper), others)
        divergence = Divergence(soft, np.pad(data.weights, others), data.slope, data.unit, discounts)

    # Few rows are quickest, and keep most digits, as operators of their own.
    folded = divergence is None and not len(on_scalars)
    blocks = build_blocks(
        scenario, relaxation, prepared.povm, bounds.tails, of_one_photon.sum(), readout if folded else None
    )
    scalars = Scalars(vacuum * of_vacuum.sum(), on_scalars) if len(on_scalars) else None
    problem = Problem(
        blocks.stacks, lower, upper, nonnegative, None if folded else readout, scalars, divergence, order
    )
    return Formulation(scenario, relaxation, bounds.tails, data, pulses, blocks, problem)


def _side_by_side(*parts: _Rows) -> _Rows:
    features = max(len(part.on_features) for part in parts)
    padded = [
        p._replace(on_features=np.pad(p.on_features, ((0, features - len(p.on_features)), (0, 0))))
        for p in parts
    ]
    return _Rows(*(np.concatenate(each, axis=-1) for each in zip(*padded, strict=True)))


def _observed_rows(scenario: Scenario, relaxation: Relaxation, pulses: Pulses, data: DataRows) -> _Rows:
    rows = data.on_outcomes
    if data.includes_dark_counts:
        rows = late_dark_matrix(scenario.receiver, relaxation.style).T @ rows
    on_features = np.einsum("ix,ixor->xor", pulses.least[:, :, 1], rows).reshape(-1, rows.shape[3])
    on_scalars = np.tensordot(pulses.mixing, rows, 2).reshape(-1, rows.shape[3])
    return _Rows(on_features, on_scalars, data.lower, data.upper, data.nonnegative)


def _state_rows(
    scenario: Scenario, relaxation: Relaxation, bounds: PhotonBounds, stray: float, observed: _Rows
) -> _Rows:
    receiver, strict = scenario.receiver, relaxation.style == "strict"
    balance = 0 if receiver.scheme == "active" and has_flags(receiver, relaxation.style) else np.inf
    shown = [
        -stray * t.minimum if strict and t.above == relaxation.photons else -np.inf for t in bounds.tails
    ]
    # Strict flags imply the bounds on weight. Doubled, those never bind, but still scale the blocks.
    excess = np.array(bounds.excess) * (2 if strict else 1)
    unbounded, count = np.full(len(excess), np.inf), 8 + 2 * len(excess)
    return _Rows(
        np.eye(len(observed.on_features) + count, count, -len(observed.on_features)),
        np.zeros((len(observed.on_scalars), count)),
        np.concatenate([[1, -balance] * 4, -unbounded, shown]),
        np.concatenate([[1, balance] * 4, excess, unbounded]),
        np.concatenate([[True, False] * 4, np.repeat([True, False], len(excess))]),
    )


def _pulse_rows(pulses: Pulses) -> tuple[_Rows, _Rows]:
    totals, outcomes = pulses.totals.ravel(), np.eye(len(pulses.settings))
    sums = np.kron(np.eye(len(pulses.totals)), pulses.settings)
    on_features, on_scalars = np.kron(pulses.one_photon_leeway, outcomes), np.kron(pulses.leeway, outcomes)
    limits = on_scalars.shape[1]
    return (
        _Rows(np.zeros((0, len(totals))), sums, totals, totals, np.ones(len(totals), dtype=bool)),
        _Rows(
            on_features, on_scalars, np.zeros(limits), np.full(limits, np.inf), np.zeros(limits, dtype=bool)
        ),
    )
