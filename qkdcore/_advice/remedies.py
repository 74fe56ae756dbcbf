"""Which changes of a scenario make its counts fit. Only the wording of an error depends on this.

A quick model proposes them. Each then takes the very tests that the changed scenario would take.
"""

import contextlib
import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from qkdcore._advice.pair_suspects import find_pair_suspects
from qkdcore._advice.suspects import Suspect, find_suspects
from qkdcore._analysis.choice import plan_relaxations
from qkdcore._analysis.data_rows import rate_rows
from qkdcore._analysis.formulation import Prepared
from qkdcore._analysis.relaxations import Relaxation
from qkdcore._analysis.solve import FAILURES, prepare, solve_analysis
from qkdcore._caveats.doubts import find_doubts
from qkdcore._checker.devices import require_devices
from qkdcore._checker.runs.logging_faults import require_logged
from qkdcore._errors import QkdcoreError
from qkdcore._fit.best_fit import fit_counts
from qkdcore._model.efficiencies import dimming
from qkdcore._model.pairs import Pairs
from qkdcore._model.scenario import Counts, Scenario
from qkdcore._observations import Observations, observe

_MOST_TESTS = 7  # each takes about as long as a key length
_SINGLE_CHANGES = 4
_MOST_HINTS = 3
_FEW_BLOCKS = 200  # a tolerance makes a larger analysis, which is tested up to this size


class Remedy(NamedTuple):
    suspect: Suspect
    fits: bool
    is_tested: bool = True


@dataclass
class _Tester:
    refused_by: Prepared
    tested: set[Scenario] = field(default_factory=set)
    prepared: dict[Relaxation, Prepared] = field(default_factory=dict)

    def passes(self, scenario: Scenario, may_be_slow: bool) -> bool:
        assert isinstance(scenario.data, Counts)
        with contextlib.suppress(QkdcoreError, *FAILURES):
            require_devices(scenario)
            dimming(scenario.receiver)  # refuses a receiver that detects more light than enters it
            require_logged(scenario, scenario.data)
            observations = observe(scenario)
            in_doubt = bool(find_doubts(scenario, observations))
            analyses = [each for each in plan_relaxations(scenario) if in_doubt or not each.only_refutes]
            first = self.refused_by.relaxation
            most = max(_FEW_BLOCKS, 6 * first.size.blocks) if may_be_slow else 2 * first.size.blocks + 6
            if max(each.size.blocks for each in analyses) > most or scenario in self.tested:
                return False
            self.tested.add(scenario)
            analyses.sort(key=lambda each: each.cover != first.cover)
            return all(self._admits(scenario, each, observations) for each in analyses)
        return False

    def _admits(self, scenario: Scenario, relaxation: Relaxation, observations: Observations) -> bool:
        assert isinstance(scenario.data, Counts)
        if observations.witnesses or relaxation not in self.prepared:  # only these enter its bounds
            self.prepared[relaxation] = prepare(scenario, relaxation, observations)
        prepared = self.prepared[relaxation]
        if scenario.finite or scenario.data.by_state:
            fit = fit_counts(scenario, prepared)
            if scenario.finite or fit.nats > fit.limit:
                return fit.nats <= fit.limit
        rows = rate_rows(scenario, relaxation.style, observations)
        return solve_analysis(scenario, prepared, rows, useless_below=np.inf).iterate.status != "infeasible"


def find_remedies(scenario: Scenario, refused_by: Prepared) -> list[Remedy]:
    """Those that fit, the likeliest first. If none does, the likeliest change that is not enough."""
    tester, suspects = _Tester(refused_by), _suspects(scenario)
    # Where the quick model explains the table badly, a change of no size may rank low and yet be the one.
    tried = [each for place, each in enumerate(suspects) if place < _SINGLE_CHANGES or not each.size]
    fitting = _fitting(tester, tried)
    if not fitting and suspects:  # there may be two faults
        first = suspects[0]
        pairs = [
            second._replace(edits=first.edits + second.edits, sign=f"{first.sign} {second.sign}".strip())
            for second in _suspects(first.scenario)
            if _keys(first).isdisjoint(_keys(second))
        ]
        fitting = _fitting(tester, pairs[:2]) or _fitting(tester, tried[1:], may_be_slow=True)
    return [Remedy(each, True) for each in fitting] or [
        Remedy(each, False, each.scenario in tester.tested) for each in suspects[:1]
    ]


def _keys(suspect: Suspect) -> set[str]:
    return {edit.key for edit in suspect.edits}


def _kinds(suspect: Suspect) -> set[tuple[str, str]]:
    """Its edits, whatever their numbers."""
    return {(edit.key, edit.stated) for edit in suspect.edits}


def _suspects(scenario: Scenario) -> list[Suspect]:
    assert isinstance(scenario.data, Counts)
    with contextlib.suppress(ValueError, *FAILURES):  # a table may be past what the quick model can take
        find = find_pair_suspects if isinstance(scenario.source, Pairs) else find_suspects
        found = find(scenario, scenario.data.by_state or scenario.data)
        return [each for each in found if math.isfinite(each.nats)]
    return []


def _fitting(tester: _Tester, suspects: list[Suspect], may_be_slow: bool = False) -> list[Suspect]:
    """Once one fits, only its near rivals are tried: Eve can make many a wrong value fit."""
    fitting: list[Suspect] = []
    for suspect in suspects:
        if len(tester.tested) >= _MOST_TESTS or len(fitting) >= _MOST_HINTS:
            break
        if fitting and suspect.rank > 2 * fitting[0].rank + 20:
            break
        is_new = not any(_kinds(each) <= _kinds(suspect) for each in fitting)
        if is_new and tester.passes(suspect.scenario, may_be_slow or suspect is suspects[0]):
            fitting.append(suspect)
    return fitting
