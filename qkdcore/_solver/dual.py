"""From a method's last iterate to multipliers that are dual feasible with room for rounding."""

import numpy as np

from qkdcore._problem import DualBound, Floats, Iterate
from qkdcore._solver.entropy import Tangent
from qkdcore._solver.reduction import Reduced
from qkdcore._solver.symmetric import packing

_ROUNDING = 2e-16
# A row that must be zero takes any multiplier for free, and so restores the directions that it removed.
_OVERWHELMING = 2.0**160


def dual_bound(reduced: Reduced, iterate: Iterate, caution: float = 1.0) -> DualBound:
    """Charge any violation of dual feasibility against the envelope. `caution` scales the room left."""
    problem, multipliers = reduced.problem, iterate.multipliers
    log_state, log_pinched, state = [], [], []
    for stack in problem.stacks:
        blocks, keys, outputs, size = stack.kraus.shape
        state.append(np.zeros((blocks, size, size)))
        log_state.append(np.zeros((blocks, keys * outputs, keys * outputs)))
        log_pinched.append(np.zeros((blocks, keys, outputs, outputs)))

    shortfall, objective = 0.0, 0.0
    least_noise = abs(problem.dual_value(multipliers)) + 1e-30  # the checker needs every block strict
    for index, group in enumerate(reduced.groups):
        rank = group.kraus.shape[-1]
        slack = -packing(rank).unpack(group.operators @ multipliers)
        noise = group.terms @ np.abs(multipliers)
        if iterate.tangent:
            tangent = Tangent(group.kraus @ iterate.tangent[index][:, None])
            # This margin bends the tangent where the state is small, so it grows far less than the room.
            whole, pinched = tangent.logarithms(margin=40 * _ROUNDING * caution**0.25)
            log_state[group.stack][group.blocks], log_pinched[group.stack][group.blocks] = whole, pinched
            slack += _gradient(group.kraus, whole, pinched)
            noise += 160 * np.einsum("bkij,bkij->b", group.kraus, group.kraus)
            state[group.stack][group.blocks, :, :rank] = group.basis @ iterate.state[index]
            objective += Tangent(group.kraus @ iterate.state[index][:, None]).value
        room = _ROUNDING * caution * (noise + least_noise)
        shortfall = max(shortfall, float((room - np.linalg.eigvalsh(slack)[:, 0]).max()))

    multipliers = multipliers - shortfall * reduced.envelope
    upper = np.inf
    if iterate.state:
        values = reduced.row_values(iterate.state)
        upper = objective + abs(float(multipliers @ (np.clip(values, problem.lower, problem.upper) - values)))
    multipliers[reduced.zero_rows] = -_OVERWHELMING * max(1.0, np.abs(multipliers).max())
    return DualBound(
        multipliers,
        tuple(log_state),
        tuple(log_pinched),
        tuple(state),
        problem.dual_value(multipliers),
        upper,
    )


def _gradient(kraus: Floats, log_state: Floats, log_pinched: Floats) -> Floats:
    whole = kraus.reshape(len(kraus), -1, kraus.shape[-1])
    return (whole.mT @ log_state @ whole - (kraus.mT @ log_pinched @ kraus).sum(axis=1)) / np.log(2)
