"""What the proof for an entangled link does not cover, each with the reason."""

from collections.abc import Collection

from qkdcore._errors import InputError
from qkdcore._model.layout import SEVERAL
from qkdcore._model.pairs import MAX_PAIR_SIMULATIONS
from qkdcore._model.scenario import Channel, Receiver

PAIR_KEYS = ("pairs_per_round", "pair_rate_hz", "pair_statistics")
NEEDS_ALICE = (
    "an entangled link, such as BBM92, has a section `alice` for her station, with the keys of `receiver` "
    "(see docs/guides/entangled-link.md)"
)
_OF_ANY_SOURCE = ("key_bases", "clock_rate_hz")
_UNTRUSTED = "The source of pairs is not trusted, so nothing about its light needs stating"
_INSTEAD = {
    "key_basis_probability": "Alice's choice of basis is alice.key_basis_probability",
    "intensities": "Its brightness is source.pairs_per_round, and it needs no decoys",
    "states": "What Alice's outputs see is alice.optics",
}


def check_source_keys(stated: Collection[str]) -> None:
    for key in stated:
        if key not in (*PAIR_KEYS, *_OF_ANY_SOURCE):
            raise ValueError(
                f"source.{key} describes states that Alice prepares, but with a section `alice` she measures "
                f"one photon of each pair. {_INSTEAD.get(key, _UNTRUSTED)}"
            )


def check_station(station: Receiver, both_bases: bool, is_alice: bool) -> None:
    outputs = station.layout.outputs
    if station.afterpulse_probability:
        raise ValueError(
            "receiver.afterpulse_probability is not covered for an entangled link. Every single click can "
            "leave an afterpulse, and there are far more single clicks than coincidences, so Eve could "
            "explain the whole key by them"
        )
    if station.unknown_optics:
        raise ValueError(
            "receiver.optics: unknown is not covered for an entangled link, whose proof needs to know what "
            "each output sees; state the optics, or leave the key out if they are ideal"
        )
    if any(output.name.casefold() in (SEVERAL, "none") for output in outputs):
        raise ValueError(
            "receiver: a table of pairs needs the names several and none; use others for outputs"
        )
    keys = [output.name for output in outputs if output.key]
    if is_alice and len(keys) != 2:
        raise ValueError(
            "alice: her output is the key bit, so she needs exactly two key outputs, but has "
            + ", ".join(keys)
            + ("; only Bob may use swap_detectors" if station.swap_detectors else "")
        )
    checks = [output for output in outputs if not output.key]
    sizes = {sum(each.setting == output.setting for each in checks) for output in checks}
    if both_bases and (sizes != {2} or (is_alice and len(checks) != 2)):
        raise ValueError(
            "receiver: source.key_bases: both needs exactly two outputs beside the key outputs, but this "
            f"station has {', '.join(output.name for output in checks) or 'none'}"
        )


def check_analysis(method: str, bounds: str) -> None:
    if method == "cutoff":
        raise ValueError(
            "analysis.method: cutoff is not covered for an entangled link. It assumes a limit on the number "
            "of photons, and Eve, who holds the source, keeps to none; leave the key out"
        )
    if bounds == "paper":
        raise ValueError(
            "analysis.bounds: paper is not covered for an entangled link, as those bounds are for states "
            "that Alice prepares; leave the key out"
        )


def refuse_large_simulation(alice: Receiver, bob: Receiver, channel: Channel) -> None:
    hers = channel.alice
    assert hers is not None
    modes = [len(own.modes) if arm.signal_mode is None else 1 for own, arm in ((alice, hers), (bob, channel))]
    moments = max(1, len(channel.curve), len(hers.curve))
    if (size := modes[0] * modes[1] * moments) > MAX_PAIR_SIMULATIONS:
        raise InputError(
            f"channel: the simulation would take {size:,} cases (Alice's modes {modes[0]:,} × Bob's "
            f"{modes[1]:,} × the moments {moments:,}), more than the limit of {MAX_PAIR_SIMULATIONS:,}. Say "
            "in which mode the light arrives, with channel.alice_signal_mode and channel.signal_mode; the "
            "proof still covers all modes"
        )
