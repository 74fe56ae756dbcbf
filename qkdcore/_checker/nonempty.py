"""No certificate may profit from observations that no attack can produce."""

import numpy as np
from flint import ctx

from qkdcore._checker.certificate import Certificate, Plan, Proven
from qkdcore._checker.examples import Shown
from qkdcore._checker.surplus import late_detectors
from qkdcore._errors import CertificationError
from qkdcore._model.balls import BITS, Floats, midpoints
from qkdcore._model.evidence import Evidence, gather_evidence, kept_and_leak
from qkdcore._model.scenario import Channel, Scenario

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
            holds = plan is None or _is_simulated(plan, evidence)
        else:
            shown = Shown(certificate, evidence)
            holds = (
                _gives_expected(certificate, plan, evidence, shown)
                if plan
                else _fits_without_profit(certificate, evidence, shown)
            )
    if proven.contradiction or not holds:
        raise CertificationError("it does not show that any state fits its observations")


def _sent(evidence: Evidence) -> tuple[list[int], list[int]]:
    """The i and the x of each pulse that is sent."""
    parts = evidence.table.parts()
    return [part.intensity for part in parts], [part.state for part in parts]


def _is_simulated(plan: Plan, evidence: Evidence) -> bool:
    return np.allclose(plan.expected[_sent(evidence)], midpoints(evidence.upper), rtol=_ROUNDING, atol=1e-100)


def _meets_constraints(shown: Shown, clicks: float) -> bool:
    return all((miss <= _FITS * (shown.sizes[name] + clicks)).all() for name, miss in shown.misses.items())


def _clicks(evidence: Evidence) -> float:
    silent = evidence.table.layout.names_in("none")
    return float(midpoints(evidence.upper)[:, [event not in silent for event in evidence.table.events]].max())


def _outcomes(certificate: Certificate, shown: Shown) -> Floats:
    return np.asarray(shown.causes @ midpoints(late_detectors(certificate).response()).T)


def _gives_expected(certificate: Certificate, plan: Plan, evidence: Evidence, shown: Shown) -> bool:
    """A plan's scores hold whatever is observed. Its forecast must be for an attack."""
    sent, clicks = _sent(evidence), _clicks(evidence)
    outcomes = _outcomes(certificate, shown)
    # The rounds without a click are the rest of all rounds, and so no more exact than the sum of the clicks.
    leeway = np.array([_FITS**2 if outcome.clicks else _FITS for outcome in evidence.table.layout.outcomes])
    is_close = np.allclose(plan.expected[sent], outcomes[sent], rtol=_FITS, atol=leeway * clicks + 1e-15)
    return is_close and _meets_constraints(shown, clicks)


def _fits_without_profit(certificate: Certificate, evidence: Evidence, shown: Shown) -> bool:
    """Widen each constraint by the example's miss. The set of attacks is then not empty, and the proof bounds
    it too, less the profit Σ |y| × miss. Where no attack fits, a high bound needs a high profit."""
    table, y, clicks = evidence.table, dict(certificate.multipliers), _clicks(evidence)
    outcomes, lower, upper = _outcomes(certificate, shown), evidence.lower, evidence.upper
    if certificate.style != "paper" and evidence.before_dark_counts is not None:
        outcomes, lower, upper = shown.causes, evidence.before_dark_counts, evidence.before_dark_counts
    cells = np.zeros(table.shape)
    for row, i, x, share in table.parts():
        cells[row] += table.members[x] @ outcomes[i, x] * float(share)
    observed = {
        "events": (cells, lower, upper),
        "pooled": (np.tensordot(midpoints(evidence.pooled.weights), cells, 2), *evidence.pooled[1:]),
    }

    misses = {name: miss + _DOUBT * shown.sizes[name] for name, miss in shown.misses.items()}
    fits = _meets_constraints(shown, clicks)
    for name, (values, least, most) in observed.items():
        misses[name] = np.abs(values - np.clip(values, midpoints(least), midpoints(most)))
        fits = fits and bool((misses[name] <= _FITS * midpoints(most) + _ROUNDING * clicks).all())
        misses[name] += _DOUBT * np.abs(values).max(axis=0, initial=0)  # a cell's terms are like its column's
    if "couplings" in y:
        y["couplings"] = y["couplings"] @ y["couplings"].conj().mT
    profit = sum((np.abs(y[name]) * miss).sum() for name, miss in misses.items() if name in y and miss.size)
    kept = float(kept_and_leak(certificate.scenario, evidence)[0])
    return fits and profit <= _PROFIT * kept + _ROUNDING * clicks
