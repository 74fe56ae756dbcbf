"""The receivers of a link, each with the words that name it."""

from typing import NamedTuple

from qkdcore._model.pairs import Pairs
from qkdcore._model.scenario import Channel, Receiver, Scenario


class NamedSide(NamedTuple):
    receiver: Receiver
    person: str
    section: str  # of a scenario file
    arm: Channel | None  # the simulated channel that leads to it

    @property
    def signal_mode_key(self) -> str:
        return "channel.alice_signal_mode" if self.person == "Alice" else "channel.signal_mode"


def named_sides(scenario: Scenario) -> list[NamedSide]:
    """Alice's station if she has one, and then Bob's receiver."""
    channel = scenario.data if isinstance(scenario.data, Channel) else None
    bob = NamedSide(scenario.receiver, "Bob", "receiver", channel)
    if not isinstance(scenario.source, Pairs):
        return [bob]
    return [NamedSide(scenario.source.station, "Alice", "alice", channel and channel.alice), bob]
