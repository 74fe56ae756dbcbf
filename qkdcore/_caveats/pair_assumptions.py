"""What an entangled link must be like for a result to hold. Its source may be anything."""

from collections.abc import Iterator

from qkdcore._caveats.items import Item
from qkdcore._caveats.receiver_assumptions import receiver_items
from qkdcore._caveats.sides import named_sides
from qkdcore._model.dead_time import off_rounds
from qkdcore._model.pairs import Pairs
from qkdcore._model.scenario import Scenario

UNTRUSTED_SOURCE = Item(
    "untrusted_source",
    "none, as Eve may prepare all the light",
    "Nothing is assumed about the source of pairs: Eve may prepare whatever reaches the two stations, with "
    "any number of photons. It is the stations that must be as stated.",
)


def station_items(scenario: Scenario) -> Iterator[Item]:
    """What both stations share is said once. Where they differ, the name of Alice's begins with alice_."""
    # Every analysis of a station takes each listed mode to stand for many, and so covers their mixtures.
    hers, his = (list(receiver_items(side, scenario.source, True)) for side in named_sides(scenario))
    for item in his:
        if item in hers:
            yield item._replace(text=f"At both stations: {item.text}")
    for person, prefix, own, other in (("Alice", "alice_", hers, his), ("Bob", "", his, hers)):
        for name, brief, text in (item for item in own if item not in other):
            yield Item(f"{prefix}{name}", f"{person}: {brief}", f"At {person}'s station: {text}")


def round_items(scenario: Scenario, source: Pairs) -> Iterator[Item]:
    yield Item(
        "fixed_slots",
        "rounds are slots of a common clock, fixed before the run",
        "A round is one slot of a common clock, or one pump pulse. The slots, and the delay between the "
        "stations, were fixed before the run. A window that slides with the clicks is not covered, and nor "
        "is a delay that is fitted to the run's own coincidences.",
    )
    yield Item(
        "guard_times",
        "light clicks only in its own round",
        "Light can cause a click only in its own round. That needs guard times between the slots, in which "
        "no detector can respond, with the slots' edges among the listed modes.",
    )
    keys = " or ".join(source.bases["Z"])
    yield Item(
        "pair_rounds",
        "a key round has one click on each side, and no round is dropped",
        "Both stations finish a round before either announces anything about it, and neither drops a round. "
        "A key round has exactly one click on each side, both of key outputs. Alice's output, "
        f"{keys}, is the key bit. Of a detector with time slots, only the first click counts.",
    )
    vetoes = [
        f"{rounds:,} after one of {side.person}'s"
        for side in named_sides(scenario)
        if (rounds := off_rounds(side.receiver, source))
    ]
    if vetoes:
        yield Item(
            "joint_veto",
            "a click on either side vetoes rounds on both",
            f"A click vetoes the next rounds at both stations: {', and '.join(vetoes)}. So does a click in a "
            "vetoed round, even under a hold-off. A vetoed round stays in the table, without a click on "
            "either side. A station with a dead time counts its own followed key rounds.",
        )


def simulated_source(source: Pairs) -> str:
    statistics = "thermal" if source.is_thermal else "Poisson"
    return (
        f"It has a mean of {source.pairs_per_round:g} pairs in a round, with {statistics} statistics, each "
        "in "
        "the state (HH + VV) ÷ √2. On each side, all light of a round is in one mode."
    )
