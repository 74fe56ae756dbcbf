"""The installed package does the main job: outside the checkout, in paths with spaces, and on the lowest
version of each dependency that it declares."""

import csv
import os
import re
import shutil
import subprocess
import sys
import tomllib
import venv
from pathlib import Path

import pytest

from tests.workflow.project import PATIENCE_SECONDS, REPOSITORY

pytestmark = pytest.mark.install

# What the starter project does not reach: CVXPY with Clarabel, xarray, and workbooks.
SLICE = (
    "tests/solver/test_frank_wolfe.py",
    "tests/analysis/test_minima_sdp.py",
    "tests/store/test_store.py",
    "tests/input/test_input_workbook.py",
)


def call(*command: str | Path, folder: Path) -> str:
    environment = {key: value for key, value in os.environ.items() if not key.startswith("PYTHON")}
    # The pins of CI are the newest versions.
    pins = environment.get("PIP_CONSTRAINT", "").replace(str(REPOSITORY / ".ci/constraints.txt"), "")
    environment["PIP_CONSTRAINT"] = pins.strip()
    done = subprocess.run(
        command, cwd=folder, env=environment, capture_output=True, text=True, timeout=PATIENCE_SECONDS
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


@pytest.fixture(scope="module")
def folder(tmp_path_factory) -> Path:
    """It holds an empty environment, and a git repository of the checkout's present files."""
    folder = tmp_path_factory.mktemp("installed") / "a folder"
    listed = call("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", folder=REPOSITORY)
    for name in listed.split("\0"):
        if (REPOSITORY / name).is_file():
            (folder / "source" / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(REPOSITORY / name, folder / "source" / name)
    author = ("-c", "user.name=test", "-c", "user.email=test@example.org")
    for step in (("init",), ("add", "."), (*author, "commit", "--no-gpg-sign", "-m", "snapshot")):
        call("git", *step, folder=folder / "source")
    venv.create(folder / "environment", symlinks=True)
    declared = tomllib.loads((REPOSITORY / "pyproject.toml").read_text("utf-8"))["project"]["dependencies"]
    lowest = ["==".join(re.split(">=|,", requirement)[:2]) for requirement in declared]
    pip(folder, "install", "--no-compile", *lowest, "pytest")
    return folder


def pip(folder: Path, *arguments: str | Path) -> None:
    call(
        sys.executable, "-m", "pip", "--python", folder / "environment/bin/python", *arguments, folder=folder
    )


def test_a_slice_of_the_tests_passes_on_the_lowest_versions(folder):
    output = call(folder / "environment/bin/python", "-m", "pytest", "-q", *SLICE, folder=folder / "source")
    assert " passed" in output


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_init_and_run_after_installing(folder, origin):
    """The two cases share their dependencies, which take most of the time, and nothing of qkdcore."""
    programs = folder / "environment/bin"
    requirement: str | Path = f"git+{(folder / 'source').as_uri()}"
    if origin == "wheel":
        call(sys.executable, "-m", "build", "--outdir", "dist", "source", folder=folder)
        (requirement,) = folder.glob("dist/*.whl")
    pip(folder, "uninstall", "--yes", "qkdcore")
    assert not (programs / "qkdcore").exists()
    pip(folder, "install", "--no-compile", requirement)

    project = folder / f"from {origin}"
    call(programs / "qkdcore", "init", project, folder=folder)
    output = call(programs / "qkdcore", "run", "-j2", folder=project)
    assert str(folder / "environment") in output
    assert "warning" not in output.lower()
    with (project / "results/key_rates.csv").open(encoding="utf-8") as table:
        rows = list(csv.DictReader(table))
    assert [row["status"] for row in rows] == ["key"] * 14
    assert (project / "results/figures/distance.pdf").is_file()
    assert "Verified" in call(programs / "qkdcore", "verify", rows[0]["certificate"], folder=project)
    if origin == "wheel":  # pip builds the same wheel from git
        assert "Nothing to be done" in call(programs / "qkdcore", "run", "-j2", folder=project)
        call(programs / "qkdcore", "run", "--report", "report.html", folder=project)
        assert "Key rate against distance" in (project / "report.html").read_text()
        call(programs / "qkdcore", "init", "--paper", "paper", folder=folder)
        assert "scan_witness" in call(programs / "qkdcore", "run", "-n", folder=folder / "paper")
