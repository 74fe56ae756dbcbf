"""What only the paper's own setting has: a table that shows single photons, and so bounds on Bob's."""

from qkdcore._analysis.formulation import Prepared
from qkdcore._analysis.minima import find_minima
from qkdcore._analysis.photon_bounds import bound_photon_numbers
from qkdcore._analysis.povm import build_povm
from qkdcore._analysis.relaxations import relax
from qkdcore._analysis.solve import SOFT_GAP
from qkdcore._checker.photon_numbers import prove_photon_numbers
from qkdcore._model.cover import Cover
from qkdcore._model.scenario import Scenario
from qkdcore._observations import Observations
from qkdcore._solver.newton import GAP


def gap_for(scenario: Scenario) -> float:
    return GAP if scenario.is_ideal else SOFT_GAP


def unfollowed_weight(scenario: Scenario, prepared: Prepared) -> float:
    """A bound on the rounds with more photons than the analysis follows; 0 where none is to be had."""
    if scenario.is_ideal and prepared.bounds.excess:
        return min(1.0, *prepared.bounds.excess)
    return float(scenario.is_ideal and prepared.relaxation.has_witnesses)


def photon_number_bounds(
    scenario: Scenario, observations: Observations, solved: list[Prepared], skipped: list[Prepared]
) -> dict[str, float]:
    """The b_j, from the first analysis that counts the photons as they arrive; the winner comes first."""
    if scenario.analysis.method == "cutoff":
        return {}
    counting = next((each for each in solved + skipped if each.relaxation.cover.keeps_photons), None)
    if counting is None or not scenario.is_ideal:
        return dict.fromkeys(map(str, range(1, scenario.analysis.photons + 1)), 0.0)
    for_mixtures = solved[0].relaxation.optics.vertices  # they must cover what the rate does
    if (for_mixtures or counting in skipped) and not counting.relaxation.optics.vertices:
        counting = _in_one_box(scenario, counting, observations)
    cover, style = counting.relaxation.cover, counting.relaxation.style
    bounds = prove_photon_numbers(scenario, cover, style, counting.bounds.tails, for_mixtures)
    return {str(photons): bound for photons, bound in bounds.items()}


def _in_one_box(scenario: Scenario, listed: Prepared, observations: Observations) -> Prepared:
    """The photon-number bounds of a scan and its mixtures, which one box around it proves quickly."""
    relaxation = relax(
        scenario.receiver, Cover("corners", one_box_from=1), "strict", listed.relaxation.photons
    )
    povm, furthest = (
        build_povm(relaxation.optics, 1),
        max((tail.horizon for tail in listed.bounds.tails), default=0),
    )
    minima = find_minima(relaxation, povm, scenario.analysis, furthest)
    return Prepared(relaxation, povm, bound_photon_numbers(relaxation, minima, observations))
