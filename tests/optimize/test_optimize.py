import json

import pytest
import yaml
from click.testing import CliRunner

import qkdcore
from qkdcore._cli import main
from tests.support.cases import ROOT, decoys, laser_scenario, with_counts
from tests.support.sampled_counts import draw_run, write_run

# From one trial solver, with a search that uses no gradients.
REFERENCE = json.loads((ROOT / "tests" / "data" / "reference_optimized.json").read_text())
SIGNAL = "source.intensities.signal.mean_photons"


@pytest.mark.parametrize(
    "case", [REFERENCE[0], pytest.param(REFERENCE[1], marks=pytest.mark.slow)], ids=lambda case: case["name"]
)
def test_reference_optima(case, tmp_path):
    result = qkdcore.optimize(case["scenario"], output=tmp_path / "best.yaml")
    assert result.key_length >= 0.99 * case["floor"]
    assert qkdcore.key_rate(tmp_path / "best.yaml").key_length == result.key_length
    assert result.scenario["source"]["intensities"]["weakest"]["mean_photons"] == 0.0002


@pytest.mark.slow
def test_a_start_without_a_key_reaches_the_same_peak():
    case = REFERENCE[0]
    start = case["scenario"] | {"source": decoys((2.5, 2.0, 0.0002), (0.01, 0.01, 0.98), basis=0.05)}
    result = qkdcore.optimize(start)
    assert result.start_key_rate == 0
    assert result.key_length >= 0.99 * case["floor"]


@pytest.mark.slow
def test_named_keys_stay_in_their_ranges_and_beat_a_scan():
    scenario = laser_scenario("passive", modes=1, source=decoys((0.3, 0.05, 0.0)))
    free = {SIGNAL: [0.1, 1.5], "source.intensities.decoy.probability": [0.15, 0.3]}
    result = qkdcore.optimize(scenario | {"optimize": free})
    best = result.scenario["source"]["intensities"]
    assert (best["decoy"]["probability"], best["decoy"]["mean_photons"]) == (0.15, 0.05)
    assert best["signal"]["probability"] == pytest.approx(7 * best["weakest"]["probability"])
    for mean in (0.6, 0.75, 0.9):
        source = decoys((mean, 0.05, 0.0), [level["probability"] for level in best.values()])
        assert qkdcore.key_rate(scenario | {"source": source}).key_rate <= result.key_rate * (1 + 1e-4)


def test_the_start_is_kept_where_nothing_beats_it():
    scenario = laser_scenario(modes=1, source={"key_basis_probability": 0.7})
    result = qkdcore.optimize(scenario | {"optimize": {"source.key_basis_probability": [0.5, 0.7]}})
    assert result.key_rate == result.start_key_rate == qkdcore.key_rate(scenario).key_rate


def test_a_hopeless_link_is_a_result():
    result = qkdcore.optimize(
        laser_scenario(modes=1, source={"key_basis_probability": 0.7}, channel={"depolarization": 0.4})
    )
    assert (result.key_rate, "error rate" in result.no_key_reason) == (0, True)


def test_measured_counts_are_refused(tmp_path):
    counts = write_run(tmp_path / "run.csv", draw_run(laser_scenario(), 1e9))
    with pytest.raises(qkdcore.InputError, match="do not change with the parameters"):
        qkdcore.optimize(with_counts(laser_scenario(), counts))


def test_the_command_keeps_uneven_states_in_proportion(tmp_path):
    source = decoys(({"H": 0.2, "V": 0.19, "D": 0.2, "A": 0.2}, 0.05, 0.0))
    (tmp_path / "link.yaml").write_text(
        yaml.safe_dump(laser_scenario(modes=1, source=source, optimize={SIGNAL: [0.1, 1]}))
    )
    arguments = ["optimize", str(tmp_path / "link.yaml"), "--output", str(tmp_path / "best.yaml")]
    printed = CliRunner().invoke(main, arguments).stdout
    means = yaml.safe_load((tmp_path / "best.yaml").read_text())["source"]["intensities"]["signal"][
        "mean_photons"
    ]
    assert means["V"] == pytest.approx(0.95 * means["H"])
    assert means["H"] > 0.4
    assert f"{SIGNAL}.H" in printed
