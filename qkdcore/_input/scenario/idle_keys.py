"""Keys that a scenario states, but that change nothing in it."""

from collections.abc import Iterator

from qkdcore._input.scenario.schema import ScenarioModel, Section
from qkdcore._input.scenario.station import Station
from qkdcore._input.text import printable

Reasons = dict[str, str | bool | None]  # per key, why it has no effect, or something false if it has one


def idle_key_notes(
    model: ScenarioModel, stations: list[Station], has_patterns: bool, renames: bool
) -> Iterator[str]:
    same_names: Reasons = {"key_pair": not renames and "it changes the meaning of no name"}
    sections: list[tuple[str, Section | None, Reasons]] = [
        ("source", model.source, _source(model)),
        ("source.side_channels", model.source.side_channels, _side_channels(model)),
        *((each.name, each.section, _receiver(each) | same_names) for each in stations),
        ("channel", model.channel, _channel(model, stations)),
        ("counts", model.counts, {"detector_order": not has_patterns and "the table has no bit strings"}),
        ("analysis", model.analysis, _analysis(model)),
    ]
    for name, intensity in (model.source.intensities or {}).items():
        means = intensity.mean_photons
        lit = means.values() if isinstance(means, dict) else (intensity.photon_numbers or [0, means or 0])[1:]
        reasons: Reasons = {"tolerance": not any(lit) and "it is relative, and this intensity is empty"}
        place = f"source.intensities.{printable(name)}"
        sections.append((place, intensity, reasons))
        listed, used = intensity.tolerance, intensity.number_tolerances()
        if isinstance(listed, list) and len(listed) == len(used):
            yield f"{place}.tolerance has no entry for P(0), so its first is taken for that of P(1)."
        elif isinstance(listed, list) and listed[0]:
            yield f"{place}.tolerance has no effect on P(0), which takes up what the others leave."
    for name, section, reasons in sections:
        for key, reason in reasons.items():
            if reason and section and key in section.model_fields_set and getattr(section, key) is not None:
                yield f"{name}.{key} has no effect, as {reason}."


def _source(model: ScenarioModel) -> Reasons:
    own = [each.key_basis_probability is not None for each in (model.source.intensities or {}).values()]
    source = model.source
    return {
        "key_basis_probability": bool(own) and all(own) and "every intensity has its own",
        **dict.fromkeys(
            ("pairs_per_round", "pair_rate_hz"), bool(model.counts) and "the counts are measured"
        ),
        "phase_randomness": source.phase_randomness < 1
        and not source.intensities
        and "a single photon has no phase",
        "memory_rounds": bool(source.memory_rounds)
        and not (model.finite or source.patterning or source.phase_randomness < 1)
        and "the memory itself costs only a finite key; state what the next pulses show under side_channels",
    }


def _side_channels(model: ScenarioModel) -> Reasons:
    is_alone = len(model.source.intensities or ()) < 2
    return {
        "intensity": bool(model.source.side_channels.intensity) and is_alone and "there is only one intensity"
    }


def _receiver(station: Station) -> Reasons:
    _, section, receiver, table = station
    one_mode = len(table.modes) == 1
    return {
        "efficiency_unit": table.all_marked and "the unit of every efficiency is written beside it",
        "efficiency_range": not table.curves and "the efficiencies have no axis; all their modes are covered",
        "error_bar_multiple": not table.bars and "the efficiencies have no error bars",
        "between_modes": (one_mode and "there is only one mode")
        or (
            bool(table.curves)
            and not section.between_modes
            and "a curve always covers all between its points"
        ),
        "detection_window_ns": section.dark_count_hz is None
        and "it only converts dark_count_hz; dark_count is per round",
        "dark_count_tolerance": bool(section.dark_count_tolerance)
        and not any(receiver.dark_count)
        and "it is relative, and the dark count is 0",
    }


def _channel(model: ScenarioModel, stations: list[Station]) -> Reasons:
    channel = model.channel
    if channel is None:
        return {}
    return {
        "transmission": channel.loss_db is not None and "loss_db gives the loss",
        "loss_db_per_km": channel.distance_km is None
        and channel.alice_distance_km is None
        and "there is no distance_km; the whole loss in dB is channel.loss_db",
        "time_range": not channel.curve_paths and "the loss is one number, and no curve against time",
        "resend_photons": not channel.resend_probability and "resend_probability is 0",
        "misalignment_deg": bool(channel.misalignment_deg)
        and channel.depolarization == 1
        and "depolarization is 1",
        "signal_mode": len(stations[0].receiver.modes) == 1 and "there is only one mode",
        "alice_signal_mode": len(stations[-1].receiver.modes) == 1 and "there is only one mode",
    }


def _analysis(model: ScenarioModel) -> Reasons:
    analysis = model.analysis
    cut_off = analysis.method == "cutoff" and "method: cutoff needs no photon-number bounds"
    uses_sdp = analysis.solver == "frank_wolfe" or (analysis.minima == "sdp" and not cut_off)
    return {
        "bounds": cut_off,
        "minima": cut_off,
        "sdp_solver": not uses_sdp and "only solver: frank_wolfe and minima: sdp use it",
    }
