"""Weak duality, checked: the objective is at least the multipliers' value on every compatible state."""

import math
from collections.abc import Iterator

import numpy as np
from flint import arb, arb_mat, ctx

from qkdcore._checker.certificate import Certificate, Minorant, Proven
from qkdcore._checker.premises import require_premises
from qkdcore._checker.tails import check_tails
from qkdcore._errors import CertificationError
from qkdcore._model.balls import (
    Balls,
    balls,
    is_positive_definite,
    round_down,
    round_up,
    to_array,
    to_matrix,
)
from qkdcore._model.cover import cover_receiver
from qkdcore._model.evidence import Evidence, event_members, gather_evidence, leak, witness_ceiling
from qkdcore._model.operators import Silences, dark_response, outcomes_from_silences, with_alice
from qkdcore._model.scenario import KEPT_OUTCOMES, OUTCOMES, Column
from qkdcore._model.witnesses import witness_bias, witness_dark_count, witness_weights

_BASE_BITS = 192  # too few bits can only make a true certificate fail


def check(certificate: Certificate) -> Proven:
    """Prove the certificate from its scenario's numbers, or raise CertificationError."""
    require_premises(certificate)
    scenario = certificate.scenario
    evidence = gather_evidence(scenario.receiver, scenario.data)
    largest = max(np.abs(y).max(initial=1.0) for y in vars(certificate.multipliers).values())
    with ctx.workprec(_BASE_BITS + math.ceil(math.log2(largest))):
        for index, (kept, constraints, minorant) in enumerate(_blocks(certificate, evidence)):
            objective = (
                _linear_minorant(kept, minorant, index) * scenario.source.intensities[0].key_basis_probability
            )
            if not is_positive_definite(to_array(objective) - constraints):
                raise CertificationError(f"the multipliers exceed the objective on block {index}")
        return _conclude(certificate, evidence)


def _ignores_dark_counts(certificate: Certificate, evidence: Evidence) -> bool:
    """Whether the event multipliers refer to the probabilities before dark counts."""
    return certificate.style != "paper" and evidence.before_dark_counts is not None


def _blocks(certificate: Certificate, evidence: Evidence) -> Iterator[tuple[Balls, Balls, Minorant]]:
    """Per block: Bob's kept operator, Σ multiplier × constraint operator, and the block's minorant."""
    receiver, y, tails = certificate.scenario.receiver, certificate.multipliers, certificate.tails
    scheme, basis = receiver.scheme, receiver.key_basis_probability
    optics = cover_receiver(receiver, certificate.cover)
    photon_blocks = [(n, block) for n in range(certificate.photons + 1) for block in optics.blocks(n)]
    flag_count = 0 if certificate.style == "cutoff" else len(OUTCOMES[scheme])
    if len(certificate.minorants) != len(photon_blocks) + flag_count:
        raise CertificationError("the certificate's blocks are not those of its receiver")

    no_dark: Column = (0.0,) * len(receiver.dark_count)
    event_dark = no_dark if _ignores_dark_counts(certificate, evidence) else receiver.dark_count
    silences = Silences(optics)
    bias = witness_bias(receiver, certificate.style)
    check_tails(optics, witness_dark_count(receiver, certificate.style), bias, tails)

    # All of these rows are linear in P(o | x), so one table of weights holds them.
    weights = balls(y.events).dot(balls(event_members(scheme, evidence.events))) + balls(y.marginal)[:, None]
    if scheme == "active":
        weights = weights + np.outer(balls(y.balance), balls([1] * 4 + [0] * 4) - arb(basis))

    def on_outcomes(table: Balls, response: Balls) -> Balls:
        return with_alice(to_array(to_matrix(table) * to_matrix(response)))

    def penalty(photons: int, size: int) -> Balls:
        """The weight rows: each adds −multiplier on the blocks that it counts."""
        counted = [arb(m) for tail, m in zip(tails, y.weight.tolist(), strict=True) if photons > tail.above]
        return np.diag(np.array([sum(counted, arb(0))] * size))

    constraints = silences.combination(
        on_outcomes(weights, outcomes_from_silences(scheme, basis, event_dark))
    )
    kept_silences = outcomes_from_silences(scheme, basis, receiver.dark_count)[list(KEPT_OUTCOMES)].sum(
        axis=0
    )
    kept = silences.combination(kept_silences.reshape(-1, 1, 1))
    for (photons, block), minorant in zip(photon_blocks, certificate.minorants, strict=False):
        operator = constraints(block)
        yield kept(block), operator - penalty(photons, len(operator)), minorant

    # A flag of the paper already includes the dark counts; a strict one has them still to come.
    late_dark = no_dark if certificate.style == "paper" else receiver.dark_count
    flags = on_outcomes(
        weights, dark_response(scheme, no_dark if certificate.style == "paper" else event_dark)
    )
    for tail, multiplier in zip(tails, y.flags.tolist(), strict=True):
        shown = with_alice(balls(witness_weights(scheme, tail.witness, bias))) - balls(
            tail.minimum * np.eye(2)
        )
        flags = flags + shown * arb(multiplier)
    kept_flags = dark_response(scheme, late_dark)[list(KEPT_OUTCOMES)].sum(axis=0)
    for outcome, minorant in enumerate(certificate.minorants[len(photon_blocks) :]):
        yield (
            np.array([[kept_flags[outcome]]]),
            flags[outcome] - penalty(certificate.photons + 1, 2),
            minorant,
        )


def _linear_minorant(kept: Balls, minorant: Minorant, index: int) -> arb_mat:
    """A matrix W with D(GρGᵀ ‖ Z(GρGᵀ)) ≥ Tr ρW in bits for every ρ ⪰ 0, where G = 1 ⊗ √kept."""
    d = len(kept)
    whitener, log_state, log_pinched = minorant.whitener, minorant.log_state, minorant.log_pinched
    if (whitener.shape, log_state.shape, log_pinched.shape) != ((d, d), (2 * d, 2 * d), (2, d, d)):
        raise CertificationError(f"block {index} has the wrong size")
    if not whitener.any():
        return arb_mat(2 * d, 2 * d)
    if (log_state != log_state.T).any() or (log_pinched != log_pinched.transpose(0, 2, 1)).any():
        raise CertificationError(f"a logarithm of block {index} is not symmetric")

    # C kept Cᵀ ⪯ 1 gives KᵀK ⪯ kept for K = C kept, and stays strict where kept is singular.
    whitening = arb_mat(whitener.tolist())
    root = whitening * to_matrix(kept)
    if not is_positive_definite(to_array(-root * whitening.transpose()), -1):
        raise CertificationError(f"block {index} keeps more rounds than the receiver does")

    difference, kraus = balls(log_state), np.zeros((2 * d, 2 * d), dtype=object)
    with ctx.workprec(_BASE_BITS):  # no multiplier enters here
        state = to_array(arb_mat(log_state.tolist()).exp())
        ceilings = [arb_mat(half.tolist()) for half in log_pinched]
        for value, ceiling in enumerate(ceilings):
            part = (slice(value * d, (value + 1) * d),) * 2
            if not is_positive_definite(to_array(ceiling.exp()) - state[part]):
                raise CertificationError(f"Z(exp L) ⪯ exp T fails on block {index}")
            difference[part] -= to_array(ceiling)
            kraus[part] = to_array(root)
    both = to_matrix(kraus)
    return both.transpose() * to_matrix(difference) * both / arb.const_log2()


def _conclude(certificate: Certificate, evidence: Evidence) -> Proven:
    scenario, y = certificate.scenario, certificate.multipliers
    lower, upper = evidence.lower, evidence.upper
    if evidence.before_dark_counts is not None and _ignores_dark_counts(certificate, evidence):
        lower = upper = evidence.before_dark_counts
    bound = (balls(y.events) * np.where(y.events > 0, lower, upper)).sum() + balls(y.marginal).sum()

    for tail, multiplier in zip(certificate.tails, y.weight.tolist(), strict=True):
        seen = witness_ceiling(scenario.receiver, evidence, tail.witness, certificate.style)
        bound -= seen / tail.minimum * multiplier

    # No state gives more than one bit for each kept round.
    kept = [evidence.events.index(OUTCOMES[scenario.receiver.scheme][outcome]) for outcome in KEPT_OUTCOMES]
    most = evidence.upper[:2, kept].sum() * scenario.source.intensities[0].key_basis_probability / 2
    cost = leak(scenario, evidence)
    return Proven(
        key_rate=max(0.0, round_down(bound - cost)),
        privacy_amplification=max(0.0, round_down(bound)),
        leak=round_up(cost),
        contradiction=bool(bound > most),
    )
