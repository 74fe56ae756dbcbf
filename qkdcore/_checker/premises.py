"""The conditions under which the theorem applies. A stored certificate may hold anything."""

import math
from collections.abc import Iterable
from typing import get_args

import numpy as np

from qkdcore._checker.certificate import Certificate
from qkdcore._errors import CertificationError
from qkdcore._model.cover import Cover
from qkdcore._model.scenario import (
    DETECTORS,
    ONE_BASIS_CLICKS,
    POOLED_CROSS,
    Channel,
    Scenario,
    click_outcomes,
)
from qkdcore._model.witnesses import Style


def _within(values: Iterable[object], least: float, most: float) -> bool:
    """Only true doubles pass: text such as "0.2" would be one number as a fraction and another as a ball."""
    return all(isinstance(value, float) and least <= value <= most for value in values)


def _scenario_conditions(scenario: Scenario) -> dict[str, bool]:
    receiver, data, analysis = scenario.receiver, scenario.data, scenario.analysis
    above_0, below_1, finite = math.ulp(0), math.nextafter(1, 0), math.nextafter(math.inf, 0)
    rows = (*receiver.modes, receiver.dark_count)
    conditions = {
        "the shape of the table": len(rows) > 1 and set(map(len, rows)) == {len(DETECTORS[receiver.scheme])},
        "an efficiency": _within((entry for column in receiver.modes for entry in column), 0, 1),
        "the tolerance or a dark count": _within(
            (receiver.efficiency_tolerance, *receiver.dark_count), 0, below_1
        ),
        "a basis probability": _within(
            (receiver.key_basis_probability, scenario.source.intensities[0].key_basis_probability),
            above_0,
            below_1,
        ),
        "the error correction efficiency": _within([analysis.error_correction_efficiency], 1, finite),
        "the method": analysis.method in ("flag_state", "cutoff") and isinstance(analysis.photons, int),
    }
    if isinstance(data, Channel):
        return conditions | {
            "the channel": (data.transmission is None) != (data.distance_km is None)
            and (_within([data.transmission], 0, 1) or _within([data.distance_km], 0, finite))
            and _within([data.loss_db_per_km], 0, finite)
            and _within([data.depolarization, data.resend_probability], 0, 1)
            and isinstance(data.resend_photons, int)
            and 1 <= data.resend_photons <= 10
        }
    pooled = receiver.scheme == "passive" and data.outcomes == (*ONE_BASIS_CLICKS, POOLED_CROSS)
    return conditions | {
        "the list of outcomes": pooled or data.outcomes == click_outcomes(receiver.scheme),
        "a count": [len(row) for row in data.clicks] == [len(data.outcomes)] * 4
        and len(data.sent) == 4
        and all(isinstance(count, int) and count >= 0 for row in (*data.clicks, data.sent) for count in row)
        and all(max(1, sum(row)) <= sent for row, sent in zip(data.clicks, data.sent, strict=True)),
        "the failure probability": _within([data.failure_probability], above_0, below_1),
    }


def require_premises(certificate: Certificate) -> None:
    scenario, y, tails = certificate.scenario, certificate.multipliers, certificate.tails
    analysis, data = scenario.analysis, scenario.data
    events = 4 * len(scenario.receiver.dark_count) if isinstance(data, Channel) else len(data.outcomes) + 1
    arrays = [*vars(y).values(), *(part for m in certificate.minorants for part in vars(m).values())]
    shapes = [(4, events), (4,), (4,), (len(tails),), (len(tails),)]
    conditions = _scenario_conditions(scenario) | {
        "the analysis": certificate.style in get_args(Style)
        and certificate.cover in get_args(Cover)
        and certificate.photons >= 1,
        "the cut-off, which the scenario does not assume,": certificate.style != "cutoff"
        or (analysis.method, analysis.photons) == ("cutoff", certificate.photons),
        "the cover, which ignores the tolerance,": certificate.cover not in ("listed", "rescaled")
        or not scenario.receiver.efficiency_tolerance,
        "a number that is no finite double": all(array.dtype == np.float64 for array in arrays)
        and bool(np.isfinite(np.concatenate([array.ravel() for array in arrays])).all()),
        "the multipliers' shape": [part.shape for part in vars(y).values()] == shapes,
        "a multiplier's sign": bool((y.weight >= 0).all() and (y.flags >= 0).all()),
        "a tail above the threshold": all(tail.above <= certificate.photons for tail in tails),
        "a basis balance for a passive receiver": scenario.receiver.scheme == "active" or not y.balance.any(),
    }
    for part, holds in conditions.items():
        if not holds:
            raise CertificationError(f"{part} is not valid")
