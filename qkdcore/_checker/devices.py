"""The conditions on a scenario's receiver, source and channel. A stored one may hold anything."""

import math
from collections import Counter
from collections.abc import Iterable
from typing import get_args

from qkdcore._errors import CertificationError
from qkdcore._model import presets
from qkdcore._model.efficiencies import dimming
from qkdcore._model.layout import MAX_OUTCOMES, MAX_OUTPUTS, SEVERAL, Layout, Output
from qkdcore._model.pairs import MAX_PAIR_SIMULATIONS, SILENT, Pairs, as_stations, stations_of
from qkdcore._model.polarization import Polarization
from qkdcore._model.scenario import (
    MAX_INTENSITIES,
    MAX_MEAN_PHOTONS,
    MAX_MEMORY_ROUNDS,
    MAX_MOMENTS,
    MAX_SENT_PHOTONS,
    MAX_STATES,
    Channel,
    Intensity,
    Receiver,
    Scenario,
    Scheme,
    Source,
)
from qkdcore._model.sectors import KEY_BITS

ABOVE_0, BELOW_1, FINITE = math.ulp(0), math.nextafter(1, 0), math.nextafter(math.inf, 0)
_RESERVED = {"any", "other", "cross", "double", "correct", "error"}  # events that are no outcome

Conditions = dict[str, bool]


def within(values: Iterable[object], least: float, most: float) -> bool:
    """Only true doubles pass: text such as "0.2" would be one number as a fraction and another as a ball."""
    return all(isinstance(value, float) and least <= value <= most for value in values)


def whole(values: Iterable[object], least: int, most: int) -> bool:
    return all(type(value) is int and least <= value <= most for value in values)


def require(conditions: Conditions) -> None:
    for part, holds in conditions.items():
        if not holds:
            raise CertificationError(f"{part} is not valid")


def require_devices(scenario: Scenario) -> None:
    receiver, source = scenario.receiver, scenario.source
    for station in stations_of(receiver, source):
        require(_description_conditions(station))
        require(_layout_conditions(station.layout))
        require(_receiver_conditions(station))
        dimming(station)  # refuses one that would detect more light than arrives
        require(_joint_conditions(station, source))
    if isinstance(source, Pairs):
        require(_pair_conditions(receiver, source))
    else:
        require(_source_conditions(source))
        require(_leak_conditions(source))
        require({"a station without pairs": not (receiver.is_station or receiver.is_vetoed)})
    if isinstance(channel := scenario.data, Channel):
        require(_channel_conditions(channel, len(receiver.modes)))
        require({"the list of arms": (channel.alice is not None) == isinstance(source, Pairs)})
        if channel.alice is not None and isinstance(source, Pairs):
            require(_channel_conditions(channel.alice, len(source.station.modes)))
            require(_arm_conditions(receiver, source, channel, channel.alice))


def _pair_conditions(receiver: Receiver, source: Pairs) -> Conditions:
    alice, stations = source.station, (source.station, receiver)
    own = {
        name: getattr(source, name)
        for name in ("clock_rate_hz", "both_bases", "pairs_per_round", "is_thermal")
    }
    return {
        "the source of pairs": source == Pairs(station=alice, **own)
        and within([source.pairs_per_round], 0, MAX_MEAN_PHOTONS)
        and all(isinstance(flag, bool) for flag in (source.both_bases, source.is_thermal))
        and (source.clock_rate_hz is None or within([source.clock_rate_hz], ABOVE_0, FINITE)),
        "the vetoes between the stations": stations == as_stations(*stations),
        "a station with afterpulses or unknown optics": not any(
            each.afterpulse_probability or each.unknown_optics for each in stations
        ),
        "Alice's key arm, which needs two outputs,": len(source.bases["Z"]) == KEY_BITS,
        "Alice's check arm, which needs two outputs to make key,": not source.both_bases
        or len(source.bases["X"]) == KEY_BITS,
        "the name of Alice's outcome": all(
            outcome.name != SILENT for outcome in source.outcomes if outcome.clicks
        ),
    }


def _arm_conditions(receiver: Receiver, source: Pairs, his: Channel, hers: Channel) -> Conditions:
    modes = [
        1 if arm.signal_mode is not None else len(own.modes)
        for arm, own in ((his, receiver), (hers, source.station))
    ]
    durations = {tuple(duration for duration, _ in arm.curve) for arm in (his, hers) if arm.curve}
    return {
        "an arm of the link": not (his.resend_probability or hers.resend_probability)
        and not (hers.depolarization or hers.misalignment_deg or hers.alice),
        "the moments of the two arms": len(durations) <= 1,
        "the size of the simulation": math.prod(modes) * max(1, len(his.curve), len(hers.curve))
        <= MAX_PAIR_SIMULATIONS,
    }


def _joint_conditions(receiver: Receiver, source: Source) -> Conditions:
    layout = receiver.layout
    check_settings = Counter(output.setting for output in layout.outputs if not output.key)
    return {
        "a hold-off without a clock rate": not receiver.hold_off_ns or source.clock_rate_hz is not None,
        # With several settings, a double click leaves no detector to notice a probe.
        "a dead time, with a hold-off, several settings or no clock rate,": not receiver.dead_time_ns
        or (source.clock_rate_hz is not None and not receiver.hold_off_ns and len(layout.settings) == 1),
        # Else a charge would wait for its detector, and so depend on Bob's setting.
        "afterpulses of a detector that some setting leaves out": not receiver.afterpulse_probability
        or all(map(all, layout.slots)),
        "key from both bases, with these states or this check arm,": not source.both_bases
        or (
            len(source.bases["X"]) == KEY_BITS
            and not (source.has_uncertain_states or source.shows_intensity)
            and set(check_settings.values()) == {2}
        ),
    }


def _leak_conditions(source: Source) -> Conditions:
    intensities = source.intensities
    are_lasers = [each.mean_photons is not None for each in intensities]
    return {
        "a side channel": within([source.state_leak, source.intensity_leak, source.trojan_photons], 0, 1),
        "a leak of the intensity, unless exactly one intensity makes key,": not source.shows_intensity
        or sum(each.makes_key for each in intensities) == 1,
        "the phase's randomness or the memory": within([source.phase_randomness], 0, 1)
        and whole([source.memory_rounds], 0, MAX_MEMORY_ROUNDS),
        "the patterning": within([source.patterning], 0, BELOW_1),
        "patterning, unless of a laser with a random phase and a memory,": not source.patterning
        or (all(are_lasers) and source.phase_randomness == 1 and source.memory_rounds > 0),
        "the attenuation": within([source.attenuation_db], 0, FINITE)
        and not (source.attenuation_db and (any(are_lasers) or source.is_single_photon)),
    }


def _is_distribution(values: tuple[float, ...]) -> bool:
    return within(values, 0, 1) and abs(sum(values) - 1) < 2e-6


def _are_names(names: Iterable[object], count: int) -> bool:
    return len({name for name in names if isinstance(name, str)}) == count


def _is_polarization(each: Polarization) -> bool:
    return within([each.angle_deg, each.ellipticity_deg], -FINITE, FINITE) and within([each.purity], 0, 1)


def _is_output(output: Output) -> bool:
    return (
        _is_polarization(output.sees)
        and within([output.share], ABOVE_0, 1)
        and isinstance(output.detector, str)
        and isinstance(output.key, bool)
    )


def _description_conditions(receiver: Receiver) -> Conditions:
    """On the numbers from which its layout is made."""
    has_optics, chances = receiver.scheme in ("active", "passive"), tuple(p for _, p in receiver.settings)
    is_ideal = receiver.optics == presets.IDEAL_OPTICS
    return {
        "the scheme": receiver.scheme in get_args(Scheme),
        "a basis probability": within(
            [receiver.key_basis_probability, receiver.monitor_share], ABOVE_0, BELOW_1
        )
        and whole([receiver.monitor_ports], 1, 2),
        "the swap": isinstance(receiver.swap_detectors, bool)
        and (receiver.scheme == "active" or not receiver.swap_detectors),
        "the optics": len(receiver.optics) == 4
        and all(map(_is_polarization, receiver.optics))
        and isinstance(receiver.unknown_optics, bool)
        and (has_optics or is_ideal)
        and (not receiver.unknown_optics or (has_optics and is_ideal)),
        "an output": all(map(_is_output, receiver.outputs))
        and len(receiver.outputs) <= MAX_OUTPUTS
        and bool(receiver.outputs) == (receiver.scheme == "custom"),
        "the list of settings": not chances
        or (
            len(chances) <= MAX_OUTPUTS
            and _is_distribution(chances)
            and all(chances)
            and _are_names((name for name, _ in receiver.settings), len(chances))
        ),
    }


def _layout_conditions(layout: Layout) -> Conditions:
    outputs = layout.outputs
    slots_by_arm = [{outputs[d].key for d in slots} for setting in layout.slots for slots in setting]
    return {
        "the list of settings": {output.setting for output in outputs} == set(layout.settings),
        "the key arm": any(output.key for output in outputs),
        "an output's own column": _are_names(layout.own_columns, len(layout.own_columns))
        and set(layout.own_columns) <= {output.name for output in outputs} - set(layout.detectors),
        "a detector with slots in both arms": max(map(len, slots_by_arm)) == 1,
        "the list of outcomes": layout.outcome_count <= MAX_OUTCOMES
        and _are_names(set(layout.names) - _RESERVED, layout.outcome_count)
        and not (layout.is_station and SEVERAL in layout.names),
    }


def _receiver_conditions(receiver: Receiver) -> Conditions:
    rows, errors = receiver.modes, receiver.efficiency_errors
    return {
        "the shape of the table": len(rows) > 0
        and len(receiver.dark_count) == len(receiver.layout.detectors)
        and set(map(len, rows + errors)) == {len(receiver.layout.columns)}
        and len(errors) in (0, len(receiver.modes)),
        "an efficiency": within((entry for column in receiver.modes for entry in column), 0, 1),
        "an error bar": within((entry for column in errors for entry in column), 0, FINITE),
        "the tolerance or a dark count": within(
            (receiver.efficiency_tolerance, *receiver.dark_count), 0, BELOW_1
        )
        and within([receiver.dark_count_tolerance], 0, 1),
        "the hold-off or the afterpulses": within([receiver.hold_off_ns, receiver.dead_time_ns], 0, FINITE)
        and within([receiver.afterpulse_probability], 0, BELOW_1),
    }


def _is_intensity(intensity: Intensity, states: int) -> bool:
    means, numbers = intensity.mean_photons, intensity.photon_numbers
    if means is not None:
        known = numbers is None and len(means) == states and within(means, 0, MAX_MEAN_PHOTONS)
    else:
        known = numbers is not None and len(numbers) <= MAX_SENT_PHOTONS + 1 and _is_distribution(numbers)
    return (
        known
        and isinstance(intensity.name, str)
        and isinstance(intensity.makes_key, bool)
        and within([intensity.probability], ABOVE_0, 1)
        and within([intensity.key_basis_probability, intensity.tolerance, *intensity.number_tolerances], 0, 1)
        and len(intensity.number_tolerances) in (0, len(numbers or ()) - 1)
    )


def _source_conditions(source: Source) -> Conditions:
    intensities, states = source.intensities, len(source.angles)
    return {
        "a state": 3 <= states <= MAX_STATES
        and len(source.ellipticities) in (0, states)
        and within(source.angles + source.ellipticities, -FINITE, FINITE)
        and len(source.states) == states
        and _are_names(set(source.states) - set(source.bases), states),
        "a state's probability": len(source.state_probabilities) in (0, states)
        and within(source.state_probabilities, ABOVE_0, 1),
        "the states' tolerance": within([source.state_tolerance_deg], 0, 45)
        and isinstance(source.both_bases, bool),
        "an intensity": all(_is_intensity(intensity, states) for intensity in intensities),
        "the list of intensities": len({i.name for i in intensities}) == len(intensities) <= MAX_INTENSITIES
        and _is_distribution(tuple(intensity.probability for intensity in intensities)),
        "a basis probability": not source.is_single_photon or 0 < intensities[0].key_basis_probability < 1,
        "the clock rate": source.clock_rate_hz is None or within([source.clock_rate_hz], ABOVE_0, FINITE),
    }


def _channel_conditions(channel: Channel, modes: int) -> Conditions:
    losses = [
        loss for loss in (channel.transmission, channel.distance_km, channel.loss_db) if loss is not None
    ]
    return {
        "the channel": len(losses) + bool(channel.curve) == 1
        and within(losses, 0, FINITE if channel.transmission is None else 1)
        and within([channel.loss_db_per_km], 0, FINITE)
        and within([channel.depolarization, channel.resend_probability], 0, 1)
        and within([channel.misalignment_deg], -FINITE, FINITE)
        and whole([channel.resend_photons], 1, 10)
        and (channel.signal_mode is None or whole([channel.signal_mode], 0, modes - 1)),
        "the channel's curve": len(channel.curve) <= MAX_MOMENTS
        and within((duration for duration, _ in channel.curve), ABOVE_0, FINITE)
        and within((transmission for _, transmission in channel.curve), 0, 1),
    }
