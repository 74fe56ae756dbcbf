"""Signs that a logger did not watch the vetoed rounds. Eve can keep them dark, so they only warn."""

import math
from collections import Counter
from collections.abc import Iterator
from itertools import product

from qkdcore._caveats.sides import Side, sides_of
from qkdcore._model.dead_time import off_rounds
from qkdcore._model.layout import SEVERAL
from qkdcore._model.pairs import SILENT
from qkdcore._model.records import count_records, kept_events
from qkdcore._model.scenario import Counts, Scenario

_SHARE = 1 / 3  # of what an honest link gives
_SIGMAS = 5.0


def veto_warnings(scenario: Scenario, counts: Counts) -> Iterator[str]:
    if counts.followed is None:
        return
    # The counts have Bob's first.
    places = product(reversed(sides_of(scenario)), scenario.source.key_bases)
    for (side, basis), followed in zip(places, counts.followed, strict=True):
        if not side.receiver.dead_time_ns:
            continue
        expected = _honestly_followed(scenario, counts, side, basis)
        if _falls_short(followed, _SHARE * expected):
            where = f" at {side.person}'s station" if side.receiver.is_station else ""
            yield (
                f"The table has {followed:,} followed key rounds in the basis {basis}{where}, where its "
                "clicks imply "
                f"about {expected:.2g}. The result holds only if each key round was counted after which the "
                f"other arm clicked within {side.section}.dead_time_ns, even in a vetoed round."
            )
    if counts.vetoed_clicks is not None and _falls_short(counts.vetoed_clicks, sum(counts.followed)):
        yield (
            f"The table has {counts.vetoed_clicks:,} clicks in vetoed rounds, although each of its "
            f"{sum(counts.followed):,} followed key rounds needs one. The result holds only if all of them "
            "were counted."
        )


def _falls_short(counted: int, least: float) -> bool:
    return counted < least - _SIGMAS * math.sqrt(least)


def _honestly_followed(scenario: Scenario, counts: Counts, side: Side, basis: str) -> float:
    """The key rounds × (1 − (1 − c)^L), if the other arm clicks in a live round with the probability c."""
    source, rounds = scenario.source, sum(counts.sent)
    by_basis = count_records(scenario, counts).key.reshape(len(source.key_bases), -1).sum(axis=1)
    if side.person == "Alice":
        totals = [(label, total) for (_, label), total in zip(counts.rows, counts.sent, strict=True)]
        clicks = sum(total for label, total in totals if label != SILENT)
        other_arm: float = sum(total for label, total in totals if source.basis_of(label) not in ("", basis))
    else:
        clicks = sum(map(sum, counts.clicks)) + sum(counts.key or ())
        other_arm = _bobs_other_arm(scenario, counts, basis)
    off = off_rounds(side.receiver, source)
    live = max(rounds - off * clicks, clicks, 1)
    return float(by_basis[source.key_bases.index(basis)] * (1 - (1 - min(other_arm / live, 1.0)) ** off))


def _bobs_other_arm(scenario: Scenario, counts: Counts, basis: str) -> float:
    """Its clicks. A sifted table has them only in the other basis's rows, which stand for all."""
    if not counts.is_sifted:
        own_arm = (*kept_events(scenario.receiver.layout, basis), SEVERAL)
        columns = zip(counts.outcomes, zip(*counts.clicks, strict=True), strict=True)
        return sum(sum(column) for event, column in columns if event not in own_arm)
    clicks, shown, rounds = Counter[str](), Counter[str](), Counter[str]()
    for row, (name, label) in enumerate(counts.rows):
        rounds[name] += counts.sent[row]
        if scenario.source.basis_of(label) != basis:
            clicks[name] += sum(counts.clicks[row][:2]) + (counts.key[row] if counts.key else 0)
            shown[name] += counts.sent[row]
    return sum(clicks[name] * rounds[name] / shown[name] for name in shown)
