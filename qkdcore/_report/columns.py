"""The columns of the workflow's tables."""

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
# How a run compares with what its plan expects.
HEALTH_FIELDS = (
    *("forecast_length", "stale", "replanning_gain"),
    *("error_rate", "check_error_rate", "detection_probability"),
)
PROTOCOL_FIELDS = ("veto_cost", "announced_sums")
# New columns go at the end, as users' spreadsheets count on the places of the others.
RATE_COLUMNS = (
    *("study", "panel", "curve", "sweep_parameter", "sweep_value"),
    *("key_rate", "status", "certified", "regime", "assumes_cutoff", "reason", "certificate"),
    *RESULT_FIELDS,
    "assumptions",
    "source.key_basis_probability",
    *("receiver.scheme", "receiver.modes", "receiver.efficiency", "receiver.efficiency_tolerance"),
    *("receiver.dark_count", "receiver.key_basis_probability"),
    *("channel.transmission", "channel.distance_km", "channel.loss_db_per_km", "channel.depolarization"),
    *("channel.resend_probability", "channel.resend_photons"),
    *("counts.file", "counts.failure_probability"),
    *("analysis.method", "analysis.photons", "analysis.bounds", "analysis.solver"),
    *("analysis.error_correction_efficiency", "analysis.minima", "analysis.sdp_solver"),
    *("forecast", "forecast_key_length", *LATER_FIELDS, "optimized", "stage_file", "point"),
    *("source.states", "source.clock_rate_hz", "receiver.dark_count_tolerance", "receiver.between_modes"),
    *("channel.loss_db", "channel.misalignment_deg", "channel.signal_mode"),
    *("finite.rounds", "finite.secrecy", "finite.correctness", "finite.test_fraction"),
    *("warnings", "source.state_probabilities", "source.state_tolerance_deg", "source.key_bases"),
    *("receiver.optics", "receiver.monitor_share", "receiver.monitor_ports", "receiver.settings"),
    *("receiver.outputs", "receiver.efficiency_range", "receiver.hold_off_ns"),
    *("receiver.afterpulse_probability", "channel.file", "channel.time_range", "channel.duration_s"),
    *("finite.max_rounds", "finite.frame_rounds", "finite.key_rounds"),
    *("source.side_channels.state", "source.side_channels.intensity", "source.side_channels.trojan_photons"),
    *("source.phase_randomness", "source.patterning", "source.memory_rounds", "source.attenuation_db"),
    *("receiver.dead_time_ns", "receiver.swap_detectors"),
    *("source.pairs_per_round", "source.pair_statistics", "channel.alice_signal_mode"),
    *("channel.alice_transmission", "channel.alice_distance_km", "channel.alice_loss_db"),
    *(
        "alice.scheme",
        "alice.modes",
        "alice.efficiency",
        "alice.efficiency_tolerance",
        "alice.efficiency_range",
    ),
    *("alice.between_modes", "alice.dark_count", "alice.dark_count_tolerance", "alice.key_basis_probability"),
    *("alice.optics", "alice.monitor_share", "alice.monitor_ports", "alice.settings", "alice.outputs"),
    *("alice.hold_off_ns", "alice.dead_time_ns", "alice.afterpulse_probability", "alice.swap_detectors"),
)
MINIMA_COLUMNS = ("study", "panel", "curve", "witness", "photons", "minimum")
RUN_COLUMNS = (
    *("study", "run", "key_length", "status", "reason", "leak", *LENGTH_FIELDS),
    *("certificate", "plan", "plan_sha256", "run_sha256", "warnings", *HEALTH_FIELDS, *PROTOCOL_FIELDS),
)
