"""Weak duality for one photon, checked on each block of Alice and Bob."""

from collections.abc import Iterator

import numpy as np
from flint import arb

from qkdcore._checker.certificate import Certificate
from qkdcore._checker.minorants import linear_minorant
from qkdcore._checker.tails import check_tails
from qkdcore._errors import CertificationError
from qkdcore._model.balls import Balls, balls, is_positive_definite, to_array, to_matrix
from qkdcore._model.cover import cover_receiver
from qkdcore._model.dark_counts import least_dark_counts, stray_probability
from qkdcore._model.evidence import Evidence, witness_ceiling
from qkdcore._model.operators import Silences, dark_response, outcomes_from_silences, with_alice
from qkdcore._model.scenario import KEPT_OUTCOMES
from qkdcore._model.source import key_states, state_projectors
from qkdcore._model.witnesses import has_flags, witness_bias, witness_dark_count, witness_weights


def kept_chances(certificate: Certificate) -> Balls:
    """[o]: the probability that a round with this flag, or this outcome before dark counts, is kept."""
    receiver = certificate.scenario.receiver
    late = (0.0,) * len(receiver.dark_count) if certificate.style == "paper" else least_dark_counts(receiver)
    return np.asarray(dark_response(receiver.scheme, late)[list(KEPT_OUTCOMES)].sum(axis=0))


def bound_one_photon(certificate: Certificate, evidence: Evidence, prices: Balls, weight: arb) -> arb:
    """A lower bound on weight × secrecy(ρ) − Σ prices[x, o] P(o | x), over all states of one sent photon."""
    scenario, y = certificate.scenario, certificate.multipliers
    order, key = certificate.plan.renyi_order if certificate.plan else 1.0, key_states(scenario.source)
    blocks = _blocks(certificate, prices)
    for index, minorant in enumerate(certificate.minorants):
        if (block := next(blocks, None)) is None:
            raise CertificationError("the certificate's blocks are not those of its receiver")
        kept, constraints = block
        secrecy = linear_minorant(minorant, kept, key, order, index) * weight
        if not is_positive_definite(to_array(secrecy) - constraints):
            raise CertificationError(f"the multipliers exceed the objective on block {index}")
    if next(blocks, None) is not None:
        raise CertificationError("the certificate's blocks are not those of its receiver")

    bound, stray = balls(y.marginal).sum(), stray_probability(scenario.receiver)
    for tail, on_weight, on_flags in zip(certificate.tails, y.weight.tolist(), y.flags.tolist(), strict=True):
        bound -= stray * tail.minimum * on_flags
        if on_weight:
            bound -= (
                witness_ceiling(scenario, evidence, tail.witness, certificate.style)
                / tail.minimum
                * on_weight
            )
    return arb(bound)


def _blocks(certificate: Certificate, prices: Balls) -> Iterator[tuple[Balls, Balls]]:
    """Per block: Bob's kept operator, and Σ multiplier × constraint operator."""
    receiver, y, tails = certificate.scenario.receiver, certificate.multipliers, certificate.tails
    scheme, basis = receiver.scheme, receiver.key_basis_probability
    optics = cover_receiver(receiver, certificate.cover)
    # A flag of the paper already includes the dark counts; a strict one has them still to come.
    early_dark, bias = (
        witness_dark_count(receiver, certificate.style),
        witness_bias(receiver, certificate.style),
    )
    if certificate.style != "cutoff":
        check_tails(optics, early_dark, bias, tails)

    # All of these rows are linear in P(o | x), so Alice's operator for each outcome holds them.
    ideal = np.outer(balls(y.marginal), balls(np.ones(prices.shape[1])))
    if scheme == "active":
        ideal = ideal + np.outer(balls(y.balance), balls([1] * 4 + [0] * 4) - arb(basis))
    on_outcomes = with_alice(prices, state_projectors(certificate.scenario.source)) + with_alice(ideal)
    kept_flags = kept_chances(certificate)

    def penalty(photons: int, size: int) -> Balls:
        """The weight rows: each adds −multiplier on the blocks that it counts."""
        counted = [arb(m) for tail, m in zip(tails, y.weight.tolist(), strict=True) if photons > tail.above]
        return np.diag(np.array([sum(counted, arb(0))] * size))

    silences, expansion = Silences(optics), to_matrix(outcomes_from_silences(scheme, basis, early_dark).T)
    constraints = silences.combination(
        to_array(expansion * to_matrix(on_outcomes.reshape(-1, 4))).reshape(-1, 2, 2)
    )
    kept = silences.combination(to_array(expansion * to_matrix(kept_flags[:, None])).reshape(-1, 1, 1))
    for photons in range(certificate.photons + 1):
        for block in optics.blocks(photons):
            operator = constraints(block)
            yield kept(block), operator - penalty(photons, len(operator))

    if has_flags(receiver, certificate.style):
        for tail, multiplier in zip(tails, y.flags.tolist(), strict=True):
            shown = with_alice(balls(witness_weights(scheme, tail.witness, bias)))
            on_outcomes = on_outcomes + (shown - balls(tail.minimum * np.eye(2))) * arb(multiplier)
        for chance, operator in zip(kept_flags, on_outcomes, strict=True):
            yield np.array([[chance]]), operator - penalty(certificate.photons + 1, 2)
