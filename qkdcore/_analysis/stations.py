"""The analysis of an entangled link: a cover and a threshold for each station."""

import contextlib
from dataclasses import replace
from itertools import product

from qkdcore._analysis.relaxations import Relaxation, relax
from qkdcore._errors import InputError
from qkdcore._limits import problem_size, responding_modes
from qkdcore._model.alice import threshold_beside
from qkdcore._model.cover import Cover, NoSuchCover
from qkdcore._model.pairs import Pairs
from qkdcore._model.scenario import Receiver, Scenario

_MOST_EXACT_MODES = 16
_FEW_PAIRS = 8  # of modes. Up to here, a passive Bob is followed up to two photons.
_WORK = 80_000  # Hessian entries of all blocks, up to which a tighter cover is worth its time
_MOST_WORK = 4_000_000


def link_relaxation(scenario: Scenario, source: Pairs) -> Relaxation:
    """The tightest covers whose blocks are few, or else those with the fewest."""
    asked = scenario.analysis.photons
    candidates = []
    for hers, his in product(_covers(source.station), _covers(scenario.receiver)):
        is_small = len(hers.optics.modes) * len(his.optics.modes) <= _FEW_PAIRS
        alice = replace(hers, photons=max(_least_threshold(source.station), asked - 1))
        photons = max(_least_threshold(scenario.receiver), asked if is_small or asked > 2 else 1)
        candidates.append(replace(his, photons=photons, station=alice))
    chosen = next((each for each in candidates if _work(each) <= _WORK), min(candidates, key=_work))
    if _work(chosen) > _MOST_WORK:
        raise InputError(
            "The problem is too large: each block of Alice's light is paired with each of Bob's. To fit, "
            "reduce analysis.photons, or state stations with fewer outputs."
        )
    return chosen


def _least_threshold(station: Receiver) -> int:
    """Two photons can avoid every double click of an active station, so its witnesses begin at three."""
    return 1 if len(station.layout.settings) == 1 else 2


def _covers(station: Receiver) -> list[Relaxation]:
    """Ever looser. All have vertices, as a slot holds many modes of each kind. Eve is given all loss if the
    station allows that, and else what its detectors have in common."""
    shapes = [Cover("corners")] if responding_modes(station) <= _MOST_EXACT_MODES else []
    found = []
    for shape in (*shapes, Cover("faces"), Cover("faces", one_box_from=1)):
        for cover in (replace(shape, loss="all"), replace(shape, loss="common")):
            with contextlib.suppress(NoSuchCover):
                found.append(relax(station, cover, "strict", 1))
                break
    return found or [relax(station, Cover("faces", "common"), "strict", 1)]  # which says why there is none


def _work(relaxation: Relaxation) -> int:
    """The Hessian entries of a single-photon source's blocks, for each sector. They grow as its
    dimension⁴."""
    hers, work = relaxation.station, 0
    assert hers is not None
    for photons in range(1, hers.photons + 1):
        size = problem_size(
            relaxation.optics.shared_modes, threshold_beside(photons, relaxation.photons), True
        )
        sectors = len(hers.optics.blocks(photons))
        work += (
            sectors
            * (size.hessian_entries + 9 * len(relaxation.optics.layout.outcomes))
            * 16 ** (photons - 1)
        )
    return work
