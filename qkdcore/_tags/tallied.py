"""The table that a plan scores, and what was seen on the way to it."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from qkdcore._model.pairs import SILENT, Pairs
from qkdcore._model.scenario import Scenario, Source
from qkdcore._tags import doubts
from qkdcore._tags.columns import Integers
from qkdcore._tags.counting import Count
from qkdcore._tags.opening import unreadable
from qkdcore._tags.request import Request

if TYPE_CHECKING:
    import xarray

TITLE = "Counted from time tags by qkdcore"
_FOLLOWED = ("followed", "alice_followed")


class Tallied(NamedTuple):
    scenario: Scenario
    columns: dict[str, Integers]  # each [intensity, row label]
    seen: dict[str, Any]

    def as_array(self) -> "xarray.DataArray":
        import xarray

        labels = {
            "intensity": [each.name for each in self.scenario.source.intensities],
            "alice": row_labels(self.scenario.source),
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


def row_labels(source: Source) -> list[str]:
    return [label for _, label in source.rows()] if isinstance(source, Pairs) else list(source.states)


def table_of(count: Count) -> dict[str, Integers]:
    receiver, source = count.scenario.receiver, count.scenario.source
    labels, layout, key_rounds = row_labels(source), receiver.layout, count.key_rounds.sum(axis=3)
    # A station's outcomes without a click share one row.
    pooling = np.array([[state in source.states_in(label) for label in labels] for state in source.states])
    live = count.cells.sum(axis=(2, 4))
    shown = live - key_rounds if count.parties.has_sample else live
    columns = {name: shown[..., layout.names.index(name)] @ pooling for name in layout.click_names}
    if isinstance(source, Pairs):
        sent = live.sum(axis=2) @ pooling
        sent[0, labels.index(SILENT)] += count.clock.rounds - sent.sum()
    else:
        sent = count.parties.sent()
    if len(layout.settings) == 1:
        columns["none"] = sent - live[..., 1:].sum(axis=2) @ pooling
    else:
        columns["sent"] = sent

    def in_first_row(total: int) -> Integers:
        """These clicks may be in rounds that Alice does not list, and only their total is used."""
        column = np.zeros_like(sent)
        column[0, labels.index(source.rows()[0][1])] = total
        return column

    if count.parties.has_sample:
        columns["key"] = key_rounds.sum(axis=2) @ pooling
    for station, name in zip(count.stations, _FOLLOWED, strict=False):
        if station.receiver.dead_time_ns:
            columns[name] = count.followed(station) @ pooling
    if receiver.dead_time_ns and receiver.afterpulse_probability:
        columns["vetoed_clicks"] = in_first_row(count.hidden_clicks)
    if count.wiring.has_window:
        columns["outside_window"] = in_first_row(int(count.outside.sum()))
    return columns


def _seen(count: Count) -> dict[str, Any]:
    clock, wiring, totals = count.clock, count.wiring, count.stream.totals
    seconds = clock.nanoseconds(clock.watched[1] - clock.watched[0]) / 1e9
    names = np.array([each.name for each in wiring.channels], object)
    is_ignored, is_heard = (totals > 0) & wiring.ignored, (totals > 0) & ~wiring.ignored
    detectors = {
        name: {
            "channels": names[is_heard & (wiring.detectors == detector)].tolist(),
            "clicks": gaps.clicks,
            "rate_hz": gaps.clicks / seconds,
            "shortest_gap_ns": None if gaps.shortest is None else clock.nanoseconds(gaps.shortest),
            "outside_share": int(count.outside[detector]) / max(gaps.clicks, 1),
        }
        for detector, (name, gaps) in enumerate(zip(wiring.detector_names, count.gaps, strict=True))
    }
    followed = {
        name: int(count.followed(station).sum()) if station.receiver.dead_time_ns else None
        for station, name in zip(count.stations, _FOLLOWED, strict=False)
    }
    unwatched = [
        f"{each.owner.title()}'s tags end within the last key round's veto, so it is counted as followed."
        for each in count.unwatched
    ]
    return {
        "rounds": clock.rounds,
        "clicks": count.clicks,
        "key_rounds": int(count.key_rounds.sum()),
        **followed,
        "vetoed_rounds": count.vetoed_rounds,
        "outside_share": int(count.outside.sum()) / count.clicks,
        "detectors": detectors,
        "tags_beyond_run": int(totals[is_heard].sum()) - count.clicks,
        "ignored_tags": dict(zip(names[is_ignored], totals[is_ignored].tolist(), strict=True)),
        "warnings": list(doubts.warnings(count)),
        "notes": [*count.parties.notes(), *unwatched],
    }
