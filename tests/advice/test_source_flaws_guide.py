"""The guide's conversions err to the safe side of the models that it names, worked out by brute force."""

import numpy as np
import pytest
from scipy import constants, stats

import qkdcore
from tests.docs.test_docs import fenced, follow, read
from tests.support.cases import paper_receiver


def test_the_guide_quotes_its_example():
    (quoted,) = fenced("guides/source-flaws.md", "yaml")
    assert quoted in read("examples/leaky-source.yaml")


@pytest.mark.slow
def test_the_guide_prints_what_it_shows(tmp_path):
    follow("source-flaws", tmp_path)


def test_photons_per_watt():
    per_second = 1550e-9 / (constants.h * constants.c)
    assert 7.80e18 < per_second < 7.81e18 and 10 * per_second / 1e8 * 1e-19 < 7.9e-8


@pytest.mark.parametrize("visibility", [0.0019, 0.03, 0.2])
def test_a_diffusing_phase_is_as_random_as_the_guide_says(visibility):
    angles = np.arange(64) * 2 * np.pi / 64
    step = stats.norm.pdf(
        angles + 2 * np.pi * np.arange(-9, 9)[:, None], 0, np.sqrt(-2 * np.log(visibility))
    ).sum(0)
    assert step @ np.cos(angles) / step.sum() == pytest.approx(visibility)
    joint = np.array([step * np.roll(step, later) for later in range(64)])  # the earlier phase is 0
    q = (joint / joint.mean(axis=1, keepdims=True)).min()
    assert 1 - 4 * visibility < q < 1 - 4 * visibility + 4 * visibility**2


@pytest.mark.parametrize("delta", [0.002, 0.05, 0.3])
def test_patterning_as_side_channels(delta):
    mean = 0.5
    dim, middle, bright = (np.sqrt(stats.poisson.pmf(range(30), mean * (1 + k * delta))) for k in (-1, 0, 1))
    stated = mean * delta**2 / (1 - delta)
    assert 0.7 * stated / 4 < 1 - min(dim @ middle, bright @ middle) ** 2 <= stated / 4
    assert 0.7 * stated < 1 - (dim @ bright) ** 2 <= stated


@pytest.mark.parametrize("spread", [0.002, 0.1])
def test_two_lasers_spectra(spread):
    def amplitude(centre):
        spectrum = 0.5 ** ((2 * (np.linspace(-6, 6, 2001) - centre)) ** 2)  # of unit full width
        return np.sqrt(spectrum / spectrum.sum())

    for centre, factor in ((spread / 2, 0.35), (spread, 1.39)):
        assert 0.98 < (1 - (amplitude(0) @ amplitude(centre)) ** 2) / (factor * spread**2) < 1


def test_an_unexplained_degree_of_polarization_leaves_no_key_at_30_db():
    source = {"side_channels": {"state": (1 - 0.995) / 2}}
    link = {
        "source": source,
        "receiver": paper_receiver("active", eta2=0.2, modes=1),
        "channel": {"loss_db": 30},
    }
    result = qkdcore.key_rate(link)
    assert (
        result.key_rate == 0
        and "may show Eve the state in about 0.0025 of the rounds" in result.no_key_reason
    )


def test_a_quantum_dots_error_bars():
    for mean in (0.196, 0.204):
        for g2 in (0.015, 0.025):
            pairs = g2 * mean**2 / 2
            assert abs(pairs / 0.0004 - 1) < 0.31 and abs((mean - 2 * pairs) / 0.1992 - 1) < 0.022
