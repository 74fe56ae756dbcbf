"""A measured run keeps its first plan and earns its key once, however its table is saved."""

import json
import runpy
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

import qkdcore
from qkdcore._input import load_scenario, read_run
from qkdcore._model.scenario import Counts
from qkdcore._store.archive import file_digest
from qkdcore._store.stages import Failure
from qkdcore._store.ties import counts_digest
from qkdcore._workflow.jobs.job import Job
from qkdcore._workflow.jobs.results import read_lengths
from qkdcore._workflow.studies.expansion import load_studies
from tests.workflow.project import REPOSITORY

LINK = {
    "receiver": {"scheme": "active", "efficiency": {"H/D": [1], "V/A": [1]}},
    "channel": {"transmission": 0.1, "depolarization": 0.04},
    "finite": {"rounds": 8e6},
}
FULL = """alice,H,V,HV,D,A,DA,sent
H,98000,2000,0,50100,49900,0,2000000
V,2010,98100,0,49800,50000,0,2000000
D,50000,50050,0,97900,1990,0,2000000
A,49950,50100,0,2020,98050,0,2000000
"""
SIFTED = "basis,sent,detected,errors,double\nZ,4000000,200110,4010,0\nX,4000000,199960,4010,0\n"
FORMS = {
    "line ends": FULL.replace("\n", "\r\n"),
    "semicolons": FULL.replace(",", ";"),
    "rows in another order": "\n".join(FULL.splitlines()[i] for i in (0, 4, 3, 2, 1)),
    "sifted": SIFTED,
}
ANOTHER_RUN = FULL.replace("97900", "97950")


@pytest.fixture(scope="module")
def plans(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plans")
    for name, secrecy in (("first.h5", 1e-10), ("second.h5", 1e-9)):
        qkdcore.key_rate(LINK | {"finite": {"rounds": 8e6, "secrecy": secrecy}}, certificate=folder / name)
    return folder


@pytest.fixture
def score(tmp_path, plans, monkeypatch):
    """The jobs of one run of the workflow, in this process. Tables are named STUDY/RUN."""
    monkeypatch.chdir(tmp_path)
    main = runpy.run_path(str(REPOSITORY / "scripts/score_run.py"))["main"]

    def scored(plan, tables):
        shutil.rmtree("config", ignore_errors=True)
        sections = {}
        for name, text in tables.items():
            file = Path(f"config/{name}.csv")
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_bytes(text.encode())
            folder = file.parent.name
            sections[folder] = {
                "runs": {"plan": str(plans / plan), "folder": folder, "leaks": f"{folder}.csv"}
            }
            rows = "".join(f"{each.name},40000\n" for each in file.parent.iterdir())
            Path(f"config/{folder}.csv").write_text(f"run,leak\n{rows}")
        studies, outputs = load_studies("config/config.yaml", {"studies": sections}), []
        for study in studies:
            for run in study.runs:
                outputs.append(f"results/runs/{study.name}/{run.name}.json")
                main(Job({}, outputs[-1:], {"run": vars(run)}, "results"))
        lengths = (read_lengths(study, {"scored": outputs}, Path("results")) for study in studies)
        return [each.result for of_study in lengths for each in of_study]

    return scored


@pytest.mark.parametrize("table", FORMS.values(), ids=FORMS)
def test_every_form_of_a_table_has_one_digest_and_another_run_has_its_own(tmp_path, table):
    scenario, digests = load_scenario(LINK), []
    for text in (FULL, table, ANOTHER_RUN):
        (tmp_path / "run.csv").write_bytes(text.encode())
        digests.append(counts_digest(scenario, read_run(tmp_path / "run.csv", scenario)))
    assert digests[0] == digests[1] != digests[2]


def test_the_full_and_the_sifted_table_of_a_time_bin_run_have_one_digest():
    scenario = load_scenario(REPOSITORY / "docs/examples/time-bin.yaml")
    full = read_run(REPOSITORY / "docs/examples/time-bin-run.csv", scenario)
    totals = {row: [0, 0] for row in scenario.source.rows(coarse=True)}
    for (intensity, state), clicks, sent in zip(full.rows, full.clicks, full.sent, strict=True):
        cells, basis = dict(zip(full.outcomes, clicks, strict=True)), scenario.source.basis_of(state)
        totals[intensity, basis][0] += sent
        totals[intensity, basis][1] += cells["early"] + cells["late"] if basis == "Z" else cells["between"]
    sent, detected = zip(*totals.values(), strict=True)
    sifted = Counts(("correct", "error"), tuple((n, 0) for n in detected), sent, rows=tuple(totals))
    assert counts_digest(scenario, sifted) == counts_digest(scenario, full)


def test_the_digest_does_not_follow_a_plans_choice_of_the_key_basis(tmp_path):
    (tmp_path / "run.csv").write_text(SIFTED)
    scenario = load_scenario(LINK)
    table = read_run(tmp_path / "run.csv", scenario)
    assert counts_digest(scenario, replace(table, clicks=table.clicks[::-1])) == counts_digest(
        scenario, table
    )


def test_the_digest_does_not_follow_whether_a_plan_swaps_the_detectors(tmp_path):
    (tmp_path / "run.csv").write_text(SIFTED)
    plain = load_scenario(LINK)
    swapping = replace(plain, receiver=replace(plain.receiver, swap_detectors=True))
    table = read_run(tmp_path / "run.csv", plain)
    assert counts_digest(swapping, table) == counts_digest(plain, table)


def test_a_run_that_is_saved_again_keeps_its_plan(score):
    assert score("first.h5", {"s/monday": FULL})[0].key_length > 0
    again, new = score("second.h5", {"s/monday": FORMS["semicolons"], "s/tuesday": ANOTHER_RUN})
    assert "scored by another plan" in again.reason
    assert new.key_length > 0


def test_a_copy_earns_nothing_in_any_study_and_a_renamed_run_says_so(score):
    (first,) = score("first.h5", {"s/monday": FULL})
    copy, original, elsewhere = score("first.h5", {"s/a": FULL, "s/monday": FULL, "t/b": FORMS["line ends"]})
    assert original == first
    reason = "This run has the same counts as monday.csv in the study s, and a run earns its key only once."
    assert copy == elsewhere == Failure(reason, 2)
    (renamed,) = score("first.h5", {"s/a": FULL})
    assert renamed.key_length == first.key_length
    assert "scored before as monday.csv" in renamed.warnings[0]


@pytest.mark.parametrize(("form", "has_table"), [("line ends", False), ("semicolons", True)])
def test_a_tie_by_bytes_from_an_earlier_version_still_binds(score, plans, form, has_table):
    Path("results/scored").mkdir(parents=True)
    Path("run.csv").write_text(FULL)
    sha256, plan = file_digest("run.csv"), file_digest(plans / "first.h5")
    Path(f"results/scored/{sha256[:20]}.json").write_text(json.dumps({"plan_sha256": plan}))
    if has_table:
        Path("results/tables").mkdir()
        table = f"study,run,rounds,key_rounds,run_sha256\ns,monday.csv,8000000,200110,{sha256}\n"
        Path("results/tables/s.csv").write_text(table)
    assert f"certificates/{plan[:20]}.h5" in score("second.h5", {"s/monday": FORMS[form]})[0].reason
    # From then on it is known by its counts, and a run that only shares its totals is free.
    assert score("second.h5", {"s/tuesday": ANOTHER_RUN})[0].key_length > 0
    copy, original = score("first.h5", {"s/a": FULL, "s/monday": FULL})
    assert isinstance(copy, Failure) == has_table != isinstance(original, Failure)


def test_prose_is_no_run_and_a_leak_without_a_run_is_named(tmp_path):
    files = {"README.txt": "Taken on 3\nand 4", "log.txt": "Cloudy.\nGate: 400", "a.txt": FULL, "b.dat": FULL}
    (tmp_path / "runs").mkdir()
    for name, text in (files | {"../plan.h5": "x", "leaks.csv": "run,leak\nb.dat,1\nc,2\n"}).items():
        (tmp_path / "runs" / name).write_text(text)
    runs = {"plan": "plan.h5", "folder": "runs", "leaks": "runs/leaks.csv"}
    (study,) = load_studies(tmp_path / "config.yaml", {"studies": {"s": {"runs": runs}}})
    assert [Path(run.file).name for run in study.runs] == ["a.txt"]
    for note, named in zip(study.notes, ('a leak for "b.dat", "c"', "README.txt", "log.txt"), strict=True):
        assert named in note
