"""The attack that explains a table of counts best, and whether it explains them at all."""

import contextlib
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qkdcore._analysis.data_rows import fit_rows
from qkdcore._analysis.formulation import Prepared
from qkdcore._analysis.solve import FAILURES, Solve, solve_analysis
from qkdcore._errors import CertificationError
from qkdcore._fit.misfit import expected_counts, misfit_limit, misfits
from qkdcore._model.balls import Floats
from qkdcore._model.scenario import Counts, Scenario

_GAP = 1e-3
_SCALES = (1e2, 1e6, 1e10)  # nats; a gross misfit is solved only on its own scale


@dataclass(frozen=True, eq=False)
class Fit:
    scenario: Scenario
    counts: Counts
    solve: Solve

    @cached_property
    def expected(self) -> Floats:
        """Per cell, the count that the best attack gives on average."""
        return expected_counts(self.scenario, self.counts, self.solve.attack.outcomes())

    @cached_property
    def misfits(self) -> Floats:
        return misfits(self.counts, self.expected)

    @property
    def nats(self) -> float:
        return float(self.misfits.sum())

    @cached_property
    def limit(self) -> float:
        return misfit_limit(self.counts)

    def in_nats(self, objective: float) -> float:
        return objective * self.solve.formulation.data.slope * sum(self.counts.sent)


def fit_counts(scenario: Scenario, prepared: Prepared) -> Fit:
    """To all that the table shows, which may be more than its records."""
    assert isinstance(scenario.data, Counts)
    counts = replace(
        scenario.data.by_state or scenario.data, failure_probability=scenario.data.failure_probability
    )
    for nats in _SCALES:
        with contextlib.suppress(*FAILURES):
            fit = Fit(
                scenario,
                counts,
                solve_analysis(scenario, prepared, fit_rows(scenario, counts, nats), gap=_GAP),
            )
            if (
                fit.nats <= fit.limit
                or np.isinf(fit.nats)
                or fit.in_nats(fit.solve.soft_value) > 0.9 * fit.limit
            ):
                return fit
    raise CertificationError("the solver found no attack that fits the counts, and no proof that none does")
