"""The curves of an entangled link's two arms, brought to common moments."""

from bisect import bisect
from itertools import accumulate, pairwise

from qkdcore._errors import InputError
from qkdcore._input.channel.curve import ChannelCurve
from qkdcore._model.scenario import MAX_MOMENTS

_SLIVER = 1e-6  # of the shortest row: edges that are this close differ only by rounding


def on_common_moments(hers: ChannelCurve, his: ChannelCurve) -> tuple[ChannelCurve, ChannelCurve]:
    """A pair needs both arms at once, so only the time that both cover is used. Either's changes cut it."""
    if hers.clock != his.clock:
        raise InputError(
            "channel: clock times count from a curve's first row, and the curves of the two arms do not "
            "begin at the same clock time; begin both at one time, or give both in seconds from one moment"
        )
    curves, origin = (hers, his), max(hers.start, his.start)
    edges = [list(accumulate((d for d, _ in each.moments), initial=each.start - origin)) for each in curves]
    sliver = _SLIVER * min(duration for each in curves for duration, _ in each.moments)
    end = min(own[-1] for own in edges)
    if end <= sliver:
        raise InputError(
            "channel: the curves of the two arms have no time in common; write both against the same clock"
        )
    cuts = [0.0]
    for edge in sorted(edges[0] + edges[1]):
        if cuts[-1] + sliver < edge <= end:
            cuts.append(edge)
    if len(cuts) - 1 > MAX_MOMENTS:
        raise InputError(
            f"channel: together the two curves have {len(cuts) - 1:,} moments, more than the limit of "
            f"{MAX_MOMENTS:,}; give both at the same times, or choose some with channel.time_range"
        )
    first, second = (
        curve._replace(
            moments=tuple((b - a, curve.moments[bisect(own, (a + b) / 2) - 1][1]) for a, b in pairwise(cuts)),
            start=origin,
        )
        for curve, own in zip(curves, edges, strict=True)
    )
    longest_row = max(duration for each in curves for duration, _ in each.moments)
    if max(own[-1] - own[0] for own in edges) > end + longest_row:
        note = f"The curves of the two arms have {end:g} s in common, and only that time is used."
        second = second._replace(notes=[*second.notes, note])
    return first, second
