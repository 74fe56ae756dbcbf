"""Combinations of keys that the proof does not cover."""

import math

from qkdcore._input.scenario.polarization_section import alignment
from qkdcore._model.layout import Layout
from qkdcore._model.polarization import Polarization
from qkdcore._model.scenario import Source

_MARGIN = 1e-9


def check_state_tolerance(key_states: tuple[Polarization, ...], tolerance_deg: float) -> None:
    """The overlap of the true key states is bounded by the stated one plus (1 + d)² − 1."""
    overlap = math.sqrt(max(1 + alignment(*key_states), 0) / 2)
    largest = math.degrees(2 * math.asin((math.sqrt(2 - overlap) - 1) / 2))
    if tolerance_deg >= largest - _MARGIN:
        raise ValueError(
            f"within a state_tolerance_deg of {tolerance_deg:g}, the proof cannot rule out that the key "
            f"states H and V coincide; for these states it must be below {largest:.4g}"
        )


def check_afterpulses(layout: Layout) -> None:
    for setting, detectors in zip(layout.settings, layout.slots, strict=True):
        for detector, slots in zip(layout.detectors, detectors, strict=True):
            if not slots:
                raise ValueError(
                    "receiver.afterpulse_probability needs every detector in every setting, but "
                    f"{setting} has no output on {detector}. An afterpulse would then depend on Bob's "
                    "setting, which the proof does not cover"
                )


def check_both_bases(source: Source, layout: Layout, test_fraction: float | None) -> None:
    """`test_fraction` is None for an asymptotic rate."""
    checks = [output for output in layout.outputs if not output.key]
    if len(source.states) != 4:
        problem = f"exactly four states, two in each basis, but there are {len(source.states)}"
    elif source.state_tolerance_deg:
        problem = "exact states, as the key of the second basis rests on them; drop state_tolerance_deg"
    elif len(checks) != 2 or checks[0].setting != checks[1].setting:
        listing = ", ".join(output.name for output in checks) or "none"
        problem = (
            f"exactly two outputs beside the key outputs, in one setting, but the receiver has {listing}"
        )
    elif not _tell_apart(checks[0].sees, checks[1].sees, source.polarizations[2:]):
        problem = (
            f"the outputs {checks[0].name} and {checks[1].name} to measure the states "
            f"{' and '.join(source.states[2:])}, so that each state favours another of the two"
        )
    elif test_fraction == 0:
        problem = "a finite.test_fraction above 0, as errors then show only in the disclosed sample"
    else:
        return
    raise ValueError(f"source.key_bases: both needs {problem}")


def _tell_apart(first: Polarization, second: Polarization, states: tuple[Polarization, ...]) -> bool:
    leanings = [alignment(first, state) - alignment(second, state) for state in states]
    return min(leanings) < -_MARGIN and max(leanings) > _MARGIN
