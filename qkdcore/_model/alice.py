"""Alice's sectors, for either kind of source."""

from qkdcore._model.pairs import Pairs
from qkdcore._model.pulses import describe_pulses
from qkdcore._model.scenario import Source
from qkdcore._model.sectors import Alice
from qkdcore._model.station import StationAnalysis, describe_station


def describe_alice(source: Source, is_real: bool, neighbours: int, station: StationAnalysis | None) -> Alice:
    """Her quantum sectors come first. The last two arguments are a certificate's, and each serves one
    kind."""
    if isinstance(source, Pairs):
        assert station is not None
        return describe_station(source, station, is_real)
    return describe_pulses(source, is_real, neighbours)


def threshold_beside(alice_photons: int, threshold: int) -> int:
    """Bob's, in a sector of so many photons of Alice's. Any is valid, and beside several a low one will
    do."""
    return threshold if alice_photons == 1 else min(threshold, 1)
