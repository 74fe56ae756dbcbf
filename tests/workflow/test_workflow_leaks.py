"""Sources that leak, and receivers that swap or go dead, in studies."""

import json
import shutil
from itertools import compress

import numpy as np
import pytest

import qkdcore
from qkdcore._observations import observe
from qkdcore._report.columns import RATE_COLUMNS
from qkdcore._report.quantities import quantity
from qkdcore._report.tables import rate_rows
from qkdcore._store.stages import Failure
from qkdcore._study import Rated
from qkdcore._workflow.planning import tasks
from qkdcore._workflow.planning.digests import digest
from qkdcore._workflow.planning.layout import STAGES
from qkdcore._workflow.studies.expansion import load_studies
from tests.support.cases import decoys, laser_scenario
from tests.workflow.project import Project

SOURCE = decoys() | {"clock_rate_hz": 1e8, "memory_rounds": 1}
ALL_MAKE_KEY = decoys()["intensities"]
for name, intensity in SOURCE["intensities"].items():
    intensity["makes_key"] = name == "signal"
ACTIVE, PASSIVE = (laser_scenario(scheme, 1, source=SOURCE) for scheme in ("active", "passive"))
DOT = PASSIVE | {"source": {"intensities": {"dot": {"photon_numbers": [0.9, 0.099, 0.001]}}}}
OWN_COLUMN = {"H/D": [0.2], "V/A": [0.18], "D": [0.15]}


def study_of(link, **study):
    return load_studies("config.yaml", link | {"studies": {"s": study}})[0]


def first_row(study):
    return rate_rows(study, [[Rated(curve.points[0], Failure("", 1))] for curve in study.curves])[0]


@pytest.mark.parametrize(
    ("link", "key", "value", "rerun"),
    [
        (PASSIVE, "source.side_channels.state", 1e-6, STAGES[4:]),
        (PASSIVE, "source.side_channels.intensity", 1e-6, STAGES[4:]),
        (PASSIVE, "source.side_channels.trojan_photons", 1e-6, STAGES[4:]),
        (PASSIVE, "source.phase_randomness", 0.99, STAGES[4:]),
        (PASSIVE, "source.patterning", 0.01, STAGES[4:]),
        (PASSIVE, "source.memory_rounds", 3, STAGES[4:]),
        (DOT, "source.attenuation_db", 3, STAGES[2:]),
        (PASSIVE, "receiver.dead_time_ns", 50, STAGES[2:]),
    ],
)
def test_a_swept_flaw_has_its_column_and_its_words_and_reruns_only_its_stages(link, key, value, rerun):
    study = study_of(link, sweep={key: [value]})
    assert first_row(study)[key] == value
    assert key in RATE_COLUMNS
    assert quantity(key).words != key

    (scenario,) = study.scenarios
    assert np.array_equal(observe(tasks.experiment_of(scenario)).upper, observe(scenario).upper)
    assert changed_stages(study, study_of(link)) == rerun


def changed_stages(one, other):
    of_stages = (tasks.povm, tasks.minima, tasks.observations, tasks.bounds, tasks.scenarios)
    digests = ([digest(list(of(study.curves[0]).values())) for of in of_stages] for study in (one, other))
    return tuple(compress(STAGES, map(str.__ne__, *digests)))


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ({}, {"swap_detectors": True}),
        ({}, {"efficiency": OWN_COLUMN}),
        ({"efficiency": OWN_COLUMN}, {"efficiency": {"H/D": [0.2], "V/A": [0.18], "A": [0.15]}}),
    ],
)
def test_a_swap_and_an_own_column_reach_every_stage(before, after):
    assert changed_stages(study_of(ACTIVE, receiver=before), study_of(ACTIVE, receiver=after)) == STAGES


def test_the_table_names_each_column_of_efficiencies():
    row = first_row(study_of(ACTIVE, receiver={"efficiency": OWN_COLUMN}))
    assert json.loads(json.dumps(row["receiver.efficiency"])) == OWN_COLUMN


def test_one_side_channel_drops_no_other():
    curves = [{"label": "a", "source": {"side_channels": {"intensity": 1e-8}}}]
    sweep = {"source.side_channels.trojan_photons": [1e-9]}
    study = study_of(ACTIVE, source={"side_channels": {"state": 1e-7}}, curves=curves, sweep=sweep)
    source = study.scenarios[0].source
    assert (source.state_leak, source.intensity_leak, source.trojan_photons) == (1e-7, 1e-8, 1e-9)


def test_a_parameter_stands_for_one_photon_numbers_tolerance():
    dot = DOT["source"]["intensities"]["dot"] | {"tolerance": [0, 0.02, "pairs"]}
    study = study_of(DOT, source={"intensities": {"dot": dot}}, sweep={"pairs": [0.3]})
    assert first_row(study)["source.intensities.dot.tolerance"] == (0, 0.02, 0.3)


@pytest.mark.parametrize(
    ("study", "message"),
    [
        ({"sweep": {"source.side_channels.trojan": [0]}}, "source.side_channels.trojan_photons"),
        ({"sweep": {"receiver.swap_detectors": [0, 1]}}, "no numeric key"),
        (
            {"source": {"intensities": ALL_MAKE_KEY}, "sweep": {"source.side_channels.intensity": [0, 1e-8]}},
            "only one intensity may make key",
        ),
        (
            {
                "sweep": {"source.side_channels.state": [0]},
                "curves": [{"label": "a", "source": {"side_channels": {"state": 1e-6}}}],
            },
            "fixed here and is also swept",
        ),
    ],
)
def test_a_sweep_that_cannot_be_meant_is_refused(study, message):
    with pytest.raises(qkdcore.InputError, match=message):
        study_of(ACTIVE, **study)


def test_each_basis_of_a_key_with_no_sample_has_its_own_stages():
    (one,), (both,) = (
        study_of(ACTIVE, source={"key_bases": bases}, finite={"rounds": 1e9}).curves
        for bases in ("one", "both")
    )
    for of in (tasks.povm, tasks.minima, tasks.observations, tasks.bounds):
        assert len(set(map(digest, of(both).values()))) == 2 * len(of(one))


@pytest.mark.slow
def test_a_plan_for_both_bases_and_a_dead_time_scores_runs_with_their_followed_rounds(tmp_path):
    link = PASSIVE | {
        "source": SOURCE | {"key_bases": "both"},
        "receiver": PASSIVE["receiver"] | {"dead_time_ns": 20},
        "finite": {"rounds": 1e9},
    }
    project = Project.create(tmp_path / "lab", link | {"studies": {"plan": {}}})
    project.run()
    (planned,) = project.rows()
    plan = shutil.copy(project.folder / planned["certificate"], project.folder / "config/plan.h5")
    assert int(planned["forecast_key_length"]) == qkdcore.verify(plan).key_length > 0
    assert float(planned["key_rate"]) == pytest.approx(qkdcore.key_rate(link).key_rate, rel=1e-6)

    for name, seed, dropped in (("good", 1, []), ("unwatched", 2, ["followed"])):
        table = qkdcore.simulate(link, seed).to_series().unstack("outcome", sort=False)
        project.write(f"config/runs/{name}.csv", table.drop(columns=dropped).to_csv())
    project.write("config/leaks.csv", "run,leak\ngood,1200000\nunwatched,1200000\n")
    runs = {"plan": "plan.h5", "folder": "runs", "leaks": "leaks.csv"}
    project.write_config({"studies": {"runs": {"runs": runs}}})
    project.run(status=2)
    good, unwatched = project.rows("tables/runs.csv")
    length = qkdcore.key_length(plan, project.folder / "config/runs/good.csv", 1200000)
    assert int(good["key_length"]) == length.key_length > 0
    assert float(good["veto_cost"]) == length.veto_cost > 0
    assert good["announced_sums"] == "{} | {}".format(*length.announced_sums)
    assert (unwatched["status"], "followed" in unwatched["reason"]) == ("refused", True)
