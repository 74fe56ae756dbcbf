"""The solver's shortcuts, each against the plain construction that it replaces."""

import numpy as np
import pytest
from scipy.sparse import csr_array
from threadpoolctl import threadpool_info, threadpool_limits

import qkdcore
from qkdcore._pipeline.threads import one_blas_thread
from qkdcore._solver.batches import batch_groups, group_factors
from qkdcore._solver.orthant import Orthant
from qkdcore._solver.symmetric import adjoint, packing, packing_for, two_sided_sum
from qkdcore._solver.triangle import NO_FAMILY, Families
from tests.support.cases import LASER_REFERENCE, paper_receiver
from tests.support.random_pairs import entangled


def random_entries(rng, shape, is_complex):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape) if is_complex else rng.normal(size=shape)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("size", [1, 2, 5])
def test_a_two_sided_sum_is_its_definition(size, is_complex):
    rng, pairs = np.random.default_rng(size), packing(size, is_complex)
    vectors, weights = random_entries(rng, (2, 7, size), is_complex), rng.normal(size=(2, 7, 7))
    weights += weights.mT
    projectors = vectors.conj()[..., :, None] * vectors[..., None, :]
    basis = pairs.unpack(np.eye(pairs.length))
    images = np.einsum("sab,saij,pjk,sbkl->spil", weights, projectors, basis, projectors, optimize=True)
    np.testing.assert_allclose(two_sided_sum(vectors, weights), pairs.pack(images), atol=1e-10)


def values_and_key_states(krauses, operators, factors):
    """Each row's value; and over all blocks, Σ Tr σ and Σ Tr σ², which see any mixing of two of them."""
    rows, powers = 0, np.zeros(2)
    for kraus, packed, factor in zip(krauses, operators, factors, strict=True):
        rows = rows + np.tensordot(packing_for(factor).pack(factor @ adjoint(factor)), packed, 2)
        roots = (kraus @ factor[:, None]).reshape(len(kraus), -1, factor.shape[-1])
        spectrum = np.linalg.svd(roots, compute_uv=False) ** 2
        powers += spectrum.sum(), np.square(spectrum).sum()
    return np.append(rows, powers)


@pytest.mark.parametrize("seed", range(30))
def test_blocks_keep_their_values_when_they_are_seated_side_by_side(seed):
    rng, is_complex = np.random.default_rng(seed), seed % 2 == 1
    shapes = [(rng.integers(1, 12), 2, d, rng.integers(1, 2 * d + 1)) for d in rng.integers(1, 9, size=4)]
    krauses = [random_entries(rng, shape, is_complex) for shape in shapes]
    operators = [rng.normal(size=(len(kraus), packing_for(kraus).length, 3)) for kraus in krauses]
    batches = batch_groups(krauses, operators)

    joined = []
    for batch in batches:
        size = batch.kraus.shape[-1]
        joined.append(np.zeros((len(batch.kraus), size, size), batch.kraus.dtype))
        taken = np.zeros((len(batch.kraus), size))
        for _, rank, seats in batch.members:
            for block, _, column in seats:
                own = slice(column, column + rank)
                joined[-1][block, own, own] = random_entries(rng, (rank, rank), is_complex)
                taken[block, own] += 1
        spare = 0 if batch.spare is None else batch.spare[:, packing_for(batch.kraus).diagonal]
        assert (taken + spare == 1).all()
    np.testing.assert_allclose(
        values_and_key_states(krauses, operators, group_factors(batches, joined)),
        values_and_key_states([b.kraus for b in batches], [b.operators for b in batches], joined),
    )


def test_flags_and_photon_pairs_share_one_batch():
    krauses = [np.ones(shape) for shape in [(9, 2, 1, 2), (2, 2, 2, 4), (2, 2, 3, 6), (1, 2, 4, 8)]]
    (batch,) = batch_groups(krauses, [np.ones((len(k), packing_for(k).length, 1)) for k in krauses])
    assert batch.kraus.shape == (6, 2, 4, 8)  # 46 dimensions fit into no fewer


@pytest.mark.parametrize("density", [0.0, 0.2, 0.8, 1.0])
def test_the_scalars_sparse_products_are_the_dense_ones(density):
    rng = np.random.default_rng(0)
    operators = rng.normal(size=(12, 80)) * (rng.random((12, 80)) < density)
    orthant = Orthant(np.ones(12), csr_array(operators), None, 1.0, 1.0)
    orthant.point, orthant.slack = rng.random((2, 12))
    dense, step = operators * (orthant.point / np.sqrt(orthant.slack))[:, None], rng.normal(size=80)
    orthant.whiten()
    orthant.add_gram(gram := np.zeros((80, 80)))
    np.testing.assert_allclose(np.triu(gram), np.triu(dense.T @ dense))
    np.testing.assert_allclose(orthant.transposed_times(orthant.times(step)), dense.T @ dense @ step)


@pytest.mark.parametrize("seed", range(20))
def test_the_factor_by_families_squares_to_the_schur_system(seed):
    """Any labels will do: a family may have no row of its own, and any share of the rows may be common."""
    rng, rows = np.random.default_rng(seed), 40
    labels, owners = rng.integers(NO_FAMILY, seed % 5, 60), rng.integers(NO_FAMILY, 3, rows)
    may_enter = (labels[:, None] == owners) | (labels[:, None] == NO_FAMILY) | (owners == NO_FAMILY)
    operators = rng.normal(size=(60, rows)) * may_enter * (rng.random((60, rows)) < rng.random())
    dense = np.triu(rng.normal(size=(seed + 1, rows)), seed)
    scales, diagonal = rng.random(60), rng.random(rows)
    families = Families(csr_array(operators), labels)
    factor = families.factor(dense, scales, diagonal)
    whole = np.vstack([dense, operators * scales[:, None], np.diag(diagonal)])[:, families.order]
    assert sorted(families.order) == list(range(rows))
    np.testing.assert_allclose(np.triu(factor).T @ np.triu(factor), whole.T @ whole, atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("squaring_fails", [1e-12, 2.0])
def test_batches_on_their_own_features_give_the_same_plan(monkeypatch, squaring_fails):
    """By squaring, and by QR."""
    link = entangled(paper_receiver("passive", 0.5, 0.45, 2, dark_count=1e-7), finite={"rounds": 10**10})
    usual = qkdcore.key_rate(link).key_length
    monkeypatch.setattr(
        "qkdcore._solver.batches._CALLS", 0
    )  # so that no batch has the flags beside its blocks
    monkeypatch.setattr("qkdcore._solver.newton_system._LARGE", 0)
    monkeypatch.setattr("qkdcore._solver.schur._SQUARING_FAILS", squaring_fails)
    assert qkdcore.key_rate(link).key_length == pytest.approx(usual, rel=1e-4)


def test_a_plan_does_not_depend_on_where_its_arrays_lie():
    """Some BLAS sums do, and the same scenario would then give another file each time."""
    scenario = next(c["scenario"] for c in LASER_REFERENCE if c["name"] == "finite-active-2-modes-1e10")
    rng, ballast, results = np.random.default_rng(0), [], set()
    for _ in range(3):
        ballast += [np.zeros(size) for size in rng.integers(1, 900, 300)][::2]
        result = qkdcore.key_rate(scenario)
        results.add((result.renyi_order, result.privacy_amplification_upper))
    assert len(results) == 1


def test_the_callers_threads_come_back_after_an_error():
    def threads():
        return [each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"]

    with threadpool_limits(2, "blas"):
        before = threads()
        with pytest.raises(KeyError), one_blas_thread():
            assert set(threads()) == {1}
            raise KeyError
        assert threads() == before
