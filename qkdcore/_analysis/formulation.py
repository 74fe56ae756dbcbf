"""The convex problem of a relaxation, and the way back from its dual bound to a certificate."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from flint import arb, ctx
from numpy.typing import NDArray

from qkdcore._analysis.blocks import Features, PhotonBlocks, Quantum, build_blocks
from qkdcore._analysis.data_rows import DataRows, record_map
from qkdcore._analysis.devices import bob_of, in_doubles
from qkdcore._analysis.neighbours import guess_neighbours
from qkdcore._analysis.photon_bounds import PhotonBounds
from qkdcore._analysis.povm import Povm
from qkdcore._analysis.pulses import Pulses, model_pulses
from qkdcore._analysis.relaxations import Relaxation
from qkdcore._analysis.rows import BLUR_FEATURES, SHIFT, Group, Rows, blur_groups, spread_rows, through_blurs
from qkdcore._checker.certificate import Certificate, Example, Minorant, RenyiMinorant
from qkdcore._checker.minorants import entropy_of_ket
from qkdcore._model.alice import threshold_beside
from qkdcore._model.balls import BITS, Floats, Matrices, midpoints
from qkdcore._model.causes import Detectors
from qkdcore._model.constraints import constraints_of
from qkdcore._model.dead_time import least_charge_price
from qkdcore._model.flags import stray_tails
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
            of_ends = (y["flags"] * _finite_ends(self.features)).reshape(len(pulses.quantum), -1).sum(axis=1)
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
    rows = Rows.of(_groups(features, pulses, data, prepared.bounds.excess))
    on_features, on_scalars = _coefficients(scenario, features, pulses, data, rows)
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
        features, prepared.povm, weights.sum(axis=1), _scales(features, rows), readout if folded else None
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
        leeway=_leeway(features, pulses, data, len(rows.lower)),
    )
    return Formulation(scenario, data, pulses, features, blocks, problem, rows.places, readout)


def _features(scenario: Scenario, prepared: Prepared, pulses: Pulses) -> Features:
    relaxation, style = prepared.relaxation, prepared.relaxation.style
    detectors = Detectors.of(scenario.receiver, with_dark_counts=style != "paper")
    strays = stray_tails(scenario.receiver, style, relaxation.photons, bool(relaxation.starts))
    tails, sectors = prepared.bounds.tails + strays, []
    with ctx.workprec(BITS):
        bob = bob_of(detectors, len(scenario.source.key_bases), style, relaxation.classes, bool(strays))
        for sector in pulses.quantum:
            threshold, ceilings = threshold_beside(sector.photons, relaxation.photons), [arb(0)] * len(tails)
            # The ends of the rows on weight come from the stage `bounds`.
            constraints = constraints_of(
                sector.register, detectors, bob.flags, style, threshold, tails, ceilings
            )
            sectors.append(Quantum(in_doubles(sector.register), threshold, constraints))
    return Features(relaxation, tails, tuple(sectors), bob, sectors[0].register.blurs + pulses.blurs)


def _finite_ends(features: Features) -> Floats:
    """Of the rows in which the flags show a witness; 0 where there is no end."""
    ends = midpoints(np.concatenate([each.least for each in features.groups["flags"]]))
    return np.where(np.isfinite(ends), ends, 0)


def _groups(
    features: Features, pulses: Pulses, data: DataRows, excess: tuple[float, ...]
) -> dict[str, Group]:
    bob, relaxation, tails = features.bob, features.relaxation, features.tails
    groups = {"data": Group(len(data.lower), data.lower, data.upper, data.nonnegative)}
    for name, same in features.groups.items():
        least, most = np.concatenate([(each.least, each.most) for each in same], axis=1)
        groups[name] = Group(len(least), midpoints(least), midpoints(most))
    groups["marginal"] = groups["marginal"]._replace(nonnegative=True)
    # Strict flags imply the bounds on weight. Doubled, those never bind, but still scale the blocks.
    weights = [each * (2 if relaxation.style == "strict" else 1) for each in excess]
    weights += [max(bob.extra_dark, 1e-100)] * (len(tails) - len(excess))
    groups["weight"] = Group(
        len(tails) * len(features.sectors), -np.inf, weights * len(features.sectors), True
    )

    place, totals = features.places["couplings"], np.outer(pulses.totals, bob.chances).ravel()
    groups["couplings"] = Group(place.stop - place.start, 0, 0)
    for blur in features.blurs:
        groups |= blur_groups(blur, bob.causes, bob.chances)
    groups["totals"] = Group(len(totals), totals, totals, True)  # of each distribution, in each setting
    groups["limits"] = Group(len(pulses.ranged) * bob.causes, 0, np.inf)  # on each cause of each spare weight
    # No more charges are spent than are left. Once its multiplier is fixed, this is part of the objective.
    has_budget = bool(bob.detectors.afterpulse_probability) and data.charge_price is None
    groups["charge"] = Group(int(has_budget), 0, np.inf)
    if pulses.free:  # only the sum of all weights is known, so every other row is relative to its sector's
        groups["marginal"] = Group(1, 1, 1, True)
        groups["flags"] = groups["flags"]._replace(
            lower=np.asarray(groups["flags"].lower) - _finite_ends(features)
        )
        groups["totals"] = Group(len(totals), 0, 0)
        upper = np.repeat(np.where(pulses.free.is_equality, 0, np.inf), bob.causes)
        groups["station"] = Group(len(upper), 0, upper)
    return groups


def _coefficients(
    scenario: Scenario, features: Features, pulses: Pulses, data: DataRows, rows: Rows
) -> tuple[Floats, Floats]:
    """[feature, row] and [scalar, row], each with the objective as a last column."""
    bob, settings = features.bob, features.bob.detectors.settings
    causes = np.arange(bob.causes)
    on_pulses = _on_pulses(scenario, features, pulses, data, rows).reshape(
        pulses.sending.size, bob.causes, -1
    )
    on_pulse_blurs = through_blurs(pulses.blurs, on_pulses, rows, settings)

    on_carriers = np.tensordot(pulses.least, on_pulses, 1)
    limits = rows.indices("limits").reshape(-1, bob.causes)
    on_carriers[:, causes, limits] = pulses.leeway[:, :, None]
    on_labels, on_distributions = on_carriers[: pulses.labels], on_carriers[pulses.labels :]
    totals = rows.indices("totals").reshape(-1, len(bob.chances))
    on_distributions[np.arange(len(totals))[:, None], causes, totals[:, settings]] = 1
    if pulses.free:
        on_distributions[np.arange(len(totals))[:, None], :, totals] -= bob.chances[:, None]
        on_distributions[:, :, rows.places["marginal"]] = 1
        station, quantum = rows.indices("station").reshape(-1, bob.causes), len(pulses.quantum)
        on_labels[:, causes, station] = pulses.free.coefficients[:, :1]  # the same for all quantum sectors
        on_distributions[:, causes, station] = pulses.free.coefficients[:, quantum:].T[:, :, None]
    on_label_blurs = through_blurs(features.register.blurs, on_labels, rows, settings)

    on_features = rows.coefficients(features.count)
    columns = on_features.shape[1]
    on_features[features.places["causes"]] = on_labels.reshape(-1, columns)
    for name in (*features.groups, "couplings"):
        np.fill_diagonal(on_features[features.places[name], rows.places[name]], -1 if name == "weight" else 1)
    if pulses.free:
        on_traces = on_features[features.places["marginal"]]
        on_traces[:, rows.places["marginal"]] = 1
        shown = rows.indices("flags").reshape(len(on_traces), -1)
        on_traces[np.arange(len(shown))[:, None], shown] = -_finite_ends(features).reshape(shown.shape)
    for blur, own in zip(features.blurs, on_label_blurs + on_pulse_blurs, strict=True):
        on_features[features.places[blur.name]] = own.reshape(-1, columns)
    return on_features, on_distributions.reshape(-1, columns)


def _on_pulses(scenario: Scenario, features: Features, pulses: Pulses, data: DataRows, rows: Rows) -> Floats:
    """[i, x, cause, row]: the data's rows and the afterpulses' term, on the true P(cause | i, x)."""
    bob, sending = features.bob, pulses.sending[:, :, None]
    least_price = least_charge_price(scenario.receiver)  # the solve finds what a charge costs beyond this
    on_pulses = rows.coefficients(*pulses.sending.shape, bob.causes)
    on_data = on_pulses[..., rows.places["data"]]
    on_data += bob.response.T @ data.on_outcomes if data.includes_dark_counts else data.on_outcomes
    if data.charge_price is not None:  # each record has its exact factor, and their sum is in the objective
        with ctx.workprec(BITS):
            factors = bob.response * midpoints(
                bob.detectors.charge_factors(arb(data.slope * (least_price + data.charge_price)))
            )
        on_data += factors.T @ record_map(scenario, data.table)
        on_pulses[..., -1] = -sending * factors.sum(axis=0) / data.slope
    elif bob.detectors.afterpulse_probability:
        on_pulses[..., rows.places["charge"].start] = sending * bob.charge_surplus
        on_pulses[..., -1] = -least_price * sending * bob.charge_surplus
    return on_pulses


def _scales(features: Features, rows: Rows) -> list[NDArray[np.intp]]:
    """Per auxiliary stack, [block, n]: a row that has the size of each diagonal entry."""
    scales, bob = [], features.bob
    if len(bob.couplings):  # the first probes read the diagonal
        scales.append(
            rows.indices("couplings").reshape(len(bob.couplings), -1)[:, : features.register.dimension]
        )
    for blur in features.blurs:
        spreads = spread_rows(blur, rows, bob.detectors.settings).ravel()
        scales.append(np.stack([rows.indices(f"{blur.name} references"), spreads], axis=1))
    return scales


def _leeway(features: Features, pulses: Pulses, data: DataRows, rows: int) -> Floats | float:
    """Even an outcome that is never seen may have about r² b, for the references of a blur."""
    if not features.blurs:
        return 0.0
    sizes = data.on_outcomes.max(axis=2)  # [i, x, row]
    rounds = sizes.sum(axis=(0, 1))
    seen = np.isfinite(data.upper) & data.nonnegative & (rounds > 0)  # a column may have no outcome at all
    clicks = (data.upper[seen] / rounds[seen]).max(initial=0)
    of_labels, of_pulses = sizes.sum(axis=0), sizes.reshape(pulses.sending.size, -1)
    leeway = sum(
        blur.radii**2 @ own[blur.targets] * (clicks if blur.limited_by else 1)
        for blurs, own in ((features.register.blurs, of_labels), (pulses.blurs, of_pulses))
        for blur in blurs
    )
    return np.pad(leeway, (0, rows - len(data.upper)))
