"""Invented files that describe other devices than the ideal ones, each with its right result."""

import csv
import json

import pytest
from click.testing import CliRunner

import qkdcore
from qkdcore._cli import main
from qkdcore._errors import InputError, QkdcoreError
from qkdcore._input import load_scenario, read_yaml
from qkdcore._pipeline.rate import rate_and_store
from tests.support.cases import ROOT

CASES = ROOT / "tests" / "data" / "cases"
EXAMPLES = ROOT / "docs" / "examples"


def refusal(path, kind=InputError):
    with pytest.raises(kind) as caught:
        qkdcore.key_rate(CASES / path)
    return str(caught.value)


def test_measured_states_cost_key_and_get_a_warning_on_their_lengths():
    path = CASES / "measured-states" / "scenario.yaml"
    result = qkdcore.key_rate(path)
    assert 0 < result.key_rate < qkdcore.key_rate(read_yaml(path) | {"source": {}}).key_rate
    assert any("H 0.982" in warning and "mixed state" in warning for warning in result.warnings)


def test_phase_encoding_is_told_its_translation_and_that_gives_key():
    message = refusal("phase-encoding/scenario.yaml")
    assert "angle is half its phase" in message
    assert "two outputs with the same `detector`" in message
    outputs = {
        name: {"sees": name, "setting": setting, "detector": "APD", "key": setting == "Z"}
        for name, setting in zip("HVDA", "ZZXX", strict=True)
    }
    receiver = {"scheme": "custom", "settings": {"Z": 0.5, "X": 0.5}, "outputs": outputs}
    translated = {"receiver": receiver | {"efficiency": {"APD": 0.12}}, "channel": {"loss_db": 10}}
    assert qkdcore.key_rate(translated).key_rate == pytest.approx(0.1 * 0.12 / 4, rel=1e-3)


def test_loss_versus_time_gives_the_key_of_its_mean():
    curve, mean = (
        qkdcore.key_rate(CASES / "loss-versus-time" / name) for name in ("scenario.yaml", "mean.yaml")
    )
    assert curve.key_length == pytest.approx(mean.key_length, rel=0.01)
    assert curve.key_length > 0


def test_frequencies_and_sent_are_read_as_counts():
    folder = CASES / "frequencies-and-sent"
    counts = load_scenario(folder / "scenario.yaml").data
    with (folder / "counts.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert counts.sent == tuple(int(row["sent"]) for row in rows)
    for row, clicks, sent in zip(rows, counts.clicks, counts.sent, strict=True):
        assert [count / sent for count in clicks] == [float(row[name]) for name in counts.outcomes]


def test_a_list_of_time_tags_is_told_how_to_be_added_up():
    message = refusal("time-tag-list/scenario.yaml")
    assert "list of single clicks" in message
    assert "qkdcore tally" in message


@pytest.mark.parametrize("file", ["scenario.yaml", "zeros.yaml"])
def test_a_table_of_coincidences_hears_of_the_section_alice(file):
    assert "section `alice`" in refusal(f"coincidence-table/{file}", QkdcoreError)


def test_the_time_bin_example_scores_its_run_under_other_headings(tmp_path):
    """The run was drawn from Poisson light at each output, without the package's own simulation."""
    plan, run = tmp_path / "plan.h5", tmp_path / "run.csv"
    forecast = rate_and_store(EXAMPLES / "time-bin.yaml", plan, lambda step: None)
    run.write_text((EXAMPLES / "time-bin-run.csv").read_text().replace("early", "Ch1"))
    arguments = ["length", str(plan), str(run), "--leak", str(forecast.leak * 1e11), "--json"]
    refused = CliRunner().invoke(main, arguments)
    assert (refused.exit_code, "--rename HEADING=" in refused.output) == (2, True)
    scored = json.loads(CliRunner().invoke(main, [*arguments, "--rename", "Ch1=early"]).stdout)
    assert scored["key_length"] == pytest.approx(forecast.key_length, rel=0.02)


def test_the_satellite_example_runs_for_its_window_and_gives_key():
    path = EXAMPLES / "satellite-pass.yaml"
    assert load_scenario(path).finite.rounds == 310 * 10**8  # 31 rows of 10 s
    assert qkdcore.key_rate(path).key_length > 0
