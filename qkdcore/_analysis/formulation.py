"""The convex problem of a relaxation, and the way back from its dual bound to a certificate."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from flint import arb, ctx

from qkdcore._analysis.blocks import Features, PhotonBlocks, Quantum, build_blocks
from qkdcore._analysis.data_rows import DataRows
from qkdcore._analysis.devices import bob_of, in_doubles
from qkdcore._analysis.neighbours import guess_neighbours
from qkdcore._analysis.photon_bounds import PhotonBounds
from qkdcore._analysis.povm import Povm
from qkdcore._analysis.problem_rows import (
    auxiliary_scales,
    finite_ends,
    row_coefficients,
    row_groups,
    row_leeway,
)
from qkdcore._analysis.pulses import Pulses, model_pulses
from qkdcore._analysis.relaxations import Relaxation
from qkdcore._analysis.rows import BLUR_FEATURES, SHIFT, Rows
from qkdcore._checker.certificate import Certificate, Example, Minorant, RenyiMinorant
from qkdcore._checker.minorants import entropy_of_ket
from qkdcore._model.alice import threshold_beside
from qkdcore._model.balls import BITS, Floats, Matrices
from qkdcore._model.causes import Detectors
from qkdcore._model.constraints import constraints_of
from qkdcore._model.dead_time import least_charge_price
from qkdcore._model.flags import extra_dark_tails
from qkdcore._model.scenario import Scenario
from qkdcore._model.sectors import Blur
from qkdcore._model.source import undisclosed
from qkdcore._model.station import StationAnalysis
from qkdcore._model.witnesses import Tail
from qkdcore._problem import Divergence, DualBound, Problem, Scalars

_ROUNDING = 4e-16


@dataclass(frozen=True, eq=False)
class Prepared:
    """One analysis, with the outputs of the stages before the solve."""

    relaxation: Relaxation
    povm: Povm
    bounds: PhotonBounds
    neighbours: int | None = None  # as in a certificate; None takes a guess for each scenario
    station_tails: tuple[Tail, ...] = ()  # of Alice's witnesses, if she has a station


@dataclass(frozen=True, eq=False)
class Formulation:
    scenario: Scenario
    data: DataRows
    pulses: Pulses
    features: Features
    blocks: PhotonBlocks
    problem: Problem
    places: dict[str, slice]  # of the rows
    readout: Floats  # [feature, row], even if the problem has it folded into its blocks

    @property
    def relaxation(self) -> Relaxation:
        return self.features.relaxation

    def multipliers(self, values: Floats) -> dict[str, Matrices]:
        """Those that the checker cannot derive by itself."""
        table, pulses, detectors = self.data.table, self.pulses, self.features.bob.detectors
        y = {name: values[place] for name, place in self.places.items()}
        cells, settings = math.prod(table.shape), len(detectors.layout.settings)
        found = {name: y[name] for name in self.features.groups}
        found["weight"] = 0.0 - found["weight"]
        if pulses.free:  # each sector takes the price of the total weight, less that of its rows' ends
            of_ends = (y["flags"] * finite_ends(self.features)).reshape(len(pulses.quantum), -1).sum(axis=1)
            found["marginal"], found["station"] = (
                y["marginal"] - of_ends,
                y["station"].reshape(-1, len(detectors.causes)),
            )
        found |= {"events": y["data"][:cells].reshape(table.shape), "charge": y["charge"]}
        found["key" if self.data.plan else "pooled"] = y["data"][cells:]
        if self.data.charge_price is not None:
            found["charge"] = np.array([self.data.charge_price])
        found["charge"] = found["charge"] + least_charge_price(self.scenario.receiver)
        if self.scenario.source.has_range:
            pivots = np.zeros((pulses.sending.size, settings))
            pivots[pulses.ranged] = -y["totals"].reshape(-1, settings)[
                len(pulses.totals) - len(pulses.ranged) :
            ]
            found["pivots"] = pivots.reshape(*pulses.sending.shape, settings)
        if y["couplings"].size:
            found["couplings"] = _roots(y["couplings"], self.features.independent_probes)
        for depth, blur in enumerate(reversed(self.features.blurs), 1):
            found[f"{blur.name}_prices"] = self._reference_prices(blur, values, depth)
            found[f"{blur.name}_pivots"] = -y[f"{blur.name} totals"].reshape(-1, settings)
        return found

    def _reference_prices(self, blur: Blur, values: Floats, depth: int) -> Floats:
        """[target, cause]: a little more than the true state's price, which `depth` blurs have rounded."""
        place = self.features.places[blur.name]
        shifts = slice(place.start + SHIFT, place.stop, BLUR_FEATURES)
        readout, markups = self.readout[shifts], values[self.places[f"{blur.name} references"]]
        prices = readout @ values - (0 if self.problem.costs is None else self.problem.costs[shifts])
        # A cause that nothing can bring about has no row, and any markup will do.
        prices += np.where(markups > 0, markups, 1) + depth * _ROUNDING * (np.abs(readout) @ np.abs(values))
        return prices.reshape(len(blur.targets), -1)

    @cached_property
    def _order(self) -> list[tuple[int, int, int]]:
        """Each block's position in the certificate, its stack, and its index there."""
        stacks = enumerate(self.blocks.positions)
        return sorted((at, stack, block) for stack, own in stacks for block, at in enumerate(own))

    def example(self, bound: DualBound) -> Example:
        yields = bound.scalars.reshape(-1, self.features.bob.causes) if bound.scalars.size else bound.scalars
        return Example(tuple(bound.state[stack][block] for _, stack, block in self._order), yields)

    def certificate(self, bound: DualBound) -> Certificate:
        relaxation, kind = self.relaxation, RenyiMinorant if self.data.plan else Minorant
        # Where the solve took no tangent, a whitener of zero makes the minorant zero.
        parts = [
            (whiteners * tangent[0].reshape(*whiteners.shape[:2], 1, -1).any(axis=3, keepdims=True), *tangent)
            for whiteners, tangent in zip(self.blocks.whiteners, bound.tangents, strict=False)
        ]
        return Certificate(
            self.scenario,
            relaxation.cover,
            relaxation.style,
            relaxation.photons,
            self.features.tails,
            self.multipliers(bound.multipliers),
            tuple(
                kind(*(part[block, basis] for part in parts[stack]))
                for _, stack, block in self._order
                if stack < len(parts)
                for basis in range(self.problem.terms)
            ),
            self.example(bound),
            self.data.plan,
            classes=relaxation.starts,
            neighbours=self.pulses.neighbours,
            station=self.pulses.station,
        )


def _roots(multipliers: Floats, probes: Matrices) -> Matrices:
    """R with RR† = Σ multiplier × probe."""
    values, vectors = np.linalg.eigh(np.tensordot(multipliers.reshape(-1, len(probes)), probes, 1))
    return np.asarray(vectors * np.sqrt(np.maximum(values, 0))[:, None])


def formulate(scenario: Scenario, prepared: Prepared, data: DataRows) -> Formulation:
    neighbours = guess_neighbours(scenario) if prepared.neighbours is None else prepared.neighbours
    hers = prepared.relaxation.station
    station = hers and StationAnalysis(hers.cover, hers.photons, prepared.station_tails)
    pulses = model_pulses(scenario.source, scenario.is_real, neighbours, station)
    features = _features(scenario, prepared, pulses)
    bob = features.bob
    rows = Rows.of(row_groups(features, pulses, data, prepared.bounds.excess))
    on_features, on_scalars = row_coefficients(scenario, features, pulses, data, rows)
    readout, feature_costs = on_features[:, :-1], on_features[:, -1]
    on_scalars, scalar_costs = on_scalars[:, :-1], on_scalars[:, -1]

    # The entropy: w(i, 1) × that of the blocks, and for each other sector w(i, m) × that of its kept rounds.
    order = data.plan.renyi_order if data.plan else 1.0
    with ctx.workprec(BITS):
        counted = float(undisclosed(scenario)) * data.seeks_secrecy
        earned = np.zeros((len(pulses.totals), bob.causes, *pulses.key_weights.shape))
        for index, register in pulses.key_maps:
            entropies = [float(entropy_of_ket(key_map[:, :, 0], order)) for key_map in register.key_maps]
            earned[index] = counted * (bob.kept.T * entropies)[:, :, None] * pulses.other_key_weights[index]
    weights, earned = counted * pulses.key_weights, earned.reshape(-1, *pulses.key_weights.shape)
    scalar_costs = scalar_costs + earned.sum(axis=(1, 2))

    divergence = None
    if data.weights is not None:
        discounts, others = np.zeros((len(weights), len(rows.lower))), (0, len(rows.lower) - len(data.lower))
        if data.plan:  # P̃(key, i) = P(key, i) − β ln 2 × entropy(i)
            key = np.arange(len(data.lower) - weights.size, len(data.lower)).reshape(weights.shape)
            for basis, own in enumerate(weights):
                discounts[basis, key[basis]] = data.slope * own / (own.sum() or 1.0)
            on_scalars[:, key] -= data.slope * earned
        soft = np.pad(np.isfinite(data.upper), others)
        divergence = Divergence(soft, np.pad(data.weights, others), data.slope, data.unit, discounts)

    # Few rows are quickest, and keep most digits, as operators of their own.
    folded = divergence is None and not len(on_scalars) and not feature_costs.any()
    blocks = build_blocks(
        features,
        prepared.povm,
        weights.sum(axis=1),
        auxiliary_scales(features, rows),
        readout if folded else None,
    )
    problem = Problem(
        blocks.stacks,
        rows.lower,
        rows.upper,
        rows.nonnegative,
        None if folded else readout,
        Scalars(scalar_costs, on_scalars) if len(on_scalars) else None,
        divergence,
        order,
        terms=len(weights),
        costs=feature_costs if feature_costs.any() else None,
        leeway=row_leeway(features, pulses, data, len(rows.lower)),
    )
    return Formulation(scenario, data, pulses, features, blocks, problem, rows.places, readout)


def _features(scenario: Scenario, prepared: Prepared, pulses: Pulses) -> Features:
    relaxation, style = prepared.relaxation, prepared.relaxation.style
    detectors = Detectors.of(scenario.receiver, with_dark_counts=style != "paper")
    dark_tails = extra_dark_tails(scenario.receiver, style, relaxation.photons, bool(relaxation.starts))
    tails, sectors = prepared.bounds.tails + dark_tails, []
    with ctx.workprec(BITS):
        bob = bob_of(detectors, len(scenario.source.key_bases), style, relaxation.classes, bool(dark_tails))
        for sector in pulses.quantum:
            threshold, ceilings = threshold_beside(sector.photons, relaxation.photons), [arb(0)] * len(tails)
            # The ends of the rows on weight come from the stage `bounds`.
            constraints = constraints_of(
                sector.register, detectors, bob.flags, style, threshold, tails, ceilings
            )
            sectors.append(Quantum(in_doubles(sector.register), threshold, constraints))
    return Features(relaxation, tails, tuple(sectors), bob, sectors[0].register.blurs + pulses.blurs)
