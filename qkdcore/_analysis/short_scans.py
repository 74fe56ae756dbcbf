"""Short scans: whether an analysis of all their modes is worth its solve, and what stands in for it."""

import contextlib
from dataclasses import replace

import numpy as np
from flint import ctx

from qkdcore._analysis.choice import SHORT_SCAN
from qkdcore._analysis.data_rows import DataRows
from qkdcore._analysis.formulation import Prepared
from qkdcore._analysis.minima import find_minima
from qkdcore._analysis.observations import Observations
from qkdcore._analysis.photon_bounds import bound_photon_numbers
from qkdcore._analysis.povm import Povm, build_povm
from qkdcore._analysis.relaxations import relax
from qkdcore._analysis.solve import FAILURES, solve_analysis
from qkdcore._model.evidence import gather_evidence, kept_and_leak
from qkdcore._model.scenario import Scenario

_WORTHWHILE = 1.5e-3  # of the rate


def cannot_win(scenario: Scenario, prepared: Prepared, rows: DataRows, to_beat: float) -> bool:
    """Whether an attack on a few of an active scan's modes shows that all of them add next to nothing.

    Eve has that attack in the whole analysis too, so it also shows that some state fits there.
    """
    optics = prepared.relaxation.optics
    if optics.vertices or len(optics.layout.detectors) != 2 or len(optics.modes) < SHORT_SCAN:
        return False
    table = np.array(optics.modes, dtype=float)
    by_mismatch = np.argsort(np.arctan2(*table.T), kind="stable").tolist()
    chosen = sorted({*by_mismatch[:2], *by_mismatch[-2:], int(table.min(axis=1).argmax())})
    few = replace(optics, modes=tuple(optics.modes[mode] for mode in chosen))
    povm = Povm(few, tuple(operators[chosen] for operators in prepared.povm.per_mode))
    sample = Prepared(replace(prepared.relaxation, optics=few), povm, prepared.bounds)
    with ctx.workprec(64):
        enough = to_beat + _WORTHWHILE * max(
            to_beat - float(kept_and_leak(scenario, gather_evidence(scenario))[1]), 0
        )
    with contextlib.suppress(*FAILURES):
        return solve_analysis(scenario, sample, rows, enough, gap=1e-4).iterate.status == "outdone"
    return False


def in_one_box(scenario: Scenario, listed: Prepared, observations: Observations) -> Prepared:
    """The photon-number bounds of a scan and its mixtures, which one box around it proves quickly."""
    relaxation = relax(scenario.receiver, "span", "strict", listed.relaxation.photons)
    povm, furthest = (
        build_povm(relaxation.optics, 1),
        max((tail.horizon for tail in listed.bounds.tails), default=0),
    )
    minima = find_minima(relaxation, povm, scenario.analysis, furthest)
    return Prepared(relaxation, povm, bound_photon_numbers(relaxation, minima, observations))
