"""Attacks that explain the runs under one plan: cheap ones first, and the solver's only if those fail."""

from collections import defaultdict, deque
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

from qkdcore._analysis.formulation import Prepared
from qkdcore._analysis.relaxations import Relaxation
from qkdcore._analysis.solve import prepare
from qkdcore._checker.nonempty import is_own_example
from qkdcore._errors import CertificationError
from qkdcore._fit.honest_links import HonestLinks
from qkdcore._fit.honest_pairs import HonestPairs
from qkdcore._fit.refusals import require_fit
from qkdcore._fit.target import Target, cells_per_round
from qkdcore._model.balls import Floats
from qkdcore._model.pairs import Pairs
from qkdcore._model.scenario import Counts, Scenario
from qkdcore._observations import observe

_REMEMBERED = 16  # of the solver's attacks, for each analysis


class Analysis(NamedTuple):
    """All that decides which attacks are admitted."""

    relaxation: Relaxation
    neighbours: int


class RunFits:
    """An attack vouches only for the analyses that are known to admit it.

    `expected` is that of a CheckedPlan. So it is either the plan's simulated channel, which all
    analyses admit, or an attack of the analysis `own`.
    """

    def __init__(self, planned: Scenario, expected: Floats, own: Analysis) -> None:
        self._planned, self._expected, self._own = planned, expected, own
        self._links = (
            HonestPairs(planned) if isinstance(planned.source, Pairs) else HonestLinks(planned, expected)
        )
        self._solved = defaultdict[Analysis, deque[Floats]](lambda: deque(maxlen=_REMEMBERED))
        self._prepared = cache(self._prepare)
        self._cells: dict[object, Floats] = {}

    def find(self, table: Counts, analyses: Sequence[Analysis]) -> list[Floats]:
        """P(o | i, x) of attacks that explain the table, among which each analysis admits one.

        Raises Misfit if some analysis has none.
        """
        target = self._target(table.by_state or table)
        if is_own_example(self._planned) and target.is_close(self._expected):
            return [self._expected]
        known = [self._from_known(target, each) for each in analyses]
        if any(fit is None for fit in known) and (honest := self._links.explain(target)) is not None:
            return [honest]
        pairs = zip(analyses, known, strict=True)
        return [self._solve(table, each) if fit is None else fit for each, fit in pairs]

    def _target(self, table: Counts) -> Target:
        shape = table.outcomes, table.rows, table.key is None
        if shape not in self._cells:
            self._cells[shape] = cells_per_round(self._planned, table)
        return Target(self._planned.source, table, self._cells[shape])

    def _from_known(self, target: Target, analysis: Analysis) -> Floats | None:
        attacks = list(self._solved[analysis])
        if not is_own_example(self._planned) and analysis == self._own:
            attacks.append(self._expected)
        return target.close_mixture([*attacks, *self._links.far_apart]) if attacks else None

    def _solve(self, table: Counts, analysis: Analysis) -> Floats:
        attack = require_fit(replace(self._planned, data=table), self._prepared(analysis)).solve.attack
        if not attack.fits():
            raise CertificationError(
                "No key length could be certified: the solver's fit is no possible attack."
            )
        self._solved[analysis].append(outcomes := attack.outcomes())
        return outcomes

    def _prepare(self, analysis: Analysis) -> Prepared:
        """Under `finite`, no stage before the solve depends on a run's counts."""
        prepared = prepare(self._planned, analysis.relaxation, observe(self._planned))
        return replace(prepared, neighbours=analysis.neighbours)
