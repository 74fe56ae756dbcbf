"""From a method's last iterate to multipliers that are dual feasible with room for rounding."""

import numpy as np

from qkdcore._problem import DualBound, Floats, Iterate, Stack
from qkdcore._solver.entropy import Spectra, by_term, term_tangents
from qkdcore._solver.reduction import Reduced
from qkdcore._solver.symmetric import adjoint, packing_for

_ROUNDING = 2e-16
# A row that must be zero takes any multiplier for free, and so restores the directions that it removed.
_OVERWHELMING = 2.0**160


def _empty_tangent(stack: Stack, order: float, terms: int) -> tuple[Floats, ...]:
    blocks, keys, outputs, _ = stack.kraus.shape
    keys, kind = keys // terms, stack.kraus.dtype
    whole = np.zeros((blocks, terms, keys * outputs, keys * outputs), kind)
    pinched = np.zeros((blocks, terms, keys, outputs, outputs), kind)
    return (whole, pinched) if order == 1 else (np.zeros(whole.shape[:3]), whole, pinched)


def _feasible_on_auxiliary(reduced: Reduced, ray: Floats) -> Floats:
    """The envelope cannot pay for these blocks. But each diagonal entry has a row that holds no other part of
    its block, and that row's multiplier can. The other unknowns are then charged for the change."""
    problem = reduced.problem
    for group in reduced.auxiliary:
        packing, scaled_by = packing_for(group.kraus), problem.stacks[group.stack].scaled_by
        assert scaled_by is not None
        rows = scaled_by[group.blocks]
        excess = np.linalg.eigvalsh(packing.unpack(group.operators @ problem.on_features(ray)))[:, -1:]
        on_rows = problem.on_rows(group.operators[:, packing.diagonal])
        moves = -np.maximum(excess, 0) / np.take_along_axis(on_rows, rows[:, :, None], 2)[:, :, 0]
        up, down = np.zeros((2, len(ray)))  # a row that several blocks share moves as far as any needs
        np.maximum.at(up, rows, moves)
        np.minimum.at(down, rows, moves)
        ray = ray + up + down
    return ray


def dual_bound(reduced: Reduced, iterate: Iterate, caution: float = 1.0) -> DualBound:
    """Charge any violation of dual feasibility against the envelope. `caution` scales the room left."""
    problem, multipliers = reduced.problem, iterate.multipliers
    if iterate.status == "infeasible":
        multipliers = _feasible_on_auxiliary(reduced, multipliers)
    tangents = tuple(_empty_tangent(stack, problem.order, problem.terms) for stack in problem.stacks)
    state = tuple(np.zeros(stack.operators[:, 0].shape, stack.operators.dtype) for stack in problem.stacks)
    on_features, weights = problem.on_features(multipliers), problem.entropy_weights(multipliers)
    if problem.costs is not None and iterate.tangent:
        on_features = on_features - problem.costs
    sizes = np.abs(multipliers) if problem.readout is None else np.abs(problem.readout) @ np.abs(multipliers)

    shortfall, entropy = 0.0, iterate.entropy or 0.0
    least_noise = abs(problem.dual_value(multipliers)) + 1e-30  # the checker needs every block strict
    for index, group in enumerate(reduced.groups):
        rank = group.kraus.shape[-1]
        slack, noise = -packing_for(group.kraus).unpack(group.operators @ on_features), group.terms @ sizes
        if iterate.tangent:
            for term, (own, weight) in enumerate(
                zip(by_term(group.kraus, problem.terms), weights, strict=True)
            ):
                spectra = Spectra(own @ iterate.tangent[index][:, None], problem.order)
                # This margin bends the tangent where the state is small, so it grows far less than the room.
                gradient, parts = spectra.minorant(margin=40 * _ROUNDING * caution**0.25)
                for whole, part in zip(tangents[group.stack], parts, strict=True):
                    whole[group.blocks, term] = part
                kraus = own.reshape(len(own), -1, rank)
                slack += weight * adjoint(kraus) @ gradient @ kraus
                steepest = np.maximum(160, 3 * np.abs(gradient).max(axis=(1, 2)))
                flat = kraus.reshape(len(kraus), -1)
                noise += weight * steepest * np.vecdot(flat, flat).real
            state[group.stack][group.blocks, :, :rank] = group.basis @ iterate.state[index]
            if iterate.entropy is None:
                at_state = term_tangents(
                    group.kraus @ iterate.state[index][:, None], problem.order, problem.terms
                )
                entropy += sum(tangent.value for tangent in at_state)
        if problem.stacks[group.stack].scaled_by is not None:
            continue  # the checker derives valid multipliers of its own from these
        room = _ROUNDING * caution * (noise + least_noise)
        shortfall = max(shortfall, float((room - np.linalg.eigvalsh(slack)[:, 0]).max()))
    if scalars := reduced.scalars:
        shortfall = max(shortfall, float((scalars.operators @ multipliers - scalars.costs).max()))

    multipliers = multipliers - shortfall * reduced.envelope
    upper = np.inf
    if iterate.state:
        values = reduced.row_values(iterate.state, iterate.scalars)
        residuals = np.clip(values, problem.lower, problem.upper) - values
        if problem.order != 1:  # only then are the soft rows meant to give way
            residuals, entropy = residuals * ~problem.soft, entropy + iterate.penalty
        upper = entropy + abs(float(multipliers @ residuals))
        upper += float(scalars.costs @ iterate.scalars) if scalars else 0.0
    multipliers[reduced.zero_rows] = -_OVERWHELMING * max(1.0, np.abs(multipliers).max())
    found = iterate.scalars * reduced.scalar_units if iterate.state else 0 * reduced.scalar_units
    return DualBound(multipliers, tangents, state, found, problem.dual_value(multipliers), upper)
