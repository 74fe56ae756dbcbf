"""Ctrl-C, a lack of memory and a write that fails each end in a message, and lose no file."""

import errno
import json
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import click
import pytest
from click.testing import CliRunner

import qkdcore
from qkdcore import _replacing
from qkdcore._cli import main
from qkdcore._cli.group import Commands
from qkdcore._replacing import holds_something, replace_file
from tests.support.cases import CHANNEL, ROOT, paper_receiver

CERTIFICATE = ROOT / "tests/data/format_1/certificate_paper.h5"
SCENARIO = {
    "receiver": paper_receiver("active", modes=1),
    "channel": CHANNEL,
    "analysis": {"bounds": "paper"},
    "optimize": {"source.key_basis_probability": [0.4, 0.6]},
}
WRITERS = {
    "rate": lambda path: qkdcore.key_rate(SCENARIO, certificate=path),
    "optimize": lambda path: qkdcore.optimize(SCENARIO, output=path),
    "report": lambda path: qkdcore.report(CERTIFICATE, path),
}


def raising(error):
    def call(*_, **__):
        raise error

    return call


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (KeyboardInterrupt(), 130, "Stopped by Ctrl-C.\n"),
        (MemoryError(), 1, "Error: There was not enough memory."),
        (OSError(errno.EROFS, "Read-only file system", "a/b"), 2, "Error: a/b: Read-only file system.\n"),
    ],
)
def test_any_command_ends_in_a_message(error, status, message):
    assert isinstance(main, Commands)
    done = CliRunner().invoke(Commands(commands=[click.Command("any", callback=raising(error))]), ["any"])
    assert done.exit_code == status
    assert done.stderr.startswith(message)


def printing_to(output, *arguments):
    command = [sys.executable, "-m", "qkdcore", *arguments]
    done = subprocess.run(command, cwd=ROOT, stdout=output, stderr=subprocess.PIPE, text=True, check=False)
    return done.returncode, done.stderr


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="only Linux has a device that is always full")
@pytest.mark.parametrize("arguments", [["--version"], ["rate", "--help"]])
def test_a_full_standard_output_is_named(arguments):
    with Path("/dev/full").open("w") as full:
        ending = printing_to(full, *arguments)
    assert ending == (2, "Error: The output cannot be written: No space left on device.\n")


def test_a_closed_pipe_is_no_failed_solve():
    reading, writing = os.pipe()
    os.close(reading)
    with os.fdopen(writing, "w") as pipe:
        assert printing_to(pipe, "--help") == (141, "")


@pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)
def test_a_read_only_folder_is_named(tmp_path, monkeypatch, write):
    monkeypatch.setattr(os, "access", lambda path, *_, **__: Path(path) != tmp_path)
    with pytest.raises(qkdcore.InputError, match="cannot be written: its folder is read-only"):
        write(tmp_path / "out")


@pytest.mark.parametrize("name", ["rate", "optimize", pytest.param("report", marks=pytest.mark.slow)])
def test_a_full_disk_is_named_and_leaves_the_earlier_file(tmp_path, monkeypatch, name):
    earlier = {"rate": CERTIFICATE.read_bytes(), "optimize": json.dumps(SCENARIO).encode(), "report": b""}
    (tmp_path / "out").write_bytes(earlier[name])
    monkeypatch.setattr(os, "fsync", raising(OSError(errno.ENOSPC, "No space left on device")))
    with pytest.raises(qkdcore.InputError, match="out cannot be written: No space left on device"):
        WRITERS[name](tmp_path / "out")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [earlier[name]]


@pytest.mark.parametrize("name", ["rate", "optimize"])
def test_what_another_command_stores_at_the_last_moment_is_kept(tmp_path, monkeypatch, name):
    plan = ROOT / "tests/data/format_2/plan_counts.h5"
    theirs = {"rate": plan.read_bytes(), "optimize": json.dumps(SCENARIO).encode()}[name]
    wait_for_lock = _replacing._only_writer

    def after_the_other(path):
        path.write_bytes(theirs)
        return wait_for_lock(path)

    monkeypatch.setattr(_replacing, "_only_writer", after_the_other)
    assert "out.earlier-1" in " ".join(WRITERS[name](tmp_path / "out").notes)
    assert (tmp_path / "out.earlier-1").read_bytes() == theirs


def test_of_files_that_are_written_at_once_none_is_lost(tmp_path):
    texts = [f"plan {number}" for number in range(8)]
    together = threading.Barrier(len(texts))

    def store(text):
        together.wait()
        return replace_file(tmp_path / "p.h5", lambda new: new.write_text(text), keep_earlier=holds_something)

    with ThreadPoolExecutor(len(texts)) as pool:
        kept = set(pool.map(store, texts))
    assert sorted(path.read_text() for path in tmp_path.iterdir()) == texts
    assert kept == {None, *tmp_path.glob("p.earlier-*.h5")}
