"""The receivers of a link, each with the words that name it."""

from typing import NamedTuple

from qkdcore._model.pairs import Pairs
from qkdcore._model.scenario import Channel, Receiver, Scenario


class Side(NamedTuple):
    receiver: Receiver
    person: str
    section: str  # of a scenario file
    arm: Channel | None  # the simulated channel that leads to it

    @property
    def signal_mode_key(self) -> str:
        return "channel.alice_signal_mode" if self.person == "Alice" else "channel.signal_mode"


def sides_of(scenario: Scenario) -> list[Side]:
    """Alice's station if she has one, and then Bob's receiver."""
    channel = scenario.data if isinstance(scenario.data, Channel) else None
    bob = Side(scenario.receiver, "Bob", "receiver", channel)
    if not isinstance(scenario.source, Pairs):
        return [bob]
    return [Side(scenario.source.station, "Alice", "alice", channel and channel.alice), bob]
