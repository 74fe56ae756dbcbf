"""Short scans: whether an analysis of all their modes is worth its solve."""

import contextlib
from dataclasses import replace

import numpy as np
from flint import ctx

from qkdcore._analysis.choice import SHORT_SCAN
from qkdcore._analysis.data_rows import DataRows
from qkdcore._analysis.formulation import Prepared
from qkdcore._analysis.povm import Povm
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
