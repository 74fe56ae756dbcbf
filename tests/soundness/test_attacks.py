"""Explicit states of more photons than the analysis follows must never be certified above their true rate."""

import numpy as np
import pytest
from scipy.linalg import fractional_matrix_power

from tests.oracles import fock
from tests.support.cases import SCHEMES, paper_receiver, rate
from tests.support.random_scenarios import DETECTORS, receiver_of

ROUNDS = 10**15


def stealthy_state(rng, operators):
    """A pure state that Eve might like: few double clicks and errors, many kept rounds."""
    cost = 0
    price = rng.exponential(size=3)
    for sent in "HVDA":
        for outcome, operator in operators.items():
            weight = 4 * price[0] * fock.witness_weight("double_click", sent, outcome)
            weight += price[1] * fock.witness_weight("effective_error", sent, outcome)
            weight -= 0.1 * price[2] * (outcome in fock.KEPT) + 0.02 * rng.normal()
            cost = cost + weight * fock.conditional(sent, operator)
    vector = np.linalg.eigh(cost)[1][:, 0]
    return np.outer(vector, vector)


def random_attack(rng, scheme, table, dark, z, threshold):
    modes = table.shape[1]
    share = 10 ** rng.uniform(-3.5, -1.5)
    states = fock.channel_state(modes, rng.uniform(0.1, 0.9), rng.uniform(0, 0.03), resend_photons=1)
    candidates = [block for n in (threshold + 1, threshold + 2) for block in fock.blocks(modes, n)]
    chosen = [candidates[i] for i in rng.choice(len(candidates), min(3, len(candidates)), replace=False)]
    povms = {block: fock.povm(scheme, table, block, dark, z) for block in [*states, *chosen]}
    states |= {block: share * rng.random() * stealthy_state(rng, povms[block]) for block in chosen}

    # Eve cannot touch Alice's half, so filter it back to 1/2.
    marginal = sum(np.einsum("aibi->ab", s.reshape(2, len(s) // 2, 2, -1)) for s in states.values())
    restore = fractional_matrix_power(2 * marginal, -0.5).real
    filters = {block: np.kron(restore, np.eye(len(state) // 2)) for block, state in states.items()}
    return {block: filters[block] @ state @ filters[block].T for block, state in states.items()}, povms


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("seed", range(10))
def test_random_many_photon_states(scheme, seed, tmp_path):
    rng = np.random.default_rng(seed)
    table = rng.uniform(0.3, 1) * rng.uniform(0.7, 1, (len(DETECTORS[scheme]), 1 + seed % 2))
    dark, threshold = (0.0, 1e-4, 0.0)[seed % 3], 1 + (seed % 5 > 1)
    z = (0.5, 0.7, 0.5, 0.4)[seed % 4]
    states, povms = random_attack(rng, scheme, table, dark, z, threshold)
    probabilities = fock.statistics(states, povms)
    outcomes = list(next(iter(povms.values())))
    rows = [[x, *(str(round(ROUNDS * probabilities[x, o])) for o in outcomes)] for x in "HVDA"]
    (tmp_path / "counts.csv").write_text("\n".join(map(",".join, [["alice", *outcomes], *rows])))

    secret = fock.privacy_amplification(states, povms)
    receiver, counts = (
        receiver_of(scheme, table, dark_count=dark, key_basis_probability=z),
        {"file": tmp_path / "counts.csv"},
    )
    for bounds in ("paper", "best"):
        result = rate(receiver, counts=counts, photons=threshold, bounds=bounds)
        assert 0.3 * secret < result.privacy_amplification <= secret  # a bound of 0 would test nothing
        assert result.key_rate <= secret - fock.leak(probabilities)
        for photons, bound in result.photon_number_bounds.items():
            assert bound <= sum(np.trace(s) for block, s in states.items() if sum(block) <= int(photons))


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("eta1", [0.2, 1.0])
@pytest.mark.parametrize("dark", [0.0, 1e-3])
def test_the_optimal_attack_with_four_photons(scheme, eta1, dark):
    receiver = paper_receiver(scheme, eta1, 0.7 * eta1, modes=2, dark_count=dark)
    channel = {"transmission": 0.3, "depolarization": 0.02, "resend_probability": 0.02, "resend_photons": 3}
    attack = rate(receiver, channel, method="cutoff", photons=4).privacy_amplification_upper
    for photons in (1, 2, 3):
        assert 0.8 * attack < rate(receiver, channel, photons=photons).privacy_amplification <= attack


@pytest.mark.parametrize("z", [0.01, 0.9, 0.999])
def test_a_biased_active_receiver_loses_nothing_to_its_rare_basis(z):
    even, biased = rate(paper_receiver("active")), rate(paper_receiver("active", key_basis_probability=z))
    attack = rate(paper_receiver("active", key_basis_probability=z), method="cutoff", photons=4)
    assert biased.key_rate == pytest.approx(even.key_rate * z / 0.5, rel=1e-6)
    assert biased.privacy_amplification <= attack.privacy_amplification_upper
