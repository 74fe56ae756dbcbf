"""Where a side channel shows which intensity was sent, only one intensity may make key."""

from dataclasses import replace

from qkdcore._model.scenario import Intensity, Scenario
from qkdcore._run_size import with_stop_for_key


def brightness(intensity: Intensity) -> float:
    """The mean number of photons as stated, over all states."""
    if intensity.mean_photons:
        return sum(intensity.mean_photons) / len(intensity.mean_photons)
    return sum(m * probability for m, probability in enumerate(intensity.photon_numbers or ()))


def with_one_key_intensity(scenario: Scenario) -> tuple[Scenario, dict[str, float]]:
    """The scenario in which the brightest keeps that role, and the keys that were changed for it."""
    source = scenario.source
    rivals = [each for each in source.intensities if each.makes_key]
    if not source.shows_intensity or len(rivals) < 2:
        return scenario, {}
    chosen = max(rivals, key=brightness)
    intensities = tuple(replace(each, makes_key=each is chosen) for each in source.intensities)
    note = (
        "With `side_channels.intensity` or `trojan_photons`, only one intensity may make key. The search "
        f"chose {chosen.name}, the brightest, and gave the others `makes_key: false`."
    )
    arranged = replace(
        scenario, source=replace(source, intensities=intensities), notes=(*scenario.notes, note)
    )
    changed = [f"source.intensities.{each.name}.makes_key" for each in rivals if each is not chosen]
    return with_stop_for_key(arranged), dict.fromkeys(changed, False)
