from dataclasses import replace

import numpy as np
import pytest
from flint import arb, ctx
from scipy.stats import beta, binom

import qkdcore
from qkdcore._caveats.doubts import find_doubts
from qkdcore._input import load_scenario
from qkdcore._model.binomial import confidence_interval
from qkdcore._observations import observe
from tests.support.cases import CHANNEL, SCHEMES, paper_receiver, rate
from tests.support.sampled_counts import write_counts


def interval(successes, trials, risk):
    with ctx.workprec(160):
        return tuple(map(float, confidence_interval(successes, trials, arb(risk))))


def edit(path, change):
    """Apply `change` to the table as {column: [a count per state]}."""
    header, *rows = (line.split(",") for line in path.read_text().split())
    columns = {name: np.array([int(row[i]) for row in rows]) for i, name in enumerate(header) if i}
    change(columns)
    lines = [
        ["alice", *columns],
        *([x, *(str(c[i]) for c in columns.values())] for i, x in enumerate("HVDA")),
    ]
    path.write_text("\n".join(map(",".join, lines)))


@pytest.mark.parametrize("trials", [1, 30, 10**4, 10**9])
@pytest.mark.parametrize("share", [0, 1e-8, 1e-3, 0.4, 1])
def test_intervals_contain_clopper_pearson_and_little_more(trials, share):
    successes, risk = round(share * trials), 1e-10 / 64
    exact_lower = beta.ppf(risk / 2, successes, trials - successes + 1) if successes else 0
    exact_upper = beta.isf(risk / 2, successes + 1, trials - successes) if successes < trials else 1
    lower, upper = interval(successes, trials, risk)
    assert lower <= exact_lower * (1 + 1e-12)
    assert upper >= exact_upper * (1 - 1e-12)
    assert upper - lower <= 1.001 * (exact_upper - exact_lower)


@pytest.mark.parametrize("risk", [0.5, 0.05])
def test_intervals_cover_the_truth_as_often_as_promised(risk):
    ends = np.array([interval(successes, 40, risk) for successes in range(41)])
    for truth in np.linspace(0, 1, 201):
        missed = (truth < ends[:, 0]) | (truth > ends[:, 1])
        assert binom.pmf(np.arange(41), 40, truth)[missed].sum() <= risk


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("bounds", ["best", "paper"])
def test_the_rate_rises_with_the_rounds_towards_exact_statistics(scheme, bounds, tmp_path):
    receiver = paper_receiver(scheme, dark_count=1e-7)
    exact = rate(receiver, bounds=bounds).key_rate
    rates = [
        rate(
            receiver, counts=write_counts(tmp_path / "counts.csv", receiver, CHANNEL, rounds), bounds=bounds
        ).key_rate
        for rounds in (1e4, 1e7, 1e9, 1e11, 1e14)
    ]
    assert rates[0] == 0
    assert (np.diff(rates) > 0).all()
    assert 0.99 * exact < rates[-1] < exact


@pytest.mark.parametrize("scheme", SCHEMES)
def test_sampling_never_lifts_the_bound_above_exact_statistics(scheme, tmp_path):
    receiver = paper_receiver(scheme, 0.6, 0.45, modes=2)
    exact = rate(receiver)
    for seed in range(12):
        counts = write_counts(tmp_path / "counts.csv", receiver, CHANNEL, 10 ** (6 + seed), seed)
        sampled = rate(receiver, counts=counts)
        assert 0 < sampled.privacy_amplification <= exact.privacy_amplification
        assert sampled.leak >= exact.leak
        assert any("not a finite-key length" in sentence for sentence in sampled.assumptions)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_sent_stands_in_for_the_no_click_columns(scheme, tmp_path):
    def replace_none(columns):
        columns["sent"] = sum(columns.values())
        for name in [name for name in columns if name.startswith("none")]:
            del columns[name]

    receiver = paper_receiver(scheme, modes=2)
    counts = write_counts(tmp_path / "counts.csv", receiver, CHANNEL, 1e9)
    full = rate(receiver, counts=counts).key_rate
    edit(tmp_path / "counts.csv", replace_none)
    assert rate(receiver, counts=counts).key_rate == full > 0


def test_pooled_cross_clicks_say_a_little_less(tmp_path):
    def pool(columns):
        crossing = [name for name in columns if set(name) & set("HV") and set(name) & set("DA")]
        columns["cross"] = sum(columns.pop(name) for name in crossing)

    receiver = paper_receiver("passive")
    counts = write_counts(tmp_path / "counts.csv", receiver, CHANNEL, 1e14)
    full = rate(receiver, counts=counts).key_rate
    edit(tmp_path / "counts.csv", pool)
    assert 0.8 * full < rate(receiver, counts=counts).key_rate < full


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("bounds", ["best", "paper"])
def test_contradicting_counts_name_the_outcome_and_give_hints(scheme, bounds, tmp_path):
    def lose_clicks(columns):
        lost = columns["D"][2] // 3
        columns["D"][2] -= lost
        columns["none_X" if scheme == "active" else "none"][2] += lost

    receiver = paper_receiver(scheme, modes=2)
    counts = write_counts(tmp_path / "counts.csv", receiver, CHANNEL, 1e10)
    edit(tmp_path / "counts.csv", lose_clicks)
    with pytest.raises(qkdcore.InconsistentDataError) as raised:
        rate(receiver, counts=counts, bounds=bounds)
    assert "most:\n  - D when Alice sent D: too rare" in str(raised.value)
    assert all(
        hint in str(raised.value) for hint in ("efficiency table", "dark counts", "efficiency_tolerance")
    )


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(
    ("claimed", "message"),
    [({"eta1": 0.1, "eta2": 0.2}, "disagree most"), ({"eta2": 0.1, "dark_count": 0.01}, "too rare")],
)
def test_counts_from_another_receiver_are_refused(scheme, claimed, message, tmp_path):
    counts = write_counts(tmp_path / "counts.csv", paper_receiver(scheme, eta2=0.1, modes=1), CHANNEL, 1e10)
    with pytest.raises(qkdcore.InconsistentDataError, match=message):
        rate(paper_receiver(scheme, modes=1, **claimed), counts=counts)


def test_a_tolerance_mends_a_slightly_wrong_table(tmp_path):
    counts = write_counts(
        tmp_path / "counts.csv", paper_receiver("active", modes=1), {"transmission": 0.5}, 1e12
    )
    listed = paper_receiver("active", eta2=0.183, modes=1)
    with pytest.raises(qkdcore.InconsistentDataError):
        rate(listed, counts=counts)
    assert rate(listed | {"efficiency_tolerance": 0.02}, counts=counts).key_rate > 0.02


def test_a_wrong_basis_probability_is_a_contradiction(tmp_path):
    counts = write_counts(
        tmp_path / "counts.csv", paper_receiver("active", key_basis_probability=0.51), CHANNEL, 1e8
    )
    with pytest.raises(qkdcore.InconsistentDataError, match=r"key_basis_probability is 0\.5\."):
        rate(paper_receiver("active"), counts=counts)


def test_more_clicks_than_the_table_explains_get_a_note(tmp_path):
    counts = write_counts(tmp_path / "counts.csv", paper_receiver("active"), CHANNEL, 1e8)
    assert rate(paper_receiver("active"), counts=counts).notes == []
    (note,) = rate(paper_receiver("active", 0.02, 0.018), counts=counts).notes
    assert "Check the efficiency table" in note


def test_an_error_bar_explains_only_its_own_detectors_clicks(tmp_path):
    counts = write_counts(tmp_path / "counts.csv", paper_receiver("active"), CHANNEL, 1e8)  # 11% click
    stated = load_scenario({"receiver": paper_receiver("active"), "counts": counts})
    for errors, is_doubted in (((0.04, 0.001), False), ((0.001, 0.04), True)):
        receiver = replace(stated.receiver, modes=((0.09, 0.02),), efficiency_errors=(errors,))
        scenario = replace(stated, receiver=receiver)
        assert bool(find_doubts(scenario, observe(scenario))) == is_doubted


@pytest.mark.parametrize("rounds", [1e4, 1e8, 1e16])
def test_an_outcome_that_only_rare_dark_counts_cause(rounds, tmp_path):
    """Its confidence interval is then up to ten orders of magnitude wider than any state can fill."""
    channel = CHANNEL | {"depolarization": 0.01}
    counts = write_counts(tmp_path / "counts.csv", paper_receiver("passive", modes=2), channel, rounds)
    without, rare = (
        rate(paper_receiver("passive", modes=2, dark_count=dark), counts=counts, method="cutoff")
        for dark in (0, 1e-14)
    )
    assert rare.privacy_amplification == pytest.approx(without.privacy_amplification, rel=1e-6, abs=1e-10)
    assert rare.notes == []
