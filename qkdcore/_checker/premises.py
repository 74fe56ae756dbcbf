"""The conditions under which the theorem applies. A stored certificate may hold anything."""

import math
from collections.abc import Iterable
from typing import get_args

import numpy as np

from qkdcore._checker.certificate import Certificate, Minorant, Plan, RenyiMinorant
from qkdcore._errors import CertificationError
from qkdcore._model.cover import Cover, has_vertices
from qkdcore._model.evidence import observed_table
from qkdcore._model.records import KEPT_EVENTS, KEY_ROWS, record_table
from qkdcore._model.scenario import (
    DETECTORS,
    MAX_INTENSITIES,
    MAX_MEAN_PHOTONS,
    MAX_SENT_PHOTONS,
    OUTCOMES,
    Channel,
    Counts,
    Intensity,
    Receiver,
    Scenario,
    Source,
    table_forms,
)
from qkdcore._model.witnesses import Style, stray_tails

_ABOVE_0, _BELOW_1, _FINITE = math.ulp(0), math.nextafter(1, 0), math.nextafter(math.inf, 0)

Conditions = dict[str, bool]


def _within(values: Iterable[object], least: float, most: float) -> bool:
    """Only true doubles pass: text such as "0.2" would be one number as a fraction and another as a ball."""
    return all(isinstance(value, float) and least <= value <= most for value in values)


def _whole(values: Iterable[object], least: int, most: int) -> bool:
    return all(type(value) is int and least <= value <= most for value in values)


def _is_distribution(values: tuple[float, ...]) -> bool:
    return _within(values, 0, 1) and abs(sum(values) - 1) < 2e-6


def _require(conditions: Conditions) -> None:
    for part, holds in conditions.items():
        if not holds:
            raise CertificationError(f"{part} is not valid")


def _receiver_conditions(receiver: Receiver) -> Conditions:
    rows, errors = (*receiver.modes, receiver.dark_count), receiver.efficiency_errors
    return {
        "the shape of the table": len(rows) > 1
        and set(map(len, rows + errors)) == {len(DETECTORS[receiver.scheme])}
        and len(errors) in (0, len(receiver.modes)),
        "an efficiency": _within((entry for column in receiver.modes for entry in column), 0, 1),
        "an error bar": _within((entry for column in errors for entry in column), 0, _FINITE),
        "the tolerance or a dark count": _within(
            (receiver.efficiency_tolerance, *receiver.dark_count), 0, _BELOW_1
        )
        and _within([receiver.dark_count_tolerance], 0, 1),
        "a basis probability": _within([receiver.key_basis_probability], _ABOVE_0, _BELOW_1),
    }


def _is_intensity(intensity: Intensity, states: int) -> bool:
    means, numbers = intensity.mean_photons, intensity.photon_numbers
    if means is not None:
        known = numbers is None and len(means) == states and _within(means, 0, MAX_MEAN_PHOTONS)
    else:
        known = numbers is not None and len(numbers) <= MAX_SENT_PHOTONS + 1 and _is_distribution(numbers)
    return (
        known
        and isinstance(intensity.name, str)
        and isinstance(intensity.makes_key, bool)
        and _within([intensity.probability], _ABOVE_0, 1)
        and _within([intensity.key_basis_probability, intensity.tolerance], 0, 1)
    )


def _source_conditions(source: Source) -> Conditions:
    intensities = source.intensities
    return {
        "a state": len(source.angles) in (3, 4) and _within(source.angles, -_FINITE, _FINITE),
        "an intensity": all(_is_intensity(intensity, len(source.angles)) for intensity in intensities),
        "the list of intensities": len({i.name for i in intensities}) == len(intensities) <= MAX_INTENSITIES
        and _is_distribution(tuple(intensity.probability for intensity in intensities)),
        "a basis probability": not source.is_single_photon or 0 < intensities[0].key_basis_probability < 1,
        "the clock rate": source.clock_rate_hz is None or _within([source.clock_rate_hz], _ABOVE_0, _FINITE),
    }


def _channel_conditions(channel: Channel, modes: int) -> Conditions:
    losses = [
        loss for loss in (channel.transmission, channel.distance_km, channel.loss_db) if loss is not None
    ]
    return {
        "the channel": len(losses) == 1
        and _within(losses, 0, _FINITE if channel.transmission is None else 1)
        and _within([channel.loss_db_per_km], 0, _FINITE)
        and _within([channel.depolarization, channel.resend_probability], 0, 1)
        and _within([channel.misalignment_deg], -_FINITE, _FINITE)
        and _whole([channel.resend_photons], 1, 10)
        and (channel.signal_mode is None or _whole([channel.signal_mode], 0, modes - 1))
    }


def require_counts(counts: Counts, scenario: Scenario) -> None:
    rows = scenario.source.rows(counts.is_sifted)
    key = counts.key or (0,) * len(rows)
    _require(
        {
            "the list of outcomes": counts.outcomes in table_forms(scenario.receiver.scheme),
            "the list of rows": counts.rows == rows,
            "a count": [len(row) for row in counts.clicks] == [len(counts.outcomes)] * len(rows)
            and len(counts.sent) == len(key) == len(rows)
            and _whole((count for row in (*counts.clicks, counts.sent, key) for count in row), 0, 2**64)
            and all(
                max(1, sum(c) + k) <= sent for c, k, sent in zip(counts.clicks, key, counts.sent, strict=True)
            ),
            "a column of key rounds without a finite run": scenario.finite is not None or not any(key),
            "the failure probability": _within([counts.failure_probability], _ABOVE_0, _BELOW_1),
        }
    )


def require_announceable(counts: Counts, scenario: Scenario) -> None:
    """A plan's premise puts no limit on the score of a record that the protocol never announces."""
    assert scenario.finite is not None
    making_key = {intensity.name for intensity in scenario.source.intensities if intensity.makes_key}
    for row, hidden in enumerate(counts.key or ()):
        name, label = counts.rows[row]
        kept = sum(
            n for n, event in zip(counts.clicks[row], counts.outcomes, strict=True) if event in KEPT_EVENTS
        )
        if name in making_key and label in KEY_ROWS:
            _require(
                {"a disclosed key round without a sample": scenario.finite.test_fraction > 0 or not kept}
            )
        else:
            _require({"a key round in a row that makes no key": not hidden})


def _require_scenario(scenario: Scenario) -> None:
    analysis, data, finite = scenario.analysis, scenario.data, scenario.finite
    _require(_receiver_conditions(scenario.receiver))
    _require(_source_conditions(scenario.source))
    if isinstance(data, Channel):
        _require(_channel_conditions(data, len(scenario.receiver.modes)))
    else:
        require_counts(data, scenario)
    _require(
        {
            "the error correction efficiency": _within([analysis.error_correction_efficiency], 1, _FINITE),
            "the method": analysis.method in ("flag_state", "cutoff") and isinstance(analysis.photons, int),
            "the finite run": finite is None
            or (
                _whole([finite.rounds], 1, 2**70)
                and _within([finite.secrecy, finite.correctness], _ABOVE_0, _BELOW_1)
                and _within([finite.test_fraction], 0, _BELOW_1)
            ),
            "the list of stops": finite is None
            or (
                _whole([finite.frame_rounds, finite.key_rounds or 1], 1, 2**70)
                and (finite.max_rounds is None or _whole([finite.max_rounds], finite.frame_rounds, 2**70))
            ),
        }
    )


def _plan_conditions(plan: Plan, scenario: Scenario) -> Conditions:
    source, scheme = scenario.source, scenario.receiver.scheme
    return {
        "the Rényi order": _within([plan.renyi_order], math.nextafter(1, 2), math.nextafter(2, 1)),
        "the list of records": plan.outcomes in table_forms(scheme),
        "the table of expected outcomes": plan.expected.dtype == np.float64
        and plan.expected.shape == (len(source.intensities), len(source.states), len(OUTCOMES[scheme]))
        and bool(((plan.expected >= 0) & (plan.expected <= 1)).all()),
    }


def require_premises(certificate: Certificate) -> None:
    scenario, y, tails, plan = (
        certificate.scenario,
        certificate.multipliers,
        certificate.tails,
        certificate.plan,
    )
    _require_scenario(scenario)
    _require({"the regime": (plan is None) == (scenario.finite is None)})
    _require(_plan_conditions(plan, scenario) if plan else {})

    receiver, source, analysis = scenario.receiver, scenario.source, scenario.analysis
    table = record_table(scenario, plan.outcomes) if plan else observed_table(scenario)
    pivots = (len(source.intensities), len(source.states), 2 if receiver.scheme == "active" else 1)
    shapes = [table.shape, (4,), (4,), (len(tails),), (len(tails),)]
    shapes += [(len(source.intensities) if plan else 0,), pivots if source.has_range else (0,)]
    arrays = [*vars(y).values(), *(part for m in certificate.minorants for part in vars(m).values())]
    is_cutoff = certificate.style == "cutoff"
    _require(
        {
            "the analysis": certificate.style in get_args(Style)
            and certificate.cover in get_args(Cover)
            and certificate.photons >= 1,
            "the cut-off, which the scenario does not assume,": not is_cutoff
            or (analysis.method, analysis.photons) == ("cutoff", certificate.photons),
            "a tail of a cut-off": not is_cutoff or tails == stray_tails(receiver, certificate.photons),
            "the paper's analysis, for another setting than its own,": certificate.style != "paper"
            or scenario.is_ideal,
            "the cover, which ignores the tolerance,": has_vertices(certificate.cover)
            or not receiver.is_uncertain,
            "the kind of entropy": all(
                type(m) is (RenyiMinorant if plan else Minorant) for m in certificate.minorants
            ),
            "a number that is no finite double": all(array.dtype == np.float64 for array in arrays)
            and bool(np.isfinite(np.concatenate([array.ravel() for array in arrays])).all()),
            "the multipliers' shape": [part.shape for part in vars(y).values()] == shapes,
            "a multiplier's sign": bool((y.weight >= 0).all() and (y.flags >= 0).all()),
            "a bound on weight that the table cannot give": scenario.is_ideal
            or is_cutoff
            or not y.weight.any(),
            "a tail above the threshold": all(tail.above <= certificate.photons for tail in tails),
            "a basis balance for a passive receiver": receiver.scheme == "active" or not y.balance.any(),
        }
    )
