"""Signs that a logger did not watch the vetoed rounds. Eve can keep them dark, so they only warn."""

import math
from collections import Counter
from collections.abc import Iterator

from qkdcore._checker.runs.sides import Side, sides_of
from qkdcore._model.dead_time import off_rounds
from qkdcore._model.layout import SEVERAL
from qkdcore._model.records import count_records, kept_events
from qkdcore._model.scenario import Counts, Scenario, Source

_SHARE = 1 / 3  # of what an honest link gives
_SIGMAS = 5.0


def veto_warnings(scenario: Scenario, counts: Counts) -> Iterator[str]:
    if counts.followed is None:
        return
    bases = scenario.source.key_bases
    key_rounds = count_records(scenario, counts).key.reshape(len(bases), -1).sum(axis=1)
    for side in (each for each in sides_of(scenario, counts) if each.receiver.dead_time_ns):
        for basis, rounds, followed in zip(bases, key_rounds, side.counts.followed or (), strict=True):
            expected = rounds * _chance_of_following(scenario.source, side, basis)
            if _falls_short(followed, _SHARE * expected):
                where = f" at {side.owner}'s station" if side.receiver.is_station else ""
                yield (
                    f"The table has {followed:,} followed key rounds in the basis {basis}{where}, where its "
                    f"clicks imply about {expected:.2g}. The result holds only if each key round was "
                    f"counted after which the other arm clicked within {side.section}.dead_time_ns, even in "
                    "a vetoed round."
                )
    if counts.vetoed_clicks is not None and _falls_short(counts.vetoed_clicks, sum(counts.followed)):
        yield (
            f"The table has {counts.vetoed_clicks:,} clicks in vetoed rounds, although each of its "
            f"{sum(counts.followed):,} followed key rounds needs one. The result holds only if all of them "
            "were counted."
        )


def _falls_short(counted: int, least: float) -> bool:
    return counted < least - _SIGMAS * math.sqrt(least)


def _chance_of_following(source: Source, side: Side, basis: str) -> float:
    """1 − (1 − c)^L, if the other arm clicks in a live round with the probability c."""
    counts, off = side.counts, off_rounds(side.receiver, source)
    clicks = sum(map(sum, counts.clicks)) + sum(counts.key or ())
    live = max(sum(counts.sent) - off * clicks, clicks, 1)
    return 1 - (1 - min(_other_arm(source, side, basis) / live, 1.0)) ** off


def _other_arm(source: Source, side: Side, basis: str) -> float:
    """Its clicks. A sifted table has them only in the other basis's rows, which stand for all."""
    counts = side.counts
    if not counts.is_sifted:
        own_arm = (*kept_events(side.receiver.layout, basis), SEVERAL)
        columns = zip(counts.outcomes, zip(*counts.clicks, strict=True), strict=True)
        return sum(sum(column) for event, column in columns if event not in own_arm)
    clicks, shown, rounds = Counter[str](), Counter[str](), Counter[str]()
    for row, (name, label) in enumerate(counts.rows):
        rounds[name] += counts.sent[row]
        if source.basis_of(label) != basis:
            clicks[name] += sum(counts.clicks[row][:2]) + (counts.key[row] if counts.key else 0)
            shown[name] += counts.sent[row]
    return sum(clicks[name] * rounds[name] / shown[name] for name in shown)
