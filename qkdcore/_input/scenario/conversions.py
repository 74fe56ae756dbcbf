"""What to write for quantities that labs know by other names, or that the model does not have."""

import re

_PER_INTENSITY = "source.intensities.NAME"
_ADVICE = {
    "qber|error_?rate|bit_error_rate|e_?d|e_det|optical_error|misalignment_error": (
        "an error rate Q of the optics is channel.depolarization: 2Q, so 1% is 0.02; "
        "dark counts add their own errors to it"
    ),
    "visibility|fringe_visibility": "a visibility V is channel.depolarization: 1 − V",
    "(polarization_)?extinction(_ratio)?(_db)?|per(_db)?": (
        "an analyser's extinction ratio is stated with it, as receiver.optics: {H: {extinction_db: 25}}; "
        "that of the source or the link, of R dB, is channel.depolarization: 2 / (1 + 10^(R/10))"
    ),
    "misalignment(_angle)?(_rad)?": (
        "an angle is channel.misalignment_deg, in degrees; "
        "a misalignment error rate Q is channel.depolarization: 2Q"
    ),
    r"g_?\(?2\)?(_?\(?0\)?)?|g2_zero|multi_?photon(_probability)?|purity|brightness": (
        f"a source with the mean photon number n and g2 is {_PER_INTENSITY}.photon_numbers: [P0, P1, P2], "
        "with P2 = g2 n² / 2, P1 = n − 2 P2 and P0 = 1 − P1 − P2, if it never sends three photons"
    ),
    "mu|μ|nu|ν|mean_photon_number|intensity|decoys?(_states?)?": (
        f"a laser's mean photon number is {_PER_INTENSITY}.mean_photons, beside its probability"
    ),
    "(channel_|total_|link_|fib(er|re)_)?(loss|attenuation)(es)?(_db)?|db": (
        "the whole loss in dB is channel.loss_db; a fibre's is channel.distance_km with loss_db_per_km; "
        "a lost fraction L is channel.transmission: 1 − L"
    ),
    "alpha|(fib(er|re)_)?attenuation(_db)?_per_km": "a fibre's loss in dB/km is channel.loss_db_per_km",
    "(distance|length)_m|(fib(er|re)_)?length(_km)?": "the length of fibre is channel.distance_km, in km",
    "transmittance|transmissivity": "that is channel.transmission, without the detectors' efficiency",
    "dcr(_hz)?|dark_(counts?_)?rate(_hz|_cps)?|dark_counts?_(cps|per_second)|dark_counts_hz": (
        "a rate is receiver.dark_count_hz, with the gate or coincidence window as detection_window_ns"
    ),
    "y_?0|background(_yield|_rate)?": (
        "receiver.dark_count is per detector and round, so a background yield Y0 is about Y0 divided by the "
        "number of detectors; only the detectors' own dark counts may be trusted, not stray light"
    ),
    "(gate|gate_width|window|detection_window|time_window|coincidence_window)(_[pnu]?s)?": (
        "that is receiver.detection_window_ns, in nanoseconds, beside dark_count_hz"
    ),
    "(rep|repetition|pulse|clock)(_rate)?(_[kmg]?hz)?|frequency": (
        "that is source.clock_rate_hz, in Hz: 100 MHz is 1e8"
    ),
    "f|f_?ec|ec_efficiency|reconciliation_efficiency": (
        "the leak as a multiple of the Shannon limit, such as 1.16, is analysis.error_correction_efficiency"
    ),
    "eps(ilon)?(_?(sec|cor|corr))?|security(_parameter)?": (
        "a key's security parameters are finite.secrecy and finite.correctness, which add up"
    ),
    "n|block_(size|length)|(num_|n_)?(pulses|signals)": (
        "finite.rounds counts the pulses that Alice sends, not the detections or the sifted bits"
    ),
    "p_?z|q_?z|basis_(probability|bias)|splitting_ratio": (
        "that is key_basis_probability, once under source for Alice and once under receiver for Bob"
    ),
    "(dead|recovery)_?time(_[a-z]+)?": (
        "detectors that go dead one by one are not covered, even if software discards the clicks in between: "
        "which one is dead tells Eve the last key bit. If any click switches ALL detectors off for a fixed "
        "time, state that time as receiver.hold_off_ns. The held-off rounds must then stay in the table of "
        "counts, as rounds without a click"
    ),
    "hold_?off(_time)?(_[pmuμ]?s)?": "that is receiver.hold_off_ns, in nanoseconds",
    "after_?puls(e|es|ing)(_[a-z]+)?|p_?ap": (
        "the probability that a click causes a later one is receiver.afterpulse_probability"
    ),
    "wavelength(_nm|_range)?|filter": (
        "the window of an efficiency curve that a physical gate or filter passes is receiver.efficiency_range"
    ),
}


def conversion(key: str) -> str | None:
    tidy = re.sub(r"[-\s]+", "_", key)
    return next((advice for keys, advice in _ADVICE.items() if re.fullmatch(keys, tidy)), None)
