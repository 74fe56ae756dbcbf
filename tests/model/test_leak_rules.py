"""Each rule for a flawed source, against explicit light that comes close to its bound."""

from itertools import product

import numpy as np
import pytest
from scipy.stats import poisson

from qkdcore._model.balls import midpoints
from qkdcore._model.photon_numbers import MORE
from qkdcore._model.scenario import Intensity, Source
from qkdcore._model.side_channels import intensity_blurs, state_distance
from qkdcore._model.weights import component_weights

NUMBERS = np.arange(MORE)


def laser(*means, **flaws):
    intensities = tuple(
        Intensity(str(mean), 1 / len(means), 0.5, (mean,) * 4, None, makes_key=mean == means[0])
        for mean in means
    )
    return Source(intensities, **flaws)


def weights(source, neighbours=0):
    return (midpoints(each)[0, 0, :MORE] for each in component_weights(source, neighbours))


@pytest.mark.parametrize(("mean", "q"), [(0.5, 0.99), (0.1, 0.7), (0.02, 0.9999)])
def test_a_phase_that_is_fixed_in_a_share_of_the_pulses_meets_both_weights(mean, q):
    ket = np.sqrt(poisson.pmf(NUMBERS, mean))
    state = q * np.diag(ket**2) + (1 - q) * np.outer(ket, ket)
    least, most = weights(laser(mean, phase_randomness=q))
    above, below = (np.linalg.eigvalsh(state / np.sqrt(np.outer(w, w))) for w in (least, most))
    assert above.min() == pytest.approx(1, abs=1e-6)
    assert 1 - 1e-6 < below.max() <= 1 + 1e-9


@pytest.mark.parametrize(("delta", "memory", "most_photons"), [(0.01, 1, 4), (0.03, 2, 6), (0.002, 3, 8)])
def test_the_next_pulses_show_no_more_of_a_choice_than_the_weights_allow(delta, memory, most_photons):
    """The joint probability of m and the next pulses' photons, over one distribution of those."""
    mean = 0.5
    least, most = weights(laser(mean, patterning=delta, memory_rounds=memory), most_photons)
    numbers = np.array([n for n in product(range(most_photons + 1), repeat=memory) if sum(n) <= most_photons])
    reference = poisson.pmf(numbers, mean).prod(axis=1)
    ratios = [
        np.outer(
            poisson.pmf(numbers, mean * later).prod(axis=1) / reference, poisson.pmf(NUMBERS, mean * own)
        )
        for later, own in product((1 - delta, 1 + delta), repeat=2)
    ] * np.array(reference.sum())
    # The rule takes both (1 ± δ)ⁿ and e^(±δΛ) at their worst, which no one mean does. That leaves 2δΛ spare.
    spare = 2.1 * delta * memory * mean + 2 * poisson.sf(most_photons, memory * mean * (1 + delta))
    assert 1 <= (ratios / least).min() < 1 + spare
    assert 1 >= (ratios / most).max() > 1 - spare


@pytest.mark.parametrize("photons", [1e-8, 1e-3])
def test_trojan_light_moves_a_ket_as_far_as_one_photon_in_superposition_does(photons):
    returned = np.sqrt([1 - photons, photons])
    distance = np.linalg.norm(returned - [1, 0])
    assert float(state_distance(laser(0.5, trojan_photons=photons))) == pytest.approx(distance, rel=1e-6)

    # Two intensities can return it with opposite signs.
    apart = np.linalg.norm(returned - returned * [1, -1])
    [blur] = intensity_blurs(laser(0.5, 0.01, trojan_photons=photons))
    assert all(apart <= radius < 1.001 * apart for radius in midpoints(blur.radii))


@pytest.mark.parametrize("decoy", [0.0, 0.15, 2.0])
def test_a_decoy_in_a_slightly_other_mode_is_as_far_as_its_blur_says(decoy):
    """Each photon has the fidelity 1 − ε with those of the signal, and an empty pulse has it too."""
    infidelity = 1e-5
    overlaps = (1 - infidelity) ** (np.maximum(1, NUMBERS) / 2)
    distance = np.sqrt(poisson.pmf(NUMBERS, decoy) @ (2 - 2 * overlaps))
    [blur] = intensity_blurs(laser(0.5, decoy, intensity_leak=infidelity))
    assert midpoints(blur.radii) == pytest.approx(distance, rel=1e-4)
    assert (midpoints(blur.radii) >= distance * (1 - 1e-9)).all()
