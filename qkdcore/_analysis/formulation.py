"""The key-rate problem of a relaxation, and the way back from its dual bound to a certificate."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from qkdcore._analysis.observations import Observations
from qkdcore._analysis.photon_bounds import PhotonBounds
from qkdcore._analysis.povm import Povm, block_operators, dark_matrix
from qkdcore._analysis.relaxations import Relaxation
from qkdcore._checker.certificate import Certificate, Minorant, Multipliers
from qkdcore._model.balls import Floats
from qkdcore._model.evidence import event_members
from qkdcore._model.operators import PROJECTORS
from qkdcore._model.scenario import KEPT_OUTCOMES, OUTCOMES, Scenario
from qkdcore._model.witnesses import Tail, witness_weights
from qkdcore._problem import DualBound, Problem, Stack

_WHITENING_MARGIN = 1e-13


@dataclass(frozen=True, eq=False)
class Formulation:
    """Rows, in order: P(event | x), Alice's marginal and the basis balance; then two rows for each tail."""

    scenario: Scenario
    relaxation: Relaxation
    tails: tuple[Tail, ...]
    problem: Problem
    whiteners: tuple[Floats, ...]  # per stack
    positions: tuple[list[int], ...]  # per stack, where its blocks stand in the certificate

    def multipliers(self, values: Floats) -> Multipliers:
        per_state, weight, flags = np.split(values, len(values) - len(self.tails) * np.array([2, 1]))
        table = per_state.reshape(4, -1)
        return Multipliers(table[:, :-2], table[:, -2], table[:, -1], 0.0 - weight, flags)

    def certificate(self, bound: DualBound) -> Certificate:
        order = np.argsort(np.concatenate(self.positions))

        def in_order(per_stack: tuple[Floats, ...]) -> tuple[Floats, ...]:
            blocks = [block for stack in per_stack for block in stack]
            return tuple(blocks[index] for index in order)

        parts = zip(
            in_order(self.whiteners), in_order(bound.log_state), in_order(bound.log_pinched), strict=True
        )
        relaxation = self.relaxation
        return Certificate(
            self.scenario,
            relaxation.cover,
            relaxation.style,
            relaxation.photons,
            self.tails,
            self.multipliers(bound.multipliers),
            tuple(Minorant(whitener * whole.any(), whole, pinched) for whitener, whole, pinched in parts),
            in_order(bound.state),
        )


def formulate(
    scenario: Scenario, relaxation: Relaxation, povm: Povm, observations: Observations, bounds: PhotonBounds
) -> Formulation:
    weights, lower, upper, nonnegative = _rows(scenario, relaxation, observations, bounds)
    pieces = defaultdict(list)
    position = 0
    for photons, operators in _bob_operators(scenario, relaxation, povm, weights):
        count, _, d, _ = operators.shape
        pieces[d].append((operators, _tail_rows(relaxation, bounds, photons, count, d), position))
        position += count

    stacks, whiteners, positions = [], [], []
    for d, parts in pieces.items():
        bob = np.concatenate([operators for operators, _, _ in parts])
        kept = bob[:, -1]
        joint = 2 * PROJECTORS[:, None, :, None, :, None] * bob[:, None, :-1, None, :, None, :]
        tail_rows = np.concatenate([rows for _, rows, _ in parts])
        whitener = _whiten(kept)
        kraus = np.zeros((len(bob), 2, d, 2 * d))
        kraus[:, 0, :, :d] = kraus[:, 1, :, d:] = (
            np.sqrt(scenario.source.intensities[0].key_basis_probability) * whitener @ kept
        )
        stacks.append(
            Stack(kraus, np.concatenate([joint.reshape(len(bob), -1, 2 * d, 2 * d), tail_rows], axis=1))
        )
        whiteners.append(whitener)
        positions.append([start + i for operators, _, start in parts for i in range(len(operators))])
    problem = Problem(tuple(stacks), lower, upper, nonnegative)
    return Formulation(scenario, relaxation, bounds.tails, problem, tuple(whiteners), tuple(positions))


def _rows(
    scenario: Scenario, relaxation: Relaxation, observations: Observations, bounds: PhotonBounds
) -> tuple[Floats, Floats, Floats, np.ndarray]:
    """Each event as weights on the outcomes before dark counts (or on the paper's flags); each row's ends."""
    receiver = scenario.receiver
    lower, upper = observations.lower, observations.upper
    weights = event_members(receiver.scheme, observations.events)
    if observations.before_dark_counts is not None and relaxation.style != "paper":
        # Dark counts act on the outcomes by an invertible map. Undone, they hide no zeros from the solver.
        lower = upper = observations.before_dark_counts
    elif relaxation.style != "paper":
        weights = weights @ dark_matrix(receiver.scheme, receiver.dark_count)

    # The marginal and the balance imply the no-click rows, whose digits would drown the few clicks.
    implied = np.array([event.startswith("none") for event in observations.events]) & (upper > 1e-3)
    balanced = np.full((4, 1), receiver.scheme == "active" and relaxation.style != "cutoff")
    ones = np.ones((4, 1))
    lower = np.hstack([np.where(implied, -np.inf, lower), ones, np.where(balanced, 0, -np.inf)])
    upper = np.hstack([np.where(implied, np.inf, upper), ones, np.where(balanced, 0, np.inf)])
    nonnegative = np.ones(lower.shape, dtype=bool)
    nonnegative[:, -1] = False

    # Strict flags imply the bounds on weight. Doubled, those never bind, but still scale the blocks.
    strict, excess = relaxation.style == "strict", np.array(bounds.excess)
    on_flags = np.array([strict and tail.above == relaxation.photons for tail in bounds.tails], dtype=bool)
    unbounded = np.full(len(excess), np.inf)
    return (
        np.vstack([weights, np.ones(weights.shape[1])]),
        np.concatenate([lower.ravel(), -unbounded, np.where(on_flags, 0, -np.inf)]),
        np.concatenate([upper.ravel(), excess * (2 if strict else 1), unbounded]),
        np.concatenate([nonnegative.ravel(), np.repeat([True, False], len(excess))]),
    )


def _bob_operators(
    scenario: Scenario, relaxation: Relaxation, povm: Povm, weights: Floats
) -> list[tuple[int, Floats]]:
    """Runs of blocks in order: their photon number, and [block, (events, 1, balance, kept), d, d]."""
    receiver = scenario.receiver
    outcomes = len(OUTCOMES[receiver.scheme])
    dark = dark_matrix(receiver.scheme, receiver.dark_count)
    # The paper's flags already include the dark counts; everywhere else those are still to come.
    before, after = (dark, np.eye(outcomes)) if relaxation.style == "paper" else (np.eye(outcomes), dark)
    kept = after[list(KEPT_OUTCOMES)].sum(axis=0)
    on_photons = np.vstack([weights, np.zeros(outcomes), kept]) @ before
    runs = [
        (photons, operators)
        for photons in range(relaxation.photons + 1)
        for operators in block_operators(povm, relaxation.optics.blocks(photons), on_photons)
    ]
    if relaxation.style != "cutoff":
        balance = ((np.arange(outcomes) < 4) - receiver.key_basis_probability) * (receiver.scheme == "active")
        runs.append((relaxation.photons + 1, np.vstack([weights, balance, kept]).T[:, :, None, None]))
    return runs


def _tail_rows(relaxation: Relaxation, bounds: PhotonBounds, photons: int, count: int, d: int) -> Floats:
    rows = np.zeros((count, 2, len(bounds.tails), 2 * d, 2 * d))
    for index, tail in enumerate(bounds.tails):
        rows[:, 0, index] = (photons > tail.above) * np.eye(2 * d)
        if photons > relaxation.photons:
            shown = np.tensordot(
                witness_weights(relaxation.optics.scheme, tail.witness, relaxation.witness_bias).T,
                2 * PROJECTORS,
                1,
            )
            rows[:, 1, index] = shown - tail.minimum * np.eye(2)
    return rows.reshape(count, -1, 2 * d, 2 * d)


def _whiten(kept: Floats) -> Floats:
    """C with C kept Cᵀ just under 1, and zero on the basis states that are never kept."""
    diagonal = np.einsum("bii->bi", kept)
    scales = np.divide(1, np.sqrt(np.abs(diagonal)), out=np.zeros(diagonal.shape), where=diagonal > 1e-200)
    unit = kept * scales[:, :, None] * scales[:, None, :]
    np.einsum("bii->bi", unit)[:] = 1 + _WHITENING_MARGIN
    return np.linalg.inv(np.linalg.cholesky(unit)) * scales[:, None, :]
