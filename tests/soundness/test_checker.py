"""Forged certificates. Each gets a fresh checksum, so that it is the proof that must fail."""

import ast
import subprocess
import sys
from dataclasses import replace
from fractions import Fraction

import h5py
import numpy as np
import pytest
from flint import arb, ctx
from hypothesis import given, settings
from hypothesis import strategies as st

import qkdcore
from qkdcore._analysis import solve
from qkdcore._checker.check import check
from qkdcore._input import load_scenario
from qkdcore._model.balls import balls, is_positive_definite, ratio, round_down, round_up
from qkdcore._observations import observe
from qkdcore._store import read_certificate, write_certificate
from tests.support.cases import CHANNEL, ROOT, paper_receiver, rate
from tests.support.forgeries import as_text, attribute, forge_file, parameter, replaced, scaled, shifted
from tests.support.sampled_counts import write_counts

KINDS = ("paper", "best", "cutoff", "counts", "scan")


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("certificates")
    active, passive = paper_receiver("active", dark_count=1e-5), paper_receiver("passive", modes=2)
    scan = {"H/D": np.linspace(0.01, 0.2, 30), "V/A": np.linspace(0.011, 0.19, 30)}
    counts = write_counts(folder / "counts.csv", active, CHANNEL, 1e10)
    scenarios = {
        "paper": {"receiver": active, "channel": CHANNEL, "analysis": {"bounds": "paper"}},
        "best": {"receiver": passive, "channel": CHANNEL},
        "cutoff": {"receiver": passive, "channel": CHANNEL, "analysis": {"method": "cutoff"}},
        "counts": {"receiver": active, "counts": counts},
        "scan": {"receiver": active | {"efficiency": scan, "efficiency_tolerance": 0.01}, "counts": counts},
    }
    for kind, scenario in scenarios.items():
        assert qkdcore.key_rate(scenario, certificate=folder / f"{kind}.h5").key_rate > 0
    return folder


@pytest.fixture
def forge(originals, tmp_path):
    def forged(kind, change, reseal=True):
        return forge_file(originals / f"{kind}.h5", tmp_path / "forged.h5", change, reseal)

    return forged


@pytest.mark.parametrize("kind", KINDS)
def test_the_original_and_a_lowered_claim_pass(kind, forge):
    original = qkdcore.verify(forge(kind, lambda file: None))
    lowered = qkdcore.verify(forge(kind, attribute("key_rate", lambda claim: claim / 2), reseal=False))
    assert lowered.key_rate == original.key_rate / 2 > 0


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (attribute("key_rate", lambda claim: np.nextafter(claim, 1)), "proves only"),
        (attribute("key_rate", np.nan), "proves only"),
        (
            attribute("privacy_amplification", lambda claim: np.nextafter(claim, 1)),
            "more privacy amplification",
        ),
        (attribute("leak", lambda claim: np.nextafter(claim, 0)), "less leak"),
        (scaled("multiplier_events", 1.001), "exceed the objective"),
        (shifted("multiplier_events", -1e-6, (0, 1)), "proves only"),
        (shifted("multiplier_marginal", 1e-6), "exceed the objective"),
        (shifted("multiplier_marginal", np.inf), "finite"),
        (scaled("efficiency", 0.9, (0, 0)), "exceed the objective|keeps more|not proven|proves only"),
        (scaled("efficiency", 200, (0, 0)), "an efficiency is not valid"),
        (replaced("efficiency", as_text, h5py.string_dtype()), "an efficiency is not valid"),
        (scaled("probability_upper", 1.001, (0, 1)), "shows as probability_upper"),
        (replaced("probability_lower", lambda _: np.zeros((0, 1, 1))), "shows as probability_lower"),
        (replaced("detector", lambda names: names[::-1], h5py.string_dtype()), "shows as detector"),
        (attribute("assumptions", "None."), "shows as its attributes"),
        (attribute("photons", lambda photons: photons + 0.5), "shows as its attributes"),
        (attribute("photons", 1), "not valid|not those of its receiver"),
        (scaled("whitener_2", 1 + 1e-9), "keeps more rounds"),
        (shifted("log_pinched_2", -1e-6 * np.eye(2)), "exp T fails"),
        (shifted("log_state_2", 1e-9, (0, 0, 1)), "not Hermitian"),
        (parameter("analysis", "error_correction_efficiency", 0.5), "not valid"),
        (parameter("source", "key_basis_probability", 0.4), "exceed the objective"),
    ],
)
def test_forgeries_of_every_kind(kind, change, reason, forge):
    with pytest.raises(qkdcore.CertificationError, match=reason):
        qkdcore.verify(forge(kind, change))


@pytest.mark.parametrize(
    ("kind", "change", "reason"),
    [
        ("paper", parameter("channel", "depolarization", 0.06), "proves only"),
        ("paper", parameter("channel", "transmission", 0.49), "proves only"),
        ("paper", parameter("counts", "failure_probability", 1e-10), "shows as its parameters"),
        ("paper", scaled("tail_minimum", 1 + 1e-9, 0), "effective_error minimum on 2 photons is not proven"),
        ("paper", scaled("tail_minimum", 1 + 1e-9, 1), "double_click minimum on 3 photons is not proven"),
        ("paper", shifted("tail_horizon", -2, 0), "half_wrong_click minimum on 2 photons is not proven"),
        ("paper", shifted("tail_horizon", 1000, 0), "past the size limit"),
        ("paper", shifted("tail_above", 1, 1), "above the threshold"),
        ("paper", scaled("multiplier_weight", -1), "sign"),
        ("paper", scaled("multiplier_weight", 0.5), "exceed the objective"),
        ("paper", attribute("style", "cutoff"), "does not assume"),
        ("cutoff", parameter("analysis", "method", "flag_state"), "does not assume"),
        ("counts", shifted("clicks", 1000, (0, 1)), "proves only"),
        ("counts", shifted("clicks", 10**10, (0, 1)), "a count is not valid"),
        ("counts", parameter("counts", "failure_probability", 1e-20), "proves only"),
        ("counts", parameter("receiver", "efficiency_tolerance", 0.01), "ignores the tolerance"),
        ("counts", scaled("multiplier_flags", -1), "sign"),
        ("scan", parameter("receiver", "efficiency_tolerance", 0.02), "exceed the objective|not proven"),
        ("scan", scaled("efficiency", 0.5, (13, 1)), "exceed the objective|not proven"),
    ],
)
def test_forgeries_of_one_kind(kind, change, reason, forge):
    with pytest.raises(qkdcore.CertificationError, match=reason):
        qkdcore.verify(forge(kind, change))


def test_a_change_that_the_proof_survives_still_breaks_the_checksum(forge):
    harmless = scaled("efficiency", 0.5, 13)  # a mode's common loss does not enter a scan's proof
    assert qkdcore.verify(forge("scan", harmless)).key_rate > 0
    with pytest.raises(qkdcore.CertificationError, match="checksum"):
        qkdcore.verify(forge("scan", harmless, reseal=False))


def test_a_table_cannot_be_made_to_display_other_numbers(forge):
    def rescale(file):
        file["efficiency"].attrs["scale_factor"] = 2.0

    with pytest.raises(qkdcore.InputError, match="scale_factor"):
        qkdcore.verify(forge("paper", rescale, reseal=False))


@pytest.mark.parametrize("kept", [0, 0.001, 0.5, 0.999])
def test_a_truncated_file_is_refused(kept, originals, tmp_path):
    whole = (originals / "paper.h5").read_bytes()
    (tmp_path / "cut.h5").write_bytes(whole[: int(kept * len(whole))])
    with pytest.raises(qkdcore.InputError, match="damaged"):
        qkdcore.verify(tmp_path / "cut.h5")


def test_a_true_claim_about_an_empty_set_is_refused(originals, tmp_path):
    stored = read_certificate(originals / "counts.h5").certificate
    counts = stored.scenario.data
    # More right clicks when Alice sends H, and nothing else changed: that would signal her basis to Bob.
    clicks = ((round(1.02 * counts.clicks[0][0]), *counts.clicks[0][1:]), *counts.clicks[1:])
    scenario = replace(stored.scenario, data=replace(counts, clicks=clicks))
    vacuous = replace(stored, scenario=scenario)
    proven = check(vacuous)
    assert proven.key_rate > 0
    write_certificate(tmp_path / "vacuous.h5", vacuous, proven, observe(scenario))
    with pytest.raises(qkdcore.CertificationError, match="any state fits"):
        qkdcore.verify(tmp_path / "vacuous.h5")


@pytest.mark.parametrize("bounds", ["paper", "best"])
def test_a_solver_that_overclaims_gives_no_rate(bounds, monkeypatch):
    def overclaiming(*arguments):
        bound = honest(*arguments)
        return replace(bound, multipliers=1.01 * bound.multipliers)

    honest = solve.dual_bound
    monkeypatch.setattr(solve, "dual_bound", overclaiming)
    with pytest.raises(qkdcore.CertificationError, match="No key rate could be certified"):
        rate(paper_receiver("active"), bounds=bounds)


def test_a_failed_analysis_gives_way_to_the_next(monkeypatch):
    def failing_once(*arguments, **options):
        monkeypatch.setattr(solve, "solve_newton", honest)
        raise np.linalg.LinAlgError("out of digits")

    honest, best = solve.solve_newton, rate(paper_receiver("active"))
    monkeypatch.setattr(solve, "solve_newton", failing_once)
    fallback = rate(paper_receiver("active"))
    assert 0 < fallback.key_rate < best.key_rate
    assert "out of digits" in fallback.notes[0]


def test_verifying_imports_no_solver(originals):
    program = "import sys, qkdcore; qkdcore.verify(sys.argv[1]); print(*sys.modules)"
    output = subprocess.check_output([sys.executable, "-c", program, originals / "best.h5"], text=True)
    assert "qkdcore._checker.check" in output.split()
    assert not [name for name in output.split() if name.startswith(("qkdcore._solver", "cvxpy", "scipy"))]


@pytest.mark.parametrize(("folder", "allowed"), [("_checker", {"_checker"}), ("_model", set())])
def test_the_trusted_code_stands_alone(folder, allowed):
    trees = [ast.parse(path.read_text(encoding="utf-8")) for path in (ROOT / "qkdcore" / folder).glob("*.py")]
    imported = {node.module for tree in trees for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)}
    ours = {name.split(".")[1] for name in imported if name.startswith("qkdcore")}
    assert ours - {"_errors", "_remarks"} == allowed | {"_model"}


@settings(derandomize=True, deadline=None)
@given(st.fractions(-1000, 1000))
def test_rounding_goes_outward(value):
    with ctx.workprec(200):
        below, above = round_down(ratio(value)), round_up(ratio(value))
    assert Fraction(below) <= value <= Fraction(above)
    assert above - below <= 2 * np.spacing(abs(above))


@pytest.mark.parametrize("size", [1, 2, 7])
def test_definiteness_is_decided_at_the_smallest_eigenvalue(size):
    matrix = np.random.default_rng(size).normal(size=(size, size))
    matrix += matrix.T
    least = np.linalg.eigvalsh(matrix)[0]
    with ctx.workprec(128):
        assert is_positive_definite(balls(matrix), least - 1e-13)
        assert not is_positive_definite(balls(matrix), least + 1e-13)
        assert not is_positive_definite(balls(matrix) + arb(0, 1e-6), least - 1e-13)


def test_scenarios_from_mappings_hold_true_doubles():
    scenario = load_scenario({"receiver": paper_receiver("active", 1, 1), "channel": {"transmission": 1}})
    assert {type(entry) for column in scenario.receiver.modes for entry in column} == {float}
    assert type(scenario.data.transmission) is float
