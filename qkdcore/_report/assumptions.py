"""What a rate or a length rests on, in sentences."""

from qkdcore._analysis.relaxations import covers_mixtures
from qkdcore._model.cover import Cover, has_vertices
from qkdcore._model.scenario import IDEAL_ANGLES, Channel, Finite, Intensity, Receiver, Scenario, Source


def assumptions(scenario: Scenario, cover: Cover | None = None) -> list[str]:
    """Of a rate, or of a plan's forecast. Without `cover`, for whichever analysis the scenario gets."""
    data, analysis = scenario.data, scenario.analysis
    regime = "The rate is asymptotic, for infinitely many rounds. It is not a finite-key length."
    if finite := scenario.finite:
        regime = (
            f"The length is a FORECAST for {finite.rounds:.6g} rounds, and no security claim: only `qkdcore "
            f"length`, on a run made after this plan, gives a length to hash to. {_security(finite)}"
        )
    sentences = [
        *_devices(scenario, cover, regime),
        f"Error correction discloses {analysis.error_correction_efficiency:g} times the Shannon limit, "
        "counting both directions.",
    ]
    if isinstance(data, Channel):
        sentences.append("The observations come from a simulated channel, not from a measurement.")
        if data.signal_mode is not None:
            sentences.append(f"The simulated signal is in {scenario.receiver.label(data.signal_mode)}.")
        elif (modes := len(scenario.receiver.modes)) > 1:
            sentences.append(
                f"The simulated signal is spread evenly over all {modes:,} modes, dim and dead ones "
                "included; channel.signal_mode puts it into one."
            )
    elif finite:
        sentences.append("The planned run is expected to be like the attack that fits the given counts best.")
    else:
        sentences.append(
            "The rounds are independent and alike, and the true probabilities lie in the counts' confidence "
            f"intervals, which fails with probability at most {data.failure_probability:g}. "
            "The rate is that of the worst state inside them."
        )
    return sentences


def run_assumptions(scenario: Scenario, cover: Cover, leak: float) -> list[str]:
    """Of the key length of a run."""
    assert scenario.finite is not None
    return [
        *_devices(scenario, cover, _security(scenario.finite)),
        "The plan, the number of rounds and the form of the table were fixed before the run, and the plan "
        "was made without any of its rounds. Only this one plan is applied to it.",
        "Alice's and Bob's choices are private, and drawn afresh in each round with the plan's "
        "probabilities. A key round announces only that it is one, and its intensity.",
        f"All messages of error correction, in both directions, hold at most {leak:.15g} bits, a limit that "
        "was set from public data alone.",
        "The keys are then compared by a two-universal hash of ⌈log₂(1 ÷ correctness)⌉ bits, which the "
        "length pays for. Of the table, only the records are announced.",
        "The key is made from Alice's bits by Toeplitz hashing with a fresh random seed.",
        "The classical channel is authenticated.",
        "The entropy accumulation theorem is imported. Its premise was proven for these scores.",
    ]


def _security(finite: Finite) -> str:
    sample = f"a random {100 * finite.test_fraction:g}% of" if finite.test_fraction else "none of"
    return (
        f"Such a key has a secrecy of {finite.secrecy:g} and a correctness of {finite.correctness:g} against "
        f"all attacks within these assumptions, if {sample} the would-be key rounds is disclosed."
    )


def _devices(scenario: Scenario, cover: Cover | None, regime: str) -> list[str]:
    receiver, analysis = scenario.receiver, scenario.analysis
    cutoff = (
        f"This cut-off analysis ASSUMES that at most {analysis.photons} "
        f"photon{'s reach' if analysis.photons > 1 else ' reaches'} Bob in a round"
        f"{'' if scenario.source.is_single_photon else ' in which Alice sent one'}. Eve can send more."
    )
    mixtures = has_vertices(cover) if cover else covers_mixtures(scenario)
    return [
        *[cutoff] * (analysis.method == "cutoff"),
        *_source(scenario.source),
        regime,
        _efficiencies(receiver),
        "Every mixture of the table's whole columns is covered, and so a curve that is straight between its "
        "points."
        if mixtures
        else "Only the listed modes are covered, and no mixture of them: see receiver.between_modes.",
        "Modes do not interfere in the receiver, and its polarization optics and basis choice are as stated: "
        f"the key basis has {receiver.key_basis_probability:g}.",
        _dark_counts(receiver),
    ]


def _source(source: Source) -> list[str]:
    angles = ", ".join(
        f"{state} at {angle:g}°" for state, angle in zip(source.states, source.angles, strict=True)
    )
    states = [] if source.angles == IDEAL_ANGLES else [f"Her states are exactly {angles}."]
    evenly = "the states of a basis equally often"
    if source.is_single_photon:
        return [
            f"Alice has an ideal single-photon {'source' if states else 'BB84 source'}.",
            *states,
            f"She picks the key basis with probability {source.intensities[0].key_basis_probability:.6g}, "
            f"and {evenly}.",
        ]
    return [
        "Alice's pulses are mixtures of photon numbers, as those of a laser with a random phase are. Their "
        "photons show the state and nothing else, and no pulse depends on her choices for another.",
        *(states or ["Her states are exactly H, V, D and A."]),
        f"She sends {evenly}, and these intensities: {'; '.join(map(_intensity, source.intensities))}.",
    ]


def _intensity(intensity: Intensity) -> str:
    if means := intensity.mean_photons:
        photons = (
            f"a mean of {'/'.join(f'{mean:g}' for mean in (means if len(set(means)) > 1 else means[:1]))} "
            "photons"
        )
    else:
        photons = (
            f"0, 1, … photons in {', '.join(f'{p:g}' for p in intensity.photon_numbers or ())} of the pulses"
        )
    accuracy = f"within {100 * intensity.tolerance:g}%" if intensity.tolerance else "exactly"
    return (
        f"{intensity.name}, with probability {intensity.probability:.6g}, {photons} ({accuracy}) and the key "
        f"basis in {intensity.key_basis_probability:.6g}{'' if intensity.makes_key else ', all disclosed'}"
    )


def _efficiencies(receiver: Receiver) -> str:
    margins = [f"{100 * receiver.efficiency_tolerance:g}%"] * bool(receiver.efficiency_tolerance)
    margins += ["its error bar"] * bool(receiver.efficiency_errors)
    accuracy = f"within {' plus '.join(margins)} of" if margins else "exactly"
    return (
        f"Every efficiency is {accuracy} its listed value, and no detector responds to a mode outside the "
        "table."
    )


def _dark_counts(receiver: Receiver) -> str:
    if not any(receiver.dark_count):
        return "The detectors have no dark counts."
    if receiver.has_dark_range:
        return (
            f"Dark counts are independent, stay within {100 * receiver.dark_count_tolerance:g}% of the "
            "listed probabilities in every round, and are otherwise outside Eve's control."
        )
    return (
        "Dark counts are independent, have exactly the listed probabilities, and are outside Eve's control. "
        "Stating too many raises the rate, so a data sheet's maximum is not the safe side: give their range "
        "with receiver.dark_count_tolerance."
    )
