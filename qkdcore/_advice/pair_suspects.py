"""Efficiencies that would explain the singles of an entangled link.

One photon of a pair is unpolarized, so an output's singles go as its efficiency times its share.
"""

from dataclasses import replace

import numpy as np

from qkdcore._advice.suspects import Edit, Suspect
from qkdcore._checker.runs.sides import Side, sides_of
from qkdcore._fit.pair_link import fitting_efficiencies
from qkdcore._model.balls import Floats
from qkdcore._model.pairs import Pairs
from qkdcore._model.scenario import Column, Counts, Receiver, Scenario

_SIGMAS = 5.0
_TOLERANCES = (0.0, 0.01, 0.1)  # on top of the new efficiencies, if those alone do not fit
_SIGN = "Those are in proportion to each station's singles, which the stated ones are not."


def find_pair_suspects(scenario: Scenario, counts: Counts) -> list[Suspect]:
    """The likeliest first."""
    assert isinstance(scenario.source, Pairs)
    sides = sides_of(scenario, counts)[::-1]
    factors, suspects = list(map(_factors, sides, fitting_efficiencies(scenario))), []
    for step, tolerance in enumerate(_TOLERANCES):
        changes = [_changed(*each, tolerance) for each in zip(sides, factors, strict=True)]
        (alice, hers), (bob, his) = changes
        if hers or his:
            changed = replace(scenario, source=replace(scenario.source, station=alice), receiver=bob)
            sign = _SIGN if any(each is not None for each in factors) else ""
            suspects.append(Suspect(changed, (*hers, *his), 0.0, 1.0 + step, sign))
    return suspects


def _factors(side: Side, fitting: Column) -> Floats | None:
    """[column], on the stated efficiencies. None if those agree with the singles."""
    receiver, counts = side.receiver, side.counts
    clicks = dict(zip(counts.outcomes, np.array(counts.clicks, dtype=float).sum(axis=0), strict=True))
    fewest = min(clicks[output.name] for output in receiver.layout.outputs)
    stated = np.mean(receiver.modes, axis=0)
    if not (fewest and stated.all()):
        return None
    factors = np.array(fitting) / stated
    spread = (factors.max() - factors.min()) / (factors.max() + factors.min())
    if spread < receiver.efficiency_tolerance + _SIGMAS / np.sqrt(fewest):
        return None
    return np.asarray(factors / max(1.0, (factors * receiver.modes).max()))


def _changed(side: Side, factors: Floats | None, tolerance: float) -> tuple[Receiver, list[Edit]]:
    """With every value as it is printed."""
    receiver, key, edits = side.receiver, f"{side.section}.efficiency", []
    if factors is not None and len(receiver.modes) == 1:
        mode = _printed(factors * receiver.modes[0])
        edits.append(Edit(key, _listed(receiver, mode), _listed(receiver, receiver.modes[0])))
        receiver = replace(receiver, modes=(mode,))
    elif factors is not None:
        shown = _printed(factors)
        edits.append(Edit(f"these factors on all modes of {key}", _listed(receiver, shown)))
        receiver = replace(receiver, modes=tuple(map(tuple, np.multiply(receiver.modes, shown).tolist())))
    if tolerance > receiver.efficiency_tolerance:
        edits.append(Edit(f"{key}_tolerance", f"{tolerance:g}", f"{receiver.efficiency_tolerance:g}"))
        receiver = replace(receiver, efficiency_tolerance=tolerance)
    return receiver, edits


def _printed(values: Floats) -> tuple[float, ...]:
    return tuple(float(f"{value:.5g}") for value in values)


def _listed(receiver: Receiver, values: tuple[float, ...]) -> str:
    columns = zip(receiver.column_names, values, strict=True)
    return "{" + ", ".join(f"{name}: {value:g}" for name, value in columns) + "}"
