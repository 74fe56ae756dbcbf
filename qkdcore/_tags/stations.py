"""Bob's receiver, and on an entangled link Alice's, with one numbering for the parts of both."""

from typing import NamedTuple

from qkdcore._model.dead_time import off_rounds
from qkdcore._model.layout import Layout
from qkdcore._model.pairs import stations_of
from qkdcore._model.scenario import Receiver, Scenario


class Station(NamedTuple):
    side: int  # 0 for Bob, 1 for Alice
    receiver: Receiver
    veto_rounds: int  # its L
    first_output: int
    first_detector: int

    @property
    def owner(self) -> str:
        return ("bob", "alice")[self.side]

    @property
    def section(self) -> str:
        """Of a scenario."""
        return ("receiver", "alice")[self.side]

    @property
    def layout(self) -> Layout:
        return self.receiver.layout

    @property
    def key_arm(self) -> int:
        """Each arm of each station has one bit."""
        return 1 << 2 * self.side

    @property
    def check_arm(self) -> int:
        return 2 << 2 * self.side

    def named(self, part: str) -> str:
        return f"alice.{part}" if self.side else part


def numbered_stations(scenario: Scenario) -> list[Station]:
    stations, outputs, detectors = [], 0, 0
    for side, receiver in enumerate(stations_of(scenario.receiver, scenario.source)):
        stations.append(Station(side, receiver, off_rounds(receiver, scenario.source), outputs, detectors))
        outputs += len(receiver.layout.outputs)
        detectors += len(receiver.layout.detectors)
    return stations
