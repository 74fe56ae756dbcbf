"""Which analyses a scenario gets. Each is valid alone, so the highest certified rate may be reported."""

import contextlib
from dataclasses import replace

from qkdcore._analysis.relaxations import Relaxation, relax
from qkdcore._analysis.size import problem_size, require_size
from qkdcore._errors import InputError
from qkdcore._model.arms import can_vouch, key_share_range
from qkdcore._model.cover import Cover, NoSuchCover, cover_receiver
from qkdcore._model.layout import SIFTED_CLICKS
from qkdcore._model.scenario import Channel, Counts, Receiver, Scenario
from qkdcore._model.witnesses import Style

_MOST_EXACT_MODES = 16  # under `bounds: best`, a larger table is reduced to bounding modes
SHORT_SCAN = 8  # from here, an active table tries its bounding modes first
_COMPACT = 0.95
_CHEAP_HESSIAN_ENTRIES = 200_000  # up to here, `bounds: best` with k = 1 also tries the paper's k = 2
_NARROW_CLASSES, _WIDE_CLASSES = (2, 3, 5, 7, 10, 14, 19, 25, 32), (2, 7)


def responding_modes(receiver: Receiver) -> int:
    return len(receiver.modes) if receiver.efficiency_errors else sum(map(any, receiver.modes))


def _is_compact(receiver: Receiver) -> bool:
    """Whether a passive table has many corners, and one box around them adds little to their mismatch."""
    if len(receiver.layout.settings) > 1 or not 1 < responding_modes(receiver) <= _MOST_EXACT_MODES:
        return False
    corners = cover_receiver(receiver, Cover("corners")).modes
    worst = min(min(column) / max(column) for column in corners if any(column))
    return len(corners) > 32 and min(map(min, corners)) >= _COMPACT * worst * max(map(max, corners)) > 0


def covers_mixtures(scenario: Scenario) -> bool:
    """Whether all of the scenario's analyses have vertices."""
    reduces = (scenario.analysis.method, scenario.analysis.bounds) == ("flag_state", "best")
    return (
        scenario.receiver.is_uncertain
        or scenario.receiver.unknown_optics
        or (reduces and responding_modes(scenario.receiver) > _MOST_EXACT_MODES)
    )


def require_covered(scenario: Scenario) -> None:
    analysis, data = scenario.analysis, scenario.data
    if scenario.is_ideal:
        return
    for key, setting, default in (
        ("bounds", analysis.bounds if analysis.method != "cutoff" else "best", "best"),
        ("solver", analysis.solver, "newton"),
    ):
        if setting != default:
            raise InputError(
                f"analysis.{key}: {setting} covers only the paper's setting: an asymptotic rate for single "
                "photons in the four ideal states, on an active or passive receiver with ideal optics, "
                "exactly known dark counts and no memory, and a full table. "
                f"Use {key}: {default}."
            )
    resent = data.resend_photons if isinstance(data, Channel) and data.resend_probability else 0
    if analysis.method == "cutoff" and resent > analysis.photons:
        raise InputError(
            f"The cut-off assumes at most {analysis.photons} photons, but the channel resends {resent}. "
            "Raise analysis.photons, or use method: flag_state."
        )


def _class_starts(scenario: Scenario, plain: Relaxation, outcomes: tuple[str, ...]) -> tuple[int, ...]:
    """Where a splitter may favour the arm that vouches, its guarantee fades with the photon number. Narrow
    classes then make up for cross clicks that are not counted, and for blocks that are not known."""
    first, source = plain.photons + 1, scenario.source
    if not plain.optics.lossless:
        return (first,)
    least, most = key_share_range(plain.optics)
    later: tuple[int, ...] = (2,)
    if least < 0.5 or (source.both_bases and most > 0.5):
        later = _NARROW_CLASSES if outcomes == SIFTED_CLICKS or not plain.photons else _WIDE_CLASSES
    return first, *(start for start in later if start > first)


def _fitting(relaxation: Relaxation, advice: str = "") -> Relaxation:
    optics = relaxation.optics
    require_size(optics.shared_modes, relaxation.photons, optics.vertices, advice)
    return relaxation


def _vouching(
    scenario: Scenario, covers: tuple[Cover, Cover], photons: int, outcomes: tuple[str, ...]
) -> Relaxation:
    """Loss is given to Eve: by the second cover all of it, if the receiver allows, and else by the first."""
    try:
        plain = relax(
            scenario.receiver, covers[len(scenario.receiver.layout.settings) == 1], "strict", photons
        )
    except NoSuchCover:
        plain = relax(scenario.receiver, covers[0], "strict", photons)
    return _fitting(
        replace(plain, starts=_class_starts(scenario, plain, outcomes) if can_vouch(plain.optics) else ())
    )


def plan_relaxations(scenario: Scenario, outcomes: tuple[str, ...] = ()) -> tuple[Relaxation, ...]:
    """The analyses to try, the likeliest winner first. Raises InputError past the size limit.

    They are for a table with the columns `outcomes`, or else like the scenario's own.
    """
    receiver, analysis, data = scenario.receiver, scenario.analysis, scenario.data
    outcomes = outcomes or (data.outcomes if isinstance(data, Counts) else ())
    require_covered(scenario)
    require_size(0, analysis.photons, False)
    if receiver.unknown_optics:
        return (_vouching(scenario, (Cover("arms", "common"),) * 2, 0, outcomes),)
    if analysis.method == "flag_state" and analysis.bounds == "best":
        return tuple((_for_mixtures if covers_mixtures(scenario) else _for_listed_modes)(scenario, outcomes))

    advice = "use method: flag_state with bounds: best, which reduces the table to a few bounding modes"
    modes, uncertain = responding_modes(receiver), receiver.is_uncertain
    require_size(modes, analysis.photons, False, advice if uncertain or modes > _MOST_EXACT_MODES else "")
    style: Style = "cutoff" if analysis.method == "cutoff" else "paper"
    return (
        _fitting(
            relax(receiver, Cover("corners" if uncertain else "listed"), style, analysis.photons), advice
        ),
    )


def _for_listed_modes(scenario: Scenario, outcomes: tuple[str, ...]) -> list[Relaxation]:
    """Vouching needs the loss given to Eve. Keeping it wins on short links, and against resent photons."""
    receiver, k, modes = scenario.receiver, scenario.analysis.photons, responding_modes(scenario.receiver)
    plans = [
        _vouching(scenario, (Cover("listed", "common"), Cover("listed", "all")), k, outcomes),
        relax(receiver, Cover("listed"), "strict", k),
    ]
    if len(receiver.layout.settings) > 1 and modes >= SHORT_SCAN and k <= 3 and scenario.finite is None:
        with contextlib.suppress(InputError):  # nearly as good as the others, and far smaller
            plans.insert(0, _vouching(scenario, (Cover("faces", "common"),) * 2, k, outcomes))
    if (
        k == 1
        and scenario.is_ideal
        and problem_size(modes, 2, False).hessian_entries <= _CHEAP_HESSIAN_ENTRIES
    ):
        plans.append(relax(receiver, Cover("listed"), "paper", 2))
    return plans


def _for_mixtures(scenario: Scenario, outcomes: tuple[str, ...]) -> list[Relaxation]:
    """Bounding modes, and the corners of a small table; else what can tell that counts are too bright."""
    receiver, k, plans = scenario.receiver, scenario.analysis.photons, []
    is_compact = k == 2 and _is_compact(receiver)
    if responding_modes(receiver) <= _MOST_EXACT_MODES:
        with contextlib.suppress(InputError):
            plans.append(
                _fitting(relax(receiver, Cover("corners", "none", 2 if is_compact else None), "strict", k))
            )
    try:
        bounding = _bounding_modes(scenario, outcomes, is_compact)
    except InputError:
        if plans:
            return plans
        raise
    if not plans:
        with contextlib.suppress(InputError):
            plans.append(_fitting(relax(receiver, Cover("faces", "peak"), "strict", min(k, 2))))
    return [*plans, bounding] if is_compact and not bounding.starts else [bounding, *plans]


def _bounding_modes(scenario: Scenario, outcomes: tuple[str, ...], is_compact: bool) -> Relaxation:
    """The choice of polytope ignores a scan's table, so that a part of it never gets a looser one."""
    layout, k = scenario.receiver.layout, scenario.analysis.photons
    cover = Cover("faces", "common", 2 if is_compact else None if k <= 2 or len(layout.detectors) <= 2 else 1)
    if len(layout.settings) == 1 and len(layout.detectors) > 3 and outcomes[:2] != SIFTED_CLICKS:
        with contextlib.suppress(
            InputError
        ):  # here the witnesses, which lossless vertices lack, are worth more
            return _fitting(relax(scenario.receiver, cover, "strict", k))
    lossless = Cover("faces", "all", None if k == 1 else 2 if k == 2 else 1)
    return _vouching(scenario, (cover, lossless), k, outcomes)
