"""The memory and the processor time of a scenario's analyses, estimated without building them.

The factors are set to err high. `python -m benchmarks.costs` holds them against measurements.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from qkdcore._analysis.relaxations import Relaxation
from qkdcore._limits import MOST_WORK, eigenvalue_work, problem_size
from qkdcore._model.alice import threshold_beside
from qkdcore._model.causes import Detectors
from qkdcore._model.photon_numbers import MORE
from qkdcore._model.scenario import Counts, Scenario

MAX_BYTES = 1.7e9  # of the estimate for one analysis
_FIXED_BYTES = 4e7
_OTHER_FEATURES = 30  # Alice's marginal, the witnesses, and what ties the flags together
KEPT_TRIALS = 3  # the solves that a plan's search keeps of one analysis
_PLAN_SOLVES = 5


class Cost(NamedTuple):
    bytes: float  # at the peak, beyond those of Python and its libraries
    seconds: float


@dataclass(frozen=True)
class _Dimensions:
    """Of one convex problem. A complex entry counts as two."""

    blocks: int
    features: int  # the numbers by which a state of the blocks is judged
    rows: int  # the constraints
    scalars: int  # the unknowns of the pulses with other than one photon
    block_entries: int  # of one operator on all blocks
    hessian_entries: int

    @property
    def operator_entries(self) -> int:
        return self.block_entries * self.features


def _of_pairs(scenario: Scenario, relaxation: Relaxation, alice: Relaxation) -> _Dimensions:
    """Each block of Alice's has all of Bob's blocks and flags, and each flag of hers is a distribution."""
    parts, causes = 1 if scenario.is_real else 2, len(Detectors.of(scenario.receiver).causes)
    blocks = entries = hessian_entries = 0
    for photons in range(1, alice.photons + 1):
        his = problem_size(
            relaxation.optics.shared_modes, threshold_beside(photons, relaxation.photons), True
        )
        sectors, widening = len(alice.optics.blocks(photons)), 2 ** (photons - 1)  # beyond a qubit
        blocks += sectors * (his.blocks + causes)
        entries += sectors * (his.entries + 4 * causes) * widening**2
        hessian_entries += sectors * (his.hessian_entries + 9 * causes) * widening**4
    cells = len(scenario.source.states) * causes
    features = cells + 8 * _OTHER_FEATURES
    return _Dimensions(blocks, features, features, 3 * cells, parts * entries, parts**2 * hessian_entries)


def _dimensions(scenario: Scenario, relaxation: Relaxation) -> _Dimensions:
    if relaxation.station is not None:
        return _of_pairs(scenario, relaxation, relaxation.station)
    source, size, parts = scenario.source, relaxation.size, 1 if scenario.is_real else 2
    states, causes = len(source.states), len(Detectors.of(scenario.receiver).causes)
    pulses = len(source.intensities) * states
    ranged = pulses if source.patterning or source.phase_randomness < 1 else 0
    ranged = ranged or states * sum(
        bool(each.tolerance or each.number_tolerances) for each in source.intensities
    )
    distributions = 0 if source.is_single_photon else (MORE - 1) * states + pulses + ranged
    # A blur has a 2 × 2 block, three features and up to two rows, for each cause of each of its targets.
    targets = (states - 2) * (bool(source.state_tolerance_deg) + source.shows_state)
    blurred = causes * (targets + (pulses - states if source.shows_intensity else 0))

    small_blocks = causes * (len(relaxation.starts) + 1) + blurred  # the flags are 2 × 2 too
    others = _OTHER_FEATURES + 12 * len(relaxation.starts)
    settings, outcomes = len(scenario.receiver.layout.settings), scenario.receiver.layout.outcome_count
    return _Dimensions(
        blocks=size.blocks + small_blocks,
        features=states * causes + 3 * blurred + others,
        rows=pulses * outcomes + ranged * causes + distributions * settings + 2 * blurred + others,
        scalars=distributions * causes,
        block_entries=parts * (size.entries + 4 * small_blocks),
        hessian_entries=parts**2 * size.hessian_entries,
    )


def _kept_bytes(scenario: Scenario, size: _Dimensions) -> float:
    """What stays of an analysis while the next is solved."""
    entries = 1.6 * size.operator_entries + 6 * size.features * size.rows
    return 8 * entries * (KEPT_TRIALS if scenario.finite else 1)


def _working_bytes(scenario: Scenario, size: _Dimensions) -> float:
    hessians = (2 + 2.5 * len(scenario.source.key_bases)) * size.hessian_entries
    return 8 * (3.5 * size.operator_entries + hessians + 2.2 * size.scalars * size.rows + 5 * size.rows**2)


def _seconds(scenario: Scenario, relaxation: Relaxation, size: _Dimensions) -> float:
    analysis, optics = scenario.analysis, relaxation.optics
    on_blocks = 2e-6 * size.hessian_entries + 4e-9 * size.operator_entries * size.features
    on_rows = 1.5e-9 * size.rows**2 * (size.features + size.rows / 3) + 3e-7 * size.scalars * size.rows
    solve = (0.05 + on_blocks + on_rows) * (50 if analysis.solver == "frank_wolfe" else 1)
    solves = (_PLAN_SOLVES if scenario.finite else 1) + isinstance(scenario.data, Counts)
    solves += 2 * bool(scenario.source.patterning)  # the search for its n
    proof = size.blocks * (2e-3 + 1e-5 * size.features)

    work = relaxation.photons * eigenvalue_work(optics.shared_modes, relaxation.photons + 1, optics.vertices)
    if len(optics.layout.settings) > 1:  # the search for the effective error's tail
        work += MOST_WORK
    minima = 5e-9 * work * (50 if analysis.minima == "sdp" else 1) if relaxation.has_witnesses else 0
    return minima + solves * solve + proof


def estimate_cost(scenario: Scenario, relaxations: Sequence[Relaxation]) -> Cost:
    """Of all stages of one rate or plan, from the analyses that it gets."""
    sizes = [_dimensions(scenario, relaxation) for relaxation in relaxations]
    kept = sum(_kept_bytes(scenario, size) for size in sizes)
    working = max(_working_bytes(scenario, size) for size in sizes)
    seconds = sum(_seconds(scenario, *each) for each in zip(relaxations, sizes, strict=True))
    modes = len(scenario.receiver.modes)
    return Cost(_FIXED_BYTES + kept + working + 2e3 * modes, seconds + 2e-4 * modes)
