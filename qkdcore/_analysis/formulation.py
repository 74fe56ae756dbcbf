"""The convex problem of a relaxation, and the way back from its dual bound to a certificate."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from flint import arb, ctx
from numpy.typing import ArrayLike, NDArray

from qkdcore._analysis.blocks import Features, PhotonBlocks, build_blocks, named_slices
from qkdcore._analysis.data_rows import DataRows, record_map
from qkdcore._analysis.devices import alice_of, bob_of
from qkdcore._analysis.photon_bounds import PhotonBounds
from qkdcore._analysis.povm import Povm
from qkdcore._analysis.pulses import Pulses, model_pulses
from qkdcore._analysis.relaxations import Relaxation
from qkdcore._checker.certificate import Certificate, Example, Minorant, Multipliers, RenyiMinorant
from qkdcore._model.balls import Floats, Matrices, midpoints
from qkdcore._model.causes import Detectors
from qkdcore._model.flags import stray_tails
from qkdcore._model.scenario import Scenario
from qkdcore._model.source import secret_weights
from qkdcore._model.witnesses import STRAY
from qkdcore._observations import doubles
from qkdcore._problem import Divergence, DualBound, Problem, Scalars

_ROUNDING = 4e-16


@dataclass(frozen=True, eq=False)
class Prepared:
    """One analysis, with the outputs of the stages before the solve."""

    relaxation: Relaxation
    povm: Povm
    bounds: PhotonBounds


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

    def multipliers(self, values: Floats) -> Multipliers:
        table, pulses, checks = self.data.table, self.pulses, len(self.features.alice.spreads)
        y = {name: values[place] for name, place in self.places.items()}
        cells = math.prod(table.shape)
        events, key = y["data"][:cells], y["data"][cells:]
        optional = {"key": key, "charge": y["charge"]}
        if self.data.charge_price is not None:
            optional["charge"] = np.array([self.data.charge_price])
        if self.scenario.source.has_range:
            optional["pivots"] = np.zeros((*pulses.sending.shape, len(pulses.chances)))
            for cell, total in zip(
                pulses.ranged[::-1], y["totals"].reshape(pulses.totals.shape)[::-1], strict=False
            ):
                optional["pivots"][cell] = -total
        if y["coupling"].size:
            optional["couplings"] = _roots(y["coupling"], self.features.independent_probes)
        if checks:
            optional["state_prices"] = self._stated_prices(values).reshape(checks, -1)
            optional["state_pivots"] = -y["state_totals"].reshape(checks, -1)
        return Multipliers(
            events.reshape(table.shape),
            y["marginal"],
            y["balance"],
            0.0 - y["weight"],
            y["shown"],
            **optional,
        )

    def _stated_prices(self, values: Floats) -> Floats:
        """For each cause of each stated check state: a little more than the true one's price."""
        cells = slice(2 * len(self.pulses.settings), self.features.places["causes"].stop)
        readout, markups = self.readout[cells], values[self.places["stated"]]
        prices = readout @ values - (0 if self.problem.costs is None else self.problem.costs[cells])
        # A cause that nothing can bring about has no row, and any markup will do.
        return prices + np.where(markups > 0, markups, 1) + _ROUNDING * (np.abs(readout) @ np.abs(values))

    @cached_property
    def _order(self) -> list[tuple[int, int, int]]:
        """Each block's position in the certificate, its stack, and its index there."""
        stacks = enumerate(self.blocks.positions)
        return sorted((at, stack, block) for stack, own in stacks for block, at in enumerate(own))

    def example(self, bound: DualBound) -> Example:
        yields = bound.scalars.reshape(-1, len(self.pulses.settings)) if bound.scalars.size else bound.scalars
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
        )


def _roots(multipliers: Floats, probes: Matrices) -> Matrices:
    """R with RR† = Σ multiplier × probe."""
    values, vectors = np.linalg.eigh(np.tensordot(multipliers.reshape(-1, len(probes)), probes, 1))
    return np.asarray(vectors * np.sqrt(np.maximum(values, 0))[:, None])


class _Rows(NamedTuple):
    number: int
    lower: ArrayLike
    upper: ArrayLike
    nonnegative: bool | NDArray[np.bool_]
    on_features: NDArray[Any] | None = None  # those from `first` on; the rest are zero
    on_scalars: NDArray[Any] | None = None
    first: int = 0


def formulate(scenario: Scenario, prepared: Prepared, data: DataRows) -> Formulation:
    receiver, source, relaxation = scenario.receiver, scenario.source, prepared.relaxation
    detectors = Detectors.of(receiver, with_dark_counts=relaxation.style != "paper")
    strays = stray_tails(receiver, relaxation.style, relaxation.photons, bool(relaxation.starts))
    bob = bob_of(detectors, len(source.key_bases), relaxation.style, relaxation.classes, bool(strays))
    features = Features(relaxation, prepared.bounds.tails + strays, alice_of(source, scenario.is_real), bob)
    pulses = model_pulses(source, detectors)

    on_causes = bob.response.T @ data.on_outcomes if data.includes_dark_counts else data.on_outcomes
    charged, charges = _charge_terms(scenario, detectors, features, pulses, data)
    rows = {
        "data": _Rows(
            len(data.lower), data.lower, data.upper, data.nonnegative, *pulses.split(on_causes + charged)
        ),
        **_state_rows(features, prepared.bounds.excess),
        **_pulse_rows(pulses, len(features.alice.spreads)),
        "charge": _Rows(0, 0, 0, False),
    }
    if charges is not None and data.charge_price is None:
        rows["charge"] = _Rows(1, 0, np.inf, False, *pulses.split(charges))
    places = named_slices({name: part.number for name, part in rows.items()})
    readout, on_scalars, lower, upper, nonnegative = _side_by_side(
        rows, places, features.count, pulses.unknowns
    )

    # Secrecy: w(i, 1) × the blocks' entropy, and w(i, 0) × that of one bit for each kept empty pulse.
    order = data.plan.renyi_order if data.plan else 1.0
    with ctx.workprec(128):
        weights = doubles(secret_weights(scenario)) * data.seeks_secrecy
    of_vacuum, of_one_photon = weights[:, :, 0], weights[:, :, 1]
    bit = -np.expm1((1 - order) * np.log(2)) / ((order - 1) * np.log(2)) if data.plan else 1.0
    vacuum = np.zeros((len(on_scalars), *of_vacuum.shape))  # [scalar, key basis, i]
    if pulses.has_vacuum:
        vacuum[: len(pulses.settings)] = bit * bob.kept.T[:, :, None] * of_vacuum
    scalar_costs, feature_costs = vacuum.sum(axis=(1, 2)), None
    if charges is not None and data.charge_price is not None:
        on_features, on_others = pulses.split(charges)
        feature_costs = -np.pad(on_features[:, 0], (0, features.count - len(on_features)))
        scalar_costs = scalar_costs - on_others[:, 0]

    divergence = None
    if data.weights is not None:
        discounts, others = np.zeros((len(weights), len(lower))), (0, len(lower) - len(data.lower))
        if data.plan:  # P̃(key, i) = P(key, i) − β ln 2 × secrecy(i)
            key = np.arange(len(data.lower) - of_vacuum.size, len(data.lower)).reshape(of_vacuum.shape)
            for basis, own in enumerate(of_one_photon):
                discounts[basis, key[basis]] = data.slope * own / (own.sum() or 1.0)
            on_scalars[:, key] -= data.slope * vacuum
        soft = np.pad(np.isfinite(data.upper), others)
        divergence = Divergence(soft, np.pad(data.weights, others), data.slope, data.unit, discounts)

    # Few rows are quickest, and keep most digits, as operators of their own.
    folded = divergence is None and not len(on_scalars)
    blocks = build_blocks(features, prepared.povm, of_one_photon.sum(axis=1), readout if folded else None)
    problem = Problem(
        blocks.stacks,
        lower,
        upper,
        nonnegative,
        None if folded else readout,
        Scalars(scalar_costs, on_scalars) if len(on_scalars) else None,
        divergence,
        order,
        terms=len(weights),
        costs=feature_costs,
        leeway=_state_leeway(features, data, len(lower)),
    )
    return Formulation(scenario, data, pulses, features, blocks, problem, places, readout)


def _side_by_side(
    rows: dict[str, _Rows], places: dict[str, slice], features: int, scalars: int
) -> tuple[Floats, Floats, Floats, Floats, NDArray[np.bool_]]:
    count = sum(part.number for part in rows.values())
    readout, on_scalars = np.zeros((features, count)), np.zeros((scalars, count))
    lower, upper, nonnegative = np.zeros(count), np.zeros(count), np.zeros(count, dtype=bool)
    for part, place in zip(rows.values(), places.values(), strict=True):
        if not part.number:
            continue
        lower[place], upper[place], nonnegative[place] = part.lower, part.upper, part.nonnegative
        if part.on_features is not None:
            readout[part.first : part.first + len(part.on_features), place] = part.on_features
        if part.on_scalars is not None:
            on_scalars[:, place] = part.on_scalars
    return readout, on_scalars, lower, upper, nonnegative


def _charge_terms(
    scenario: Scenario, detectors: Detectors, features: Features, pulses: Pulses, data: DataRows
) -> tuple[Floats | float, Floats | None]:
    """What afterpulses add to the data's rows, and their own term, both as [i, x, cause, row].

    That term is a row, which says that no more charges are spent than are left. Once its multiplier is fixed
    as the price of a charge, each record has its exact factor, and the term is their sum in the objective.
    """
    if not detectors.afterpulse_probability:
        return 0.0, None
    sending = pulses.sending[:, :, None, None]
    if data.charge_price is None:
        return 0.0, sending * features.bob.charge_surplus[:, None]
    with ctx.workprec(128):
        factors = features.bob.response * midpoints(
            detectors.charge_factors(arb(data.slope * data.charge_price))
        )
    return factors.T @ record_map(scenario, data.table), sending * factors.sum(axis=0)[:, None] / data.slope


def _state_rows(features: Features, excess: tuple[float, ...]) -> dict[str, _Rows]:
    """One for each feature past the causes."""
    relaxation, tails, dark = features.relaxation, features.tails, features.bob.extra_dark
    strict, has_dark_set = relaxation.style == "strict", len(tails) > len(excess)
    shown = [
        -(0 if has_dark_set else dark) * tail.minimum
        if strict and tail.above == relaxation.photons and tail.witness != STRAY
        else -np.inf
        for tail in tails
    ]
    # Strict flags imply the bounds on weight. Doubled, those never bind, but still scale the blocks.
    weights = [each * (2 if strict else 1) for each in excess] + [max(dark, 1e-100)] * has_dark_set
    lower, upper = features.alice.marginal
    ends: dict[str, tuple[Any, Any, bool]] = {
        "marginal": (lower, upper, True),
        "balance": (0, 0, False),
        "weight": (-np.inf, weights, True),
        "shown": (shown, np.inf, False),
        "coupling": (0, 0, False),
        "stated": (0, 0, False),
        "spread": (0, np.inf, False),
    }
    rows = {}
    for name, (least, most, nonnegative) in ends.items():
        size = (place := features.places[name]).stop - place.start
        rows[name] = _Rows(size, least, most, nonnegative, np.eye(size) if size else None, first=place.start)
    return rows


@lru_cache(maxsize=4)
def _pulse_rows(pulses: Pulses, uncertain_states: int) -> dict[str, _Rows]:
    """The total of each distribution in each setting, and a limit on each cause of each spare weight."""
    totals, causes = pulses.totals.ravel(), np.eye(len(pulses.settings))
    limits, chances = len(pulses.ranged) * len(causes), np.tile(pulses.chances, uncertain_states)
    rows = {
        "totals": _Rows(
            len(totals), totals, totals, True, on_scalars=np.kron(np.eye(len(pulses.totals)), pulses.settings)
        ),
        "limits": _Rows(limits, 0, np.inf, False),
        "state_totals": _Rows(len(chances), chances, chances, False),
    }
    if limits:
        on_features, on_scalars = np.kron(pulses.one_photon_leeway, causes), np.kron(pulses.leeway, causes)
        rows["limits"] = rows["limits"]._replace(on_features=on_features, on_scalars=on_scalars)
    if uncertain_states:
        sums = np.kron(np.eye(uncertain_states), pulses.settings)
        rows["state_totals"] = rows["state_totals"]._replace(on_features=sums, first=2 * len(causes))
    return rows


def _state_leeway(features: Features, data: DataRows, rows: int) -> Floats | float:
    """Even an outcome that is never seen may take about ϱ² of the clicks, for the stated check states."""
    if not len(features.alice.spreads):
        return 0.0
    sizes, seen = data.on_outcomes.max(axis=2), np.isfinite(data.upper) & data.nonnegative
    rounds = np.maximum(sizes.sum(axis=(0, 1)), 1e-300)
    clicks = (data.upper / rounds)[seen].max(initial=0)
    return np.pad(features.alice.spreads**2 @ sizes[:, 2:].sum(axis=0) * clicks, (0, rows - len(data.upper)))
