"""The words and the unit for each key of a scenario and each result, as legends and tables show them."""

from typing import NamedTuple

from qkdcore._study import Study


class Quantity(NamedTuple):
    words: str
    unit: str = ""


_PER_ROUND = "bits per round"
_KEYS = {
    "source.key_basis_probability": Quantity("Alice's key-basis probability"),
    "source.clock_rate_hz": Quantity("Clock rate", "Hz"),
    "source.state_tolerance_deg": Quantity("Tolerance of Alice's states", "degrees"),
    "source.side_channels.state": Quantity("Side channel of the state, as an infidelity"),
    "source.side_channels.intensity": Quantity("Side channel of the intensity, as an infidelity"),
    "source.side_channels.trojan_photons": Quantity("Returning Trojan photons", "per round"),
    "source.phase_randomness": Quantity("Randomness of the phase q"),
    "source.patterning": Quantity("Patterning δ"),
    "source.memory_rounds": Quantity("Memory of the source", "rounds"),
    "source.attenuation_db": Quantity("Attenuation of the source", "dB"),
    "source.pairs_per_round": Quantity("Mean number of pairs", "per round"),
    "source.pair_rate_hz": Quantity("Pair rate", "Hz"),
    "alice.key_basis_probability": Quantity("Alice's key-basis probability"),
    "channel.alice_transmission": Quantity("Transmission to Alice"),
    "channel.alice_distance_km": Quantity("Distance to Alice", "km"),
    "channel.alice_loss_db": Quantity("Loss on the way to Alice", "dB"),
    "channel.alice_signal_mode": Quantity("Mode of the light at Alice"),
    "receiver.efficiency_tolerance": Quantity("Relative tolerance of the efficiencies"),
    "receiver.efficiency_range.from": Quantity("Start of the gate or filter"),
    "receiver.efficiency_range.to": Quantity("End of the gate or filter"),
    "receiver.efficiency_range.width": Quantity("Width of the gate or filter"),
    "receiver.dark_count": Quantity("Dark-count probability", "per round"),
    "receiver.dark_count_hz": Quantity("Dark-count rate", "Hz"),
    "receiver.dark_count_tolerance": Quantity("Relative tolerance of the dark counts"),
    "receiver.detection_window_ns": Quantity("Detection window", "ns"),
    "receiver.key_basis_probability": Quantity("Bob's key-basis probability"),
    "receiver.monitor_share": Quantity("Share of the light sent to the monitor"),
    "receiver.monitor_ports": Quantity("Monitored ports"),
    "receiver.hold_off_ns": Quantity("Hold-off", "ns"),
    "receiver.dead_time_ns": Quantity("Dead time", "ns"),
    "receiver.afterpulse_probability": Quantity("Afterpulse probability"),
    "channel.transmission": Quantity("Transmission t"),
    "channel.distance_km": Quantity("Distance", "km"),
    "channel.loss_db_per_km": Quantity("Loss", "dB/km"),
    "channel.depolarization": Quantity("Depolarizing probability ω"),
    "channel.resend_probability": Quantity("Resend probability r"),
    "channel.resend_photons": Quantity("Resent photons m"),
    "channel.loss_db": Quantity("Channel loss", "dB"),
    "channel.misalignment_deg": Quantity("Misalignment", "degrees"),
    "channel.signal_mode": Quantity("Mode of the signal"),
    "channel.time_range.from": Quantity("Start of the time window", "s"),
    "channel.time_range.to": Quantity("End of the time window", "s"),
    "channel.time_range.width": Quantity("Length of the time window", "s"),
    "finite.rounds": Quantity("Pulses in a run"),
    "finite.max_rounds": Quantity("Most pulses in a run"),
    "finite.frame_rounds": Quantity("Pulses in a frame"),
    "finite.key_rounds": Quantity("Key rounds in a run"),
    "finite.secrecy": Quantity("Secrecy"),
    "finite.correctness": Quantity("Correctness"),
    "finite.test_fraction": Quantity("Test fraction"),
    "counts.failure_probability": Quantity("Failure probability of the confidence intervals"),
    "analysis.photons": Quantity("Photon-number threshold k"),
    "analysis.error_correction_efficiency": Quantity("Error-correction efficiency f"),
}
_ANGLE = Quantity("Angle", "degrees")
# For a key that holds one of the user's names: whose number it is, and which unless the key's end says.
_OWNERS = {
    "source.intensities.": ("the intensity", Quantity("")),
    "source.states.": ("Alice's state", _ANGLE),
    "source.state_probabilities.": ("Alice's state", Quantity("Probability")),
    "receiver.optics.": ("Bob's output", _ANGLE),
    "receiver.outputs.": ("Bob's output", _ANGLE),
    "receiver.settings.": ("Bob's setting", Quantity("Probability")),
    "receiver.dark_count.": ("the detector", _KEYS["receiver.dark_count"]),
    "receiver.dark_count_hz.": ("the detector", _KEYS["receiver.dark_count_hz"]),
}
_ENDS = {
    "angle_deg": _ANGLE,
    "ellipticity_deg": Quantity("Ellipticity", "degrees"),
    "extinction_db": Quantity("Extinction", "dB"),
    "share": Quantity("Share of the light"),
    "mean_photons": Quantity("Mean photon number"),
    "probability": Quantity("Probability"),
    "key_basis_probability": Quantity("Key-basis probability"),
    "tolerance": Quantity("Relative tolerance"),
}
_RESULTS = {
    "key_rate": Quantity("Key rate", _PER_ROUND),
    "privacy_amplification": Quantity("Secret bits before error correction", _PER_ROUND),
    "leak": Quantity("Cost of error correction", _PER_ROUND),
    "forecast": Quantity("Whether the rate is a forecast (1), and so no security claim"),
    "assumes_cutoff": Quantity("Whether the rate assumes (1) a limit on the number of photons"),
    "error_rate": Quantity("Error rate of the kept rounds"),
    "detection_probability": Quantity("Probability of a click", "per round"),
    "forecast_key_length": Quantity("Forecast key length", "bits"),
    "renyi_order": Quantity("Rényi order α of the plan"),
    "bits_per_second": Quantity("Key rate", "bits per second"),
    "key_length": Quantity("Certified key length", "bits"),
    "forecast_length": Quantity("Key length that the plan expects of such a run", "bits"),
    "stale": Quantity("Whether a new plan is worth making (1)"),
    "replanning_gain": Quantity("Estimated gain from a new plan", "bits"),
    "check_error_rate": Quantity("Error rate of the check states"),
    "rounds": _KEYS["finite.rounds"],
    "key_rounds": _KEYS["finite.key_rounds"],
    "photons": Quantity("Photon number n"),
    "minimum": Quantity("Least probability of the witness"),
}
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def quantity(key: str) -> Quantity:
    """A user's own parameter keeps its name."""
    if key.startswith("alice.") and key not in _KEYS:
        words, unit = quantity(key.replace("alice", "receiver", 1))
        return Quantity(words.replace("Bob's", "Alice's") if "Bob's" in words else f"{words}, at Alice", unit)
    for start, (owner, usual) in _OWNERS.items():
        if key.startswith(start):
            name = key.removeprefix(start).replace(".sees", "")
            if ".mean_photons." in name:
                name = name.replace(".mean_photons.", ", state ") + ".mean_photons"
            before, _, end = name.rpartition(".")
            (words, unit), name = (_ENDS[end], before) if before and end in _ENDS else (usual, name)
            return Quantity(f"{words} of {owner} {name}", unit) if words else Quantity(key)
    return _KEYS.get(key, Quantity(key))


def swept_quantity(key: str, study: Study) -> Quantity:
    """A user's own parameter takes the words that the figure has for its axis."""
    texts = (study.style.x_label, study.style.y_label)[: 1 + study.is_map]
    labels = {next(iter(axis)): text for axis, text in zip(study.axes, texts, strict=False)}
    return quantity(key) if "." in key else Quantity(labels.get(key) or key)


def result_quantity(column: str, study: Study) -> Quantity:
    if column.startswith("optimized."):
        words, unit = quantity(column.removeprefix("optimized."))
        return Quantity(f"{words}, at its best", unit)
    if column == "leak" and study.runs is not None:
        return Quantity("Leak of error correction", "bits")
    if column == "detection_probability" and any(curve.is_entangled for curve in study.curves):
        return Quantity("Probability of a click, or for pairs of a coincidence", "per round")
    return _RESULTS.get(column, Quantity(column.replace("_", " ").capitalize()))


def axis_label(key: str) -> str:
    words, unit = quantity(key)
    return f"{words} ({unit})" if unit else words


def stated(key: str, value: float) -> str:
    """Such as "Distance = 50 km"."""
    words, unit = quantity(key)
    return f"{words} = {number(value)} {unit}".rstrip()


def number(value: float, digits: int = 6) -> str:
    """With a power of ten where it is long: 2.5 × 10⁹."""
    if 1e-4 <= abs(value) < 1e6 or not value:
        return f"{value:.{digits}g}".replace("-", "−")
    mantissa, _, exponent = f"{value:.{digits - 1}e}".partition("e")
    mantissa, power = mantissa.rstrip("0").rstrip("."), f"10{str(int(exponent)).translate(_SUPERSCRIPTS)}"
    return power if mantissa == "1" else f"{mantissa.replace('-', '−')} × {power}"
