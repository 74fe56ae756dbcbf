"""What Bob's receiver must be like for a result to hold."""

from collections.abc import Iterable, Iterator

from qkdcore._caveats.items import Item, placed
from qkdcore._caveats.sides import NamedSide
from qkdcore._model.dead_time import off_rounds
from qkdcore._model.layout import Layout
from qkdcore._model.scenario import Receiver, Source


def receiver_items(side: NamedSide, source: Source, covers_mixtures: bool) -> Iterator[Item]:
    receiver = side.receiver
    yield _efficiencies(side)
    yield _mode_range(side)
    yield _between_modes(covers_mixtures)
    yield Item(
        "independent_modes",
        "modes do not interfere",
        "Modes do not interfere in the receiver: light in a superposition of two of them clicks as their "
        "mixture would.",
    )
    yield _optics(side)
    if receiver.swap_detectors:
        yield Item(
            "swapping",
            "the detectors are swapped at random",
            "In each round Bob exchanges his two detectors with a probability of exactly 1/2, by a fresh "
            "private choice. A key round never announces whether he did.",
        )
    if any(len(slots) > 1 for setting in receiver.layout.slots for slots in setting):
        yield _time_slots(receiver.layout)
    yield _dark_counts(receiver)
    yield _every_click(receiver)
    if receiver.dead_time_ns:
        yield from _vetoed_dead_time(side, source)
    else:
        yield _dead_time(receiver)
    yield _afterpulses(receiver)
    yield Item(
        "no_blinding",
        "no blinding",
        "Eve cannot change how the detectors respond, for instance by blinding or damaging them with bright "
        "light.",
    )
    choice = "its setting" if receiver.is_station else "Bob's choice"
    yield Item(
        "no_back_flash",
        "no back-flash",
        f"Nothing leaves the receiver that shows {choice} or which detector clicked: no back-flash, no "
        "reflected light, and no time stamp finer than the round.",
    )


def _every_click(receiver: Receiver) -> Item:
    logged = "every click outside a veto" if receiver.dead_time_ns or receiver.is_vetoed else "every click"
    fate = "if all of them are key outputs, it is kept, and gives Bob a random bit"
    if receiver.is_station:
        fate = "it is counted, whatever the other station saw, and makes no key"
    return Item(
        "every_click",
        "every click is logged, double clicks too",
        f"Every round is in the table, and {logged} is logged. A round in which several detectors click is "
        f"never dropped: {fate}.",
    )


def shares_across_settings(layout: Layout) -> bool:
    """Whether one column of efficiencies serves outputs of several settings."""
    places = {(column, each.setting) for column, each in zip(layout.column_of, layout.outputs, strict=True)}
    return len(places) > len(layout.columns)


def _sharing(layout: Layout, outputs: Iterable[int]) -> list[str]:
    """Each group of these outputs that has one column of efficiencies, by name."""
    by_column: dict[int, list[str]] = {}
    for output in outputs:
        by_column.setdefault(layout.column_of[output], []).append(layout.outputs[output].name)
    return [f"{', '.join(names[:-1])} and {names[-1]}" for names in by_column.values() if len(names) > 1]


def _time_slots(layout: Layout) -> Item:
    brief = "no light outside the two time bins"
    text = (
        "No light reaches the receiver in the time bins before and after the two of a round, and rounds do "
        "not overlap. A detector with several time slots reports the first that clicks."
    )
    if groups := [each for setting in layout.slots for slots in setting for each in _sharing(layout, slots)]:
        brief += ", and equally efficient slots"
        text += (
            " Slots that share a column of efficiencies are equally efficient in each mode, but for their "
            f"stated shares, and whatever the tolerance: {'; '.join(groups)}."
        )
    return Item("time_slots", brief, text)


def _efficiencies(side: NamedSide) -> Item:
    receiver, margins = side.receiver, []
    if receiver.efficiency_tolerance:
        margins.append(f"{100 * receiver.efficiency_tolerance:g}%")
    if receiver.efficiency_errors:
        margins.append("its error bar")
    accuracy = f"within {' plus '.join(margins)} of" if margins else "exactly"
    layout, brief, shared = receiver.layout, f"each efficiency is {accuracy} its listed value", ""
    if shares_across_settings(layout):
        if layout.own_columns:
            groups = "; ".join(_sharing(layout, range(len(layout.outputs))))
            brief += ", and the same for outputs that share a column"
            alike = f"outputs that share a column are equally efficient ({groups}), but for their"
        else:
            brief += f", and the same in all of {side.person}'s settings"
            alike = (
                f"a detector is equally efficient in all of {side.person}'s settings, but for its outputs'"
            )
        shared = (
            f" In each mode, {alike} stated shares. No tolerance or error bar covers a difference between "
            "the settings: an output that may differ needs a column of its own."
        )
    return Item(
        "efficiencies",
        brief,
        f"Every efficiency is {accuracy} its listed value. It is measured from the receiver's entrance, so "
        f"it includes how much a beam splitter's ratio departs, in that mode, from the stated one.{shared}",
    )


def _mode_range(side: NamedSide) -> Item:
    receiver = side.receiver
    blocked = (
        "A physical gate or filter must block all other light completely: Eve makes up for any finite "
        "extinction with brighter light. Discarding those clicks in software is not enough either, as the "
        "light still blinds a detector for the round."
    )
    if receiver.efficiency_range is None:
        return Item(
            "mode_range",
            "no light outside the listed modes reaches a detector",
            f"No detector responds to a mode outside the table. {blocked}",
        )
    window = "{}.efficiency_range [{:g}, {:g}]".format(side.section, *receiver.efficiency_range)
    return Item(
        "efficiency_range",
        f"no detector can respond outside {window}",
        f"No detector responds to a mode outside {window}, from {receiver.label(0)} to "
        f"{receiver.label(len(receiver.modes) - 1)}. {blocked}",
    )


def _between_modes(covers_mixtures: bool) -> Item:
    if covers_mixtures:
        return Item(
            "between_modes",
            "efficiencies are linear between modes",
            "Between two listed modes, each efficiency lies on the straight line that joins them, within the "
            "tolerance. Every such mixture of the modes is covered.",
        )
    return Item(
        "between_modes",
        "no modes between the listed ones",
        "Only the listed modes are covered, and no mixture of them: see receiver.between_modes.",
    )


def _choice(side: NamedSide) -> str:
    layout = side.receiver.layout
    if len(layout.settings) > 1:
        settings = zip(layout.settings, layout.probabilities, strict=True)
        return f"{side.person} picks the settings with exactly these probabilities: " + ", ".join(
            f"{name} {float(probability):g}" for name, probability in settings
        )
    shares = ", ".join(f"{output.name} {float(output.share):g}" for output in layout.outputs)
    return f"Before its polarizer, each output gets this share of the light: {shares}"


def _optics(side: NamedSide) -> Item:
    layout = side.receiver.layout
    if side.receiver.unknown_optics:
        return Item(
            "optics",
            "any polarization optics, if each basis responds within its detectors' efficiencies",
            "Bob's polarization optics may be anything, and may differ from mode to mode. Each basis detects "
            "a photon of a given mode, whatever its polarization, with an efficiency between the least and "
            f"the greatest of its detectors' in that mode. {_choice(side)}.",
        )
    seen = ", ".join(placed(output.name, output.sees) for output in layout.outputs)
    return Item(
        "optics",
        "exact optics",
        f"{side.person}'s polarization optics are exactly as stated, in every mode: the outputs see {seen}. "
        f"{_choice(side)}.",
    )


def _dark_counts(receiver: Receiver) -> Item:
    stray = "Stray light is no dark count: it comes through the channel, so Eve can turn it off."
    if not any(receiver.dark_count):
        return Item("dark_counts", "no dark counts", "The detectors have no dark counts.")
    if receiver.has_dark_range:
        within = f"within {100 * receiver.dark_count_tolerance:g}%"
        return Item(
            "dark_counts",
            f"dark counts {within}",
            f"Dark counts are independent, stay {within} of the listed probabilities in every round, and are "
            f"otherwise outside Eve's control. {stray}",
        )
    key = "dark_count_tolerance" if receiver.is_station else "receiver.dark_count_tolerance"
    return Item(
        "dark_counts",
        "exact dark counts",
        "Dark counts are independent, have exactly the listed probabilities, and are outside Eve's control. "
        "Stating too many raises the rate, so a data sheet's maximum is not the safe side: give their range "
        f"with {key}. {stray}",
    )


def _dead_time(receiver: Receiver) -> Item:
    section = "" if receiver.is_station else "receiver."
    if not receiver.hold_off_ns:
        return Item(
            "dead_time",
            "no dead time",
            "The detectors have no dead time: each is fully ready in every round, whatever clicked before. "
            f"A hold-off of all detectors together is covered by {section}hold_off_ns, and a passive "
            f"receiver's detectors that go dead one by one by {section}dead_time_ns.",
        )
    return Item(
        "dead_time",
        f"all detectors are held off together for {receiver.hold_off_ns:g} ns",
        f"After a round with any click, the hardware turns all detectors off for {receiver.hold_off_ns:g} "
        "ns, in whole rounds and whatever clicked. This starts only when that round has ended, with all its "
        "time slots, but before the next. While they are off, light causes no avalanche: masking their "
        "outputs is not enough. The detectors are then as before. Held-off rounds stay in the "
        "table, as rounds without a click in their true rows. Detectors that go dead one by one are no "
        "hold-off, even if software discards the clicks in between.",
    )


def _vetoed_dead_time(side: NamedSide, source: Source) -> Iterator[Item]:
    receiver = side.receiver
    count = off_rounds(receiver, source)
    rounds = "1 round" if count == 1 else f"{count:,} rounds"
    yield Item(
        "dead_time",
        f"each detector recovers within {receiver.dead_time_ns:g} ns",
        f"Each detector is as stated again {rounds} ({receiver.dead_time_ns:g} ns, rounded up) after its "
        "last recorded click, and until then responds less or not at all. The others stay as stated. No "
        "light keeps a detector dead without a recorded click. The listed efficiencies and dark counts cover "
        "all times at which a detector can click, between the time windows too.",
    )
    arm = "the arm that did not give its bit" if source.both_bases else "the check arm"
    charges = " The clicks in vetoed rounds are counted too." if receiver.afterpulse_probability else ""
    yield Item(
        "veto",
        f"each click vetoes {rounds}, and followed key rounds are counted",
        f"Every avalanche vetoes the next {rounds}, even one in a vetoed round, in a side slot or between "
        "time windows. Vetoed rounds stay in the table, as rounds without a click in their true rows. A key "
        f"round is followed if {arm} has any avalanche in the next {rounds}; that is announced and "
        f"counted.{charges} Nothing is announced about a round until its veto has ended. {side.person} also "
        "watches "
        f"for {rounds} before the first round and after the last.",
    )


def _afterpulses(receiver: Receiver) -> Item:
    if not (probability := receiver.afterpulse_probability):
        remedy = "receiver.afterpulse_probability covers it"
        if receiver.is_station:
            remedy = "in an entangled link, nothing covers it"
        return Item(
            "afterpulses",
            "no afterpulses",
            "The detectors have no afterpulses. An afterpulse shows which detector clicked before, so it is "
            f"no dark count: {remedy}.",
        )
    lost = ""
    if receiver.dead_time_ns:
        lost = " A charge that comes due while its detector is dead is lost, and does not wait."
    return Item(
        "afterpulses",
        f"afterpulses follow at most {100 * probability:g}% of the clicks",
        f"Each click leaves, with a probability of at most {probability:g}, a charge that may fire a "
        "detector once, in a later round. The hardware records every avalanche as a click, and holds no "
        "charge when the run starts. Whether a charge fires in a round does not depend on Bob's setting in "
        f"it, so every detector must be on in every setting.{lost}",
    )
