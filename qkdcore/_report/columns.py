"""The columns of the workflow's tables."""

from dataclasses import fields

from qkdcore._model.scenario import Analysis, Channel, Finite

RESULT_FIELDS = (
    "analysis",
    "privacy_amplification",
    "privacy_amplification_upper",
    "leak",
    "error_rate",
    "detection_probability",
    "photon_number_bounds",
    "limiting_modes",
    "notes",
)
LATER_FIELDS = ("renyi_order", "bits_per_second", "single_photon_yield", "single_photon_error_rate")
LENGTH_FIELDS = (
    *("key_length", "certified", "key_rate", "bits_per_second", "rounds", "key_rounds"),
    *("renyi_order", "secrecy", "correctness", "notes", "assumptions"),
)
CHANNEL_KEYS = [f"channel.{field.name}" for field in fields(Channel)]
# New columns go at the end, as users' spreadsheets count on the places of the others.
RATE_COLUMNS = (
    *("study", "panel", "curve", "sweep_parameter", "sweep_value"),
    *("key_rate", "status", "certified", "regime", "assumes_cutoff", "reason", "certificate"),
    *RESULT_FIELDS,
    "assumptions",
    "source.key_basis_probability",
    *("receiver.scheme", "receiver.modes", "receiver.efficiency", "receiver.efficiency_tolerance"),
    *("receiver.dark_count", "receiver.key_basis_probability"),
    *CHANNEL_KEYS[:6],
    *("counts.file", "counts.failure_probability"),
    *(f"analysis.{field.name}" for field in fields(Analysis)),
    *("forecast", "forecast_key_length", *LATER_FIELDS, "optimized", "stage_file", "point"),
    *("source.states", "source.clock_rate_hz", "receiver.dark_count_tolerance", "receiver.between_modes"),
    *CHANNEL_KEYS[6:],
    *(f"finite.{field.name}" for field in fields(Finite)),
)
MINIMA_COLUMNS = ("study", "panel", "curve", "witness", "photons", "minimum")
RUN_COLUMNS = (
    *("study", "run", "key_length", "status", "reason", "leak", *LENGTH_FIELDS),
    *("certificate", "plan", "plan_sha256", "run_sha256"),
)
