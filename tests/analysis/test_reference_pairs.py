"""Entangled links, against another solver, closed forms and their own symmetries."""

import copy
import json

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.special import rel_entr

import qkdcore
from qkdcore._analysis.choice import plan_relaxations
from qkdcore._analysis.solve import prepare
from qkdcore._fit.examples import simulated_outcomes
from qkdcore._input import load_scenario
from qkdcore._observations import observe
from qkdcore._pipeline.planning import order_search
from qkdcore._pipeline.simulate import simulated_table
from tests.support.cases import ROOT, paper_receiver
from tests.support.random_devices import long_form, turned
from tests.support.random_pairs import entangled

# From a separate, model-written solver. A floor is what it reached, and a cap is an attack's value.
REFERENCE = {c["name"]: c for c in json.loads((ROOT / "tests" / "data" / "reference_pairs.json").read_text())}
QUICK = ("passive-no-mismatch", "both-bases")
# Its cap was found at one Rényi order, and holds only there. It has a test of its own.
SHORT_RUN = "two-downlinks"


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=() if name in QUICK else pytest.mark.slow) for name in REFERENCE]
)
def test_an_entangled_link_lies_between_floor_and_cap(name, tmp_path):
    case, scenario = REFERENCE[name], copy.deepcopy(REFERENCE[name]["scenario"])
    if "counts.csv" in case:
        (tmp_path / "counts.csv").write_text(case["counts.csv"])
        scenario["counts"]["file"] = str(tmp_path / "counts.csv")
    result = qkdcore.key_rate(scenario, certificate=tmp_path / "proof.h5")
    assert not [
        note for note in result.notes if "stopped early" in note or "failed" in note or "too large" in note
    ]
    assert result.single_photon_yield is None
    assert getattr(result, case["field"]) >= 0.99 * case["floor"]
    assert getattr(result, case["field"]) <= case["cap"] or name == SHORT_RUN
    assert qkdcore.verify(tmp_path / "proof.h5").key_rate == result.key_rate


def ideal_score(error, beta):
    """Of one coincidence, for single pairs, ideal detectors, and even odds of the bases on both sides."""
    alpha = 1 / (1 - beta)

    def score(u):
        x = 2 ** (1 - alpha) * (u ** (1 / alpha) + (1 - u) ** (1 / alpha)) ** alpha
        divergence = rel_entr([error, 1 - error], [u, 1 - u]).sum() / np.log(2)
        return (divergence - np.log2(1 - (1 - x) / alpha)) / (4 * beta)

    return minimize_scalar(score, bounds=(error, 0.5), options={"xatol": 1e-10}).fun


@pytest.mark.slow
def test_a_short_run_meets_its_cap_at_the_floors_order_and_the_closed_form_at_its_own():
    case = REFERENCE[SHORT_RUN]
    scenario, result = load_scenario(case["scenario"]), qkdcore.key_rate(case["scenario"])
    seen = observe(scenario)
    prepared = prepare(scenario, plan_relaxations(scenario)[0], seen)
    search = order_search(scenario, prepared, simulated_outcomes(scenario, seen))
    assert 0.99 * case["floor"] <= search.attempt(0.037).length <= min(1.01 * case["floor"], case["cap"])

    beta, coincidences = 1 - 1 / result.renyi_order, 4 * search.key_probabilities.sum()
    ideal = search.length(coincidences * ideal_score(result.error_rate, beta), beta)
    assert 0.98 * ideal <= result.key_length <= ideal


def test_a_thermal_source_meets_the_figures_of_ma_fung_and_lo():
    station = paper_receiver("passive", 0.145, 0.145, 1, dark_count=6.02e-6 / 4)
    source = {"pairs_per_round": 0.1, "pair_statistics": "thermal"}
    channel = {"alice_loss_db": 10, "loss_db": 10, "depolarization": 0.03}
    result = qkdcore.key_rate(entangled(station, source=source, channel=channel))
    assert result.detection_probability == pytest.approx(2.410e-5, rel=0.01)
    assert result.error_rate == pytest.approx(0.0569, rel=0.01)


def rate_of_table(link, table, folder):
    (folder / "run.csv").write_text(table)
    stations = {side: link[side] for side in ("alice", "receiver")}
    return qkdcore.key_rate(stations | {"counts": {"file": str(folder / "run.csv")}}).key_rate


def custom_link():
    efficiency = {"H": 0.5, "V": 0.42, "D": 0.47, "A": 0.45}
    return entangled(
        *(long_form("passive") | {"efficiency": efficiency, "dark_count": 1e-6} for _ in range(2))
    )


@pytest.mark.slow
def test_exchanging_bobs_h_and_v_changes_nothing(tmp_path):
    """His two key outputs trade what they see. The same counts then come from another Bell state."""
    link = custom_link()
    table = simulated_table(link, 0, 1e12)
    usual, outputs = rate_of_table(link, table, tmp_path), link["receiver"]["outputs"]
    outputs["H"]["sees"], outputs["V"]["sees"] = "V", "H"
    assert rate_of_table(link, table, tmp_path) == pytest.approx(usual, rel=1e-5) and usual > 0


@pytest.mark.slow
@pytest.mark.parametrize("side", ["alice", "receiver"])
def test_turning_one_station_with_its_light_changes_nothing(side, tmp_path):
    link = custom_link()
    table = simulated_table(link, 0, 1e12)
    usual = rate_of_table(link, table, tmp_path)
    link[side] = turned({"source": {}, "receiver": link[side]}, seed=3)["receiver"]
    assert rate_of_table(link, table, tmp_path) == pytest.approx(usual, rel=1e-5) and usual > 0


@pytest.mark.slow
def test_a_dead_time_at_alices_station_alone_is_priced_in_the_search():
    station = paper_receiver("passive", 0.5, 0.45, 1, dark_count=1e-7)
    source = {"pairs_per_round": 0.02, "clock_rate_hz": 1e8}
    link = entangled(station | {"dead_time_ns": 50}, station, source=source, finite={"rounds": 10**11})
    result = qkdcore.key_rate(link)
    assert result.key_length > 0
    assert result.privacy_amplification == pytest.approx(result.privacy_amplification_upper, rel=1e-4)
