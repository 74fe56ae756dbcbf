"""What a rate or a length rests on: one list of named items, which every output shows."""

from collections.abc import Iterable, Iterator

from qkdcore._caveats.items import Item
from qkdcore._caveats.pair_assumptions import UNTRUSTED_SOURCE, round_items, simulated_source, station_items
from qkdcore._caveats.receiver_assumptions import receiver_items
from qkdcore._caveats.sides import NamedSide, named_sides
from qkdcore._caveats.source_assumptions import source_items
from qkdcore._model.cover import Cover
from qkdcore._model.dead_time import off_rounds
from qkdcore._model.pairs import Pairs, has_dead_time
from qkdcore._model.parts import part_count
from qkdcore._model.scenario import Channel, Counts, Finite, Scenario
from qkdcore._result import Assumption, Topic


def named_assumptions(scenario: Scenario, cover: Cover | None = None) -> list[Assumption]:
    """Of a rate, or of a plan's forecast. Without `cover`, what holds for every analysis of the scenario."""
    protocol = _finite_protocol(scenario, scenario.finite) if scenario.finite else _asymptotic_protocol()
    return [
        *_devices(scenario, cover),
        *_named("protocol", protocol),
        *_named("observations", _observations(scenario)),
    ]


def named_run_assumptions(
    scenario: Scenario, cover: Cover | None, leak: float | None, table: Counts | None = None
) -> list[Assumption]:
    """Of the key length of a run. Without `leak`, of several runs that each have their own."""
    assert scenario.finite is not None
    limit = "the bits given as that run's leak" if leak is None else f"{leak:.15g} bits"
    leaked = Item(
        "leak",
        "error correction sends no more than the given leak",
        f"All messages of error correction, in both directions, hold at most {limit}, a limit that was set "
        "from public data alone.",
    )
    return [
        *_devices(scenario, cover),
        *_named("protocol", [*_finite_protocol(scenario, scenario.finite), leaked]),
        *_named("observations", [_table(scenario, table)]),
    ]


def _table(scenario: Scenario, table: Counts | None) -> Item:
    rounds = "without a click" if isinstance(scenario.source, Pairs) else "that were sent"
    text = f"Every number in the table is an exact count, the rounds {rounds} included: none is nominal."
    if table and table.is_sifted:
        unseen = [] if table.by_state else ["whether the states of a basis were sent as often as stated"]
        unseen += [] if table.outcomes[2:] else ["whether double clicks were dropped"]
        if unseen:
            text += f" A table of this form cannot show {', or '.join(unseen)}. That was not tested."
    return Item("exact_table", "the table holds exact counts", text)


def sentences(items: Iterable[Assumption]) -> list[str]:
    return [item["text"] for item in items]


def assumptions(scenario: Scenario, cover: Cover | None = None) -> list[str]:
    return sentences(named_assumptions(scenario, cover))


def _named(topic: Topic, items: Iterable[Item]) -> list[Assumption]:
    return [Assumption(name=name, topic=topic, brief=brief, text=text) for name, brief, text in items]


def _devices(scenario: Scenario, cover: Cover | None) -> list[Assumption]:
    receiver, source = scenario.receiver, scenario.source
    if isinstance(source, Pairs):
        return [
            *_named("source", [UNTRUSTED_SOURCE]),
            *_named("receiver", station_items(scenario)),
            *_named("protocol", [*round_items(scenario, source), *_both_bases(scenario)]),
        ]
    mixtures = cover.has_vertices if cover else receiver.is_uncertain or receiver.unknown_optics
    return [
        *_named("receiver", _cutoff(scenario)),
        *_named("source", [*source_items(scenario.source), *_both_bases(scenario)]),
        *_named("receiver", receiver_items(named_sides(scenario)[0], source, mixtures)),
    ]


def _both_bases(scenario: Scenario) -> Iterator[Item]:
    if not scenario.source.both_bases:
        return
    first, second = (" and ".join(states) for states in scenario.source.bases.values())
    errors = "Errors show only in the rounds that are disclosed."
    if part_count(scenario) > 1:
        errors = (
            "There is no sample: Bob counts the errors of both bases after error correction, whose limit on "
            "the leak does not use them. He announces each basis's sum of scores, rounded down, and aborts "
            "unless it lies between 0 and that basis's key rounds."
        )
    yield Item(
        "both_bases",
        "both bases make key",
        f"Rounds with {second} make key, as those with {first} do, if Bob measured in the same basis. "
        f"{errors}",
    )


def _cutoff(scenario: Scenario) -> Iterator[Item]:
    if scenario.analysis.method != "cutoff":
        return
    photons = scenario.analysis.photons
    arrive = f"at most {photons} {'photons reach' if photons > 1 else 'photon reaches'} Bob in a round"
    which = "" if scenario.source.is_single_photon else " in which Alice sent one"
    yield Item(
        "photon_cutoff",
        f"the cut-off ASSUMES that {arrive}",
        f"This cut-off analysis ASSUMES that {arrive}{which}. Eve can send more.",
    )


def _any_protocol() -> Iterator[Item]:
    yield Item(
        "private_choices",
        "choices are private and random",
        "Alice's and Bob's choices are private, and drawn afresh in each round with the stated "
        "probabilities.",
    )
    yield Item("authentication", "messages are authenticated", "The classical channel is authenticated.")


def _asymptotic_protocol() -> Iterator[Item]:
    yield Item(
        "asymptotic",
        "the rate is asymptotic, and no finite-key length",
        "The rate is asymptotic, for infinitely many rounds. It is not a finite-key length.",
    )
    yield from _any_protocol()


def _finite_protocol(scenario: Scenario, finite: Finite) -> Iterator[Item]:
    sample = f"a random {100 * finite.test_fraction:g}% of" if finite.test_fraction else "none of"
    yield Item(
        "security",
        f"secrecy {finite.secrecy:g}, correctness {finite.correctness:g}",
        f"A key of a certified length has a secrecy of {finite.secrecy:g} and a correctness of "
        f"{finite.correctness:g} against all attacks within these assumptions, if {sample} the would-be key "
        "rounds is disclosed.",
    )
    yield Item(
        "plan_first",
        "this one plan was fixed before the run",
        "The plan, the form of the table and the first round were fixed before the run, and the plan was "
        "made without any of its rounds. Only this one plan is applied to it, and each round is in one run "
        "only. Nothing that the run shows is fed back to the devices.",
    )
    if isinstance(scenario.data, Counts):
        yield Item(
            "plan_counts",
            "lengths show a little of the counts that the plan was made from",
            "The plan was made from a table of counts, and each length that is announced under it shows a "
            "little of that table. If those counts made a key, no length has paid for that: plan from a run "
            "whose key is not used, or from a simulated channel.",
        )
    yield _stop(finite)
    yield from _any_protocol()
    yield _announcements(scenario)
    yield Item(
        "hashing",
        "the keys are compared, then hashed with a plain Toeplitz matrix",
        "After error correction the keys are compared by a two-universal hash of ⌈log₂(1 ÷ correctness)⌉ "
        "bits, which the length pays for. The key is made from Alice's bits with a plain Toeplitz matrix "
        "from a fresh random seed, so that any two raw keys collide with a probability of exactly 2^−length. "
        "The shorter form with an identity block does not do that, and is not covered.",
    )
    yield from _imported_theorems(scenario)


def _announcements(scenario: Scenario) -> Item:
    is_entangled = isinstance(scenario.source, Pairs)
    public = ["that it is one", *([] if is_entangled else ["its intensity"])]
    if scenario.source.both_bases:
        public.append("its basis")
    if has_dead_time(scenario):
        public.append("after its veto whether it was followed")
    others = "Alice announces her outcome" if is_entangled else "Alice announces her state"
    among = "outputs" if is_entangled else "states"
    if len(scenario.receiver.layout.key_settings) > 1:
        among += ", settings"
    return Item(
        "announcements",
        "key rounds stay secret",
        f"A key round announces only {', and '.join(public)}. {others} in all other rounds, and Bob holds "
        "the "
        f"table. How the key rounds divide among {among} and detectors is not announced.",
    )


def _imported_theorems(scenario: Scenario) -> Iterator[Item]:
    memory = scenario.source.memory_rounds
    pulses = "the pulses of each part of the key" if memory else "Alice's pulses"
    needs = f"{pulses} to be independent from round to round, with statistics that were fixed before the run"
    if isinstance(scenario.source, Pairs):
        needs = "each station to measure round by round, with no memory but the stated one"
    yield Item(
        "entropy_accumulation",
        "the entropy accumulation theorem holds",
        "The entropy accumulation theorem is imported from the literature, as is its extension to light of "
        f"any number of photons. It needs {needs}. Its premise was proven for this plan's scores.",
    )
    parts = [f"the rounds are dealt in turn into {memory + 1:,} parts"] if memory else []
    if part_count(scenario) > 1:
        parts.append("each basis makes a part of its own")
    if parts:
        yield Item(
            "chain_rule",
            "the chain rule for Rényi entropies holds",
            f"For the proof, {', and '.join(parts)}. The parts are hashed as one key, by Dupuis's chain rule "
            "for Rényi entropies, which is imported from the literature. The length pays for each part.",
        )


def _stop(finite: Finite) -> Item:
    if finite.max_rounds is None:
        return Item(
            "stop",
            "the number of rounds was fixed before the run",
            "The number of rounds was fixed before the run. A run that stops on what it has counted needs "
            "finite.max_rounds or finite.key_rounds.",
        )
    when = "any round" if finite.frame_rounds == 1 else f"any multiple of {finite.frame_rounds:,} rounds"
    return Item(
        "stop",
        "the run stops on public counts only",
        f"The run may stop after {when}, up to {finite.max_rounds:,}, by a rule that reads only what is "
        "announced. The length pays for every possible stop. Rounds sent after the stop are discarded "
        "whole, and do not start the next run.",
    )


def _observations(scenario: Scenario) -> Iterator[Item]:
    data, efficiency = scenario.data, scenario.analysis.error_correction_efficiency
    if finite := scenario.finite:
        yield Item(
            "forecast",
            f"a FORECAST for {finite.rounds:.6g} rounds",
            f"The length is a FORECAST for {finite.rounds:.6g} rounds, and no security claim: only `qkdcore "
            "length`, on a run made after this plan, gives a length to hash to.",
        )
    yield Item(
        "error_correction",
        f"error correction at {efficiency:g} times the Shannon limit",
        f"Error correction discloses {efficiency:g} times the Shannon limit, counting both directions.",
    )
    if isinstance(data, Counts) and data.has_simulated_multiples:
        yield Item(
            "simulated_multiple_clicks",
            "the multiple clicks are SIMULATED, so this is a forecast",
            "The table has only coincidences and singles. Its rounds with several clicks come from a "
            "simulated link that fits those, and not from a measurement. So the result is a forecast.",
        )
    if isinstance(data, Channel):
        yield from _simulation(scenario, data)
    elif finite:
        yield Item(
            "expected_run",
            "the run will be like the given counts",
            "The planned run is expected to be like the attack that fits the given counts best.",
        )
    else:
        memory = ""
        is_ever_off = any(off_rounds(side.receiver, scenario.source) for side in named_sides(scenario))
        if is_ever_off or scenario.receiver.afterpulse_probability or scenario.source.memory_rounds:
            memory = (
                " Devices with a memory leave the rounds only nearly independent, so these intervals are "
                "approximate. A key length does not use them."
            )
        yield Item(
            "confidence",
            f"independent rounds, whose statistics fail with at most {data.failure_probability:g}",
            "The rounds are independent and alike, and the true probabilities lie in the counts' confidence "
            f"intervals, which fails with probability at most {data.failure_probability:g}. "
            f"The rate is that of the worst state inside them.{memory}",
        )


def _simulation(scenario: Scenario, channel: Channel) -> Iterator[Item]:
    receiver = scenario.receiver
    text = "The observations come from a simulated channel, not from a measurement."
    if receiver.unknown_optics:
        text += " The simulation gives Bob ideal optics."
    if isinstance(scenario.source, Pairs):
        text += f" {simulated_source(scenario.source)}"
    yield Item("simulated_channel", "a simulated channel, not a measurement", text)
    if curve := channel.curve or (channel.alice and channel.alice.curve):
        seconds = sum(duration for duration, _ in curve)
        yield Item(
            "changing_channel",
            f"the loss changes over {seconds:.6g} s",
            f"The channel's loss changes in time. Each of {len(curve):,} moments is simulated, and "
            f"the counts are averaged over all {seconds:.6g} s. The devices stay the same "
            "throughout, and all rounds make one key.",
        )
    for side in named_sides(scenario):
        yield from _signal_mode(side)


def _signal_mode(side: NamedSide) -> Iterator[Item]:
    assert side.arm is not None
    receiver, name = side.receiver, side.signal_mode_key.removeprefix("channel.")
    signal = f"signal at {side.person}'s" if receiver.is_station else "signal"
    if side.arm.signal_mode is not None:
        where = f"is in {receiver.label(side.arm.signal_mode)}"
        yield Item(name, f"the {signal} {where}", f"The simulated {signal} {where}.")
    elif (modes := len(receiver.modes)) > 1:
        yield Item(
            name,
            f"the {signal} is spread over all {modes:,} modes",
            f"The simulated {signal} is spread evenly over all {modes:,} modes, dim and dead ones included; "
            f"{side.signal_mode_key} puts it into one.",
        )
