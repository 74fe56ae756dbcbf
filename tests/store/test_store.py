"""Files of every released format must open, whole. The files in tests/data/format_* never change."""

import json
import shutil

import h5py
import numpy as np
import pytest
import xarray

import qkdcore
from qkdcore import _atomic
from qkdcore._analysis.choice import plan_relaxations
from qkdcore._analysis.formulation import Prepared
from qkdcore._analysis.minima import Minima
from qkdcore._analysis.photon_bounds import PhotonBounds
from qkdcore._analysis.povm import Povm, build_povm
from qkdcore._input import load_scenario
from qkdcore._observations import Observations
from qkdcore._pipeline.certify import certify
from qkdcore._store.stages import Failure, read_stage, write_stage
from tests.support.cases import REFERENCE, ROOT, assert_just_below

STORED = ROOT / "tests" / "data" / "format_1"
KINDS = {
    "povm": Povm,
    "minima": Minima,
    "observations": Observations,
    "bounds": PhotonBounds,
    "solve": qkdcore.KeyRateResult,
}
CASE = next(case for case in REFERENCE["rates"] if case["name"] == "active-2mode-eta0.18-flag_state2")
CLAIMS = json.loads((STORED / "claims.json").read_text())
LASERS = STORED.with_name("format_2")
LASER_CLAIMS = json.loads((LASERS / "claims.json").read_text())
DEVICES = STORED.with_name("format_3")
DEVICE_CLAIMS = json.loads((DEVICES / "claims.json").read_text())


def stored(kind):
    items = read_stage(STORED / f"{kind}.h5", KINDS[kind])
    assert items["failed"] == Failure("an example of a failed item", 3)
    return items["point"]


@pytest.mark.parametrize("name", CLAIMS)
def test_stored_certificates_verify(name):
    assert qkdcore.verify(STORED / name).key_rate == CLAIMS[name] > 0


@pytest.mark.parametrize("name", LASER_CLAIMS)
def test_stored_lasers_and_plans_verify(name):
    assert qkdcore.verify(LASERS / name).key_rate == LASER_CLAIMS[name] > 0
    with xarray.open_dataset(LASERS / name) as root:
        assert root.load().attrs["format_version"] == 2
        assert not [dimension for dimension in root.dims if dimension.startswith("phony")]


def test_a_stored_plan_still_gives_its_length():
    assert qkdcore.key_length(LASERS / "plan_counts.h5", LASERS / "run.csv", 6e6).key_length == 40_337_482


@pytest.mark.parametrize("name", DEVICE_CLAIMS)
def test_stored_proofs_for_any_device_verify(name):
    assert qkdcore.verify(DEVICES / name).key_rate == DEVICE_CLAIMS[name] > 0
    with xarray.open_dataset(DEVICES / name) as root:
        assert root.load().attrs["format_version"] == 3
        assert not [dimension for dimension in root.dims if dimension.startswith("phony")]


def test_a_stored_leak_that_is_only_a_balls_radius_verifies():
    """There are no errors here, and the file's leak of 2e-190 is less than today's arithmetic proves."""
    verified = qkdcore.verify(DEVICES / "certificate_noiseless.h5")
    assert verified.key_rate == 0.029910559279206796 and verified.leak < 1e-100


def test_a_stored_plan_for_time_bins_still_gives_its_length():
    assert qkdcore.key_length(DEVICES / "plan_time_bin.h5", DEVICES / "run.csv", 1e7).key_length == 57_983_048


def test_a_stored_complex_povm_opens_whole():
    (povm,) = read_stage(DEVICES / "povm.h5", Povm).values()
    assert povm.optics.lossless and povm.optics.layout.detectors == ("data", "monitor")
    for stored_operators, rebuilt in zip(povm.per_mode, build_povm(povm.optics, 2).per_mode, strict=True):
        np.testing.assert_allclose(stored_operators, rebuilt, atol=1e-15)
    assert np.abs(povm.per_mode[2].imag).max() > 0.01


def test_stored_stages_of_a_laser_open_whole():
    (povm,), (seen,), (result,) = (
        read_stage(LASERS / f"{kind}.h5", KINDS[kind]).values() for kind in ("povm", "observations", "solve")
    )
    assert (povm.optics.lone_modes, povm.optics.shared_modes) == (48, 16)
    assert seen.rows[:3] == ("signal Z", "signal X", "decoy Z")
    assert (result.key_rate, result.regime) == (LASER_CLAIMS["plan_counts.h5"], "finite")
    assert set(result.scores["signal"]) == {"key", *"HVDAZX"}


def test_stored_stages_still_give_the_reference_rate():
    scenario = load_scenario(CASE["scenario"])
    (relaxation,) = plan_relaxations(scenario)
    assert stored("povm").optics == relaxation.optics
    assert set(stored("bounds").tails) <= set(stored("minima").tails)
    assert stored("minima").per_photon_number["double_click", 2] == 0
    again = certify(
        scenario, stored("observations"), [Prepared(relaxation, stored("povm"), stored("bounds"))]
    )
    for result in (again.result, stored("solve")):
        assert_just_below(result.privacy_amplification, CASE["privacy_amplification"])
        assert result.photon_number_bounds == pytest.approx(CASE["photon_number_bounds"], abs=1e-8)


@pytest.mark.parametrize("kind", KINDS)
def test_what_is_read_is_written_again_unchanged(kind, tmp_path):
    write_stage(tmp_path / "again.h5", KINDS[kind], read_stage(STORED / f"{kind}.h5", KINDS[kind]), {})
    with (
        xarray.open_datatree(tmp_path / "again.h5") as again,
        xarray.open_datatree(STORED / f"{kind}.h5") as old,
    ):
        assert again.equals(old)
        renamed = ("scheme", "key_basis_probability")  # a POVM now holds its receiver's whole layout
        assert {k: v for k, v in old["item_0"].attrs.items() if k not in renamed}.items() <= again[
            "item_0"
        ].attrs.items()


@pytest.mark.parametrize("path", sorted(STORED.glob("*.h5")), ids=lambda path: path.name)
def test_xarray_opens_every_file_with_named_dimensions(path):
    with xarray.open_dataset(path) as root:
        assert root.load().attrs["format_version"] == 1
        assert {"item", "alice"} & set(root.dims)
        assert not [name for name in root.dims if name.startswith("phony")]


def flip_a_number(file):
    file["item_0/operator"][1, 0, 0, 1, 0, 0] += 1e-12


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (flip_a_number, "checksum does not match.*Delete it"),
        (lambda file: file.__delitem__("item_0"), "damaged.*Delete it"),
        (lambda file: file.attrs.__setitem__("format_version", 5), "format version 5.*Upgrade"),
        (lambda file: file.attrs.__delitem__("format_version"), "not written by qkdcore"),
        (lambda file: file.attrs.__setitem__("kind", "minima"), "of kind 'minima'"),
        (lambda file: file.__setitem__("other", h5py.ExternalLink("other.h5", "/")), "is a link"),
        (lambda file: file.create_dataset("huge", (2**40,), np.int8, chunks=(2**20,)), "too large"),
    ],
)
def test_a_file_that_cannot_be_used_says_what_to_do(change, message, tmp_path):
    path = shutil.copy(STORED / "povm.h5", tmp_path / "povm.h5")
    with h5py.File(path, "r+") as file:
        change(file)
    with pytest.raises(qkdcore.InputError, match=message):
        read_stage(path, Povm)


def test_a_failed_write_keeps_the_old_file(tmp_path, monkeypatch):
    def disk_full(descriptor):
        raise OSError(28, "No space left on device")

    old = shutil.copyfile(LASERS / "plan_counts.h5", tmp_path / "proof.h5").read_bytes()
    monkeypatch.setattr(_atomic.os, "fsync", disk_full)
    with pytest.raises(qkdcore.InputError, match="No space left"):
        qkdcore.key_rate(CASE["scenario"], certificate=tmp_path / "proof.h5")
    assert [(path.name, path.read_bytes()) for path in tmp_path.iterdir()] == [("proof.h5", old)]
