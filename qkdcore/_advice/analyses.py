"""A scenario's analyses, ready for a further solve."""

from collections.abc import Iterator

from qkdcore._analysis.choice import plan_relaxations
from qkdcore._analysis.formulation import Prepared
from qkdcore._analysis.solve import prepare
from qkdcore._model.scenario import Scenario
from qkdcore._observations import observe


def analyses_of(scenario: Scenario, form: tuple[str, ...] = (), first: str = "") -> Iterator[Prepared]:
    """Those that can give key from a table of this form. The one named `first` leads, if it is among them."""
    observations = observe(scenario)
    usable = [each for each in plan_relaxations(scenario, form) if not each.only_refutes]
    for relaxation in sorted(usable, key=lambda each: each.name != first):
        yield prepare(scenario, relaxation, observations)
