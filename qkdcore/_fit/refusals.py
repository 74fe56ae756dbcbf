"""Observations that the stated devices cannot give. Each error holds what a hint about its cause needs."""

import math

from flint import arb, ctx

from qkdcore._analysis.formulation import Prepared
from qkdcore._analysis.solve import Solve
from qkdcore._caveats.guard_messages import describe_share, one_for_each_key
from qkdcore._checker.runs.chance import departs
from qkdcore._checker.runs.choices import unlikely_shares
from qkdcore._checker.runs.faults import Share
from qkdcore._errors import InconsistentDataError
from qkdcore._fit.best_fit import Fit, fit_counts
from qkdcore._model.balls import BITS
from qkdcore._model.scenario import Counts, Scenario
from qkdcore._observations import Observations

_SLIGHT = 0.01  # of a probability


class Misfit(InconsistentDataError):
    """Even the best attack misses the counts by more than chance allows."""

    def __init__(self, fit: Fit) -> None:
        message = "No attack gives these counts with this source and receiver, so there is no key."
        if not math.isinf(fit.nats):
            message += (
                f" The best fit misses them by {fit.nats:,.0f} nats, where chance allows {fit.limit:.0f}."
            )
        super().__init__(message)
        self.fit = fit


class Contradiction(InconsistentDataError):
    """The multipliers of this solve prove that no state fits."""

    def __init__(self, solve: Solve, observations: Observations) -> None:
        super().__init__(
            "No quantum state gives these observations on this receiver, so there is no key rate."
        )
        self.solve, self.observations = solve, observations


def require_fit(scenario: Scenario, prepared: Prepared) -> Fit:
    """Where no attack explains the counts, scores would promise nonsense."""
    fit = fit_counts(scenario, prepared)
    if not fit.nats <= fit.limit:
        raise Misfit(fit)
    return fit


def require_sending(scenario: Scenario, counts: Counts) -> None:
    """For a plan from counts. It is only a forecast, so shares that are slightly off get a warning."""
    source = scenario.source
    shares = one_for_each_key(source, unlikely_shares(source, counts.by_state or counts))
    far_off = [describe_share(source, share) for share in shares if _is_far_off(share)]
    if far_off:
        headline = "Alice's probabilities do not give the rows' rounds, so there is no plan."
        entangled = (
            "If these are coincidences of photon pairs, describe Alice's station in a section `alice`."
        )
        advice = [entangled] if scenario.source.is_single_photon else []
        raise InconsistentDataError("\n  - ".join([headline, *far_off, *advice]))


def _is_far_off(share: Share) -> bool:
    stated = float(share.stated)
    slack = _SLIGHT * min(stated, 1 - stated)
    with ctx.workprec(BITS):
        return departs(
            share.part, share.whole, arb(min(max(share.part / share.whole, stated - slack), stated + slack))
        )
