"""Why a rate or a forecast has no key, and what would give one."""

import contextlib
import math
from collections.abc import Iterator

import numpy as np
from flint import ctx

from qkdcore import _tallies as tallies
from qkdcore._advice.analyses import analyses_of
from qkdcore._advice.flaw_removals import Change, find_changes
from qkdcore._advice.pair_figures import click_rates
from qkdcore._advice.stand_in import stand_in
from qkdcore._analysis.orders import usual_beta
from qkdcore._analysis.paper import unfollowed_weight
from qkdcore._analysis.solve import FAILURES
from qkdcore._caveats.limiting_modes import limiting_modes
from qkdcore._caveats.shortfall import no_rate_reason
from qkdcore._caveats.sides import named_sides
from qkdcore._checker.certificate import Certificate, Proven
from qkdcore._errors import QkdcoreError
from qkdcore._model.pairs import Pairs
from qkdcore._model.photon_numbers import photon_number_range
from qkdcore._model.scenario import Channel, Counts, Scenario
from qkdcore._model.sectors import KEY_BITS
from qkdcore._model.side_channels import state_distance
from qkdcore._observations import Observations, doubles, observe
from qkdcore._optimize.merit import evaluate
from qkdcore._optimize.search_space import SearchSpace, default_free_keys
from qkdcore._pipeline.certify import Progress
from qkdcore._pipeline.planning import order_search

_BB84_THRESHOLD = 0.11  # where 1 − 2h(e) reaches zero
_TELLING = 0.02  # of the clicks: a side channel that shows the state so often takes most of a key
_LARGE = 0.05  # a share of the clicks
_SLIGHT = 5e-4  # bits per key round
_WITHIN_REACH = 30  # times the rounds: other parameters cannot make up for more
_MOST_EVALUATIONS = 12  # of the search for a key
_FLAWS = {
    "mismatch": "how the detectors differ",
    "efficiency_tolerance": "the tolerance of the efficiencies",
    "efficiency_errors": "the error bars of the efficiencies",
    "intensity_tolerance": "the tolerance of the intensities",
    "dark_count_tolerance": "the tolerance of the dark counts",
    "state_tolerance": "the tolerance of the states",
    "unknown_optics": "the unknown optics",
    "tilted_optics": "the tilt or leak of the analysers",
    "tilted_states": "the tilt of Alice's states",
    "afterpulses": "the afterpulses",
    "hold_off": "the hold-off",
    "dead_time": "the dead time",
    "trojan_light": "the Trojan light",
    "state_leak": "the side channel that shows the state",
    "intensity_leak": "the side channel that shows the intensity",
    "patterning": "the patterning",
    "phase": "the phase that is not fully random",
    "memory": "the source's memory",
}


def explain_no_key(
    certificate: Certificate,
    observations: Observations,
    proven: Proven,
    analysis: str,
    thorough: bool,
    progress: Progress,
) -> str | None:
    """None if there is a key. Only if `thorough` are the flaws ranked, and other parameters tried."""
    scenario = certificate.scenario
    shortfall = no_rate_reason(scenario, observations, proven)
    if shortfall is None or not tallies.kept_probability(scenario, observations):
        return shortfall
    errors = tallies.error_rate(scenario, observations)
    needed = _rounds_needed(certificate, analysis)
    if scenario.finite and needed and math.isfinite(needed):
        rounds = scenario.finite.rounds
        sentences = [
            f"{rounds:.3g} rounds are too few: about {1.1 * max(needed, rounds):.2g} would be needed with "
            "these parameters."
        ]
        is_near = needed < _WITHIN_REACH * rounds
    else:
        is_near = errors < _BB84_THRESHOLD
        sentences = [shortfall]
        if is_near:
            sentences += _causes(scenario, observations, analysis, thorough, progress)
        else:
            sentences.append(
                f"The error rate of {errors:.1%} is above the 11% that even matched detectors tolerate."
            )
        sentences += _noise(scenario, observations)
        is_near |= _has_many_accidentals(scenario, observations)  # which fewer pairs avoid
        if needed:
            sentences.append("No number of rounds would do with these parameters.")
    if (
        is_near
        and isinstance(scenario.data, Channel)
        and (scenario.finite or not scenario.source.is_single_photon)
    ):
        if thorough and _other_values_give_key(scenario, analysis, progress):
            sentences.append("Other values of the parameters do give key: `qkdcore optimize` finds them.")
        else:
            sentences.append("`qkdcore optimize` looks for other values that give key.")
    return " ".join(sentences)


def _has_many_accidentals(scenario: Scenario, observations: Observations) -> bool:
    if not isinstance(scenario.source, Pairs):
        return False
    rates = click_rates(scenario, observations)
    return rates.accidental > _LARGE * rates.both


def _noise(scenario: Scenario, observations: Observations) -> Iterator[str]:
    if not isinstance(scenario.source, Pairs):
        if sum(scenario.receiver.dark_count) > _LARGE * tallies.detection_probability(scenario, observations):
            yield "A large part of the clicks are dark counts."
        return
    rates = click_rates(scenario, observations)
    if _has_many_accidentals(scenario, observations):
        yield (
            f"About {min(rates.accidental / rates.both, 1):.0%} of the coincidences are accidental: they "
            "come from different pairs or from dark counts, and half of them are errors."
        )
    for side, singles in zip(named_sides(scenario), rates[:2], strict=True):
        if sum(side.receiver.dark_count) > _LARGE * singles:
            yield f"A large part of {side.person}'s clicks are dark counts."


def _rounds_needed(certificate: Certificate, analysis: str) -> float | None:
    """Infinite if no number would do; None for an asymptotic rate, and where the solver cannot tell."""
    scenario, plan = certificate.scenario, certificate.plan
    if plan is None:
        return None
    with contextlib.suppress(*FAILURES):
        for prepared in analyses_of(scenario, first=analysis):
            if needed := order_search(scenario, prepared, plan.expected).rounds_needed():
                return needed
            if isinstance(scenario.data, Counts):  # their fit is that of the plan's own analysis
                break
        return math.inf
    return None


def _causes(
    scenario: Scenario, observations: Observations, analysis: str, thorough: bool, progress: Progress
) -> list[str]:
    causes = [
        *_design_causes(scenario, observations),
        *_leak_causes(scenario, observations),
        *_analysis_causes(scenario, observations, analysis),
    ]
    sentences = [f"{cause[0].upper()}{cause[1:]}." for cause in causes]
    sentences.append(f"The error rate is {tallies.error_rate(scenario, observations):.1%}.")
    flaws = _flaws(scenario)
    if thorough and len(flaws) > 1 and (ranking := _ranking(scenario, analysis, progress)):
        sentences.append(ranking)
    elif flaws:
        sentences.append(f"What else costs key: {'; '.join(_describe(scenario, flaw) for flaw in flaws)}.")
    return sentences


def _flaws(scenario: Scenario) -> list[Change]:
    return [change for change in find_changes(scenario) if change.is_of_devices]


def _describe(scenario: Scenario, flaw: Change) -> str:
    receivers = {side.person: side.receiver for side in named_sides(scenario)}
    worst = limiting_modes(receivers[flaw.station or "Bob"]) if flaw.name == "mismatch" else []
    cause = f"{_FLAWS[flaw.name]} at {flaw.station}'s station" if flaw.station else _FLAWS[flaw.name]
    return f"{cause} (most in {worst[0]})" if worst else cause


def _ranking(scenario: Scenario, analysis: str, progress: Progress) -> str | None:
    """The flaws by what each takes from a key round. None if that cannot be told."""
    with contextlib.suppress(QkdcoreError, *FAILURES):
        link = stand_in(scenario).scenario if isinstance(scenario.data, Counts) else scenario
        stated, flaws, gains = _margin(link, analysis), _flaws(link), {}
        if stated > 0:  # so the simulated link lacks what is wrong with the counts
            return None
        for number, flaw in enumerate(flaws, 1):
            progress(f"no key: finding what flaw {number} of {len(flaws)} costs")
            gains[_describe(scenario, flaw)] = _margin(flaw.scenario, analysis) - stated
        ranked = [
            f"{gain:.3f}{' (enough)' if gain > -stated else ''} from {cause}"
            for cause, gain in sorted(gains.items(), key=lambda pair: -pair[1])
            if gain > _SLIGHT
        ]
        if ranked:
            where = "" if link is scenario else " on a simulated link like these counts"
            return (
                f"Each key round falls about {-stated:.3f} bits short{where}. Removing one flaw alone "
                f"would win back: {'; '.join(ranked)}."
            )
    return None


def _margin(link: Scenario, analysis: str) -> float:
    """The key of a simulated link in bits per key round, before it is raised to 0. It takes one solve."""
    kept = tallies.kept_probability(link, observe(link))
    beta = usual_beta(link, kept) if link.finite else 1.0
    prepared = next(analyses_of(link, first=analysis))
    return evaluate(lambda _: (link, beta), np.zeros(0), prepared, with_gradient=False).rate / kept


def _other_values_give_key(scenario: Scenario, analysis: str, progress: Progress) -> bool:
    """By the first steps of `qkdcore optimize`."""
    from qkdcore._optimize.climb import Search  # SciPy's optimizers are slow to import

    progress("no key: trying other parameters")
    with contextlib.suppress(QkdcoreError, *FAILURES):
        search = Search(SearchSpace(scenario, scenario.free or default_free_keys(scenario)), progress)
        start = search.first_point([next(analyses_of(scenario, first=analysis))])
        return start is not None and search.towards_key(start, _MOST_EVALUATIONS).merit.rate > 0
    return False


def _design_causes(scenario: Scenario, observations: Observations) -> Iterator[str]:
    """What no better device would mend."""
    for side in named_sides(scenario):
        if all(output.key for output in side.receiver.layout.outputs):
            yield f"{side.person}'s receiver has key outputs only, so nothing checks on Eve"
    if isinstance(scenario.source, Pairs):
        return
    source, sending = scenario.source, tallies.sending_doubles(scenario.source)
    with ctx.workprec(64):
        several = float((sending * doubles(photon_number_range(source)[1])[:, :, 2:].sum(axis=2)).sum())
    levels = {(each.mean_photons, each.photon_numbers) for each in source.intensities}
    lit = [(means, numbers) for means, numbers in levels if any(means or (numbers or ())[1:])]
    if not sending[:, 2:].any():
        yield "Alice never sends the check basis"
    if several > 0.3 * tallies.detection_probability(scenario, observations):
        if len(lit) == 1:
            but = " but an empty one" if len(levels) > 1 else ""
            yield (
                f"there is no decoy intensity{but}, so the pulses with several photons, up to {several:.2g} "
                "of all, "
                "may be all that Eve lets through"
            )
        elif len(levels) == 2:
            yield "one decoy cannot tell empty pulses from single photons: add a nearly empty intensity"
    if several > 0.3:
        yield f"up to {several:.0%} of the pulses hold several photons"


def _leak_causes(scenario: Scenario, observations: Observations) -> Iterator[str]:
    source, detected = scenario.source, tallies.detection_probability(scenario, observations)
    with ctx.workprec(64):
        shown = float(state_distance(source) ** 2)
    if shown > _TELLING * detected:
        yield (
            f"side channels and Trojan light may show Eve the state in about {min(shown, 1):.2g} of the "
            "rounds, "
            f"and Bob clicks in only {detected:.2g}: the first must be far smaller, so seal the source "
            "better, or lower the loss"
        )


def _analysis_causes(scenario: Scenario, observations: Observations, analysis: str) -> Iterator[str]:
    detected, excess = tallies.detection_probability(scenario, observations), 0.0
    if scenario.is_ideal:
        excess = unfollowed_weight(scenario, next(analyses_of(scenario, first=analysis)))
    if excess > 0.1 * detected:
        yield (
            f"up to {excess:.2g} of the rounds may hold more photons than the analysis follows, so that a "
            "larger analysis.photons may help"
        )
    elif scenario.analysis.photons == 1 and scenario.analysis.method != "cutoff":
        yield "analysis.photons is 1, which gives Eve every pair of photons"
    widths = observations.upper - observations.lower
    # Of any click; for pairs, of the coincidences in Alice's key rows.
    width = widths[:KEY_BITS, :-1].sum() if isinstance(scenario.source, Pairs) else widths[:, -1].max()
    if isinstance(scenario.data, Counts) and width > _LARGE * detected:
        yield "the counts are too few for narrow confidence intervals, where `finite` may do better"
