"""POVMs, witness minima and the simulated channel, against the construction in Fock space."""

import numpy as np
import pytest
from flint import ctx
from hypothesis import given, settings
from hypothesis import strategies as st

from qkdcore._analysis.choice import plan_relaxations
from qkdcore._analysis.minima import find_minima, least_value
from qkdcore._analysis.povm import block_dimension, block_operators, build_povm, dark_matrix
from qkdcore._checker.tails import check_tails
from qkdcore._errors import CertificationError
from qkdcore._limits import block_census
from qkdcore._model.cover import cover_receiver
from qkdcore._model.operators import Silences, outcomes_from_silences
from qkdcore._model.scenario import Analysis, Channel, Receiver, Scenario
from qkdcore._model.witnesses import WITNESSES, Tail
from qkdcore._observations import observe
from qkdcore._store.covers import COVERS
from tests.oracles import fock
from tests.oracles.names import DETECTORS, OUTCOMES
from tests.support.cases import SCHEMES


def random_receiver(scheme, modes, seed):
    rng = np.random.default_rng(seed)
    table = rng.uniform(0.05, 1, (len(DETECTORS[scheme]), modes))
    dark = tuple(rng.uniform(0, 0.05, len(table)).tolist())
    return table, Receiver(scheme, tuple(map(tuple, table.T.tolist())), dark, 0.0, rng.uniform(0.2, 0.8))


@st.composite
def receivers(draw):
    scheme = draw(st.sampled_from(SCHEMES))
    efficiency = st.sampled_from([0.0, 1.0]) | st.floats(0.001, 1)
    detectors = len(DETECTORS[scheme])
    modes = draw(st.lists(st.tuples(*[efficiency] * detectors).filter(any), min_size=1, max_size=3))
    dark = draw(st.tuples(*[st.just(0.0) | st.floats(1e-9, 0.1)] * detectors))
    return Receiver(scheme, tuple(modes), dark, 0.0, draw(st.floats(0.05, 0.95)))


def solver_operators(receiver, blocks):
    povm = build_povm(cover_receiver(receiver, COVERS["listed"]), 4)
    runs = block_operators(povm, blocks, dark_matrix(receiver.layout, receiver.dark_count))
    return [operators for run in runs for operators in run]


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("occupation", [(0,), (1,), (2,), (4,), (1, 1), (2, 1), (2, 2), (1, 1, 1)])
def test_both_constructions_match_beam_splitters_and_loss(scheme, occupation):
    table, receiver = random_receiver(scheme, len(occupation), seed=sum(occupation))
    expected = fock.povm(scheme, table, occupation, receiver.dark_count, receiver.key_basis_probability)
    expected = np.array([expected[name] for name in OUTCOMES[scheme]])
    block = tuple((mode, n) for mode, n in enumerate(occupation) if n)
    np.testing.assert_allclose(solver_operators(receiver, [block])[0], expected, atol=1e-14)

    with ctx.workprec(128):
        silences = Silences(cover_receiver(receiver, COVERS["listed"]))
        expansion = outcomes_from_silences(receiver.layout, receiver.dark_count)
        checked = [silences.combination(row.reshape(-1, 1, 1))(block) for row in expansion]
    np.testing.assert_allclose(np.array(checked, dtype=float), expected, atol=1e-14)


@settings(derandomize=True, max_examples=60, deadline=None)
@given(receivers(), st.integers(0, 4))
def test_povm_is_positive_and_complete(receiver, photons):
    for operators in solver_operators(receiver, cover_receiver(receiver, COVERS["listed"]).blocks(photons)):
        assert np.linalg.eigvalsh(operators).min() > -1e-14
        np.testing.assert_allclose(operators.sum(axis=0), np.eye(operators.shape[-1]), atol=1e-13)


@settings(derandomize=True, max_examples=30, deadline=None)
@given(receivers(), st.integers(0, 4), st.sampled_from(["listed", "faces"]))
def test_the_census_counts_the_blocks(receiver, photons, cover):
    optics = cover_receiver(receiver, COVERS[cover])
    sizes, counts = np.unique([2 * block_dimension(b) for b in optics.blocks(photons)], return_counts=True)
    assert block_census(len(optics.modes), photons, optics.vertices) == dict(zip(sizes, counts, strict=True))


def test_impossible_patterns_are_exactly_zero_and_rare_ones_keep_their_digits():
    receiver = Receiver("passive", ((1e-9,) * 4,), (0.0,) * 4)
    (operators,) = solver_operators(receiver, [((0, 2),)])
    named = dict(zip(OUTCOMES["passive"], operators, strict=True))
    assert not any(named[name].any() for name in named if len(name) > 2 and name != "none")
    cross = sum(named[name] for name in ("HD", "HA", "VD", "VA"))
    np.testing.assert_allclose(cross, 0.5e-18 * np.eye(3), rtol=1e-12, atol=1e-32)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_minima_match_fock_space(scheme):
    table, receiver = random_receiver(scheme, 2, seed=5)
    povm = build_povm(cover_receiver(receiver, COVERS["listed"]), 3)
    for witness in WITNESSES[scheme]:
        for photons in (1, 2, 3):
            dark, z = receiver.dark_count, receiver.key_basis_probability
            expected = fock.witness_minimum(scheme, table, witness, photons, dark, z)
            assert least_value(povm, dark, witness, photons, Analysis()) == pytest.approx(expected, abs=1e-13)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("dark_counts", [False, True])
def test_the_checker_proves_a_tail_up_to_its_minimum_in_fock_space(scheme, dark_counts):
    """Without dark counts most silent sets cancel exactly, and the checker leaves them out."""
    table, receiver = random_receiver(scheme, 2, seed=6)
    optics, dark = (
        cover_receiver(receiver, COVERS["listed"]),
        tuple(d * dark_counts for d in receiver.dark_count),
    )
    witness = WITNESSES[scheme][0]
    for photons in (3, 4):
        least = fock.witness_minimum(scheme, table, witness, photons, dark, receiver.key_basis_probability)
        below, above = (Tail(witness, photons - 1, least * (1 + by), photons) for by in (-1e-10, 1e-10))
        check_tails(optics, dark, "paper", (below,))
        with pytest.raises(CertificationError, match="is not proven"):
            check_tails(optics, dark, "paper", (above,))


def test_a_tail_that_cancels_200_bits_is_still_proven():
    """Three photons give a cross click with at least 3 × (η ÷ 2)² × 2, to leading order."""
    faint = 1e-30
    optics = cover_receiver(Receiver("passive", ((faint,) * 4,), (0.0,) * 4), COVERS["listed"])
    below, above = (Tail("cross_click", 2, 1.5 * faint**2 * (1 + by), 3) for by in (-1e-10, 1e-10))
    check_tails(optics, (0.0,) * 4, "paper", (below,))
    with pytest.raises(CertificationError, match="is not proven"):
        check_tails(optics, (0.0,) * 4, "paper", (above,))


@settings(derandomize=True, max_examples=25, deadline=None)
@given(receivers(), st.sampled_from(["paper", "best"]))
def test_tails_hold_far_beyond_their_horizon(receiver, bounds):
    analysis = Analysis(bounds=bounds)
    relaxation = plan_relaxations(Scenario(receiver, Channel(1.0), analysis))[0]
    povm = build_povm(relaxation.optics, relaxation.povm_depth)
    deep, furthest = build_povm(relaxation.optics, 14), {1: 14, 2: 9, 3: 5}[len(receiver.modes)]
    for tail in find_minima(relaxation, povm, analysis).tails:
        for photons in range(tail.above + 1, furthest + 1):
            least = least_value(
                deep, relaxation.witness_dark_count, tail.witness, photons, analysis, relaxation.style
            )
            assert tail.minimum <= least + 1e-12


def test_the_error_tail_finds_the_dip_at_three_photons():
    analysis = Analysis(bounds="paper")
    (relaxation,) = plan_relaxations(
        Scenario(Receiver("active", ((1.0, 1.0),), (0.0, 0.0)), Channel(1.0), analysis)
    )
    tails = find_minima(relaxation, build_povm(relaxation.optics, 12), analysis).tails
    found = {(tail.witness, tail.above): tail.minimum for tail in tails}
    expected = {("effective_error", 1): 1 / 8, ("effective_error", 2): 1 / 8, ("double_click", 2): 1 / 4}
    assert found == pytest.approx(expected, abs=1e-13)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("resent", [1, 2, 3, 4])
def test_the_simulated_channel_is_its_explicit_state(scheme, resent):
    table, receiver = random_receiver(scheme, 3, seed=resent)
    channel = {
        "transmission": 0.6,
        "depolarization": 0.1,
        "resend_probability": 0.3,
        "resend_photons": resent,
    }
    states = fock.channel_state(3, **channel)
    povms = {
        b: fock.povm(scheme, table, b, receiver.dark_count, receiver.key_basis_probability) for b in states
    }
    expected = fock.statistics(states, povms)
    found = observe(Scenario(receiver, Channel(**channel))).estimate
    np.testing.assert_allclose(
        found, [[expected[x, o] for o in OUTCOMES[scheme]] for x in "HVDA"], rtol=1e-11
    )
