"""Which analyses a scenario gets. Each is valid alone, so the highest certified rate may be reported."""

import contextlib
from dataclasses import dataclass, replace

from qkdcore._analysis.size import MAX_PHOTONS, Size, problem_size, require_size
from qkdcore._errors import InputError
from qkdcore._model.arms import PhotonClass, has_key_setting, key_share_range, photon_classes
from qkdcore._model.cover import Cover, NoSuchCover, cover_receiver
from qkdcore._model.optics import Optics
from qkdcore._model.scenario import Channel, Column, Receiver, Scenario
from qkdcore._model.witnesses import Style, witness_dark_count

_MOST_EXACT_MODES = 16  # under `bounds: best`, a larger table is reduced to bounding modes
SHORT_SCAN = 8  # from here, an active table tries its bounding modes first
_COMPACT = 0.95
_CHEAP_HESSIAN_ENTRIES = 200_000  # up to here, `bounds: best` also tries the paper at the next threshold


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
    return scenario.receiver.is_uncertain or (
        reduces and responding_modes(scenario.receiver) > _MOST_EXACT_MODES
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
                "photons in the four ideal states, with exactly known dark counts and a full table. "
                f"Use {key}: {default}."
            )
    resent = data.resend_photons if isinstance(data, Channel) and data.resend_probability else 0
    if analysis.method == "cutoff" and resent > analysis.photons:
        raise InputError(
            f"The cut-off assumes at most {analysis.photons} photons, but the channel resends {resent}. "
            "Raise analysis.photons, or use method: flag_state."
        )


CLASS_STARTS = (1, 2, 3, 5, 7, 10, 14, 19, 25, 32)


def vouched(scenario: Scenario, cover: Cover, photons: int) -> Relaxation:
    plain = relax(scenario.receiver, cover, "strict", photons)
    starts: tuple[int, ...] = (photons + 1,)
    if plain.optics.lossless:
        least, most = key_share_range(plain.optics)
        needs = least < 0.5 or (scenario.source.both_bases and most > 0.5)
        last = CLASS_STARTS[-1] if needs else 2
        starts += tuple(n for n in CLASS_STARTS if photons + 1 < n <= last)
    return replace(plain, starts=starts)


def plan_relaxations(scenario: Scenario) -> tuple[Relaxation, ...]:
    receiver, analysis = scenario.receiver, scenario.analysis
    if receiver.unknown_optics:
        return (vouched(scenario, "arms", 0),)
    plain = old_relaxations(scenario)
    if analysis.method == "cutoff" or analysis.bounds == "paper":
        return plain
    cover: Cover = "faces" if covers_mixtures(scenario) else "rescaled"
    if len(receiver.layout.settings) == 1:
        cover = (
            "lossless_listed"
            if cover == "rescaled"
            else "lossless_boxed_faces"
            if analysis.photons <= 2
            else "lossless_box"
        )
    elif not has_key_setting(receiver.layout):
        return plain
    with contextlib.suppress(NoSuchCover):
        return vouched(scenario, cover, analysis.photons), *plain
    return plain


def old_relaxations(scenario: Scenario) -> tuple[Relaxation, ...]:
    """The analyses to try, the likeliest winner first. Raises InputError past the size limit."""
    receiver, analysis = scenario.receiver, scenario.analysis
    k, uncertain = analysis.photons, receiver.is_uncertain
    modes = responding_modes(receiver)
    require_covered(scenario)
    require_size(0, k, False)

    def relaxation(cover: Cover, style: Style, photons: int = k) -> Relaxation:
        return relax(receiver, cover, style, photons)

    def required(only: Relaxation, advice: str = "") -> Relaxation:
        require_size(len(only.optics.modes), k, only.optics.vertices, advice)
        return only

    if analysis.method == "cutoff" or analysis.bounds == "paper":
        advice = "use method: flag_state with bounds: best, which reduces the table to a few bounding modes"
        require_size(modes, k, False, advice * (uncertain or modes > _MOST_EXACT_MODES))
        style: Style = "cutoff" if analysis.method == "cutoff" else "paper"
        return (required(relaxation("corners" if uncertain else "listed", style), advice),)

    if uncertain and k == 2 and _is_compact(receiver):
        return relaxation("boxed_corners", "strict"), relaxation("boxed_faces", "strict")
    if covers_mixtures(scenario):
        # The choice of polytope ignores the table, so that a part of a scan never gets a looser one.
        plans = [
            required(relaxation("faces" if k <= 2 or len(receiver.layout.settings) > 1 else "box", "strict"))
        ]
        if modes <= _MOST_EXACT_MODES and (corners := relaxation("corners", "strict")).size.fits:
            plans.append(corners)
        else:
            plans.append(relaxation("peak", "strict", min(k, 2)))
        return tuple(plans)

    plans = [required(relaxation("listed", "strict"))]
    if (rescaled := relaxation("rescaled", "strict")).optics != plans[0].optics:
        plans.insert(0 if len(receiver.layout.settings) > 1 else 1, rescaled)
    if len(receiver.layout.settings) > 1 and modes >= SHORT_SCAN and k <= 3 and scenario.finite is None:
        plans.insert(0, relaxation("faces", "strict"))  # nearly as good as the others, and far smaller
    if not scenario.is_ideal:
        return tuple(plans)
    if k < MAX_PHOTONS and problem_size(modes, k + 1, False).hessian_entries <= _CHEAP_HESSIAN_ENTRIES:
        plans.append(relaxation("listed", "paper", k + 1))
    elif any(receiver.dark_count) or (
        len(receiver.layout.settings) > 1 and receiver.key_basis_probability != 0.5
    ):
        # In every other case the strict analysis implies the paper's.
        plans.append(relaxation("listed", "paper"))
    return tuple(plans)
