"""Tables outside the reference values: the paper's problem, built in Fock space and solved by QICS."""

from itertools import product

import numpy as np
import pytest
import qics
from scipy.linalg import qr

import qkdcore
from tests.oracles import fock
from tests.support import qics_solver
from tests.support.cases import assert_just_below, decoys, laser_scenario
from tests.support.random_scenarios import DETECTORS, receiver_of
from tests.support.solver_problems import PLANS, counted, solve_first_analysis

WITNESSES = {"active": ("double_click", "effective_error"), "passive": ("cross_click",)}


def photon_number_bounds(scheme, table, photons, probabilities, dark, z):
    last = 6 if scheme == "active" else photons + 1  # the effective error has long been rising by then
    bounds = dict.fromkeys(range(1, photons + 1), 0.0)
    for witness in WITNESSES[scheme]:
        seen = sum(fock.witness_weight(witness, *key) * value for key, value in probabilities.items())
        minima = {n: fock.witness_minimum(scheme, table, witness, n, dark, z) for n in range(2, last + 1)}
        for j in bounds:
            if (tail := min(minima[n] for n in minima if n > j)) > 1e-12:
                bounds[j] = max(bounds[j], 1 - seen / tail)
    return bounds


def solve(blocks, probabilities, bounds, source_z):
    """`blocks` lists (photon number, POVM)."""
    cones, costs, columns = [], [], []
    for photons, operators in blocks:
        g = fock.kraus(operators, source_z)
        rows = [fock.conditional(x, operators[o]) for x, o in probabilities]
        rows += [(photons > j) * np.eye(len(g)) for j in bounds]
        matrix = np.reshape(rows, (len(rows), -1))
        if np.abs(g).max() > 0:
            cones.append(qics.cones.QuantKeyDist([g], 2))
            matrix = np.hstack([np.zeros((len(rows), 1)), matrix])
            costs.append(1 / np.log(2))
        else:
            cones.append(qics.cones.PosSemidefinite(len(g)))
        columns.append(matrix)
        costs += [0] * g.size
    if bounds:
        cones.append(qics.cones.NonNegOrthant(len(bounds)))
        columns.append(np.eye(len(probabilities) + len(bounds))[:, len(probabilities) :])
        costs += [0] * len(bounds)
    a, b = np.hstack(columns), np.array([*probabilities.values(), *(1 - value for value in bounds.values())])
    triangle, order = qr(a.T, mode="r", pivoting=True)
    keep = order[: np.sum(np.abs(np.diag(triangle)) > 1e-10)]
    model = qics.Model(c=np.array(costs)[:, None], A=a[keep], b=b[keep, None], cones=cones)
    return qics.Solver(model, tol_gap=1e-11, tol_feas=1e-11, verbose=0).solve()["p_obj"]


@pytest.mark.parametrize(
    ("scheme", "modes", "method", "photons", "dark"),
    [
        ("active", 1, "flag_state", 3, 0.0),
        pytest.param("active", 2, "flag_state", 2, 1e-3, marks=pytest.mark.slow),
        ("active", 3, "cutoff", 2, 1e-3),
        pytest.param("passive", 2, "flag_state", 2, 0.0, marks=pytest.mark.slow),
        ("passive", 3, "flag_state", 1, 0.0),
        pytest.param("passive", 2, "cutoff", 2, 0.0, marks=pytest.mark.slow),
    ],
)
def test_random_table(scheme, modes, method, photons, dark):
    rng = np.random.default_rng([modes, photons])
    table = rng.uniform(0.45, 0.9, (len(DETECTORS[scheme]), modes))
    z, source_z = rng.uniform(0.35, 0.7, 2).tolist()
    channel = {"transmission": 0.6, "depolarization": 0.04, "resend_probability": 0.04}
    sized = [(n, block) for n in range(max(2, photons) + 1) for block in fock.blocks(modes, n)]
    povms = {block: fock.povm(scheme, table, block, dark, z) for _, block in sized}
    probabilities = fock.statistics(fock.channel_state(modes, **channel), povms)

    blocks, bounds = [(n, povms[block]) for n, block in sized if n <= photons], {}
    if method == "flag_state":
        bounds = photon_number_bounds(scheme, table, photons, probabilities, dark, z)
        outcomes = list(blocks[0][1])
        possible = [o for o in outcomes if probabilities["H", o] > 0]
        blocks += [(photons + 1, {o: np.array([[float(o == flag)]]) for o in outcomes}) for flag in possible]
    assert set(probabilities) == set(product("HVDA", blocks[0][1]))

    result = qkdcore.key_rate(
        {
            "source": {"key_basis_probability": source_z},
            "receiver": receiver_of(scheme, table, dark_count=dark, key_basis_probability=z),
            "channel": channel,
            "analysis": {"method": method, "photons": photons, "bounds": "paper"},
        }
    )
    assert_just_below(result.privacy_amplification, solve(blocks, probabilities, bounds, source_z))
    assert result.leak == pytest.approx(fock.leak(probabilities, source_z), rel=1e-10)
    assert result.photon_number_bounds == pytest.approx({str(j): b for j, b in bounds.items()}, abs=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("name", PLANS)
def test_a_plans_value_through_the_renyi_cone(name):
    """QICS's value lies about 100 times its infeasibility under ours, and that may stall at 5e-8."""
    solved = solve_first_analysis(PLANS[name]["scenario"], PLANS[name]["renyi_order"])
    assert solved.soft_value == pytest.approx(qics_solver.solve(solved.reduced, 1e-8)[0], rel=1e-5)


@pytest.mark.slow
def test_a_decoy_rate_with_ranges(tmp_path):
    scenario = laser_scenario(modes=1, source=decoys(tolerance=0.02), receiver={"dark_count_tolerance": 0.5})
    solved = solve_first_analysis(counted(scenario, tmp_path))
    assert solved.prove()[2].privacy_amplification == pytest.approx(
        qics_solver.solve(solved.reduced, 1e-8)[0], rel=1e-6
    )
