"""Every number of the devices, with its range, as tables."""

from fractions import Fraction
from itertools import chain

import numpy as np

from qkdcore._caveats.limiting_modes import worst_modes
from qkdcore._caveats.sides import named_sides
from qkdcore._model.balls import Floats
from qkdcore._model.dead_time import off_rounds
from qkdcore._model.pairs import Pairs
from qkdcore._model.photon_numbers import mean_range
from qkdcore._model.polarization import Polarization
from qkdcore._model.scenario import Intensity, Receiver, Scenario, Source
from qkdcore._report.html import Table

MOST_LISTED_MODES = 48


def number(value: float | Fraction, digits: int = 9) -> str:
    """With a power of ten as a scenario file has it, such as 2e-6."""
    mantissa, _, power = f"{float(value) + 0.0:.{digits}g}".partition("e")
    return f"{mantissa}e{int(power)}" if power else mantissa


def device_tables(scenario: Scenario) -> list[Table]:
    of_receivers = (receiver_tables(side.receiver, side.person) for side in named_sides(scenario))
    return [*source_tables(scenario.source), *chain.from_iterable(of_receivers)]


def source_tables(source: Source) -> list[Table]:
    return [] if isinstance(source, Pairs) else [_intensities(source), _states(source)]


def receiver_tables(receiver: Receiver, person: str = "Bob") -> list[Table]:
    return [
        _outputs(receiver, person),
        _detectors(receiver, person),
        *([_modes(receiver, person)] if len(receiver.modes) > 1 else []),
    ]


def source_facts(source: Source) -> dict[str, str]:
    tolerance = source.state_tolerance_deg
    facts = {
        "Clock rate": f"{source.clock_rate_hz:,.12g} Hz" if source.clock_rate_hz else "not stated",
        "Key is made from": "both bases" if source.both_bases else "the key basis, Z",
    }
    if isinstance(source, Pairs):
        return facts | {"Trusted": "no: Eve may prepare whatever reaches the two stations"}
    facts |= {
        "Each true state is": f"within {number(tolerance)}° of the listed one"
        if tolerance
        else "exactly as listed",
        "Trojan photons per round": _at_most(source.trojan_photons),
        "Side channel that shows the state": _at_most(source.state_leak),
    }
    if len(source.intensities) > 1:
        facts["Side channel that shows the intensity"] = _at_most(source.intensity_leak)
    if not source.is_single_photon:
        q = source.phase_randomness
        facts["Randomness of the phase"] = "full" if q == 1 else f"at least {number(q, 12)}"
        facts["Patterning"] = _at_most(100 * source.patterning, "%")
    facts["Memory"] = _rounds(source.memory_rounds) if source.memory_rounds else "none"
    if source.attenuation_db:
        facts["Attenuator, behind the listed photon numbers"] = f"{number(source.attenuation_db)} dB"
    return facts


def _at_most(value: float, unit: str = "") -> str:
    return f"at most {number(value)}{unit}" if value else "none"


def _rounds(count: int) -> str:
    return "1 round" if count == 1 else f"{count:,} rounds"


def receiver_facts(receiver: Receiver, source: Source) -> dict[str, str]:
    margins = [f"{number(100 * receiver.efficiency_tolerance)}%"] if receiver.efficiency_tolerance else []
    if receiver.efficiency_errors:
        margins.append("its error bar")
    dead_time = f"{number(receiver.dead_time_ns)} ns: a veto of {_rounds(off_rounds(receiver, source))}"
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
        "Dead time of each detector": dead_time if receiver.dead_time_ns else "none",
        "Afterpulses per click": _at_most(receiver.afterpulse_probability),
    }
    if receiver.scheme == "active":
        facts["Detectors are swapped"] = (
            "at random, in half of the rounds" if receiver.swap_detectors else "never"
        )
    if receiver.efficiency_range:
        start, end = map(number, receiver.efficiency_range)
        axis = receiver.label(0).rpartition("=")[0] or "the table's axis"
        facts["Physical gate or filter"] = f"passes only {axis} from {start} to {end}"
    return facts


def efficiency_ranges(receiver: Receiver) -> tuple[Floats, Floats, Floats]:
    """[mode, column]: the least, the listed and the greatest efficiency."""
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


def _photons(source: Source, intensity: Intensity) -> str:
    if (means := intensity.mean_photons) is None:
        empty, *filled = intensity.photon_numbers or ()
        tolerances = intensity.number_tolerances or (intensity.tolerance,) * len(filled)
        leeway = float(np.dot(filled, tolerances))
        shares = [_with_range(empty, max(empty - leeway, 0), empty + leeway)]
        shares += map(_relative, filled, tolerances)
        return "; ".join(f"P({photons}) = {share}" for photons, share in enumerate(shares) if share != "0")
    shown = [_with_range(mean, *map(float, mean_range(source, intensity, mean))) for mean in means]
    if len(set(means)) == 1:
        return f"mean {shown[0]}"
    return "; ".join(f"{state}: mean {mean}" for state, mean in zip(source.states, shown, strict=True))


def _intensities(source: Source) -> Table:
    rows = [
        [
            each.name,
            _photons(source, each),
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


def _outputs(receiver: Receiver, person: str) -> Table:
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
    return Table(
        list(columns), rows, numbers=(len(columns) - 2, len(columns) - 1), caption=f"{person}'s outputs"
    )


def _detectors(receiver: Receiver, person: str) -> Table:
    least, listed, most = efficiency_ranges(receiver)
    rows = []
    detector_of = dict(zip(receiver.layout.column_of, receiver.layout.detector_of, strict=True))
    for c, column in enumerate(receiver.column_names):
        name, dark = receiver.detector_names[detector_of[c]], receiver.dark_count[detector_of[c]]
        if column in receiver.own_columns:
            name += f", output {column}"
        efficiency = _with_range(listed[0, c], least[0, c], most[0, c])
        if len(listed) > 1:
            efficiency = _between(listed[:, c].min(), listed[:, c].max())
        rows.append([name, efficiency, _relative(dark, receiver.dark_count_tolerance)])
    heading = "Listed efficiency, over all modes" if len(listed) > 1 else "Efficiency (range)"
    headings = ["Detector", heading, "Dark count probability for each output and round (range)"]
    return Table(headings, rows, numbers=(1, 2), caption=f"{person}'s detectors")


def _modes(receiver: Receiver, person: str) -> Table:
    least, listed, most = efficiency_ranges(receiver)
    shown, caption = list(range(len(listed))), f"The efficiency (range) of {person}'s detectors in each mode"
    if len(listed) > MOST_LISTED_MODES:
        extremes = {0, len(listed) - 1, *listed.argmin(axis=0).tolist(), *listed.argmax(axis=0).tolist()}
        shown = sorted(extremes | worst_modes(receiver).keys())[:MOST_LISTED_MODES]
        caption = (
            f"The efficiency (range) in {len(shown)} of {person}'s {len(listed):,} modes: the first and the "
            "last, "
            "each detector's weakest and strongest, and those where the detectors differ most. The "
            "certificate holds them all."
        )
    rows = [[receiver.label(m), *map(_with_range, listed[m], least[m], most[m])] for m in shown]
    headings = ["Mode", *receiver.column_names]
    return Table(headings, rows, numbers=range(1, len(headings)), caption=caption)
