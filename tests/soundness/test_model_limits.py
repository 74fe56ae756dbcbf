"""What is simulated, counted or covered must stay inside what the proof's model allows."""

import pytest

import qkdcore
from qkdcore._model.cover import Cover, NoSuchCover, cover_receiver
from qkdcore._model.layout import Output
from qkdcore._model.polarization import NAMED
from qkdcore._model.scenario import Receiver
from tests.support.cases import with_counts
from tests.support.forgeries import attribute, forge_file, intensity


def _dead_link(key_basis_probability):
    return {
        "source": {"key_basis_probability": key_basis_probability, "clock_rate_hz": 1e8},
        "receiver": {"scheme": "passive", "efficiency": dict.fromkeys("HVDA", 0.5), "dead_time_ns": 100},
        "channel": {"loss_db": 12, "depolarization": 0.02},
        "analysis": {"photons": 1},
    }


def test_a_veto_is_not_priced_from_a_table_with_fewer_key_rounds_than_stated(tmp_path):
    table = qkdcore.simulate(_dead_link(0.1), 1, rounds=1e12)
    table.isel(intensity=0).to_pandas().to_csv(tmp_path / "run.csv")
    honest = with_counts(_dead_link(0.1), tmp_path / "run.csv")
    assert qkdcore.key_rate(honest, certificate=tmp_path / "rate.h5").key_rate > 0

    with pytest.raises(qkdcore.QkdcoreError, match=r"probabilit|stated choices"):
        qkdcore.key_rate(with_counts(_dead_link(0.9), tmp_path / "run.csv"))
    change = intensity(0, "key_basis_probability", 0.9)
    with pytest.raises(qkdcore.CertificationError, match="stated choices"):
        qkdcore.verify(forge_file(tmp_path / "rate.h5", tmp_path / "forged.h5", change))


@pytest.mark.parametrize("probability", [1e-7, 1e-5, 1e-3])
def test_afterpulses_add_no_key_where_a_rare_setting_has_more_slots(probability):
    outputs = {
        "H": {"sees": "H", "detector": "a", "setting": "Z", "key": True},
        "V": {"sees": "V", "detector": "b", "setting": "Z", "key": True},
    }
    for state, detector in ("Da", "Ab"):
        for name in (f"{state}x", f"{state}y", state):
            outputs[name] = {"sees": state, "detector": detector, "setting": "X"}
    receiver = {
        "scheme": "custom",
        "settings": {"Z": 0.9, "X": 0.1},
        "outputs": outputs,
        "efficiency": {"a": 0.5, "b": 0.5, "Dx": 0, "Dy": 0, "Ax": 0, "Ay": 0},
    }
    link = {"channel": {"loss_db": 10, "depolarization": 0.1}, "analysis": {"method": "cutoff", "photons": 1}}
    without = qkdcore.key_rate(link | {"receiver": receiver}).key_rate
    rate = qkdcore.key_rate(link | {"receiver": receiver | {"afterpulse_probability": probability}}).key_rate
    assert 0.9 * without < rate <= without * (1 + 1e-6)


@pytest.mark.parametrize("loss", ["none", "common"])
def test_one_box_around_two_possible_modes_is_no_cover_if_it_is_too_bright(loss):
    outputs = tuple(Output(name, NAMED[name], 1.0, name, key=name in "HV") for name in "HVDA")
    modes = ((0.8, 0.8, 0.1, 0.1), (0.1, 0.1, 0.8, 0.8))
    receiver = Receiver("custom", modes, (0.0,) * 4, efficiency_tolerance=0.01, outputs=outputs)
    assert len(cover_receiver(receiver, Cover("corners", loss)).modes) == 32
    with pytest.raises(NoSuchCover):  # a corner has 0.8 in both arms
        cover_receiver(receiver, Cover("corners", loss, 2))


def test_a_cover_that_cannot_exist_is_rejected_as_a_false_proof(tmp_path):
    receiver = {"scheme": "active", "efficiency": {"H/D": 0.7, "V/A": 0.6}}
    qkdcore.key_rate({"receiver": receiver, "channel": {"loss_db": 3}}, certificate=tmp_path / "rate.h5")
    forged = forge_file(tmp_path / "rate.h5", tmp_path / "forged.h5", attribute("cover", "lossless_listed"))
    with pytest.raises(qkdcore.CertificationError, match="is rejected: Only a receiver with one setting"):
        qkdcore.verify(forged)


def test_a_stored_rate_keeps_the_warning_on_a_time_window(tmp_path):
    link = {
        "receiver": {"scheme": "active", "efficiency": {"H/D": 0.7, "V/A": 0.6}},
        "channel": {"loss_db": 3},
    }
    table = qkdcore.simulate(link, 1, rounds=1e8).isel(intensity=0).to_pandas()
    table.assign(outside_window=5).to_csv(tmp_path / "run.csv")
    made = qkdcore.key_rate(with_counts(link, tmp_path / "run.csv"), certificate=tmp_path / "rate.h5")
    [warning] = [each for each in made.warnings if "window" in each]
    assert warning in qkdcore.verify(tmp_path / "rate.h5").warnings
