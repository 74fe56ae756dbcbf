"""Which analyses a scenario gets. Each is valid alone, so the highest certified rate may be reported."""

import contextlib
from dataclasses import dataclass, replace

from qkdcore._analysis.size import Size, problem_size, require_size
from qkdcore._errors import InputError
from qkdcore._model.arms import PhotonClass, can_vouch, key_share_range, photon_classes
from qkdcore._model.cover import Cover, NoSuchCover, cover_receiver, keeps_photons
from qkdcore._model.layout import SIFTED_CLICKS
from qkdcore._model.optics import Optics
from qkdcore._model.scenario import Channel, Column, Counts, Receiver, Scenario
from qkdcore._model.witnesses import Style, witness_dark_count

_MOST_EXACT_MODES = 16  # under `bounds: best`, a larger table is reduced to bounding modes
SHORT_SCAN = 8  # from here, an active table tries its bounding modes first
_COMPACT = 0.95
_CHEAP_HESSIAN_ENTRIES = 200_000  # up to here, `bounds: best` with k = 1 also tries the paper's k = 2
_NARROW_CLASSES, _WIDE_CLASSES = (2, 3, 5, 7, 10, 14, 19, 25, 32), (2, 7)


@dataclass(frozen=True)
class Relaxation:
    """One analysis of one receiver. It does not depend on the observations."""

    cover: Cover
    style: Style
    photons: int
    optics: Optics
    witness_dark_count: Column  # the dark counts that the witnesses include
    starts: tuple[int, ...] = ()  # of the classes of photon numbers in which one arm vouches for the other

    @property
    def classes(self) -> tuple[PhotonClass, ...]:
        return photon_classes(self.optics, self.starts)

    @property
    def has_witnesses(self) -> bool:
        """Lossless vertices have too many blocks to search, and their classes bound the cross clicks."""
        return (
            self.style != "cutoff"
            and self.photons > 0
            and not (self.optics.lossless and self.optics.vertices)
        )

    @property
    def name(self) -> str:
        return analysis_name(self.cover, self.style, self.photons, self.starts)

    @property
    def only_refutes(self) -> bool:
        """It tests whether the table is bright enough for the counts. Its rate is valid but not used, as
        a dim part of a scan could then get less key than the whole."""
        return self.cover == "peak"

    @property
    def povm_depth(self) -> int:
        """Photons per mode that the stages need; one value for the usual thresholds, so that they share."""
        if self.optics.vertices:
            return 1
        return max(self.photons + 4, 12) if len(self.optics.layout.settings) > 1 else max(self.photons + 1, 5)

    @property
    def size(self) -> Size:
        return problem_size(self.optics.shared_modes, self.photons, self.optics.vertices)


def analysis_name(cover: Cover, style: Style, photons: int, starts: tuple[int, ...] = ()) -> str:
    modes = {
        "listed": "listed efficiencies",
        "rescaled": "common loss given to Eve",
        "corners": "corners of the tolerance",
        "faces": "bounding modes, common loss given to Eve",
        "peak": "bounding modes at the peak efficiency",
        "span": "bounding box",
        "boxed_corners": "corners of the tolerance, in one box for several photons",
        "boxed_faces": "bounding modes, in one box for several photons, common loss given to Eve",
        "box": "bounding box, common loss given to Eve",
        "arms": "any optics, common loss given to Eve",
        "lossless_listed": "all loss given to Eve",
        "lossless_faces": "bounding modes, all loss given to Eve",
        "lossless_box": "bounding box, all loss given to Eve",
        "lossless_boxed_faces": "bounding modes, in one box for several photons, all loss given to Eve",
    }[cover]
    method = {"cutoff": "cut-off", "paper": "the paper's bounds", "strict": "witnesses on the flags"}[style]
    if starts:
        method = "check clicks vouch for key rounds"
    return f"{method}, {modes}, k = {photons}"


def relax(
    receiver: Receiver, cover: Cover, style: Style, photons: int, starts: tuple[int, ...] = ()
) -> Relaxation:
    optics = cover_receiver(receiver, cover)
    return Relaxation(cover, style, photons, optics, witness_dark_count(receiver, style), starts)


def responding_modes(receiver: Receiver) -> int:
    return len(receiver.modes) if receiver.efficiency_errors else sum(map(any, receiver.modes))


def _is_compact(receiver: Receiver) -> bool:
    """Whether a passive table has many corners, and one box around them adds little to their mismatch."""
    if len(receiver.layout.settings) > 1 or not 1 < responding_modes(receiver) <= _MOST_EXACT_MODES:
        return False
    corners = cover_receiver(receiver, "corners").modes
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


def plan_relaxations(scenario: Scenario, outcomes: tuple[str, ...] = ()) -> tuple[Relaxation, ...]:
    """The analyses to try, the likeliest winner first. Raises InputError past the size limit.

    They are for a table with the columns `outcomes`, or else like the scenario's own.
    """
    receiver, analysis, data = scenario.receiver, scenario.analysis, scenario.data
    k, uncertain, modes = analysis.photons, receiver.is_uncertain, responding_modes(receiver)
    is_passive = len(receiver.layout.settings) == 1
    outcomes = outcomes or (data.outcomes if isinstance(data, Counts) else ())
    require_covered(scenario)
    require_size(0, k, False)

    def required(only: Relaxation, advice: str = "") -> Relaxation:
        require_size(only.optics.shared_modes, only.photons, only.optics.vertices, advice)
        return only

    def without_loss(cover: Cover, lossless: Cover, photons: int = k) -> Relaxation:
        """Loss is given to Eve, all of it if the receiver allows, so that its arms vouch for each other."""
        try:
            plain = relax(receiver, lossless if is_passive else cover, "strict", photons)
        except NoSuchCover:
            plain = relax(receiver, cover, "strict", photons)
        starts = _class_starts(scenario, plain, outcomes) if can_vouch(plain.optics) else ()
        return required(replace(plain, starts=starts))

    if receiver.unknown_optics:
        return (without_loss("arms", "arms", photons=0),)
    if analysis.method == "cutoff" or analysis.bounds == "paper":
        advice = "use method: flag_state with bounds: best, which reduces the table to a few bounding modes"
        require_size(modes, k, False, advice if uncertain or modes > _MOST_EXACT_MODES else "")
        style: Style = "cutoff" if analysis.method == "cutoff" else "paper"
        return (required(relax(receiver, "corners" if uncertain else "listed", style, k), advice),)

    if not covers_mixtures(scenario):
        plans = [without_loss("rescaled", "lossless_listed"), relax(receiver, "listed", "strict", k)]
        if not is_passive and modes >= SHORT_SCAN and k <= 3 and scenario.finite is None:
            with contextlib.suppress(NoSuchCover):  # nearly as good as the others, and far smaller
                plans.insert(0, without_loss("faces", "faces"))
        if (
            k == 1
            and scenario.is_ideal
            and problem_size(modes, 2, False).hessian_entries <= _CHEAP_HESSIAN_ENTRIES
        ):
            plans.append(relax(receiver, "listed", "paper", 2))
        return tuple(dict.fromkeys(plans))

    # The choice of polytope ignores the table, so that a part of a scan never gets a looser one.
    covers: dict[int, tuple[Cover, Cover]] = {
        1: ("faces", "lossless_faces"),
        2: ("faces", "lossless_boxed_faces"),
    }
    bounding = covers.get(k, ("box" if len(receiver.layout.detectors) > 2 else "faces", "lossless_box"))
    plans = []
    if modes <= _MOST_EXACT_MODES:
        corners = relax(
            receiver, "boxed_corners" if k == 2 and _is_compact(receiver) else "corners", "strict", k
        )
        plans += [corners] if corners.size.fits else []
    try:
        plans.insert(0, without_loss(*bounding))
    except InputError:
        if not plans:
            raise
    if not any(keeps_photons(plan.cover) for plan in plans):
        with contextlib.suppress(NoSuchCover):
            plans.append(relax(receiver, "peak", "strict", min(k, 2)))
    return tuple(plans)
