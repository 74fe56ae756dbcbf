"""No certificate may profit from observations that no attack can produce."""

import numpy as np
from flint import ctx
from numpy.typing import NDArray

from qkdcore._checker.certificate import Certificate, Plan, Proven
from qkdcore._checker.examples import Shown
from qkdcore._checker.space import Space, build_space
from qkdcore._errors import CertificationError
from qkdcore._model.balls import BITS, Floats, midpoints
from qkdcore._model.evidence import Evidence, gather_evidence, kept_and_leak
from qkdcore._model.records import OTHER, Table
from qkdcore._model.scenario import Channel, Scenario
from qkdcore._model.source import sending_probabilities

_FITS = 1e-5  # of each row's own size
_ROUNDING = 1e-12  # of the clicks
_DOUBT = 1e-14  # of the terms of a sum in doubles: a miss that rounding may hide
_PROFIT = 1e-6  # bits for each key round


def is_own_example(scenario: Scenario) -> bool:
    """A simulated channel is an attack on the very devices that are checked, and every cover contains those.
    Only a cut-off can forbid it."""
    channel, analysis = scenario.data, scenario.analysis
    if not isinstance(channel, Channel):
        return False
    arriving = channel.resend_photons if channel.resend_probability else 1
    return analysis.method != "cutoff" or arriving <= analysis.photons


def require_nonempty(certificate: Certificate, proven: Proven) -> None:
    """For a certificate that has passed its check. That a plan's `expected` explains its counts is a guard of
    runs, and is not tested here."""
    scenario, plan, evidence = certificate.scenario, certificate.plan, gather_evidence(certificate.scenario)
    with ctx.workprec(BITS):
        if is_own_example(scenario):
            holds = plan is None or _is_simulated(scenario, plan)
        else:
            space = build_space(certificate, evidence)
            holds = _gives_expected(space, evidence, plan) if plan else _fits_without_profit(space, evidence)
    if proven.contradiction or not holds:
        raise CertificationError("it does not show that any state fits its observations")


def _sent(scenario: Scenario) -> NDArray[np.bool_]:
    """[i, x]"""
    return np.asarray(sending_probabilities(scenario.source) > 0)


def _is_simulated(scenario: Scenario, plan: Plan) -> bool:
    """`expected` must give the simulated table. A row of pairs may add up several of Alice's outcomes."""
    evidence = gather_evidence(scenario)
    cells = _cells(evidence.table, plan.expected)
    return np.allclose(cells, midpoints(evidence.upper), rtol=_ROUNDING, atol=1e-100)


def _cells(table: Table, outcomes: Floats) -> Floats:
    """[row, event]: P(event | row), from P(o | i, x)."""
    cells = np.zeros(table.shape)
    for row, i, x, share in table.parts():
        cells[row] += table.members[x] @ outcomes[i, x] * float(share)
    return cells


def _clicks(evidence: Evidence) -> float:
    """The largest probability of an event with a click of Bob's."""
    silent = (*evidence.table.layout.names_in("none"), OTHER)
    return float(midpoints(evidence.upper)[:, [event not in silent for event in evidence.table.events]].max())


def _meets_constraints(shown: Shown, clicks: float) -> bool:
    return all(
        (miss <= _FITS * (np.array(shown.sizes[name]) + clicks)).all() for name, miss in shown.misses.items()
    )


def _gives_expected(space: Space, evidence: Evidence, plan: Plan) -> bool:
    """A plan's scores hold whatever is observed. Its forecast must be for an attack."""
    shown, sent, clicks = Shown(space), _sent(space.certificate.scenario), _clicks(evidence)
    outcomes = shown.causes @ midpoints(space.detectors.response()).T
    # The rounds without a click are the rest of all rounds, and so no more exact than the sum of the clicks.
    leeway = np.array([_FITS**2 if outcome.clicks else _FITS for outcome in evidence.table.layout.outcomes])
    is_close = np.allclose(plan.expected[sent], outcomes[sent], rtol=_FITS, atol=leeway * clicks + 1e-15)
    return is_close and _meets_constraints(shown, clicks)


def _fits_without_profit(space: Space, evidence: Evidence) -> bool:
    """Widen each constraint by the example's miss. The set of attacks is then not empty, and the proof bounds
    it too, less the profit Σ |y| × miss. Where no attack fits, a high bound needs a high profit."""
    certificate, shown, clicks = space.certificate, Shown(space), _clicks(evidence)
    outcomes, lower, upper = (
        shown.causes @ midpoints(space.detectors.response()).T,
        evidence.lower,
        evidence.upper,
    )
    if certificate.style != "paper" and evidence.before_dark_counts is not None:
        outcomes, lower, upper = shown.causes, evidence.before_dark_counts, evidence.before_dark_counts
    cells = _cells(evidence.table, outcomes)
    sums = np.tensordot(midpoints(evidence.pooled.weights), cells, 2)
    observed = {
        "events": (cells, lower, upper),
        "pooled": (sums, evidence.pooled.lower, evidence.pooled.upper),
    }

    misses = {name: miss + _DOUBT * np.array(shown.sizes[name]) for name, miss in shown.misses.items()}
    fits = _meets_constraints(shown, clicks)
    for name, (values, least, most) in observed.items():
        misses[name] = np.abs(values - np.clip(values, midpoints(least), midpoints(most)))
        fits = fits and bool((misses[name] <= _FITS * midpoints(most) + _ROUNDING * clicks).all())
        misses[name] += _DOUBT * np.abs(values).max(axis=0, initial=0)  # a cell's terms are like its column's
    y = {name: values for name, values in certificate.multipliers.items() if values.size}
    if "couplings" in y:
        y["couplings"] = y["couplings"] @ y["couplings"].conj().mT
    profit = sum(np.abs(y[name]).ravel() @ miss.ravel() for name, miss in misses.items() if name in y)
    kept = float(kept_and_leak(certificate.scenario, evidence)[0])
    return fits and bool(profit <= _PROFIT * kept + _ROUNDING * clicks)
