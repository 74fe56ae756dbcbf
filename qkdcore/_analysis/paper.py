"""What only the paper's own setting has: a table that shows single photons, and so bounds on Bob's."""

from qkdcore._analysis.formulation import Prepared
from qkdcore._analysis.solve import SOFT_GAP
from qkdcore._checker.photon_numbers import prove_photon_numbers
from qkdcore._model.scenario import Scenario
from qkdcore._solver.newton import GAP


def gap_for(scenario: Scenario) -> float:
    return GAP if scenario.is_ideal else SOFT_GAP


def unfollowed_weight(scenario: Scenario, prepared: Prepared) -> float:
    """A bound on the rounds with more photons than the analysis follows; 0 where none is to be had."""
    if scenario.is_ideal and prepared.bounds.excess:
        return min(1.0, *prepared.bounds.excess)
    return float(scenario.is_ideal and prepared.relaxation.has_witnesses)


def photon_number_bounds(scenario: Scenario, solved: list[Prepared]) -> dict[str, float]:
    """The b_j, from the first analysis that counts the photons as they arrive; the winner comes first."""
    if scenario.analysis.method == "cutoff":
        return {}
    counting = next((each for each in solved if each.relaxation.cover.keeps_photons), None)
    if counting is None or not scenario.is_ideal:
        return dict.fromkeys(map(str, range(1, scenario.analysis.photons + 1)), 0.0)
    cover, style = counting.relaxation.cover, counting.relaxation.style
    bounds = prove_photon_numbers(scenario, cover, style, counting.bounds.tails, cover.has_vertices)
    return {str(photons): bound for photons, bound in bounds.items()}
