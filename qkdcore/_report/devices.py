"""Every number of the devices, with its range, as tables."""

from collections.abc import Iterable
from fractions import Fraction

import numpy as np

from qkdcore._caveats.limiting_modes import worst_modes
from qkdcore._model.balls import Floats
from qkdcore._model.polarization import Polarization
from qkdcore._model.scenario import Intensity, Receiver, Scenario, Source
from qkdcore._report.html import Table

MOST_LISTED_MODES = 48


def number(value: float | Fraction, digits: int = 9) -> str:
    """With a power of ten as a scenario file has it, such as 2e-6."""
    mantissa, _, power = f"{float(value) + 0.0:.{digits}g}".partition("e")
    return f"{mantissa}e{int(power)}" if power else mantissa


def device_tables(scenario: Scenario) -> list[Table]:
    return [*source_tables(scenario.source), *receiver_tables(scenario.receiver)]


def source_tables(source: Source) -> list[Table]:
    return [_intensities(source), _states(source)]


def receiver_tables(receiver: Receiver) -> list[Table]:
    return [
        _outputs(receiver),
        _detectors(receiver),
        *([_modes(receiver)] if len(receiver.modes) > 1 else []),
    ]


def source_facts(source: Source) -> dict[str, str]:
    tolerance = source.state_tolerance_deg
    return {
        "Clock rate": f"{source.clock_rate_hz:,.12g} Hz" if source.clock_rate_hz else "not stated",
        "Key is made from": "both bases" if source.both_bases else "the key basis, Z",
        "Each true state is": f"within {number(tolerance)}° of the listed one"
        if tolerance
        else "exactly as listed",
    }


def receiver_facts(receiver: Receiver) -> dict[str, str]:
    margins = [f"{number(100 * receiver.efficiency_tolerance)}%"] if receiver.efficiency_tolerance else []
    if receiver.efficiency_errors:
        margins.append("its error bar")
    afterpulses = receiver.afterpulse_probability
    facts = {
        "Scheme": receiver.scheme,
        "What the outputs see": "unknown: any are covered"
        if receiver.unknown_optics
        else "exactly as listed",
        "Modes": f"{len(receiver.modes):,} listed",
        "Each true efficiency is": f"within {' plus '.join(margins)} of the listed one"
        if margins
        else "exactly as listed",
        "Hold-off after a click": f"{number(receiver.hold_off_ns)} ns" if receiver.hold_off_ns else "none",
        "Afterpulses per click": f"at most {number(afterpulses)}" if afterpulses else "none",
    }
    if receiver.efficiency_range:
        start, end = map(number, receiver.efficiency_range)
        axis = receiver.label(0).rpartition("=")[0] or "the table's axis"
        facts["Physical gate or filter"] = f"passes only {axis} from {start} to {end}"
    return facts


def efficiency_ranges(receiver: Receiver) -> tuple[Floats, Floats, Floats]:
    """[mode, detector]: the least, the listed and the greatest efficiency."""
    listed = np.array(receiver.modes)
    margin = listed * receiver.efficiency_tolerance + np.array(receiver.efficiency_errors or 0.0)
    return np.maximum(listed - margin, 0), listed, np.minimum(listed + margin, 1)


def _between(least: float, most: float) -> str:
    return number(least, 6) if least == most else f"{number(least, 6)} to {number(most, 6)}"


def _with_range(value: float, least: float, most: float) -> str:
    return number(value) if least == most else f"{number(value)} ({_between(least, most)})"


def _relative(value: float, tolerance: float) -> str:
    return _with_range(value, value * (1 - tolerance), value * (1 + tolerance))


def _stokes(polarization: Polarization) -> str:
    return f"({', '.join(number(round(float(part), 6)) for part in polarization.stokes())})"


def _photons(intensity: Intensity, states: Iterable[str]) -> str:
    if (means := intensity.mean_photons) is None:
        empty, *filled = intensity.photon_numbers or ()
        leeway = (1 - empty) * intensity.tolerance
        shares = [_with_range(empty, max(empty - leeway, 0), empty + leeway)]
        shares += [_relative(share, intensity.tolerance) for share in filled]
        return "; ".join(f"P({photons}) = {share}" for photons, share in enumerate(shares) if share != "0")
    if len(set(means)) == 1:
        return f"mean {_relative(means[0], intensity.tolerance)}"
    per_state = zip(states, means, strict=True)
    return "; ".join(f"{state}: mean {_relative(mean, intensity.tolerance)}" for state, mean in per_state)


def _intensities(source: Source) -> Table:
    rows = [
        [
            each.name,
            _photons(each, source.states),
            number(each.probability),
            number(each.key_basis_probability),
            "yes" if each.makes_key else "no",
        ]
        for each in source.intensities
    ]
    headings = ["Intensity", "Photons in a pulse (range)", "Probability", "Probability of Z", "Makes key"]
    return Table(headings, rows, numbers=(2, 3, 4), caption="Alice's intensities")


def _states(source: Source) -> Table:
    rows = [
        [
            name,
            source.basis_of(name),
            _stokes(state),
            f"{number(state.angle_deg)}°",
            f"{number(state.ellipticity_deg)}°",
            number(share),
        ]
        for name, state, share in zip(source.states, source.polarizations, source.state_shares, strict=True)
    ]
    headings = ["State", "Basis", "Stokes vector", "Angle", "Ellipticity", "Probability in its basis"]
    return Table(headings, rows, numbers=(3, 4, 5), caption="Alice's states")


def _outputs(receiver: Receiver) -> Table:
    layout = receiver.layout
    chances = dict(zip(layout.settings, layout.probabilities, strict=True))
    columns = {
        "Output": [output.name for output in layout.outputs],
        "Setting (probability)": [
            f"{each.setting} ({number(chances[each.setting])})" for each in layout.outputs
        ],
        "Detector": [receiver.detector_names[detector] for detector in layout.detector_of],
        "Stokes vector that it sees": [
            "unknown" if receiver.unknown_optics else _stokes(output.sees) for output in layout.outputs
        ],
        "Share of the light": [number(output.share) for output in layout.outputs],
        "Arm": ["key" if output.key else "check" for output in layout.outputs],
    }
    if len(chances) == 1:
        del columns["Setting (probability)"]
    rows = list(zip(*columns.values(), strict=True))
    return Table(list(columns), rows, numbers=(len(columns) - 2, len(columns) - 1), caption="Bob's outputs")


def _detectors(receiver: Receiver) -> Table:
    least, listed, most = efficiency_ranges(receiver)
    rows = []
    for d, (name, dark) in enumerate(zip(receiver.detector_names, receiver.dark_count, strict=True)):
        efficiency = _with_range(listed[0, d], least[0, d], most[0, d])
        if len(listed) > 1:
            efficiency = _between(listed[:, d].min(), listed[:, d].max())
        rows.append([name, efficiency, _relative(dark, receiver.dark_count_tolerance)])
    heading = "Listed efficiency, over all modes" if len(listed) > 1 else "Efficiency (range)"
    headings = ["Detector", heading, "Dark count probability for each output and round (range)"]
    return Table(headings, rows, numbers=(1, 2), caption="Bob's detectors")


def _modes(receiver: Receiver) -> Table:
    least, listed, most = efficiency_ranges(receiver)
    shown, caption = list(range(len(listed))), "The efficiency (range) of each detector in each mode"
    if len(listed) > MOST_LISTED_MODES:
        extremes = {0, len(listed) - 1, *listed.argmin(axis=0).tolist(), *listed.argmax(axis=0).tolist()}
        shown = sorted(extremes | worst_modes(receiver).keys())[:MOST_LISTED_MODES]
        caption = (
            f"The efficiency (range) in {len(shown)} of the {len(listed):,} modes: the first and the last, "
            "each detector's weakest and strongest, and those where the detectors differ most. The "
            "certificate holds them all, as the array “efficiency”."
        )
    rows = [[receiver.label(m), *map(_with_range, listed[m], least[m], most[m])] for m in shown]
    headings = ["Mode", *receiver.detector_names]
    return Table(headings, rows, numbers=range(1, len(headings)), caption=caption)
