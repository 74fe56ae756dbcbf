"""The warnings of a scenario: what it takes on trust, and signs of a wrong table short of a contradiction."""

from collections.abc import Iterator

import numpy as np

from qkdcore._caveats.guard_messages import double_click_warnings, share_warnings
from qkdcore._caveats.means import greatest_mean
from qkdcore._caveats.plain_loss import bright_decoys, describe_excess
from qkdcore._caveats.quiet_vetoes import veto_warnings
from qkdcore._caveats.sides import named_sides
from qkdcore._model.efficiencies import efficiency_range
from qkdcore._model.evidence import observed_table
from qkdcore._model.layout import SIFTED_CLICKS
from qkdcore._model.pairs import Pairs
from qkdcore._model.scenario import (
    Counts,
    Scenario,
)
from qkdcore._observations import Observations
from qkdcore._run_size import rounds_for_key

SOFTWARE_WINDOW = (
    "The clicks were sorted by a time window in software, which no proof covers. The result assumes that the "
    "listed efficiencies hold for light at any time, even at the window's edges, where a click can fall "
    "inside for one detector and outside for another. Only a physical gate avoids that assumption."
)
SIMULATED_MULTIPLES = (
    "This is a FORECAST, and no security claim. The table has only coincidences and singles, so its rounds "
    "with several clicks were taken from a simulated link. Without them, Eve may know every bit. For a "
    "certified result, count all rounds: add a row and a column `several`, for more than one click at a "
    "station, and a row and a column `none`."
)
ADJOINING_SLOTS = (
    "If the rounds adjoin, as under a continuous pump, no proof covers their edges: a click there can fall "
    "into one round for one detector and into the next for another. The result then assumes that the listed "
    "efficiencies hold for light at any time. Only guard times, in which no detector can respond, avoid that."
)


def find_warnings(scenario: Scenario, observations: Observations) -> list[str]:
    """All that bears on a result for this scenario."""
    is_completed = isinstance(scenario.data, Counts) and scenario.data.has_simulated_multiples
    warnings = [SIMULATED_MULTIPLES] if is_completed else []
    warnings += [*scenario.warnings, *window_warnings(scenario)]
    if isinstance(data := scenario.data, Counts):
        if not isinstance(scenario.source, Pairs):
            warnings += share_warnings(scenario.source, data)
        warnings += map(describe_excess, bright_decoys(scenario, data))
        warnings += table_warnings(scenario, data)
    finite = scenario.finite
    if finite and finite.key_rounds and rounds_for_key(scenario) > finite.rounds + 1:
        warnings.append(
            f"The run reaches its limit of {finite.rounds:.3g} rounds before it has the "
            f"{finite.key_rounds:,} of finite.key_rounds. The forecast is for a run that ends there."
        )
    return list(dict.fromkeys([*warnings, *find_doubts(scenario, observations)]))


def window_warnings(scenario: Scenario) -> Iterator[str]:
    sides = named_sides(scenario)
    for side in sides:
        if side.receiver.efficiency_range:
            start, end = side.receiver.efficiency_range
            yield (
                "The result holds only if no detector can respond at all outside "
                f"{side.section}.efficiency_range "
                f"[{start:g}, {end:g}]. A gate or filter that merely dims such light is not enough, "
                "whatever its "
                "extinction: Eve can send it brighter, and most or all of the key may then not be secret."
            )
    if isinstance(scenario.source, Pairs):  # no key of a scenario says that there are guard times
        yield ADJOINING_SLOTS


def table_warnings(scenario: Scenario, counts: Counts) -> Iterator[str]:
    """On how the clicks were logged."""
    if counts.outside_window is not None:
        yield SOFTWARE_WINDOW
    yield from veto_warnings(scenario, counts)
    if counts.outcomes == SIFTED_CLICKS:
        yield (
            "This table cannot show whether double clicks were kept. The result holds only if each one in "
            "the key basis is among the key rounds, as a random bit, and each one in the check basis among "
            "`detected`. If they were dropped, Eve may know every bit."
        )
    yield from double_click_warnings(scenario, counts)


def _clicks_per_round(counts: Counts) -> float:
    """Generously, as the table may be sifted, and a round may have several."""
    rows = zip(counts.clicks, counts.key or (0,) * len(counts.sent), counts.sent, strict=True)
    return 2 * max((sum(clicks) + key) / sent for clicks, key, sent in rows)


def find_doubts(scenario: Scenario, observations: Observations) -> list[str]:
    receiver, data = scenario.receiver, scenario.data
    if not isinstance(data, Counts) or isinstance(scenario.source, Pairs):
        return []
    peak = efficiency_range(receiver)[1].max()
    dark = sum(receiver.dark_count[d] for d in receiver.layout.detector_of)
    dark *= 1 + receiver.dark_count_tolerance
    dark += receiver.afterpulse_probability * _clicks_per_round(data)
    for row, i, _, _ in observed_table(scenario).parts():
        intensity, least = scenario.source.intensities[i], observations.lower[row, -1]
        if scenario.finite:  # its frequencies come without intervals
            least -= 7 * np.sqrt(least / data.sent[row]) + 25 / data.sent[row]
        photons = greatest_mean(scenario.source, intensity)
        # Stray light adds to every row, which would show first in a nearly empty one.
        if photons >= 0.05 and least > peak * photons + dark:
            cause = (
                "single photons" if scenario.source.is_single_photon else f"the pulses of {intensity.name}"
            )
            return [
                f"Bob clicks in at least {least:.3g} of the rounds, more than {cause} can cause with "
                "these efficiencies. Check the efficiency table."
            ]
    return []
