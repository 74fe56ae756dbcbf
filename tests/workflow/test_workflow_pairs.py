"""Entangled links in studies: two stations, each with its own first stages."""

import json
from dataclasses import asdict, replace

import pytest

import qkdcore
from qkdcore._input import load_scenario
from qkdcore._model.scenario import Counts
from qkdcore._report.captions import summary
from qkdcore._report.columns import RATE_COLUMNS
from qkdcore._report.quantities import quantity
from qkdcore._report.tables import rate_rows
from qkdcore._store.stages import Failure
from qkdcore._store.ties import counts_digest
from qkdcore._study import Rated
from qkdcore._workflow.jobs.stage import at_optima
from qkdcore._workflow.planning import tasks
from qkdcore._workflow.planning.digests import digest
from qkdcore._workflow.studies.expansion import load_studies
from tests.workflow.project import PRESENTING, STAGES_OF_A_CURVE, Project

STATION = {"scheme": "passive", "efficiency": {"H": 0.5, "V": 0.45, "D": 0.45, "A": 0.45}, "dark_count": 1e-7}
LINK = {
    "source": {"pairs_per_round": 0.05, "clock_rate_hz": 1e9},
    "alice": STATION,
    "receiver": STATION,
    "channel": {"alice_loss_db": 2, "loss_db": 20, "depolarization": 0.02},
}


def study_of(link=LINK, **study):
    return load_studies("config.yaml", link | {"studies": {"s": study}})[0]


def first_row(study):
    return rate_rows(study, [[Rated(curve.points[0], Failure("", 1))] for curve in study.curves])[0]


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("source.pairs_per_round", 0.1),
        ("channel.alice_loss_db", 5),
        ("channel.alice_distance_km", 5),
        ("alice.dark_count", 1e-6),
        ("alice.key_basis_probability", 0.8),
        ("alice.efficiency_tolerance", 0.01),
        ("alice.dead_time_ns", 20),
    ],
)
def test_a_swept_key_has_its_column_and_its_words(key, value):
    row = first_row(study_of(sweep={key: [value]}))
    assert row[key] == value
    assert row.keys() <= set(RATE_COLUMNS)
    assert "source.states" not in row
    assert "." not in quantity(key).words


def test_a_sweep_reaches_into_alices_optics_and_replaces_another_form_of_the_pair_rate():
    (scenario,) = study_of(sweep={"alice.optics.D": [40], "source.pair_rate_hz": [1e8]}).scenarios
    meant = {"alice": STATION | {"optics": {"D": 40}}, "source": LINK["source"] | {"pairs_per_round": 0.1}}
    assert scenario == load_scenario(LINK | meant)


def test_bob_is_another_name_for_the_receiver():
    assert study_of(bob={"dark_count": 1e-6}).scenarios == study_of(receiver={"dark_count": 1e-6}).scenarios
    with pytest.raises(qkdcore.InputError, match="bob"):
        study_of(bob={"dark_count": 1e-6}, receiver={"dark_count": 1e-5})


def test_a_window_stays_while_either_arm_has_a_curve(tmp_path):
    (tmp_path / "pass.csv").write_text("time (s),transmission\n0,0.1\n1,0.2\n2,0.1\n3,0.1\n")
    link = LINK | {"channel": {"alice_transmission": "pass.csv", "loss_db": 3, "time_range": [0, 1]}}
    (study,) = load_studies(
        tmp_path / "c.yaml", link | {"studies": {"s": {"sweep": {"channel.loss_db": [9]}}}}
    )
    row = first_row(study)
    assert (row["channel.file"], row["channel.time_range"]) == (["pass.csv"], (0, 1))


@pytest.mark.parametrize("changed", ["alice", "receiver"])
def test_one_stations_table_leaves_the_first_stages_of_the_other(changed):
    other_table = {"efficiency": STATION["efficiency"] | {"V": 0.4}}
    (before,), (after,) = study_of().curves, study_of(**{changed: other_table}).curves
    for of_alice in (False, True):
        for of in (tasks.povm, tasks.minima):
            digests = {digest(of(replace(curve, of_alice=of_alice))) for curve in (before, after)}
            assert len(digests) == (2 if of_alice == (changed == "alice") else 1)


def test_the_best_scenario_is_read_back_with_its_station():
    (curve,) = study_of().curves
    ((name, scenario),) = curve.scenarios.items()
    optima = {name: {"from": digest(scenario), "scenario": json.loads(json.dumps(asdict(scenario)))}}
    assert at_optima(curve, optima).scenarios == curve.scenarios


def test_a_rate_from_simulated_multiple_clicks_is_marked_as_a_forecast():
    study = study_of()
    (curve,) = study.curves
    rows = curve.points[0].scenario.source.rows(coarse=True)
    counts = Counts(("H", "V", "D", "A", "several"), ((1,) * 5,) * 6, (100,) * 6, rows=rows)
    for is_marked in (False, True):
        data = replace(counts, has_simulated_multiples=is_marked)
        point = replace(curve.points[0], scenario=replace(curve.points[0].scenario, data=data))
        measured = replace(study, curves=(replace(curve, points=(point,)),))
        assert first_row(measured)["forecast"] == is_marked
        assert ("Certified lower bounds" in summary(measured)) != is_marked


def test_a_runs_digest_follows_its_coincidences_and_not_the_order_of_the_stations():
    scenario = load_scenario(LINK)
    rows, outcomes = scenario.source.rows(coarse=True), ("H", "V", "D", "A", "several")

    def digest_of(cell, silent):
        clicks = [tuple(cell(row, column) for column in range(5)) for row in range(len(rows))]
        sent = tuple(sum(row) + silent for row in clicks)
        return counts_digest(scenario, Counts(outcomes, tuple(clicks), sent, rows=rows))

    run = digest_of(lambda alice, bob: 7 * alice + bob**2, 1000)
    assert run == digest_of(lambda bob, alice: 7 * alice + bob**2, 5000)
    assert run != digest_of(lambda alice, bob: 7 * alice + bob**2 + (alice == bob == 0), 1000)


@pytest.mark.slow
def test_a_change_to_alices_table_does_not_rebuild_bobs_stages(tmp_path):
    table = "detector,mode 1\nH,0.5\nV,0.45\nD,0.45\nA,0.45\n"
    config = LINK | {"alice": STATION | {"efficiency": "alice.csv"}, "studies": {"s": {}}}
    project = Project.create(tmp_path / "lab", config, {"alice.csv": table})
    project.run()
    bobs, hers = (project.stamps(f"[pm]*/s/{name}.h5") for name in ("curve", "curve.alice"))
    assert len(bobs) == len(hers) == 2

    project.write("config/alice.csv", table.replace("V,0.45", "V,0.3"))
    assert project.run().jobs == STAGES_OF_A_CURVE | PRESENTING
    assert project.stamps("[pm]*/s/curve.h5") == bobs
    assert project.stamps("[pm]*/s/curve.alice.h5").items().isdisjoint(hers.items())
    project.assert_current()


@pytest.mark.slow
def test_a_folder_of_runs_is_scored_under_an_entangled_plan(tmp_path):
    link = LINK | {"finite": {"rounds": 1e10}}
    runs = {"plan": "plan.h5", "folder": "runs", "leaks": "leaks.csv"}
    table = qkdcore.simulate(link, 1).sel(intensity="pairs").to_series().unstack(sort=False)
    files = {"runs/monday.csv": table.to_csv(), "leaks.csv": "run,leak\nmonday,40000\n"}
    project = Project.create(tmp_path / "lab", {"studies": {"runs": {"runs": runs}}}, files)
    plan = project.folder / "config/plan.h5"
    qkdcore.key_rate(link, certificate=plan)
    project.run()
    (row,) = project.rows("tables/runs.csv")
    length = qkdcore.key_length(plan, project.folder / "config/runs/monday.csv", 40000)
    assert int(row["key_length"]) == length.key_length > 0
