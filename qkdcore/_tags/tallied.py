"""The table that a plan scores, and what was seen on the way to it."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from qkdcore._model.scenario import Scenario
from qkdcore._tags import doubts
from qkdcore._tags.columns import Integers
from qkdcore._tags.counting import Count
from qkdcore._tags.opening import unreadable
from qkdcore._tags.request import Request

if TYPE_CHECKING:
    import xarray

TITLE = "Counted from time tags by qkdcore"


class Tallied(NamedTuple):
    scenario: Scenario
    columns: dict[str, Integers]  # each [intensity, state]
    seen: dict[str, Any]

    def as_array(self) -> "xarray.DataArray":
        import xarray

        labels = {
            "intensity": [each.name for each in self.scenario.source.intensities],
            "alice": list(self.scenario.source.states),
            "outcome": list(self.columns),
        }
        counts = np.stack(list(self.columns.values()), axis=-1)
        return xarray.DataArray(counts, labels, tuple(labels), "counts", {"title": TITLE, **self.seen})


def tally_run(scenario: Scenario, request: Request) -> Tallied:
    try:
        count = Count(scenario, request)
        doubts.require_sound(count)
        count.parties.require_fair_settings()
        return Tallied(scenario, table_of(count), _seen(count))
    except OSError as error:
        raise unreadable(error.filename or "A file of the run", error) from None


def table_of(count: Count) -> dict[str, Integers]:
    sent, key_rounds = count.parties.sent(), count.key_rounds
    receiver, source = count.scenario.receiver, count.scenario.source
    layout, clicked = receiver.layout, count.cells.sum(axis=(2, 4))
    shown = clicked - key_rounds.sum(axis=3) if count.parties.has_sample else clicked
    columns = {name: shown[..., layout.names.index(name)] for name in layout.click_names}
    if len(layout.settings) == 1:
        columns["none"] = sent - clicked.sum(axis=2)
    else:
        columns["sent"] = sent

    def in_first_row(total: int) -> Integers:
        """These clicks may be in rounds that Alice does not list, and only their total is used."""
        column = np.zeros_like(sent)
        column[0, source.states.index(source.rows()[0][1])] = total
        return column

    if count.parties.has_sample:
        columns["key"] = key_rounds.sum(axis=(2, 3))
    if receiver.dead_time_ns:
        columns["followed"] = key_rounds[..., 1].sum(axis=2)
    if receiver.dead_time_ns and receiver.afterpulse_probability:
        columns["vetoed_clicks"] = in_first_row(count.hidden_clicks)
    if count.wiring.has_window:
        columns["outside_window"] = in_first_row(int(count.outside.sum()))
    return columns


def _seen(count: Count) -> dict[str, Any]:
    key_rounds = count.key_rounds
    clock, wiring, receiver = count.clock, count.wiring, count.scenario.receiver
    seconds = clock.nanoseconds(clock.watched[1] - clock.watched[0]) / 1e9
    heard = [(each, int(n)) for each, n in zip(wiring.channels, count.stream.totals, strict=True) if n]
    ignored = {channel.name: total for channel, total in heard if not channel.outputs}
    detectors = {
        name: {
            "channels": [
                each.name
                for each, _ in heard
                if each.outputs and wiring.layout.detector_of[each.outputs[0]] == d
            ],
            "clicks": gaps.clicks,
            "rate_hz": gaps.clicks / seconds,
            "shortest_gap_ns": None if gaps.shortest is None else clock.nanoseconds(gaps.shortest),
            "outside_share": int(count.outside[d]) / max(gaps.clicks, 1),
        }
        for d, (name, gaps) in enumerate(zip(wiring.layout.detectors, count.gaps, strict=True))
    }
    notes = list(count.parties.notes())
    if count.ends_unwatched:
        notes.append("The tags end within the last key round's veto, so that round is counted as followed.")
    return {
        "rounds": clock.rounds,
        "clicks": count.clicks,
        "key_rounds": int(key_rounds.sum()),
        "followed": int(key_rounds[..., 1].sum()) if receiver.dead_time_ns else None,
        "vetoed_rounds": count.vetoed_rounds,
        "outside_share": int(count.outside.sum()) / count.clicks,
        "detectors": detectors,
        "tags_beyond_run": int(count.stream.totals.sum()) - sum(ignored.values()) - count.clicks,
        "ignored_tags": ignored,
        "warnings": list(doubts.warnings(count)),
        "notes": notes,
    }
