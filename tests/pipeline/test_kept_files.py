"""No command loses a user's file, and no small file takes long to refuse."""

import json
import shutil
import struct
import tracemalloc

import h5py
import numpy as np
import pytest
from click.testing import CliRunner

import qkdcore
from qkdcore._cli import main
from qkdcore._store import read_certificate
from qkdcore._store.archive import file_digest
from tests.support.cases import CHANNEL, ROOT, paper_receiver

PLAN = ROOT / "tests/data/format_2/plan_counts.h5"
CERTIFICATE = ROOT / "tests/data/format_1/certificate_paper.h5"
SCENARIO = {
    "receiver": paper_receiver("active", modes=1),
    "channel": CHANNEL,
    "analysis": {"bounds": "paper"},
}


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def time_tags(path, mode="w"):
    with h5py.File(path, mode) as file:
        file["tags"] = np.arange(100)


FOREIGN = {
    "time tags": time_tags,
    "text": lambda path: path.write_text("not HDF5 at all"),
    "half a plan": lambda path: path.write_bytes(PLAN.read_bytes()[:9000]),
    "a certificate with more in it": lambda path: time_tags(shutil.copyfile(CERTIFICATE, path), "r+"),
    "a stage file": lambda path: shutil.copyfile(CERTIFICATE.with_name("povm.h5"), path),
    "a folder": lambda path: path.mkdir(),
}


@pytest.mark.parametrize("make", FOREIGN.values(), ids=FOREIGN)
@pytest.mark.parametrize(("command", "option"), [("rate", "--certificate"), ("optimize", "--output")])
def test_what_is_not_ours_is_not_replaced(tmp_path, make, command, option):
    (tmp_path / "link.json").write_text(json.dumps(SCENARIO))
    make(tmp_path / "data.h5")
    before = contents(tmp_path)
    done = CliRunner().invoke(main, [command, str(tmp_path / "link.json"), option, str(tmp_path / "data.h5")])
    assert (done.exit_code, contents(tmp_path)) == (2, before)
    assert "not replaced" in done.output


def test_a_file_of_the_archive_is_not_replaced(tmp_path):
    archived = shutil.copyfile(CERTIFICATE, tmp_path / f"{file_digest(CERTIFICATE)[:20]}.h5")
    with pytest.raises(qkdcore.InputError, match="archive"):
        qkdcore.key_rate(SCENARIO, certificate=archived)


def test_every_earlier_plan_is_kept_and_named(tmp_path):
    plan = shutil.copyfile(PLAN, tmp_path / "plan.h5")
    planned = SCENARIO | {"analysis": {}, "finite": {"rounds": 1e9}}
    assert "plan.earlier-1.h5" in " ".join(qkdcore.key_rate(planned, certificate=plan).notes)
    second = plan.read_bytes()
    assert "earlier" not in " ".join(qkdcore.key_rate(planned, certificate=plan).notes)  # the very same plan
    (tmp_path / "link.json").write_text(json.dumps(SCENARIO))
    for _ in range(2):  # an asymptotic certificate can be made again at any time, and is replaced
        done = CliRunner().invoke(main, ["rate", str(tmp_path / "link.json"), "--certificate", str(plan)])
        assert done.exit_code == 0
    kept = {name: content for name, content in contents(tmp_path).items() if "earlier" in name}
    assert kept == {"plan.earlier-1.h5": PLAN.read_bytes(), "plan.earlier-2.h5": second}


def test_a_scenario_that_is_optimized_in_place_is_kept(tmp_path):
    written = "# my notes\n" + json.dumps(
        SCENARIO | {"optimize": {"source.key_basis_probability": [0.4, 0.6]}}
    )
    (tmp_path / "link.yaml").write_text(written)
    result = qkdcore.optimize(tmp_path / "link.yaml", output=tmp_path / "link.yaml")
    assert "link.earlier-1.yaml" in result.notes[-1]
    assert (tmp_path / "link.earlier-1.yaml").read_text() == written != (tmp_path / "link.yaml").read_text()


def newer(path):
    with h5py.File(shutil.copyfile(PLAN, path), "r+") as file:
        file.attrs["format_version"] = 99


def without_scores(path):
    with h5py.File(shutil.copyfile(PLAN, path), "r+") as file:
        del file["score"]


@pytest.mark.parametrize("make", [time_tags, FOREIGN["half a plan"], FOREIGN["text"], newer, without_scores])
def test_nobody_is_told_to_delete_or_rebuild_a_plan(tmp_path, make):
    make(tmp_path / "plan.h5")
    with pytest.raises(qkdcore.InputError) as refusal:
        qkdcore.key_length(tmp_path / "plan.h5", PLAN.with_name("run.csv"), 6e6)
    message = str(refusal.value).replace(str(tmp_path), "").lower()
    assert not [word for word in ("rebuild", "delete", "run again") if word in message]


def many_links(file):
    group = file.create_group("g")
    group["numbers"] = np.zeros(10_000)
    for number in range(500):
        file[f"g{number}"] = group


def one_text_many_times(file):
    """Each entry is a length and a place, and a forger can repeat the first."""
    texts = file.create_dataset("x", data=["a" * 100_000, *["b"] * 2000], dtype=h5py.string_dtype())
    return texts.id.get_offset(), lambda first: first * 2001


def overstated_length(file):
    texts = file.create_dataset("x", data=["a"], dtype=h5py.string_dtype())
    return texts.id.get_offset(), lambda first: struct.pack("<I", 2**31) + first[4:]


def dataset(*arguments, **options):
    def add(file):
        file.create_dataset("x", *arguments, **options)

    return add


FORGED = {
    "unwritten texts": dataset((6 * 10**7,), h5py.string_dtype()),
    "a long fill value": dataset((3000,), h5py.string_dtype(), fillvalue="a" * 30_000),
    "compressed zeros": dataset(data=np.zeros(10**6), compression="gzip"),
    "a vast chunk": dataset((1,), float, chunks=(2**28,), maxshape=(None,)),
    "lists of numbers": dataset((10,), h5py.vlen_dtype(float)),
    "vast entries": dataset((1,), "S400000000"),
    "empty rows": dataset((2**40, 0), float),
    "no shape": dataset(dtype=float),
    "an attribute of many texts": lambda file: file.attrs.create("format_version", ["2"] * 1000),
    "many links": many_links,
    "one text many times": one_text_many_times,
    "an overstated length": overstated_length,
}


@pytest.mark.parametrize("forge", FORGED.values(), ids=FORGED)
def test_a_small_forged_plan_is_refused_in_little_memory(tmp_path, forge):
    plan = shutil.copyfile(PLAN, tmp_path / "plan.h5")
    with h5py.File(plan, "r+") as file:
        patch = forge(file)
    if patch:
        offset, change = patch
        with plan.open("r+b") as raw:
            raw.seek(offset)
            changed = change(raw.read(16))
            raw.seek(offset)
            raw.write(changed)
    tracemalloc.start()
    try:
        with pytest.raises(qkdcore.InputError, match=r"too large|unwritten|no array|neither one number"):
            read_certificate(plan)
        assert tracemalloc.get_traced_memory()[1] < 5 * plan.stat().st_size + 10**6
    finally:
        tracemalloc.stop()


def test_an_attribute_that_overstates_its_length_is_refused_unread(tmp_path):
    with h5py.File(tmp_path / "plan.h5", "w", libver="earliest") as file:  # which has no checksums
        file.attrs.update(format_version=2, kind="certificate")
    content = (tmp_path / "plan.h5").read_bytes()
    true, false = (struct.pack("<IQ", length, content.index(b"GCOL")) for length in (11, 2**28))
    (tmp_path / "plan.h5").write_bytes(content.replace(true, false))
    with pytest.raises(qkdcore.InputError, match="the attribute kind is too large for its file"):
        read_certificate(tmp_path / "plan.h5")
