"""The bounds b_j that are reported beside a rate. The rate's own proof does not need them."""

from flint import ctx

from qkdcore._checker.tails import check_tails
from qkdcore._errors import CertificationError
from qkdcore._model.balls import BITS, round_down
from qkdcore._model.cover import Cover, cover_receiver
from qkdcore._model.evidence import gather_evidence, witness_ceiling
from qkdcore._model.scenario import Scenario
from qkdcore._model.witnesses import Style, Tail, witness_dark_count


def prove_photon_numbers(
    scenario: Scenario, cover: Cover, style: Style, tails: tuple[Tail, ...], for_mixtures: bool
) -> dict[int, float]:
    """j → b_j = 1 − (the witness's value) ÷ τ ≤ P(at most j photons arrive in the modes that respond)."""
    receiver = scenario.receiver
    bounds = dict.fromkeys(range(1, scenario.analysis.photons + 1), 0.0)
    # The covers drop a dead mode, but its mixtures with a live one respond, and are as dim as Eve likes.
    if not scenario.is_ideal or (for_mixtures and not all(map(any, receiver.modes))):
        return bounds
    if tails:
        if not cover.keeps_photons or ((for_mixtures or receiver.is_uncertain) and not cover.has_vertices):
            raise CertificationError("the cover does not count the photons that arrive")
        optics = cover_receiver(receiver, cover)
        check_tails(optics, witness_dark_count(receiver, style), style, tails)
    evidence = gather_evidence(scenario)
    with ctx.workprec(BITS):
        for tail in tails:
            if tail.above in bounds:
                excess = witness_ceiling(scenario, evidence, tail.witness, style) / tail.minimum
                bounds[tail.above] = max(bounds[tail.above], round_down(1 - excess))
    return bounds
