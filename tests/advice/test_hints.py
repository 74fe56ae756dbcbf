"""Counts that do not fit: the first hint is the true fault, and a scenario that follows any hint passes."""

import copy
import re

import pytest
import yaml

import qkdcore
from tests.support.cases import ROOT, decoys, laser_scenario, with_counts
from tests.support.sampled_counts import draw_run, sift, write_run

CASES = ROOT / "tests" / "data" / "cases"
EDIT = re.compile(r"((?:source|receiver|finite)\.[\w.]+)(?: at (\{.*?\}|\S+) in place of|: (unknown))")


def case(name):
    scenario = yaml.safe_load((CASES / name).read_text())
    return with_counts(scenario, (CASES / name).parent / scenario["counts"]["file"])


def hints(scenario):
    """Each as the keys and values that it proposes, with its text."""
    with pytest.raises(qkdcore.InconsistentDataError) as refusal:
        qkdcore.key_rate(scenario)
    lines = [line for line in str(refusal.value).splitlines() if "would fit with" in line]
    return [
        ({key: yaml.safe_load(value or word) for key, value, word in EDIT.findall(line)}, line)
        for line in lines
    ]


def following(scenario, edits):
    scenario = copy.deepcopy(scenario)
    states = scenario["source"].setdefault("states", {"H": 0, "V": 90, "D": 45, "A": 135})
    for key, value in edits.items():
        *path, last = key.split(".")
        section = scenario
        for part in path:
            if not isinstance(section[part], dict):
                section[part] = dict.fromkeys(states, section[part])
            section = section[part]
        section[last] = value
    return scenario


def require_all_to_fit(scenario, found):
    for edits, _ in found:
        assert edits
        qkdcore.key_rate(following(scenario, edits))  # which raises unless the counts fit


@pytest.mark.parametrize(
    ("name", "truth", "words"),
    [
        (
            "hint-does-not-fit/stated.yaml",
            {"source.intensities.vacuum.mean_photons": 0, "receiver.key_basis_probability": 0.45},
            "",
        ),
        (
            "background-taken-for-decoy/scenario.yaml",
            {"source.intensities.vacuum.mean_photons": 0},
            "clicks alike for every state, as if it were empty",
        ),
        ("one-dim-state/stated.yaml", {"source.intensities.signal.mean_photons.V": 0.15}, ""),
        (
            "tilted-analyser/scenario.yaml",
            {"receiver.optics": {"H": 0, "V": 82, "D": 52, "A": 128}},
            "tilted",
        ),
    ],
)
@pytest.mark.slow
def test_the_first_hint_is_the_fault_of_the_case(name, truth, words):
    found = hints(case(name))
    edits, text = found[0]
    assert edits == {key: pytest.approx(value, rel=0.01) for key, value in truth.items()} and words in text
    require_all_to_fit(case(name), found)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scheme", "truth", "form", "finite"),
    [
        ("active", {"source.states.D": 33}, dict, True),
        ("active", {"source.intensities.decoy.mean_photons": 0.3}, sift, True),
        ("active", {"receiver.dark_count": 1e-7}, dict, False),
        ("active", {"finite.test_fraction": 0.04}, dict, True),
        ("passive", {"source.intensities.decoy.mean_photons.A": 0.05}, dict, False),
    ],
)
def test_a_planted_fault_is_found(scheme, truth, form, finite, tmp_path):
    stated = laser_scenario(scheme, modes=1, source=decoys())
    if finite:
        stated["finite"] = {"rounds": 1e10, "test_fraction": 0.05 if "finite.test_fraction" in truth else 0}
    run = form(draw_run(following(stated, truth), 1e10, seed=1))
    scenario = with_counts(stated, write_run(tmp_path / "run.csv", run))
    found = hints(scenario)
    assert {key: pytest.approx(value, rel=0.15) for key, value in truth.items()} in [
        edits for edits, _ in found
    ]
    require_all_to_fit(scenario, found)


def test_an_asymptotic_rate_below_the_finite_one_says_why():
    asymptotic, finite = (
        qkdcore.key_rate(case(f"asymptotic-below-finite/{name}.yaml")) for name in ("asymptotic", "finite")
    )
    assert asymptotic.key_rate < finite.key_rate
    assert re.search("confidence intervals cost.*`finite`", " ".join(asymptotic.notes))


def test_uneven_coincidences_are_pointed_to_a_station_for_alice():
    with pytest.raises(qkdcore.InconsistentDataError, match="section `alice`"):
        qkdcore.key_rate(case("coincidence-table/zeros.yaml"))
