"""The modes in which the detectors differ most, in words."""

from dataclasses import replace

from qkdcore._caveats.sides import named_sides
from qkdcore._model.cover import efficiency_ratios
from qkdcore._model.scenario import Receiver, Scenario


def limiting_modes(receiver: Receiver) -> list[str]:
    return list(worst_modes(receiver).values())


def limiting_modes_of(scenario: Scenario) -> list[str]:
    """Of both stations, if there are two."""
    return [
        f"{side.person}'s {mode}" if side.receiver.is_station else mode
        for side in named_sides(scenario)
        for mode in limiting_modes(side.receiver)
    ]


def worst_modes(receiver: Receiver) -> dict[int, str]:
    """For each pair of detectors, the mode in which the one is dimmest beside the other."""
    listed = replace(receiver, efficiency_tolerance=0.0, efficiency_errors=())
    names = receiver.column_names
    extremes = sorted(
        (ratio, mode, dim, bright)
        for bright, (modes, lower, _) in enumerate(efficiency_ratios(listed))
        if len(modes)
        for dim, (ratio, mode) in enumerate(
            zip(lower.min(axis=0).tolist(), modes[lower.argmin(axis=0)].tolist(), strict=True)
        )
        if dim != bright
    )
    described: dict[int, str] = {}
    for ratio, mode, dim, bright in extremes:
        if ratio < 1 - 1e-12:
            described.setdefault(
                mode,
                f"{receiver.label(mode)}: {names[dim]} has {ratio:.1%} of the efficiency of {names[bright]}",
            )
    return described
