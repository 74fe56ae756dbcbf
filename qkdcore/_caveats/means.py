"""The mean photon number that leaves Alice, for messages and estimates."""

from qkdcore._model.photon_numbers import listed_numbers
from qkdcore._model.scenario import Intensity, Source


def stated_means(source: Source, intensity: Intensity) -> tuple[float, ...]:
    """[x], behind the attenuator."""
    if intensity.mean_photons is not None:
        return intensity.mean_photons
    mean = sum(photons * float(chance) for photons, chance in enumerate(listed_numbers(source, intensity)))
    return (mean,) * len(source.states)


def leeway(source: Source, intensity: Intensity) -> float:
    """A limit on how far the true mean is from the stated one, as a share of it."""
    return (1 + max(intensity.number_tolerances, default=intensity.tolerance)) * (1 + source.patterning) - 1


def greatest_mean(source: Source, intensity: Intensity) -> float:
    return max(stated_means(source, intensity)) * (1 + leeway(source, intensity))
