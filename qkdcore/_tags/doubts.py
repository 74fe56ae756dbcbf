"""Signs that the tags are not all the clicks of detectors as the plan has them."""

from collections.abc import Iterator

from qkdcore._caveats.doubts import SOFTWARE_WINDOW
from qkdcore._errors import InconsistentDataError, InputError
from qkdcore._input.text import printable, quoted
from qkdcore._tags.counting import Count

_MANY_CLICKS = 1000  # among which every detector has some
# A silence this many times the longest of so many random gaps has a chance under 1e-13.
_SILENCE, _ENOUGH_GAPS = 10, 100
_CHECK_TIMES = "Check --start, --rounds and --tick-ps, and that no file is missing or cut short."


def require_sound(count: Count) -> None:
    if not count.clicks:
        first, last = (count.clock.start + time for time in count.stream.recorded(count.stations[0]))
        found = f"run from {first} to {last}" if first <= last else "of Bob are missing"
        end = count.clock.start + count.clock.first_tick(count.clock.rounds)
        raise InputError(
            f"No click lies in the run, from tick {count.clock.start} to {end}: the tags {found}. "
            f"{_CHECK_TIMES}"
        )
    if count.clicks >= _MANY_CLICKS and (silent := _silent_outputs(count)):
        raise InputError(silent)
    _require_whole_run(count)
    _require_recovery(count)
    receiver = count.scenario.receiver
    if receiver.afterpulse_probability and not receiver.dead_time_ns and count.outside.any():
        raise InputError(
            f"{count.outside.sum():,} clicks lie outside the time window. Each can cause an afterpulse, and "
            "only a plan with receiver.dead_time_ns pays for clicks that its table does not show."
        )


def warnings(count: Count) -> Iterator[str]:
    clock = count.clock
    if count.wiring.has_window:
        yield SOFTWARE_WINDOW
    if silent := _silent_outputs(count):
        yield silent
    if (first := count.first_live) is None:
        return
    for station in count.stations:
        needed = clock.first_tick(first - station.veto_rounds)
        if station.receiver.dead_time_ns and needed < min(0, count.stream.recorded(station)[0]):
            yield (
                f"Round {first} has a click, and no tag shows that {station.owner.title()}'s tagger ran in "
                f"all the {station.veto_rounds} rounds before it. The table holds only if it did, from tick "
                f"{clock.start + needed} on."
            )


def _silent_outputs(count: Count) -> str | None:
    """A forgotten file of the check arm would hide its errors, and the followed rounds."""
    channels = zip(count.wiring.channels, count.stream.totals, strict=True)
    heard = {output for channel, total in channels if total for output in channel.outputs}
    ports = enumerate(count.wiring.ports)
    names = [port.name for d, port in ports if d not in heard or not count.gaps[port.detector].clicks]
    if not names:
        return None
    alike = " If two files number their channels alike, write FILE.1=alice.H." if count.stations[1:] else ""
    return (
        f"No tag of the run can be a click of {printable(' or '.join(names))}. The table needs every click "
        f"of every detector ({printable(', '.join(count.wiring.detector_names))}): check the files, the "
        f"delays and --rename.{alike}"
    )


def _require_whole_run(count: Count) -> None:
    clock = count.clock
    for name, gaps in zip(count.wiring.detector_names, count.gaps, strict=True):
        silences = {"first": gaps.first, "last": clock.first_tick(clock.rounds) - gaps.last}
        for end, ticks in silences.items():
            if gaps.clicks > _ENOUGH_GAPS and ticks > _SILENCE * gaps.longest:
                raise InputError(
                    f"The detector {quoted(name)} has no click in the {end} {int(ticks / clock.period):,} "
                    f"rounds of the run, but otherwise one in every {int(gaps.longest / clock.period) + 1:,} "
                    f"at least. {_CHECK_TIMES}"
                )


def _require_recovery(count: Count) -> None:
    clock, stations = count.clock, [each for each in count.stations for _ in each.layout.detectors]
    for name, station, gaps in zip(count.wiring.detector_names, stations, count.gaps, strict=True):
        if (ticks := gaps.dead_for()) is not None:
            key = "hold_off_ns" if station.receiver.hold_off_ns else "dead_time_ns"
            covered = clock.nanoseconds(station.veto_rounds * clock.period)
            raise InconsistentDataError(
                f"The detector {quoted(name)} stays dead for longer than the {covered:g} ns that the plan "
                f"covers. Its shortest gap between clicks is {clock.nanoseconds(gaps.shortest or 0):g} ns, "
                f"and too few are under {clock.nanoseconds(round(ticks)):g} ns. Measure when it has fully "
                f"recovered, state that as {station.section}.{key}, and use the new plan for a new run."
            )
