"""Combinations of keys that the proof does not cover."""

import math

from qkdcore._errors import InputError
from qkdcore._input.counts.vocabulary import veto_columns
from qkdcore._input.names import folded
from qkdcore._input.scenario.polarization_section import alignment
from qkdcore._model.layout import Layout, Output
from qkdcore._model.polarization import Polarization
from qkdcore._model.scenario import Receiver, Source

_MARGIN = 1e-9


def check_state_tolerance(key_states: tuple[Polarization, ...], tolerance_deg: float) -> None:
    """The overlap of the true key states is bounded by the stated one plus (1 + d)² − 1."""
    overlap = math.sqrt(max(1 + alignment(*key_states), 0) / 2)
    largest = math.degrees(2 * math.asin((math.sqrt(2 - overlap) - 1) / 2))
    if tolerance_deg >= largest - _MARGIN:
        raise ValueError(
            f"within a state_tolerance_deg of {tolerance_deg:g}, the proof cannot rule out that the key "
            f"states H and V coincide; for these states it must be below {largest:.4g}"
        )


def check_afterpulses(layout: Layout) -> None:
    for setting, detectors in zip(layout.settings, layout.slots, strict=True):
        for detector, slots in zip(layout.detectors, detectors, strict=True):
            if not slots:
                raise ValueError(
                    "receiver.afterpulse_probability needs every detector in every setting, but "
                    f"{setting} has no output on {detector}. An afterpulse would then depend on Bob's "
                    "setting, which the proof does not cover"
                )


def check_both_bases(source: Source, layout: Layout, test_fraction: float | None) -> None:
    """`test_fraction` is None for an asymptotic rate."""
    checks = [output for output in layout.outputs if not output.key]
    pairs = [[output for output in checks if output.setting == setting] for setting in layout.settings]
    pairs = [pair for pair in pairs if pair]
    if len(source.states) != 4:
        problem = f"exactly four states, two in each basis, but there are {len(source.states)}"
    elif (flaw := flaw_against_a_sample(source)) and test_fraction != 0:
        problem = (
            f"a `finite` section with no test_fraction to go with {flaw}. Only then is each basis analysed "
            "on its own, which this flaw requires. Otherwise take key from one basis"
        )
    elif {len(pair) for pair in pairs} != {2}:
        listing = ", ".join(output.name for output in checks) or "none"
        problem = (
            "exactly two outputs beside the key outputs, in each setting that has any, "
            f"but the receiver has {listing}"
        )
    elif blind := [pair for pair in pairs if not _tell_apart(pair, source.polarizations[2:])]:
        problem = (
            f"the outputs {blind[0][0].name} and {blind[0][1].name} to measure the states "
            f"{' and '.join(source.states[2:])}, so that each state favours another of the two"
        )
    else:
        return
    raise ValueError(f"source.key_bases: both needs {problem}")


def flaw_against_a_sample(source: Source) -> str | None:
    """The key that keeps both bases from being analysed as one."""
    if source.state_tolerance_deg:
        return "state_tolerance_deg"
    return "side_channels" if source.shows_state or source.shows_intensity else None


def check_time_off(receiver: Receiver, source: Source) -> None:
    """Of a hold-off and a dead time."""
    if receiver.dead_time_ns and len(receiver.layout.settings) > 1:
        raise ValueError(
            "receiver.dead_time_ns is not covered for an active receiver, or any with several settings. The "
            "dead detector is the last key bit, and the proof needs a second arm that is always watching to "
            "notice Eve's probes for it. If any click switches ALL detectors off for a fixed time, state "
            "that time as receiver.hold_off_ns; discarding clicks in software is not the same. The held-off "
            "rounds must then stay in the table of counts, as rounds without a click"
        )
    if receiver.dead_time_ns and receiver.hold_off_ns:
        raise ValueError(
            "give receiver.hold_off_ns or receiver.dead_time_ns, not both. If a click switches all detectors "
            "off for at least their dead time, the hold-off says it all. If not, give the longer of the two "
            "times as dead_time_ns"
        )
    columns = set(map(folded, veto_columns(receiver)))
    for name in (*(output.name for output in receiver.layout.outputs), *source.states):
        if folded(name) in columns:
            raise ValueError(
                f"with receiver.dead_time_ns, a table needs the name {name} for a column; use another"
            )
    if (receiver.hold_off_ns or receiver.dead_time_ns) and source.clock_rate_hz is None:
        key = "hold_off_ns" if receiver.hold_off_ns else "dead_time_ns"
        raise ValueError(f"receiver.{key} needs source.clock_rate_hz, to count the rounds that it lasts")


def refuse_unwatched_arm(receiver: Receiver, source: Source) -> None:
    if not receiver.dead_time_ns:
        return
    from qkdcore._model.dead_time import watching_shares  # it covers the modes, which other readers need not

    arms = (("key", "check"), ("check", "key"))[: len(source.key_bases)]
    for (probed, watching), share in zip(arms, watching_shares(receiver), strict=False):
        if share <= _MARGIN:
            raise InputError(
                f"receiver.dead_time_ns: in some mode or polarization, light can reach the {probed} arm and "
                f"never fire the {watching} arm. Eve could then probe unnoticed for the dead detector, which "
                f"is the last key bit. The {watching} arm must see every polarization, with efficiencies "
                "above 0 in every mode and within their error bars. Otherwise, have any click switch all "
                "detectors off, and state that time as receiver.hold_off_ns"
            )


def _tell_apart(pair: list[Output], states: tuple[Polarization, ...]) -> bool:
    first, second = (output.sees for output in pair)
    leanings = [alignment(first, state) - alignment(second, state) for state in states]
    return min(leanings) < -_MARGIN and max(leanings) > _MARGIN
