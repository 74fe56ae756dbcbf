"""Signs that a logger did not watch the vetoed rounds. Eve can keep them dark, so they only warn."""

import math
from collections.abc import Iterator

from qkdcore._model.dead_time import off_rounds
from qkdcore._model.records import kept_events
from qkdcore._model.scenario import Counts, Scenario

_SHARE = 1 / 3  # of what an honest link gives
_SIGMAS = 5.0


def veto_warnings(scenario: Scenario, counts: Counts) -> Iterator[str]:
    if counts.followed is None:
        return
    for basis, followed in zip(scenario.source.key_bases, counts.followed, strict=True):
        expected = _honestly_followed(scenario, counts, basis)
        if _falls_short(followed, _SHARE * expected):
            yield (
                f"The table has {followed:,} followed key rounds in the basis {basis}, where its clicks "
                "imply "
                f"about {expected:.2g}. The result holds only if each key round was counted after which the "
                "other arm clicked within receiver.dead_time_ns, even in a vetoed round."
            )
    if counts.vetoed_clicks is not None and _falls_short(counts.vetoed_clicks, sum(counts.followed)):
        yield (
            f"The table has {counts.vetoed_clicks:,} clicks in vetoed rounds, although each of its "
            f"{sum(counts.followed):,} followed key rounds needs one. The result holds only if all of them "
            "were counted."
        )


def _falls_short(counted: int, least: float) -> bool:
    return counted < least - _SIGMAS * math.sqrt(least)


def _honestly_followed(scenario: Scenario, counts: Counts, basis: str) -> float:
    """The key rounds × (1 − (1 − c)^L), if the other arm clicks in a live round with the probability c."""
    source, layout = scenario.source, scenario.receiver.layout
    rounds, off = sum(counts.sent), off_rounds(scenario.receiver, source)
    makes_key = {each.name for each in source.intensities if each.makes_key}
    own_arm = counts.outcomes[:2] if counts.is_sifted else kept_events(layout, basis)
    key_rounds = other_arm = 0.0
    for row, (name, label) in enumerate(counts.rows):
        in_basis, clicks = source.basis_of(label) == basis, counts.clicks[row]
        kept = sum(count for count, event in zip(clicks, counts.outcomes, strict=True) if event in own_arm)
        if in_basis and name in makes_key:
            key_rounds += counts.key[row] if counts.key else kept
        if not counts.is_sifted:
            other_arm += sum(clicks) - kept
        elif not in_basis:  # only these rows show the other arm, so they stand for their whole intensity
            sent = [
                (source.basis_of(x), n)
                for (i, x), n in zip(counts.rows, counts.sent, strict=True)
                if i == name
            ]
            hidden = counts.key[row] if counts.key else 0
            other_arm += (kept + hidden) * sum(n for _, n in sent) / sum(n for b, n in sent if b != basis)
    clicked = (sum(map(sum, counts.clicks)) + sum(counts.key or ())) / rounds
    live = max(1 - off * clicked, clicked, 1 / rounds)
    return key_rounds * (1 - (1 - min(other_arm / rounds / live, 1.0)) ** off)
