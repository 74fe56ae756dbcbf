"""One rate for every receiver inside a tolerance, and for every mode of a scan."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import qkdcore
from qkdcore._checker.tails import check_tails
from qkdcore._model.cover import cover_receiver
from qkdcore._model.scenario import Receiver
from qkdcore._model.witnesses import Tail
from qkdcore._store.covers import COVERS
from tests.oracles import fock
from tests.support.cases import CHANNEL, REFERENCE, SCHEMES, paper_receiver, paper_table, rate
from tests.support.random_scenarios import DETECTORS, random_scan, random_table, receiver_of
from tests.support.sampled_counts import write_counts

SEEDS = st.integers(0, 2**32)


def is_mixture(column, vertices):
    """Of the vertices and the zero column, by linear programming."""
    scale = column.max() or 1
    program = linprog(np.ones(len(vertices)), A_eq=vertices.T, b_eq=column / scale)
    return program.status == 0 and program.fun * scale <= 1 + 1e-9


@settings(derandomize=True, max_examples=60, deadline=None)
@given(
    st.sampled_from(SCHEMES),
    st.sampled_from(["corners", "faces", "box"]),
    st.sampled_from([0, 0.01, 0.6]),
    SEEDS,
)
def test_every_allowed_column_is_a_mixture_of_the_vertices(scheme, cover, tolerance, seed):
    rng = np.random.default_rng(seed)
    table = random_table(rng, scheme, 5)
    receiver = Receiver(scheme, tuple(map(tuple, table.T.tolist())), (0.0,) * len(table), tolerance)
    vertices = np.array(cover_receiver(receiver, COVERS[cover]).modes, dtype=float)
    assert 0 <= vertices.min() <= vertices.max() <= 1
    for deviation in (rng.uniform(-1, 1, table.shape), rng.choice([-1, 1], table.shape)):
        assert all(
            is_mixture(column, vertices) for column in np.minimum(1, table * (1 + tolerance * deviation)).T
        )


# Under a cut-off, seeds 17 and 68 lead the solver into a curved valley.
@pytest.mark.parametrize(
    ("scheme", "modes", "seed"),
    [("active", 2, seed) for seed in (*range(6), 17, 68)] + [("passive", 1, seed) for seed in range(3)],
)
@pytest.mark.parametrize("analysis", [{"bounds": "best"}, {"bounds": "paper"}, {"method": "cutoff"}])
def test_a_tolerance_never_beats_a_receiver_inside_it(scheme, modes, seed, analysis, tmp_path):
    rng, tolerance = np.random.default_rng(seed), (0.002, 0.1, 0.02)[seed % 3]
    listed = rng.uniform(0.1, 1) * rng.uniform(0.8, 1, (len(DETECTORS[scheme]), modes))
    true = np.minimum(1, listed * (1 + tolerance * np.clip(rng.normal(size=listed.shape), -1, 1)))
    counts = write_counts(tmp_path / "counts.csv", receiver_of(scheme, true), CHANNEL, 1e13, seed)
    covering = rate(receiver_of(scheme, listed, efficiency_tolerance=tolerance), counts=counts, **analysis)
    member = rate(receiver_of(scheme, true), counts=counts, **analysis)
    assert 0 < covering.privacy_amplification <= member.privacy_amplification_upper
    assert covering.privacy_amplification > (1 - 1e-5) * covering.privacy_amplification_upper


@pytest.mark.parametrize(
    ("scheme", "photons", "seed"),
    [("active", 2, seed) for seed in range(12)]
    + [("passive", 1, seed) for seed in range(6)]
    + [("passive", 2, 0)],
)
def test_a_scan_never_beats_a_subset_of_its_modes(scheme, photons, seed, tmp_path):
    rng = np.random.default_rng(seed)
    scan = random_scan(rng, scheme, 300, spread=rng.uniform(0.01, 0.3))
    chosen = rng.permutation(300)
    counts = write_counts(tmp_path / "counts.csv", receiver_of(scheme, scan[:, chosen[:1]]), CHANNEL, 1e14)
    covering = rate(receiver_of(scheme, scan), counts=counts, photons=photons)
    for size in (1, 3, 40):
        member = rate(receiver_of(scheme, scan[:, chosen[:size]]), counts=counts, photons=photons)
        assert 0 < covering.privacy_amplification <= member.privacy_amplification_upper


def test_ten_thousand_modes_keep_most_of_the_rate(tmp_path):
    extremes = paper_receiver("passive", 0.2, 0.19)
    scan = random_scan(np.random.default_rng(0), "passive", 10_000)
    scan[:, :4] = paper_table("passive", 0.2, 0.19)
    counts = write_counts(tmp_path / "counts.csv", extremes, CHANNEL, 1e14)
    scenario = {"receiver": receiver_of("passive", scan), "counts": counts}
    result = qkdcore.key_rate(scenario, certificate=tmp_path / "scan.h5")
    assert 0.8 < result.key_rate / rate(extremes, counts=counts).key_rate < 1
    assert qkdcore.verify(tmp_path / "scan.h5").key_rate == result.key_rate


def test_a_tolerance_of_one_percent_keeps_most_of_the_rate():
    exact, uncertain = (rate(paper_receiver("passive", 0.2, 0.19, efficiency_tolerance=t)) for t in (0, 0.01))
    assert 0.8 < uncertain.key_rate / exact.key_rate < 1
    assert any("within 1% of its listed value" in sentence for sentence in uncertain.assumptions)


def test_a_vertex_stands_for_identical_modes():
    one, two = (
        next(c for c in REFERENCE["rates"] if c["name"] == f"active-{n}-identical-modes") for n in (1, 2)
    )
    receiver = two["scenario"]["receiver"] | {"efficiency_tolerance": 1e-9}
    covered = qkdcore.key_rate(two["scenario"] | {"receiver": receiver}).privacy_amplification
    assert covered == pytest.approx(two["privacy_amplification"], rel=1e-5)
    assert covered < 0.99 * one["privacy_amplification"]


def test_a_scan_of_identical_modes_is_not_one_mode():
    channel = {"transmission": 0.5, "depolarization": 0.02, "resend_probability": 0.3}
    three, many = (
        rate(receiver_of("active", np.tile([[1.0], [0.6]], n)), channel, photons=3) for n in (4, 50)
    )
    assert "bounding modes" in many.analysis
    assert many.privacy_amplification == pytest.approx(three.privacy_amplification, rel=1e-6)
    one, several = (
        rate(receiver_of("active", np.tile([[1.0], [0.6]], n)), channel, method="cutoff") for n in (1, 2)
    )
    assert many.privacy_amplification < several.privacy_amplification < 0.995 * one.privacy_amplification
    # A vertex holds the pairs across two modes too, and so allows the same attack.
    blurred = receiver_of("active", np.array([[1.0], [0.6]]), efficiency_tolerance=1e-9)
    assert rate(blurred, channel, method="cutoff").privacy_amplification == pytest.approx(
        several.privacy_amplification, rel=1e-5
    )


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("bounds", ["best", "paper"])
def test_a_dead_mode_is_plain_loss(scheme, bounds):
    table = paper_table(scheme, modes=2)
    channel = {"transmission": 0.6, "depolarization": 0.05}
    with_dead = rate(receiver_of(scheme, np.hstack([table, 0 * table[:, :1]])), channel, bounds=bounds)
    lossier = rate(receiver_of(scheme, table), channel | {"transmission": 0.4}, bounds=bounds)
    assert with_dead.key_rate == pytest.approx(lossier.key_rate, rel=1e-6)


def test_the_mode_to_filter_is_named_first(tmp_path):
    scan = random_scan(np.random.default_rng(1), "active", 100)
    scan[:, 37] = (0.001, 0.0004)
    rows = [f"{angle},{first},{second}" for angle, (first, second) in enumerate(scan.T.tolist())]
    counts = write_counts(tmp_path / "counts.csv", paper_receiver("active", 0.2, 0.2), CHANNEL, 1e12)

    def with_rows(kept):
        (tmp_path / "scan.csv").write_text("\n".join(["angle,H/D,V/A", *kept]))
        return rate({"scheme": "active", "efficiency": tmp_path / "scan.csv"}, counts=counts)

    whole = with_rows(rows)
    assert whole.limiting_modes[0] == "angle=37: V/A has 40.0% of the efficiency of H/D"
    assert with_rows(rows[:37] + rows[38:]).key_rate > 1.05 * whole.key_rate


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_scan_too_dim_for_the_counts_is_refuted(scheme, tmp_path):
    counts = write_counts(
        tmp_path / "counts.csv", paper_receiver(scheme, 0.9, 0.9), {"transmission": 1}, 1e10
    )
    with pytest.raises(qkdcore.InconsistentDataError, match="too frequent"):
        rate(receiver_of(scheme, np.full((len(DETECTORS[scheme]), 17), 0.2)), counts=counts)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(("modes", "tolerance"), [(1, 0), (1, 0.02), (20, 0)])
def test_photon_number_bounds_count_the_photons_that_arrive(scheme, modes, tolerance):
    receiver = receiver_of(
        scheme, np.tile(paper_table(scheme, modes=1), modes), efficiency_tolerance=tolerance
    )
    result = rate(receiver, {"transmission": 1, "resend_probability": 0.05}, photons=1)
    assert 0.5 * (modes == 1) <= result.photon_number_bounds["1"] <= 0.95


def test_photon_number_bounds_cover_the_mixtures_that_the_rate_covers():
    """A dead mode's mixture with a live one is as dim as Eve likes, and hides any number of photons."""

    def result(*columns, **more):
        receiver = receiver_of("active", np.transpose(columns), **more)
        return rate(receiver, {"transmission": 0.5, "resend_probability": 0.02, "signal_mode": 1})

    live, dead = (0.8, 0.75), (0, 0)
    assert result(live, dead).photon_number_bounds["1"] > 0.9
    assert result(live, between_modes=True).photon_number_bounds["1"] > 0.9
    assert result(live, dead, between_modes=True).photon_number_bounds == {"1": 0, "2": 0}
    scan = result(*((0.6 + 0.004 * step, 0.68 - 0.004 * step) for step in range(20)), dead)
    assert any("Every such mixture" in sentence for sentence in scan.assumptions)
    assert scan.photon_number_bounds == {"1": 0, "2": 0}


@pytest.mark.parametrize("cover", ["corners", "faces", "span", "boxed_corners", "boxed_faces"])
@pytest.mark.parametrize(
    ("witness", "above"), [("double_click", 1), ("effective_error", 1), ("double_click", 2)]
)
def test_a_tail_on_vertices_holds_on_every_block_and_not_only_the_dimmest(cover, witness, above):
    """Against beam splitters, with each photon in a mode of its own."""
    dark = (0.01, 0.2)
    receiver = Receiver("active", ((0.9, 0.3), (0.4, 0.5)), dark, 0.1 * (cover == "span"))
    optics = cover_receiver(receiver, COVERS[cover])

    def least(block):
        table = np.array([optics.modes[mode] for mode, _ in block], dtype=float).T
        terms = product("HVDA", fock.povm("active", table, (1,) * len(block), dark).items())
        weighted = (fock.witness_weight(witness, x, o) * fock.conditional(x, m) for x, (o, m) in terms)
        return np.linalg.eigvalsh(sum(weighted))[0]

    def check(minimum):
        check_tails(optics, dark, 0.5, (Tail(witness, above, minimum, above + 1),))

    minimum = min(map(least, optics.blocks(above + 1)))
    with pytest.raises(qkdcore.CertificationError, match="not proven"):
        check(minimum * (1 + 1e-9))
    check(minimum * (0.5 if witness == "effective_error" else 1 - 1e-9))  # its floor is half of it at least


def test_modes_between_the_listed_ones_are_covered_only_as_mixtures():
    def rate_of(*columns, **more):
        channel = {"transmission": 0.1, "depolarization": 0.04}
        return rate(receiver_of("active", np.array(columns).T, **more), channel)

    listed = rate_of((0.2, 0.2), (0.1, 0.1))
    assert "Only the listed modes are covered" in " ".join(listed.assumptions)
    assert rate_of((0.2, 0.1), (0.1, 0.2)).key_rate < 0.9 * listed.key_rate

    ends = (0.2, 0.17), (0.12, 0.13)
    mixed = rate_of(*ends, between_modes=True)
    assert "Every such mixture of the modes is covered" in " ".join(mixed.assumptions)
    assert 0 < mixed.key_rate <= rate_of(ends[0], (0.16, 0.15), ends[1]).key_rate * (1 + 1e-6)


def test_error_bars_are_a_tolerance_for_each_entry(tmp_path):
    (tmp_path / "bars.csv").write_text(
        "nm,H/D,H/D error,V/A,V/A error\n1,0.2,0.002,0.18,0.0018\n2,0.18,0.0018,0.2,0.002\n"
    )
    bars = {"scheme": "active", "efficiency": str(tmp_path / "bars.csv"), "error_bar_multiple": 2}
    tolerance = rate(paper_receiver("active", efficiency_tolerance=0.02)).key_rate
    assert rate(bars).key_rate == pytest.approx(tolerance, rel=1e-6)
    assert rate(bars | {"error_bar_multiple": 100}).key_rate == 0  # which reaches below 0


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_signal_in_one_mode_has_that_modes_statistics(scheme):
    chosen = rate(paper_receiver(scheme, modes=2), CHANNEL | {"signal_mode": 1})
    alone = rate(paper_receiver(scheme, modes=1))
    assert chosen.leak == alone.leak
    assert chosen.key_rate <= alone.key_rate * (1 + 1e-6)


def test_one_box_for_photon_pairs_costs_next_to_nothing(monkeypatch):
    receiver = paper_receiver("passive", modes=3, efficiency_tolerance=0.01)
    channel = {"transmission": 0.5, "depolarization": 0.05}
    boxed = rate(receiver, channel)
    monkeypatch.setattr("qkdcore._analysis.choice._COMPACT", 2)
    whole = rate(receiver, channel)
    assert "one box" in boxed.analysis and "one box" not in whole.analysis
    assert 0.998 * whole.key_rate <= boxed.key_rate <= whole.key_rate * (1 + 1e-7)
