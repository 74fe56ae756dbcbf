"""A paper's table, with only coincidences and singles, and files of pairs as labs save them."""

import numpy as np
import pytest

import qkdcore
from qkdcore._checker.premises import require_counts
from qkdcore._errors import InputError, QkdcoreError
from qkdcore._input import load_scenario, read_run, read_yaml
from qkdcore._pipeline.rate import rate_and_store
from tests.support.cases import ROOT

CASES = ROOT / "tests" / "data" / "cases"
LOG = CASES / "pair-log-per-exposure"
ROUNDS, PAIRS = 10**12, 0.05
HERS, HIS = np.array([0.5, 0.25, 0.3, 0.4]), np.array([0.3, 0.4, 0.5, 0.2])


def poisson_link(flips):
    """In closed form, for two passive stations: each pair of outputs, or of one and a lost photon, is an
    independent Poisson event. It gives a paper's table, and each station's rounds with several clicks."""
    agreement = np.kron(np.diag(flips), [[1, -1], [-1, 1]]) * 0.96
    hers, his = PAIRS * 0.3 * HERS / 4, PAIRS * 0.05 * HIS / 4
    both = np.outer(hers, his) / PAIRS * (1 + agreement)
    only_hers, only_his = hers - both.sum(axis=1), his - both.sum(axis=0)
    silent = np.exp(-(both.sum() + only_hers.sum() + only_his.sum()))
    coincidences = silent * (
        np.exp(both + np.add.outer(only_hers, only_his))
        - np.add.outer(np.exp(only_hers), np.exp(only_his))
        + 1
    )
    rows = [
        [name, *row, -np.expm1(-mean)] for name, row, mean in zip("HVDA", coincidences, hers, strict=True)
    ]
    rows.append(["singles", *-np.expm1(-his)])
    text = "".join(",".join([name, *(str(round(p * ROUNDS)) for p in row)]) + "\n" for name, *row in rows)
    several = [ROUNDS * (1 - np.exp(-own.sum()) * (1 + np.expm1(own).sum())) for own in (hers, his)]
    return "alice,H,V,D,A,singles\n" + text, several


def document(path, **station):
    def passive(efficiencies):
        return {"scheme": "passive", "efficiency": dict(zip("HVDA", efficiencies, strict=True))} | station

    stations = {"alice": passive(HERS), "bob": passive(HIS)}
    return stations | {
        "source": {"clock_rate_hz": 1e8},
        "counts": {"file": path},
        "finite": {"rounds": ROUNDS},
    }


@pytest.mark.parametrize("flips", [(1, 1), (-1, 1), (1, -1), (-1, -1)])
def test_the_multiple_clicks_are_those_of_the_true_link_in_any_bell_state(save, flips):
    text, several = poisson_link(flips)
    scenario = load_scenario(document(save(text)))
    counts = scenario.data
    require_counts(counts, scenario)
    assert counts.has_simulated_multiples
    assert sum(counts.sent) == ROUNDS
    assert [counts.sent[-2], sum(row[-1] for row in counts.clicks)] == pytest.approx(several, rel=0.005)
    assert counts.clicks[0][:4] == tuple(map(int, text.splitlines()[1].split(",")[1:5]))


def test_a_dead_time_gets_its_followed_rounds_from_the_fit(save):
    scenario = load_scenario(document(save(poisson_link((1, 1))[0]), dead_time_ns=10))
    counts = scenario.data
    require_counts(counts, scenario)
    key_rounds = sum(sum(row[:2]) for row in counts.clicks[:2])
    check_clicks = [PAIRS * loss * own[2:].sum() / 4 for loss, own in ((0.05, HIS), (0.3, HERS))]
    assert np.array(counts.followed) / key_rounds == pytest.approx(check_clicks, rel=0.03)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda lines: lines[:-1], "missing the count of Bob's singles of H"),
        (lambda lines: [*lines[:-1], "singles,1,1,1,1"], "fewer than this detector's"),
        (lambda lines: [*lines, "several,1,1,1,1"], "has several too"),
        (
            lambda lines: [lines[0], "H,9,1,,5,1e10", *lines[2:]],
            "missing the count of Alice's H with Bob's D",
        ),
    ],
)
def test_a_papers_table_must_be_whole(save, change, message):
    with pytest.raises(InputError, match=message):
        load_scenario(document(save("\n".join(change(poisson_link((1, 1))[0].splitlines())))))


def test_the_rows_of_a_log_are_summed_and_give_no_length():
    scenario = load_scenario(LOG / "scenario.yaml")
    cells = np.array(scenario.data.clicks)
    found = [(part.sum(), part.sum() - part.trace()) for part in (cells[:2, :2], cells[2:4, 2:4])]
    assert found == [(42_825, 1_763), (53_177, 2_071)]
    assert scenario.finite.rounds == 60_060_000_000
    with pytest.raises(InputError, match="a forecast, but no key length"):
        read_run(LOG / "log.csv", scenario)


@pytest.mark.slow
def test_a_log_gets_a_forecast_under_the_textbooks_and_its_stored_plan_keeps_the_warning(tmp_path):
    result = rate_and_store(LOG / "scenario.yaml", tmp_path / "plan.h5", lambda step: None)
    assert 0.8 * 22_052 < result.key_length < 22_052
    for warnings in (result.warnings, qkdcore.verify(tmp_path / "plan.h5").warnings):
        assert "`several`" in warnings[0]


def test_a_log_of_pairs_without_alices_station_is_not_steered_to_a_sifted_table():
    given = {key: value for key, value in read_yaml(LOG / "scenario.yaml").items() if key != "alice"}
    with pytest.raises(InputError, match="section `alice`") as caught:
        load_scenario(given, LOG)
    assert "sifted" not in str(caught.value)


def test_sifted_pairs_are_pointed_to_alice_once():
    with pytest.raises(QkdcoreError) as caught:
        qkdcore.key_rate(CASES / "pair-sifted-by-basis" / "by_state.yaml")
    assert str(caught.value).count("section `alice`") == 1
    assert not any(word in str(caught.value) for word in ("sifted", "by basis"))


@pytest.mark.parametrize("table", ["by_state.csv", "by_basis.csv"])
def test_two_stations_take_no_sifted_table(table):
    with pytest.raises(InputError, match="a bias of the key bits"):
        load_scenario(document(CASES / "pair-sifted-by-basis" / table))


@pytest.mark.parametrize(
    ("name", "key"),
    [
        ("intensity_correlation", "source.patterning"),
        ("isolation_db", "source.side_channels.trojan_photons"),
        ("pair_rate", "section `alice`"),
        ("phase_visibility", "source.phase_randomness"),
        ("protocol", "section `alice`"),
        ("window", "`qkdcore tally`"),
    ],
)
def test_a_labs_word_is_told_its_key_once(name, key):
    with pytest.raises(InputError) as caught:
        load_scenario(CASES / "lab-words" / f"{name}.yaml")
    assert str(caught.value).count(key) == 1
