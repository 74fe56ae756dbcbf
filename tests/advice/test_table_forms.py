"""Every receiver's honest runs pass the guards in every form of table, and a costly form says so."""

import re
from dataclasses import replace

import numpy as np
import pytest

import qkdcore
from qkdcore._fit.examples import simulated_outcomes
from qkdcore._input import load_scenario
from qkdcore._model.records import Table, key_round_chances
from qkdcore._model.scenario import Counts
from qkdcore._observations import observe
from qkdcore._pipeline.scoring import open_plan
from qkdcore._tallies import sending_doubles
from tests.support.cases import ROOT, decoys, laser_scenario
from tests.support.sampled_counts import draw_run, sift, write_run

CASES = ROOT / "tests" / "data" / "cases"
ROUNDS = 10**10
TIME_BIN = {"scheme": "time_bin", "efficiency": {"data": 0.6, "monitor": 0.5}, "dark_count": 1e-6}
SIX_STATES = {
    "scheme": "custom",
    "settings": {"Z": 0.6, "X": 0.2, "Y": 0.2},
    "outputs": {
        name: {"sees": name, "setting": "ZXY"[place // 2], "detector": "ab"[place % 2], "key": place < 2}
        for place, name in enumerate("HVDARL")
    },
    "efficiency": {"a": 0.2, "b": 0.19},
}
LINKS = {
    "time bins": laser_scenario(source=decoys() | {"states": {"H": 0, "V": 90, "D": 45}})
    | {"receiver": TIME_BIN},
    "six states": laser_scenario(source=decoys() | {"states": dict(zip("HVDARL", "HVDARL", strict=True))})
    | {"receiver": SIX_STATES},
    "both bases": laser_scenario(
        modes=1,
        source=decoys() | {"key_bases": "both", "state_probabilities": {"D": 0.4, "A": 0.6}},
        finite={"test_fraction": 0.05},
    ),
    "memory": laser_scenario(
        modes=1,
        distance=5,
        source=decoys() | {"clock_rate_hz": 1e8},
        receiver={"hold_off_ns": 2000, "afterpulse_probability": 0.02},
    ),
    "modes that favour one detector each": laser_scenario(
        receiver={"efficiency": {"H/D": [0.2, 0.001], "V/A": [0.001, 0.2]}}
    ),
}


def sampled(scenario, form, seed):
    """A run of the simulated channel, as a table with these columns."""
    outcomes, sending = simulated_outcomes(scenario, observe(scenario)), sending_doubles(scenario.source)
    table = Table(scenario.receiver.layout, scenario.source, form)
    hidden = key_round_chances(scenario).astype(float) * bool(scenario.finite.test_fraction)
    chances = np.zeros((len(table.rows), len(form) + 2))
    for row, i, x, _ in table.parts():
        shown, key = table.members[x] @ (outcomes[i, x] * (1 - hidden[i, x])), outcomes[i, x] @ hidden[i, x]
        chances[row] += sending[i, x] * np.array([*shown, key, 1 - key - shown.sum()])
    cells = np.random.default_rng(seed).multinomial(ROUNDS, chances.ravel()).reshape(chances.shape).tolist()
    key = tuple(row[-2] for row in cells) if scenario.finite.test_fraction else None
    return Counts(
        form, tuple(tuple(row[:-2]) for row in cells), tuple(map(sum, cells)), rows=table.rows, key=key
    )


@pytest.mark.parametrize(
    ("name", "is_full"),
    [
        *((name, True) for name in ("time bins", "both bases", "modes that favour one detector each")),
        pytest.param("memory", True, marks=pytest.mark.slow),
        *(
            pytest.param(name, False, marks=pytest.mark.slow)
            for name in ("time bins", "both bases", "memory")
        ),
        pytest.param("six states", True, marks=pytest.mark.slow),
    ],
)
def test_honest_runs_pass_without_a_warning(name, is_full, tmp_path):
    scenario = LINKS[name] | {"finite": LINKS[name].get("finite", {}) | {"rounds": ROUNDS}}
    forecast = qkdcore.key_rate(scenario, certificate=tmp_path / "plan.h5")
    plan = open_plan(tmp_path / "plan.h5")
    forms = plan.scenario.receiver.layout.table_forms
    table = sampled(plan.scenario, forms[0 if is_full else -2], seed=1)
    result = plan.length_of_table(table, 1.05 * forecast.leak * ROUNDS)
    assert result.warnings == []
    said = re.search(r"costs (?:about (\d+)%|(all))", " ".join(result.notes))
    share = 1 - float(said[1] or 100) / 100 if said else 1
    assert result.key_length == pytest.approx(share * forecast.key_length, abs=0.1 * forecast.key_length)
    if forecast.key_length:
        assert "The leak of" in plan.length_of_table(table, 0.5 * forecast.leak * ROUNDS).warnings[0]
        uneven = replace(table, sent=(round(1.001 * table.sent[0]), *table.sent[1:]))
        with pytest.raises(qkdcore.InconsistentDataError, match="Alice's probabilities"):
            plan.length_of_table(uneven, 0)


@pytest.mark.slow
def test_the_cost_of_a_form_is_said_beforehand_and_afterwards(tmp_path):
    scenario = laser_scenario(
        "passive", modes=1, receiver={"key_basis_probability": 0.3}, finite={"rounds": ROUNDS}
    )
    plan = qkdcore.key_rate(scenario, certificate=tmp_path / "plan.h5")
    run = draw_run(scenario, ROUNDS, seed=1)
    full, bare = (
        qkdcore.key_length(tmp_path / "plan.h5", write_run(tmp_path / "run.csv", table), plan.leak * ROUNDS)
        for table in (run, sift(run, witness=False))
    )
    lost = 100 * (1 - bare.key_length / full.key_length)
    (before,), (after,) = plan.notes, [note for note in bare.notes if note not in bare.warnings]
    assert lost > 3 and full.notes == [] and "`cross`" in before and "`cross`" in after
    assert float(re.search(r"only about (\d+)%", before)[1]) == pytest.approx(100 - lost, abs=2.5)
    assert float(re.search(r"costs about (\d+)%", after)[1]) == pytest.approx(lost, abs=2.5)


def test_a_table_without_double_clicks_gets_the_key_that_its_plan_promises(tmp_path):
    case = CASES / "sifted-no-double"
    plan = qkdcore.key_rate(case / "plan.yaml", certificate=tmp_path / "plan.h5")
    assert plan.table_forms == ["full", "sifted with the column `double`", "sifted"] and not plan.notes
    assert qkdcore.verify(tmp_path / "plan.h5").table_forms == plan.table_forms
    result = qkdcore.key_length(tmp_path / "plan.h5", case / "run.csv", 1.1e6)
    assert result.key_length == pytest.approx(plan.key_length, rel=0.05)
    assert "cannot show" in result.assumptions[-1]


@pytest.mark.slow
def test_a_table_without_cross_clicks_gets_a_key():
    assert qkdcore.key_rate(CASES / "sifted-no-cross" / "scenario.yaml").key_length > 1e6


def test_a_wrong_share_of_the_monitor_is_named(tmp_path):
    stated = LINKS["time bins"] | {"finite": {"rounds": ROUNDS}}
    qkdcore.key_rate(stated, certificate=tmp_path / "plan.h5")
    true = load_scenario(stated | {"receiver": TIME_BIN | {"monitor_share": 0.2}})
    table = sampled(true, true.receiver.layout.click_names, seed=1)
    with pytest.raises(
        qkdcore.InconsistentDataError, match=r"would fit with receiver.monitor_share at 0\.(2|199)"
    ):
        open_plan(tmp_path / "plan.h5").length_of_table(table, 1e7)
