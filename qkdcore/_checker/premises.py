"""The conditions under which the theorem applies. A stored certificate may hold anything."""

import math
from typing import get_args

import numpy as np

from qkdcore._checker.certificate import Certificate, Style
from qkdcore._checker.cover import Cover
from qkdcore._errors import CertificationError
from qkdcore._scenario import DETECTORS, ONE_BASIS_CLICKS, POOLED_CROSS, Channel, Scenario, click_outcomes


def _scenario_conditions(scenario: Scenario) -> dict[str, bool]:
    receiver, data = scenario.receiver, scenario.data
    detectors, table = len(DETECTORS[receiver.scheme]), np.array(receiver.modes, dtype=float)
    conditions = {
        "the efficiency table": table.shape[1:] == (detectors,) and bool(((table >= 0) & (table <= 1)).all()),
        "the tolerance": 0 <= receiver.efficiency_tolerance < 1,
        "the dark counts": len(receiver.dark_count) == detectors
        and all(0 <= d < 1 for d in receiver.dark_count),
        "a basis probability": 0 < receiver.key_basis_probability < 1
        and 0 < scenario.source_key_basis_probability < 1,
        "the error correction efficiency": 1 <= scenario.analysis.error_correction_efficiency < math.inf,
    }
    if isinstance(data, Channel):
        chances = (data.transmission or 0, data.depolarization, data.resend_probability)
        return conditions | {
            "the channel": (data.transmission is None) != (data.distance_km is None)
            and all(0 <= chance <= 1 for chance in chances)
            and all(0 <= loss < math.inf for loss in (data.distance_km or 0, data.loss_db_per_km))
            and data.resend_photons in range(1, 11)
        }
    pooled = receiver.scheme == "passive" and data.outcomes == (*ONE_BASIS_CLICKS, POOLED_CROSS)
    return conditions | {
        "the list of outcomes": pooled or data.outcomes == click_outcomes(receiver.scheme),
        "a count": [len(row) for row in data.clicks] == [len(data.outcomes)] * 4
        and len(data.sent) == 4
        and all(isinstance(count, int) and count >= 0 for row in (*data.clicks, data.sent) for count in row)
        and all(max(1, sum(row)) <= sent for row, sent in zip(data.clicks, data.sent, strict=True)),
        "the failure probability": 0 < data.failure_probability < 1,
    }


def require_premises(certificate: Certificate) -> None:
    scenario, y, tails = certificate.scenario, certificate.multipliers, certificate.tails
    analysis, data = scenario.analysis, scenario.data
    events = (
        len(data.outcomes) + 1 if not isinstance(data, Channel) else 4 * len(scenario.receiver.dark_count)
    )
    numbers = [*vars(y).values(), *(part for m in certificate.minorants for part in vars(m).values())]
    shapes = [(4, events), (4,), (4,), (len(tails),), (len(tails),)]
    conditions = _scenario_conditions(scenario) | {
        "the analysis": certificate.style in get_args(Style)
        and certificate.cover in get_args(Cover)
        and certificate.photons >= 1,
        "the cut-off, which the scenario does not assume,": certificate.style != "cutoff"
        or (analysis.method, analysis.photons) == ("cutoff", certificate.photons),
        "the cover, which ignores the tolerance,": certificate.cover not in ("listed", "rescaled")
        or not scenario.receiver.efficiency_tolerance,
        "a number that is not finite": bool(np.isfinite(np.concatenate([n.ravel() for n in numbers])).all()),
        "the multipliers' shape": [part.shape for part in vars(y).values()] == shapes,
        "a multiplier's sign": bool((y.weight >= 0).all() and (y.flags >= 0).all()),
        "a tail above the threshold": all(tail.above <= certificate.photons for tail in tails),
        "a basis balance for a passive receiver": scenario.receiver.scheme == "active" or not y.balance.any(),
    }
    for part, holds in conditions.items():
        if not holds:
            raise CertificationError(f"{part} is not valid")
