"""What Alice's source must be like for a result to hold."""

from collections.abc import Iterator

from qkdcore._caveats.items import Item, placed
from qkdcore._model.scenario import Intensity, Source

_UNSTEERED = (
    " Within its tolerance an intensity may change from round to round, but only in a way that was fixed "
    "before the run: Eve cannot steer it."
)


def source_items(source: Source) -> Iterator[Item]:
    yield _photon_numbers(source)
    if source.phase_randomness < 1:
        yield _phase(source)
    yield _states(source)
    yield _sending(source)
    yield _side_channels(source)
    yield _isolation(source)
    yield _memory(source)
    if source.patterning:
        yield _patterning(source)
    if has_side_channel(source) or source.memory_rounds or source.phase_randomness < 1:
        yield Item(
            "fixed_source",
            "Eve cannot steer the source",
            "What the source emits for given choices was fixed before the run. It may differ from round to "
            "round, but neither Eve nor feedback from the run can steer it.",
        )


def has_side_channel(source: Source) -> bool:
    return source.shows_state or source.shows_intensity


def _photon_numbers(source: Source) -> Item:
    if source.is_single_photon:
        return Item(
            "photon_numbers", "an ideal single-photon source", "Alice has an ideal single-photon source."
        )
    has_tolerance = any(each.tolerance or any(each.number_tolerances) for each in source.intensities)
    brief = f"intensities {'within their tolerances' if has_tolerance else 'exactly as stated'}"
    if source.phase_randomness == 1:
        brief = f"random phases, and {brief}"
        opening = (
            "Alice's pulses are mixtures of photon numbers, as those of a laser with a random phase are."
        )
    else:
        opening = "Alice's pulses have these photon numbers, whatever their phase."
    sentences = [opening, *map(_intensity, source.intensities)]
    if source.patterning:
        sentences.append("The patterning comes on top of this.")
    if source.attenuation_db:
        sentences.append(
            f"The pulses then pass an attenuator of exactly {source.attenuation_db:g} dB, which is out of "
            "Eve's reach and takes each photon independently, whatever its state."
        )
    return Item("photon_numbers", brief, " ".join(sentences) + (_UNSTEERED if has_tolerance else ""))


def _intensity(intensity: Intensity) -> str:
    if means := intensity.mean_photons:
        shown = means if len(set(means)) > 1 else means[:1]
        photons = f"a mean of {'/'.join(f'{mean:g}' for mean in shown)} photons"
    else:
        shares = ", ".join(f"{p:g}" for p in intensity.photon_numbers or ())
        photons = f"0, 1, … photons in {shares} of the pulses"
    accuracy = f"within {100 * intensity.tolerance:g}%" if intensity.tolerance else "exactly"
    if any(tolerances := intensity.number_tolerances):
        accuracy = ", ".join(f"P({m}) within {100 * each:g}%" for m, each in enumerate(tolerances, 1))
    return f"The intensity {intensity.name} has {photons} ({accuracy})."


def _phase(source: Source) -> Item:
    q, rounds = source.phase_randomness, source.memory_rounds
    memory = "and of each other"
    if rounds:
        memory = f"and each depends on earlier phases only through those of {_the_last(rounds)}"
    return Item(
        "phase_randomness",
        f"phases with a randomness of at least {q:.12g}",
        "Given the phases of all other pulses, earlier and later, and its own mean and state, each pulse's "
        f"phase has a probability density of at least {q:.12g} ÷ 2π at every angle. The phases are "
        f"independent of all of Alice's choices, {memory}. Nothing but the pulses shows them to Eve.",
    )


def _states(source: Source) -> Item:
    listed = ", ".join(map(placed, source.states, source.polarizations))
    her = "But for the side channels, her" if has_side_channel(source) else "Her"
    if not (tolerance := source.state_tolerance_deg):
        return Item("states", "exact states", f"{her} states are exactly {listed}.")
    return Item(
        "states",
        f"states within {tolerance:g}°",
        f"{her} states lie within {tolerance:g}° of {listed}. Each is still a pure state of the same qubit, "
        "and the same for all intensities. It may change from round to round, but only in a way that was "
        "fixed before the run.",
    )


def _sending(source: Source) -> Item:
    def chances(intensity: Intensity) -> str:
        disclosed = "" if intensity.makes_key else ", all disclosed"
        return (
            f"{intensity.name} with probability {intensity.probability:.6g} (then the key basis with "
            f"{intensity.key_basis_probability:.6g}{disclosed})"
        )

    picks = f"the key basis with probability {source.intensities[0].key_basis_probability:.6g}"
    if not source.is_single_photon:
        picks = "; ".join(map(chances, source.intensities))
    within = "she sends the states equally often"
    if source.state_probabilities:
        shares = zip(source.states, source.state_shares, strict=True)
        within = "the states have the probabilities " + ", ".join(f"{x} {float(p):.9g}" for x, p in shares)
    return Item(
        "sending_probabilities", "exact probabilities", f"She picks {picks}. Within a basis, {within}."
    )


def _side_channels(source: Source) -> Item:
    her = "Apart from Trojan light, Alice's" if source.trojan_photons else "Alice's"
    intensity_leak = source.intensity_leak if source.shows_intensity else 0.0
    if not (source.state_leak or intensity_leak):
        return Item(
            "side_channels",
            "no other side channel" if source.trojan_photons else "no side channel",
            f"{her} photons show the state and nothing else: their time, colour and shape do not depend on "
            "her choices. The key source.side_channels covers photons that show more.",
        )
    sentences = [
        f"{her} single photons each have an infidelity of at most {source.state_leak:g} with their qubit "
        "state, times one fixed state of everything else, such as time, colour and shape."
    ]
    if len(source.intensities) > 1:
        sentences.append(
            f"Any m photons in one state have a fidelity of at least (1 − {intensity_leak:g})^max(1, m) "
            "between the intensity that makes key and each other one."
            if intensity_leak
            else "Nothing but the number of photons shows the intensity."
        )
    sentences.append(
        "This holds in every round, for the whole pulse with all its modes and all that is entangled with it."
    )
    if source.attenuation_db:
        sentences.append("It is said of the light behind the attenuator.")
    leaks = {"state": source.state_leak, "intensity": intensity_leak}
    sizes = " and ".join(f"{size:g} ({kind})" for kind, size in leaks.items() if size)
    return Item("side_channels", f"side channels of at most {sizes}", " ".join(sentences))


def _isolation(source: Source) -> Item:
    if not (photons := source.trojan_photons):
        return Item(
            "source_isolation",
            "no Trojan light",
            "No light that Eve sends into the source comes back, or changes what it emits. No finite "
            "isolation achieves that: source.side_channels.trojan_photons states how much comes back.",
        )
    return Item(
        "source_isolation",
        f"at most {photons:g} Trojan photons per round",
        f"Of the light that Eve sends into the source, a mean of at most {photons:g} photons comes back out "
        "in a round. That holds in every round, and not only on average. Her light was fixed before the "
        "run, and is independent between rounds and of all that she keeps. It neither seeds the laser nor "
        "shows its phase.",
    )


def _the_last(rounds: int) -> str:
    return "the round before it" if rounds == 1 else f"the {rounds:,} rounds before it"


def _memory(source: Source) -> Item:
    if not (rounds := source.memory_rounds):
        return Item(
            "source_memory",
            "independent pulses",
            "No pulse depends on Alice's choices for another. The keys source.patterning and "
            "source.memory_rounds cover pulses that do.",
        )
    return Item(
        "source_memory",
        f"a pulse depends only on {_the_last(rounds)}",
        f"A pulse depends on no more than {_the_last(rounds)}. Whatever later pulses show of a round's "
        "choices, by their brightness, polarization, timing or Trojan light, is within the stated "
        "patterning and side channels, and is nothing if none is stated. Neither source.memory_rounds nor a "
        "tolerance covers it.",
    )


def _patterning(source: Source) -> Item:
    within = f"{100 * source.patterning:g}%"
    return Item(
        "patterning",
        f"patterning of at most {within}",
        f"Whatever Alice chose in {_the_last(source.memory_rounds)}, a pulse's mean lies within {within} of "
        "a value that does not depend on those choices. They change only its mean, and its phase stays "
        "fully random.",
    )
