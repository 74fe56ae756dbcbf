"""An asymptotic rate, by weak duality: each event has a price y, and every attack has

entropy ≥ B + Σ y(row, event) P(event | row).
"""

import numpy as np
from flint import arb

from qkdcore._checker.certificate import Proven
from qkdcore._checker.multipliers import Multipliers, least_value
from qkdcore._checker.runs.choices import require_choices
from qkdcore._checker.runs.faults import Fault
from qkdcore._checker.space import Space
from qkdcore._checker.surplus import charge_price, least_surplus
from qkdcore._errors import CertificationError
from qkdcore._model.balls import Balls, balls, mix, product, ratio, round_down, round_up
from qkdcore._model.dead_time import veto_prices
from qkdcore._model.evidence import Evidence, kept_and_leak
from qkdcore._model.pairs import has_dead_time
from qkdcore._model.records import Table
from qkdcore._model.scenario import Counts, Scenario
from qkdcore._model.source import sending_probabilities


def prove_rate(space: Space, evidence: Evidence, y: Multipliers) -> Proven:
    """key rate ≥ B + Σ y P − (a dead time's cost) − leak, with each P at the unfavourable end of its
    interval."""
    certificate, scenario, detectors = space.certificate, space.certificate.scenario, space.detectors
    _require_stated_choices(scenario)
    on_events = y.take("events", *evidence.table.shape)
    weights, *ends = evidence.pooled
    on_sums = y.take("pooled", len(weights))
    prices = _prices_of_outcomes(evidence.table, on_events + mix(on_sums[:, None], weights)[0])
    if certificate.style != "paper" and evidence.before_dark_counts is not None:
        observed = least_value(on_events, evidence.before_dark_counts, evidence.before_dark_counts)
    else:
        observed = least_value(on_events, evidence.lower, evidence.upper) + least_value(on_sums, *ends)
        prices = product(prices, detectors.response())  # price(cause) = Σ_o price(o) P(o | cause)
    per_charge = charge_price(certificate, y)
    if detectors.afterpulse_probability:  # λ × (charges left − charges spent) is at least 0 on average
        charges = sending_probabilities(scenario.source)[:, :, None] * detectors.charge_surplus()
        prices = prices + charges * per_charge

    gains = balls(np.ones((len(scenario.source.key_bases), len(scenario.source.intensities))))
    entropy = least_surplus(space, y, prices, gains) + observed
    kept, leak = kept_and_leak(scenario, evidence)
    of_vetoes = arb(0)
    if has_dead_time(scenario):  # neither basis has more key rounds than both together
        veto = veto_prices(scenario.receiver, scenario.source, 1.0, per_charge)
        of_vetoes = veto.total(np.full(len(gains), kept), evidence.followed, evidence.vetoed_clicks)
    return Proven(
        key_rate=max(0.0, round_down(entropy - of_vetoes - leak)),
        privacy_amplification=max(0.0, round_down(entropy - of_vetoes)),
        veto_cost=round_up(of_vetoes),
        leak=round_up(leak),
        contradiction=bool(entropy > kept),  # no attack leaves more than one bit for each key round
    )


def _require_stated_choices(scenario: Scenario) -> None:
    """A veto's cost is counted in the table's own rounds, and the entropy at the stated probabilities of
    Alice's choices. So the two must agree."""
    if has_dead_time(scenario) and isinstance(scenario.data, Counts):
        try:
            require_choices(scenario, scenario.data)
        except Fault:
            raise CertificationError("the table's rounds do not follow the stated choices") from None


def _prices_of_outcomes(table: Table, on_events: Balls) -> Balls:
    """[i, x, o]: price(o) = P(x | its row) × Σ_event y(row, event) P(event | o, x)."""
    members = balls(table.members)
    prices = np.full((len(table.source.intensities), len(members), members.shape[2]), arb(0))
    for row, i, x, share in table.parts():
        prices[i, x] = product(on_events[row], members[x]) * ratio(share)
    return prices
