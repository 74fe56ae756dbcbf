"""Invented files in the shapes that labs save, each with its right result."""

import shutil

import pytest

import qkdcore
from qkdcore._errors import InputError
from qkdcore._input import load_scenario, read_yaml
from tests.support.cases import ROOT

CASES = ROOT / "tests" / "data" / "cases"


@pytest.fixture
def case(tmp_path, monkeypatch):
    """A case's scenario with some keys added, in a copy of its folder."""

    def scenario(name, file="scenario.yaml", **sections):
        shutil.copytree(CASES / name, tmp_path, dirs_exist_ok=True)
        monkeypatch.chdir(tmp_path)
        document = read_yaml(file)
        return document | {key: document.get(key, {}) | added for key, added in sections.items()}

    return scenario


def refusal(scenario):
    with pytest.raises(InputError) as caught:
        qkdcore.key_rate(scenario)
    assert "write 0" not in str(caught.value)
    return str(caught.value)


@pytest.mark.parametrize("name", ["two-axes-side-by-side", "two-axes-ragged"])
def test_two_axes_of_different_extent_are_both_named(case, name):
    message = refusal(case(name))
    assert "column 1" in message and "column 3" in message and "efficiency_range" in message


def test_two_axes_within_a_range_are_aligned(case):
    window = {"efficiency_range": [-200, 300]}
    side_by_side = load_scenario(case("two-axes-side-by-side", receiver=window))
    assert side_by_side == load_scenario(case("two-axes-side-by-side", "aligned.yaml", receiver=window))
    assert side_by_side.receiver.modes[:2] == ((0.05, 0.01), (0.14, 0.05))
    assert qkdcore.key_rate(case("two-axes-side-by-side", "aligned.yaml")).key_rate == 0


def test_a_file_per_detector(case):
    message = refusal(case("file-per-detector"))
    assert "efficiency_unit" in message and "efficiency_range" in message
    window = {"efficiency_range": [550, 800]}
    ragged = load_scenario(case("two-axes-ragged", receiver=window))
    scenario = case("file-per-detector", receiver=window | {"efficiency_unit": "percent"})
    assert load_scenario(scenario) == ragged
    at_550 = (0.41 + 0.172 * 49.8 / 100.5, 0.375 + 0.235 * 69.1 / 174.2)
    assert ragged.receiver.modes[0] == pytest.approx(at_550)
    listed = dict(zip(("H/D", "V/A"), zip(*ragged.receiver.modes, strict=True), strict=True))
    points_only = qkdcore.key_rate(scenario | {"receiver": {"scheme": "active", "efficiency": listed}})
    assert 0 < qkdcore.key_rate(scenario).key_rate <= points_only.key_rate * (1 + 1e-6)


def test_alices_probabilities(case):
    inferred = qkdcore.key_rate(case("alice-probabilities", "alice.yaml"))
    assert inferred.key_rate == pytest.approx(0.000416, rel=2e-3)
    assert "0.0099" in inferred.notes[0] and any("0.0099" in line for line in inferred.assumptions)
    stated = qkdcore.key_rate(
        case("alice-probabilities", "alice.yaml", source={"key_basis_probability": 0.5})
    )
    assert stated.key_rate == pytest.approx(0.0210, rel=2e-3)
    assert "0.0099" in stated.notes[0]
    uneven = qkdcore.key_rate(case("alice-probabilities", "bit.yaml"))
    assert "1,000,000,000 rounds of H and 10,000,000 of V" in uneven.notes[0]


def test_loss_in_decibels(case):
    lossless = qkdcore.key_rate(case("loss-db-ignored"))
    assert lossless.key_rate == pytest.approx(0.125, rel=1e-4)
    assert "loss_db_per_km has no effect" in lossless.notes[0] and "channel.loss_db" in lossless.notes[0]
    assert qkdcore.key_rate(case("loss-db-ignored", "loss_db.yaml")).key_rate == pytest.approx(
        0.00125, rel=1e-4
    )


def test_the_signals_mode(case):
    spread = qkdcore.key_rate(case("signal-spread-over-scan"))
    assert any("spread evenly" in line for line in spread.assumptions)
    wide = qkdcore.key_rate(case("signal-spread-over-scan", channel={"signal_mode": 400}))
    narrow = qkdcore.key_rate(case("signal-spread-over-scan", "narrow.yaml", channel={"signal_mode": 100}))
    assert wide.detection_probability == pytest.approx(0.1 * 0.2)
    assert wide.key_rate == pytest.approx(narrow.key_rate, rel=1e-4)
    assert wide.key_rate > 3 * spread.key_rate


def test_headings_that_are_not_understood_are_named(case):
    message = refusal(case("basis-channel-headers"))
    assert '"HV/CH1", "HV/CH2", "RL/CH1", "RL/CH2"' in message and "missing" not in message


def test_a_circular_basis(case, tmp_path):
    scenario = case("circular-basis")
    circular = qkdcore.key_rate(scenario).key_rate
    table = tmp_path / "counts.csv"
    table.write_text(table.read_text().replace("R", "D").replace("L", "A"))
    assert circular == qkdcore.key_rate(scenario).key_rate > 0


@pytest.mark.parametrize("file", ["scenario.yaml", "zeros.yaml"])
def test_sifted_counts_are_shown_their_form(case, file):
    assert "basis,sent,detected,errors" in refusal(case("sifted-only", file))


def test_uneven_brightness_points_to_the_source(case):
    with pytest.raises(
        qkdcore.InconsistentDataError, match="Alice's H and V click more often than her D and A"
    ):
        qkdcore.key_rate(case("uneven-source-brightness"))


def test_very_high_loss(case):
    near = qkdcore.key_rate(case("very-high-loss", "far.yaml", channel={"distance_km": 200})).key_rate
    far = qkdcore.key_rate(case("very-high-loss", "far.yaml"), certificate="far.h5").key_rate
    assert qkdcore.verify("far.h5").key_rate == far == pytest.approx(1e-10 * near, rel=1e-4)
    with pytest.raises(qkdcore.CertificationError, match="past what can be solved"):
        qkdcore.key_rate(case("very-high-loss", "far8.yaml"))
