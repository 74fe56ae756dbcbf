"""The attack that explains a table of counts best, and whether it explains them at all."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qkdcore._analysis.data_rows import FIT_NATS, fit_rows
from qkdcore._analysis.formulation import Prepared
from qkdcore._analysis.misfit import expected_counts, misfit_limit, misfits
from qkdcore._errors import CertificationError
from qkdcore._model.balls import Floats
from qkdcore._model.scenario import Counts, Scenario
from qkdcore._pipeline.solve import Solve, solve_analysis

_GAP = 1e-3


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

    def is_refuted(self) -> bool:
        """Raises CertificationError if the solve shows neither that an attack fits nor that none does."""
        if self.nats <= self.limit:
            return False
        least = self.solve.soft_value / self.solve.formulation.data.unit * FIT_NATS
        if not (np.isinf(self.nats) or least > 0.9 * self.limit):
            raise CertificationError(
                "the solver found no attack that fits the counts, and no proof that none does"
            )
        return True


def fit_counts(scenario: Scenario, prepared: Prepared) -> Fit:
    """To all that the table shows, which may be more than its records."""
    assert isinstance(scenario.data, Counts)
    counts = replace(
        scenario.data.by_state or scenario.data, failure_probability=scenario.data.failure_probability
    )
    return Fit(scenario, counts, solve_analysis(scenario, prepared, fit_rows(scenario, counts), gap=_GAP))
