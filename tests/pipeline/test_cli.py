import json
import os
import pty
import subprocess
import sys
from fractions import Fraction

import h5py
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

import qkdcore
from qkdcore._cli import main
from qkdcore._report.terminal import at_least, at_most
from tests.support.cases import CHANNEL, paper_receiver


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def invoke(*arguments, **sections):
        scenario = {"receiver": paper_receiver("active"), "channel": CHANNEL} | sections
        (tmp_path / "scenario.json").write_text(json.dumps(scenario))
        return CliRunner().invoke(main, arguments, catch_exceptions=False)

    return invoke


def test_json_is_the_python_result(run):
    outcome = run("rate", "scenario.json", "--json")
    assert (outcome.exit_code, outcome.stderr) == (0, "")
    assert json.loads(outcome.stdout) == vars(qkdcore.key_rate("scenario.json"))


def test_the_summary_is_readable(run):
    summary = run("rate", "scenario.json").stdout
    assert summary.startswith("Key rate: at least 0.00695223 bits per round (certified)")
    assert all(part in summary for part in ("Error rate", "Detection probability", "single-photon", "mode 1"))
    assert "ASSUMES" not in summary


def test_a_cutoff_says_so_in_every_output(run):
    cutoff = {"analysis": {"method": "cutoff"}}
    assert "ASSUMES" in run("rate", "scenario.json", "--certificate", "proof.h5", **cutoff).stdout
    assert "ASSUMES" in json.loads(run("rate", "scenario.json", "--json", **cutoff).stdout)["assumptions"][0]
    assert "ASSUMES" in run("verify", "proof.h5").stdout
    with h5py.File("proof.h5") as file:
        assert "ASSUMES" in file.attrs["assumptions"]


def test_no_key_is_a_success(run):
    outcome = run("rate", "scenario.json", channel={"transmission": 0.5, "depolarization": 0.4})
    assert outcome.exit_code == 0
    assert outcome.stdout.startswith("No key")
    assert "20.0%" in outcome.stdout


@pytest.mark.parametrize(
    ("arguments", "sections", "status", "message"),
    [
        (["rate", "scenario.json"], {"chanel": {}}, 2, "channel"),
        (["rate", "missing.yaml"], {}, 2, "missing.yaml"),
        (["rate", "scenario.json", "--json"], {"analysis": {"method": "cutoff", "photons": 1}}, 3, "cut-off"),
        (["rate", "scenario.json", "--certificate", "nowhere/proof.h5"], {}, 2, "no folder"),
        (["rate", "scenario.json", "--certificate", "scenario.json"], {}, 2, "not replaced"),
        (["verify", "missing.h5"], {}, 2, "no such file"),
        (["verify", "scenario.json"], {}, 2, "damaged"),
    ],
)
def test_errors_have_their_status_and_leave_standard_output_empty(run, arguments, sections, status, message):
    outcome = run(*arguments, **sections)
    assert (outcome.exit_code, outcome.stdout) == (status, "")
    assert message in outcome.stderr


def test_a_raised_claim_has_status_one(run):
    run("rate", "scenario.json", "--certificate", "proof.h5")
    with h5py.File("proof.h5", "r+") as file:
        file.attrs["key_rate"] *= 1.000001
    outcome = run("verify", "proof.h5")
    assert (outcome.exit_code, outcome.stdout) == (1, "")


def test_long_work_shows_progress_on_a_terminal_only():
    program = (
        "import time; from qkdcore._report import terminal as t; t._QUIET_SECONDS = 0\n"
        "with t.progress_line() as step: step('solving'); time.sleep(1)"
    )
    screen, terminal = pty.openpty()
    subprocess.run([sys.executable, "-c", program], stderr=terminal, check=True)
    shown = os.read(screen, 10_000)
    os.close(screen), os.close(terminal)
    assert b"solving ..." in shown
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, check=True).stderr == b""


@settings(derandomize=True)
@given(st.floats(1e-100, 1))
def test_printed_bounds_are_rounded_to_the_safe_side(value):
    assert (
        value * (1 - 1e-5)
        <= Fraction(at_least(value))
        <= value
        <= Fraction(at_most(value))
        <= value * (1 + 1e-5)
    )
