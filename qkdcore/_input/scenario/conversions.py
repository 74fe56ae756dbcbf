"""What to write for quantities that labs know by other names, or that the model does not have."""

import re

from qkdcore._input.scenario.pair_checks import NEEDS_ALICE

_PER_INTENSITY = "source.intensities.NAME"
_GUIDE = "(see docs/guides/source-flaws.md)"
_ADVICE = {
    "qber|error_?rate|bit_error_rate|e_?d|e_det|optical_error|misalignment_error": (
        "an error rate Q of the optics is channel.depolarization: 2Q, so 1% is 0.02; "
        "dark counts add their own errors to it"
    ),
    "visibility|fringe_visibility": (
        "a visibility V of the qubit's own interference is channel.depolarization: 1 − V; "
        "one between neighbouring pulses of a laser bears on source.phase_randomness"
    ),
    r"(\w+_)?(isolation|isolator)(_db)?|trojan(_\w+)?|damage_threshold(_\w+)?|back_?reflection(_\w+)?": (
        "state the injected photons that come back out in a round, as source.side_channels.trojan_photons: "
        "P λ / (h c f) × 10^(−I/10), which at 1550 nm is 7.81e18 × P / f × 10^(−I/10). P is the most power "
        "in W that can enter (the damage threshold), f the clock rate in Hz, and I the isolation in dB on "
        f"the way in and out together {_GUIDE}"
    ),
    "(phase|(inter_?)?pulse(_to_pulse)?)_(visibility|coherence)|phase_(correlations?|memory)": (
        "a visibility V between neighbouring pulses is source.phase_randomness: 1 − 4V, with memory_rounds: "
        "1, but only if the phase takes independent Gaussian steps from pulse to pulse. Without such a "
        f"model, a visibility bounds nothing {_GUIDE}"
    ),
    "(intensity|pulse)_(correlations?|memory)|pattern(ing)?_effects?": (
        "if a pulse's mean runs from a to b over all choices before it, its mean_photons is (a + b) / 2, and "
        "source.patterning is the largest (b − a) / (b + a) of any intensity. source.memory_rounds says how "
        f"many earlier pulses matter. A correlation coefficient gives no such bound {_GUIDE}"
    ),
    "(correlation|memory)(_(length|range|depth))?": (
        "the number of earlier pulses on which a pulse can depend is source.memory_rounds"
    ),
    "intensity_(fluctuations?|noise|error|uncertainty)": (
        f"the greatest relative change of a pulse's mean is {_PER_INTENSITY}.tolerance; "
        "a standard deviation is no such bound"
    ),
    "dop|degree_of_polari[sz]ation|polari[sz]ation_(degree|purity)": (
        "a degree of polarization P is stated by its cause. Noise that acts alike on all states after the "
        "encoder needs no key, and jitter of the encoder is source.state_tolerance_deg. Anything else is "
        f"source.side_channels.state, of at least (1 − P) / 2 {_GUIDE}"
    ),
    "(spectral|wavelength|temporal)_(overlap|mismatch|offset|difference)(_[a-z]+)?|(in)?distinguishability": (
        "what a pulse's spectrum or timing shows of Alice's choices is an infidelity, under "
        "source.side_channels. Two lasers with Gaussian, transform-limited spectra of the full width W at "
        "half maximum, Δ apart, give state: 0.35 (Δ/W)² if they make different states, and intensity: "
        f"1.39 (Δ/W)² if they make different intensities {_GUIDE}"
    ),
    r"(\w+_)?pairs?_(rate|per|prob|number)\w*": (
        "the mean number of pairs that the source emits in a round is source.pairs_per_round, or "
        f"source.pair_rate_hz with the clock rate; {NEEDS_ALICE}"
    ),
    r"entangle\w*|bbm_?92|e_?91": NEEDS_ALICE,
    "bob_(loss_db|transmission|distance_km|signal_mode)": (
        "Bob's arm has the keys without a prefix, as channel.loss_db; Alice's has channel.alice_loss_db"
    ),
    "protocol": (
        "the protocol follows from source.states and receiver.scheme, and is BB84 by default, so leave this "
        f"key out; {NEEDS_ALICE}"
    ),
    "(detector_)?swap(ping)?|four_state(_bob|_receiver)?": (
        "an active receiver that exchanges its two detectors at random is receiver.swap_detectors: true"
    ),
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
        f"a laser's mean photon number is {_PER_INTENSITY}.mean_photons, beside its probability; "
        "what a pulse shows of its intensity is source.side_channels.intensity"
    ),
    "(channel_|total_|link_|fib(er|re)_)?(loss|attenuation)(es)?(_db)?|db": (
        "the whole loss in dB is channel.loss_db; a fibre's is channel.distance_km with loss_db_per_km; "
        "a lost fraction L is channel.transmission: 1 − L; an attenuator inside Alice's station, behind a "
        "source with photon_numbers, is source.attenuation_db"
    ),
    "alpha|(fib(er|re)_)?attenuation(_db)?_per_km": "a fibre's loss in dB/km is channel.loss_db_per_km",
    "(distance|length)_m|(fib(er|re)_)?length(_km)?": "the length of fibre is channel.distance_km, in km",
    "transmittance|transmissivity": "that is channel.transmission, without the detectors' efficiency",
    "dcr(_hz)?|dark_(counts?_)?rate(_hz|_cps)?|dark_counts?_(cps|per_second)|dark_counts_hz": (
        "a rate is receiver.dark_count_hz, with the length of the gate as detection_window_ns"
    ),
    "y_?0|background(_yield|_rate)?": (
        "receiver.dark_count is per detector and round, so a background yield Y0 is about Y0 divided by the "
        "number of detectors; only the detectors' own dark counts may be trusted, not stray light"
    ),
    "(gate|gate_width|detection_window)(_[pnu]?s)?": (
        "a physical gate is receiver.detection_window_ns, in nanoseconds, beside dark_count_hz"
    ),
    "((time|coincidence|software|acceptance)_)?window(_[pnu]?s)?": (
        "a window that software applies to time tags is not covered by the proof, as a click near its edge "
        "falls inside for one detector and outside for another. `qkdcore tally` can apply one, and the "
        "result then names that assumption in a warning (see docs/guides/time-tags.md). The time in which "
        "dark_count_hz is counted, such as a physical gate, is receiver.detection_window_ns"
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
        "the time until a detector has fully recovered from its own click is receiver.dead_time_ns, in "
        "nanoseconds, for a passive or a time-bin receiver. If any click switches ALL detectors off for a "
        "fixed time, state that time as receiver.hold_off_ns. Either way, the rounds in that time must stay "
        "in the table of counts, as rounds without a click"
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
