"""Which analyses a scenario gets. Each is valid alone, so the highest certified rate may be reported.

`bounds: best` has two. In the main one Eve is given the detectors' loss, so that one arm can vouch for the
other. Its rival leaves the loss with Bob, which wins on short links and against resent photons. Where they
are too large, smaller ones take their place.
"""

import contextlib
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NoReturn

from qkdcore._analysis.cost import MAX_BYTES, estimate_cost
from qkdcore._analysis.relaxations import Relaxation, relax
from qkdcore._analysis.stations import link_relaxation
from qkdcore._errors import InputError
from qkdcore._limits import require_size, responding_modes
from qkdcore._model.arms import can_vouch, key_share_range
from qkdcore._model.cover import Cover, NoSuchCover, cover_receiver
from qkdcore._model.layout import SIFTED_CLICKS
from qkdcore._model.pairs import Pairs
from qkdcore._model.scenario import Channel, Counts, Receiver, Scenario
from qkdcore._model.witnesses import Style

_MOST_EXACT_MODES = 16  # under `bounds: best`, a larger table is reduced to bounding modes
_COMPACT = 0.95
_CHEAP_HESSIAN_ENTRIES = 200_000  # up to here, `bounds: best` with k = 1 also tries the paper's k = 2
_NARROW_CLASSES, _WIDE_CLASSES = (2, 3, 5, 7, 10, 14, 19, 25, 32), (2, 7)

Outcomes = tuple[str, ...]  # the columns of a table of counts; none for a simulated channel


def plan_relaxations(scenario: Scenario, outcomes: Outcomes = ()) -> tuple[Relaxation, ...]:
    """The analyses to try, the likeliest winner first. Raises InputError if every valid one is too large.

    They are for a table with the columns `outcomes`, or else like the scenario's own.
    """
    receiver, data = scenario.receiver, scenario.data
    outcomes = outcomes or (data.outcomes if isinstance(data, Counts) else ())
    require_covered(scenario)
    require_size(0, scenario.analysis.photons, False)
    if isinstance(scenario.source, Pairs):
        return (link_relaxation(scenario, scenario.source),)
    if receiver.unknown_optics:
        arms = relax(receiver, Cover("arms", "common"), "strict", 0)
        return (_largest(scenario, [_vouching(scenario, arms, outcomes)]),)
    if not _is_best(scenario):
        return (_as_asked(scenario),)
    return _for_mixtures(scenario, outcomes) if covers_mixtures(scenario) else _for_listed(scenario, outcomes)


def _as_asked(scenario: Scenario) -> Relaxation:
    """The paper's bounds and a cut-off mean one analysis each, so no smaller one may stand in."""
    receiver, photons = scenario.receiver, scenario.analysis.photons
    advice = "use method: flag_state with bounds: best, which takes a smaller analysis"
    require_size(responding_modes(receiver), photons, False, advice)
    style: Style = "cutoff" if scenario.analysis.method == "cutoff" else "paper"
    relaxation = relax(receiver, Cover("corners" if receiver.is_uncertain else "listed"), style, photons)
    require_size(relaxation.optics.shared_modes, photons, relaxation.optics.vertices, advice)
    if not _fits(scenario, relaxation):
        _refuse(scenario, relaxation, f"reduce analysis.photons, or {advice}")
    return relaxation


def _for_listed(scenario: Scenario, outcomes: Outcomes) -> tuple[Relaxation, ...]:
    """For a few modes that are exactly known."""
    receiver, k = scenario.receiver, scenario.analysis.photons
    covers = Cover("listed", "all"), Cover("listed", "common")
    main = _largest(scenario, (_loss_to_eve(scenario, *covers, n, outcomes) for n in range(k, -1, -1)))
    rival = relax(receiver, Cover("listed"), "strict", max(main.photons, 1))
    analyses = [main, rival] if _fits(scenario, rival) else [main]
    if k == 1 and scenario.is_ideal:  # with a strong mismatch, only this one may have a key
        papers = relax(receiver, Cover("listed"), "paper", 2)
        if papers.size.hessian_entries <= _CHEAP_HESSIAN_ENTRIES:
            analyses.append(papers)
    return tuple(analyses)


def _for_mixtures(scenario: Scenario, outcomes: Outcomes) -> tuple[Relaxation, ...]:
    """For a tolerance, or a long scan: bounding modes, and as their rival the corners of a short table."""
    receiver, k = scenario.receiver, scenario.analysis.photons
    is_compact = k == 2 and _is_compact(receiver)
    try:
        main = _largest(scenario, _bounding_modes(scenario, outcomes, is_compact))
    except NoSuchCover:  # they would be brighter than a receiver can be, and the corners need not be
        if corners := _corners(scenario, range(k, 0, -1), is_compact):
            return (corners,)
        raise
    if corners := _corners(scenario, [k, max(main.photons, 1)], is_compact):
        return (corners, main) if is_compact and not main.starts else (main, corners)
    # Without the corners, nothing else would notice counts that are too bright for the table.
    with contextlib.suppress(NoSuchCover):
        peak = relax(receiver, Cover("faces", "peak"), "strict", min(k, 2))
        if peak_that_fits := _first_fitting(scenario, [peak, replace(peak, photons=1)]):
            return main, peak_that_fits
    return (main,)


def _corners(scenario: Scenario, thresholds: Iterable[int], is_compact: bool) -> Relaxation | None:
    if responding_modes(scenario.receiver) > _MOST_EXACT_MODES:
        return None
    corners = relax(scenario.receiver, Cover("corners", "none", 2 if is_compact else None), "strict", 1)
    return _first_fitting(scenario, (replace(corners, photons=k) for k in thresholds))


def _bounding_modes(scenario: Scenario, outcomes: Outcomes, is_compact: bool) -> Iterator[Relaxation]:
    """Ever smaller analyses. Their form ignores a long scan's table, lest a part get a looser one."""
    layout = scenario.receiver.layout
    # A passive receiver's witnesses, which lossless vertices lack, are worth more than its vouching.
    by_witnesses = len(layout.settings) == 1 and len(layout.detectors) > 3 and outcomes[:2] != SIFTED_CLICKS
    for k in range(scenario.analysis.photons, -1, -1):
        common = Cover("faces", "common", 2 if is_compact else None)
        lossless = Cover("faces", "all", 2 if k == 2 else None)
        if k > 2:
            lossless = replace(lossless, one_box_from=1)
            common = replace(common, one_box_from=1 if len(layout.columns) > 2 else None)
        if by_witnesses and k:
            with contextlib.suppress(NoSuchCover):
                yield relax(scenario.receiver, common, "strict", k)
        yield _loss_to_eve(scenario, lossless, common, k, outcomes)
        yield _loss_to_eve(scenario, Cover("faces", "all", 1), Cover("faces", "common", 1), k, outcomes)


def _is_compact(receiver: Receiver) -> bool:
    """Whether a passive table has many corners, and one box around them adds little to their mismatch."""
    if len(receiver.layout.settings) > 1 or not 1 < responding_modes(receiver) <= _MOST_EXACT_MODES:
        return False
    try:
        corners = cover_receiver(receiver, Cover("corners")).modes
        cover_receiver(receiver, Cover("corners", one_box_from=1))
    except NoSuchCover:  # that box is brighter than a receiver can be
        return False
    worst = min(min(column) / max(column) for column in corners if any(column))
    return len(corners) > 32 and min(map(min, corners)) >= _COMPACT * worst * max(map(max, corners)) > 0


def _loss_to_eve(
    scenario: Scenario, lossless: Cover, common: Cover, k: int, outcomes: Outcomes
) -> Relaxation:
    """All of it if the receiver allows, and else what the detectors of a mode have in common."""
    if len(scenario.receiver.layout.settings) == 1:
        with contextlib.suppress(NoSuchCover):
            return _vouching(scenario, relax(scenario.receiver, lossless, "strict", k), outcomes)
    return _vouching(scenario, relax(scenario.receiver, common, "strict", k), outcomes)


def _vouching(scenario: Scenario, plain: Relaxation, outcomes: Outcomes) -> Relaxation:
    """With its classes of photon numbers, if it can vouch at all.

    Where a splitter may favour the arm that vouches, its guarantee fades with the photon number. Narrow
    classes then make up for cross clicks that are not counted, and for blocks that are not known.
    """
    if not can_vouch(plain.optics):
        return plain
    first = plain.photons + 1
    later: tuple[int, ...] = ()
    if plain.optics.lossless:
        least, most = key_share_range(plain.optics)
        later = (2,)
        if least < 0.5 or (scenario.source.both_bases and most > 0.5):
            later = _NARROW_CLASSES if outcomes == SIFTED_CLICKS or not plain.photons else _WIDE_CLASSES
    return replace(plain, starts=(first, *(start for start in later if start > first)))


def _fits(scenario: Scenario, relaxation: Relaxation) -> bool:
    return relaxation.size.fits and estimate_cost(scenario, [relaxation]).bytes <= MAX_BYTES


def _first_fitting(scenario: Scenario, candidates: Iterable[Relaxation]) -> Relaxation | None:
    return next((each for each in candidates if _fits(scenario, each)), None)


def _largest(scenario: Scenario, ever_smaller: Iterable[Relaxation]) -> Relaxation:
    for candidate in ever_smaller:
        if candidate.photons or candidate.starts:  # nothing but flags is an analysis only with vouching
            smallest = candidate
            if _fits(scenario, candidate):
                return candidate
    _refuse(scenario, smallest, "state fewer intensities, states, outputs or tolerances")


def _refuse(scenario: Scenario, relaxation: Relaxation, advice: str) -> NoReturn:
    optics, source = relaxation.optics, scenario.source
    require_size(optics.shared_modes, relaxation.photons, optics.vertices)
    raise InputError(
        f"The problem is too large: with {len(source.intensities)} intensities, {len(source.states)} states "
        f"and {optics.layout.outcome_count} outcomes, it may need "
        f"{estimate_cost(scenario, [relaxation]).bytes / 1e9:.1f} GB of memory, and the limit is "
        f"{MAX_BYTES / 1e9:.1f} GB. To fit, {advice}."
    )


def _is_best(scenario: Scenario) -> bool:
    return (scenario.analysis.method, scenario.analysis.bounds) == ("flag_state", "best")


def covers_mixtures(scenario: Scenario) -> bool:
    """Whether all of the scenario's analyses have vertices."""
    receiver = scenario.receiver
    is_long_scan = _is_best(scenario) and responding_modes(receiver) > _MOST_EXACT_MODES
    return receiver.is_uncertain or receiver.unknown_optics or receiver.is_station or is_long_scan


def require_covered(scenario: Scenario) -> None:
    analysis, data = scenario.analysis, scenario.data
    if scenario.is_ideal:
        return
    for key, value, default in (
        ("bounds", analysis.bounds if analysis.method != "cutoff" else "best", "best"),
        ("solver", analysis.solver, "newton"),
    ):
        if value != default:
            raise InputError(
                f"analysis.{key}: {value} covers only the paper's case: an asymptotic rate for single "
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
