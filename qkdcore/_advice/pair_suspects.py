"""Efficiencies that would explain the singles of an entangled link.

One photon of a pair is unpolarized, so an output's singles go as its efficiency times its share.
"""

from dataclasses import replace

import numpy as np

from qkdcore._advice.suspects import Edit, Suspect
from qkdcore._checker.runs.sides import Side, sides_of
from qkdcore._model.balls import Floats
from qkdcore._model.pairs import Pairs
from qkdcore._model.scenario import Counts, Receiver, Scenario

_SIGMAS = 5.0
_TOLERANCES = (0.0, 0.01, 0.1)  # on top of the new efficiencies, if those alone do not fit
_SIGN = "Those are in proportion to each station's singles, which the stated ones are not."


def find_pair_suspects(scenario: Scenario, counts: Counts) -> list[Suspect]:
    """The likeliest first."""
    assert isinstance(scenario.source, Pairs)
    sides = sides_of(scenario, counts)[::-1]
    factors, suspects = list(map(_factors, sides)), []
    for step, tolerance in enumerate(_TOLERANCES):
        changes = [_changed(*each, tolerance) for each in zip(sides, factors, strict=True)]
        (alice, hers), (bob, his) = changes
        if hers or his:
            changed = replace(scenario, source=replace(scenario.source, station=alice), receiver=bob)
            sign = _SIGN if any(each is not None for each in factors) else ""
            suspects.append(Suspect(changed, (*hers, *his), 0.0, 1.0 + step, sign))
    return suspects


def _factors(side: Side) -> Floats | None:
    """[column], on the stated efficiencies. The best one stays. None if they agree with the singles.

    Independent outputs that click with the rates r have P(d alone) ÷ P(no click) = exp(r(d)) − 1.
    """
    receiver, layout, counts = side.receiver, side.receiver.layout, side.counts
    cells = dict(zip(counts.outcomes, np.array(counts.clicks, dtype=float).sum(axis=0), strict=True))
    singles, hidden = np.array([cells[output.name] for output in layout.outputs]), sum(counts.key or ())
    silent = sum(counts.sent) - sum(cells.values()) - hidden
    if silent <= 0 or not singles.all():
        return None
    in_key_arm = singles * [output.key for output in layout.outputs]
    singles += hidden * in_key_arm / in_key_arm.sum()
    chances = np.array(
        [float(layout.probabilities[layout.settings.index(o.setting)]) for o in layout.outputs]
    )
    light = np.log1p(singles / (silent * chances)) - np.array(receiver.dark_count)[list(layout.detector_of)]
    shares = [float(output.share) for output in layout.outputs]
    seeming = np.bincount(layout.column_of, light * chances) / np.bincount(layout.column_of, shares * chances)
    stated = np.mean(receiver.modes, axis=0)
    if seeming.min() <= 0 or not stated.all():
        return None
    factors = seeming / seeming.max() * stated.max() / stated
    spread = (factors.max() - factors.min()) / (factors.max() + factors.min())
    if spread < receiver.efficiency_tolerance + _SIGMAS / np.sqrt(singles.min()):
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
