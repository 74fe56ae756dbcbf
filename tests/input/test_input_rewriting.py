import copy
import random

import pytest

from qkdcore._errors import InputError
from qkdcore._input import load_scenario, read_yaml, rewrite_scenario

TEXT = """
source:
  intensities:
    "1e5": &signal {mean_photons: 0.5, probability: 50%}
    μ.2: {mean_photons: {a: 0.4, h: 0.1, v: 0.2, d: 0.1}, probability: 0.5}
receiver: {scheme: active, efficiency: tables/eta.csv, dark_count: 1e-7}
channel: {loss_db: 20}
finite: {rounds: 1e10}
"""


@pytest.fixture
def scenario(save):
    save("H/D,V/A\n0.2,0.18\n", "tables/eta.csv")
    return save(TEXT, "scenario.yaml")


@pytest.mark.parametrize("name", ["best.yaml", "tables/best.json", "elsewhere/best.yaml"])
def test_the_written_file_gives_the_same_scenario_alone(scenario, tmp_path, name):
    (tmp_path / "elsewhere").mkdir()
    draw = random.Random(1).random
    share, settings = draw(), {}
    for key in ("source.key_basis_probability", "receiver.key_basis_probability", "finite.test_fraction"):
        settings[key] = draw()
    settings |= {
        "source.intensities.1e5.mean_photons": 1e-5,
        "source.intensities.1e5.probability": share,
        "source.intensities.μ.2.probability": 1 - share,
        "source.intensities.μ.2.key_basis_probability": 0.25,
        "source.intensities.μ.2.mean_photons.A": 0.3,
    }
    returned = rewrite_scenario(scenario, settings, tmp_path / name)
    loaded = load_scenario(tmp_path / name)
    assert loaded == load_scenario(returned)
    assert returned["receiver"]["efficiency"] == str(tmp_path.resolve() / "tables" / "eta.csv")
    assert str(tmp_path) not in read_yaml(tmp_path / name)["receiver"]["efficiency"]
    signal, decoy = loaded.source.intensities
    assert (signal.probability, signal.mean_photons) == (share, (1e-5,) * 4)
    assert signal.key_basis_probability == settings["source.key_basis_probability"]
    assert (decoy.key_basis_probability, decoy.mean_photons) == (0.25, (0.1, 0.2, 0.1, 0.3))
    assert loaded.finite.test_fraction == settings["finite.test_fraction"]


def test_means_for_each_state(scenario, tmp_path):
    document = read_yaml(scenario)
    before = copy.deepcopy(document)
    settings = {"source.intensities.μ.2.mean_photons": 0.4, "source.intensities.1e5.mean_photons.V": 0.6}
    signal, decoy = load_scenario(rewrite_scenario(document, settings, None, tmp_path)).source.intensities
    assert signal.mean_photons == (0.5, 0.6, 0.5, 0.5)
    assert decoy.mean_photons == pytest.approx((0.2, 0.4, 0.2, 0.8))
    assert document == before


@pytest.mark.parametrize(
    ("name", "message"),
    [("tables/../tables/eta.csv", "one of the scenario's tables"), ("absent/a.yaml", "cannot be written")],
)
def test_refused_outputs(scenario, tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        rewrite_scenario(scenario, {}, tmp_path / name)
    assert load_scenario(scenario).receiver.modes == ((0.2, 0.18),)
