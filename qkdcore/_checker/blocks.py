"""Weak duality for one photon, checked on each block of Alice and Bob."""

from collections.abc import Iterator
from itertools import chain, zip_longest

import numpy as np
from flint import arb, ctx

from qkdcore._checker.certificate import Certificate
from qkdcore._checker.minorants import linear_minorant
from qkdcore._checker.precision import prove_at
from qkdcore._checker.states import price_true_states
from qkdcore._checker.tails import check_tails
from qkdcore._errors import CertificationError
from qkdcore._model.arms import can_vouch, photon_classes
from qkdcore._model.balls import Balls, balls, conjugate, is_positive_definite, to_array
from qkdcore._model.causes import Detectors
from qkdcore._model.cover import cover_receiver
from qkdcore._model.evidence import Evidence, witness_ceiling
from qkdcore._model.flags import Flags, build_flags
from qkdcore._model.frame import alice_frame, probes
from qkdcore._model.operators import Silences, mix, outcomes_from_silences
from qkdcore._model.optics import Optics
from qkdcore._model.witnesses import STRAY, witness_dark_count, witness_operators

_SPARE_BITS = 128  # of the working precision, which only the rarest outcomes need
Blocks = Iterator[tuple[list[Balls], Balls]]  # Bob's kept operator for each key basis, and minus the prices


def late_detectors(certificate: Certificate) -> Detectors:
    """A flag of the paper already includes the dark counts; a strict one has them still to come."""
    return Detectors.of(certificate.scenario.receiver, with_dark_counts=certificate.style != "paper")


def bound_one_photon(certificate: Certificate, evidence: Evidence, prices: Balls, weights: Balls) -> arb:
    """A lower bound on Σ weights[basis] × secrecy(basis, ρ) − Σ prices[x, cause] × P(cause | x), over all
    states ρ of one sent photon."""
    scenario, y, tails = certificate.scenario, certificate.multipliers, certificate.tails
    receiver, frame, detectors = (
        scenario.receiver,
        alice_frame(scenario.source, scenario.is_real),
        late_detectors(certificate),
    )
    optics = cover_receiver(receiver, certificate.cover)
    if certificate.classes and not can_vouch(optics):
        raise CertificationError("on this receiver the clicks of one arm do not vouch for the other")
    witnessed = tuple(tail for tail in tails if tail.witness != STRAY)
    check_tails(optics, witness_dark_count(receiver, certificate.style), certificate.style, witnessed)
    classes, has_dark_set = photon_classes(optics, certificate.classes), len(witnessed) < len(tails)
    flags = build_flags(detectors, len(weights), certificate.style, classes, has_dark_set)

    prices, bound = price_true_states(prices, y, frame.spreads, detectors)
    on_causes = mix(prices, frame.sent) + mix(balls(y.marginal[:, None]), balls(frame.probes))
    bound += (balls(y.marginal) * np.where(y.marginal > 0, *frame.marginal)).sum()
    kept = detectors.kept_chances(len(weights))

    def require_dual_feasible() -> None:
        blocks = chain(
            _photon_blocks(certificate, optics, on_causes, kept), _flags(certificate, flags, on_causes)
        )
        _require_dual_feasible(certificate, blocks, frame.keys, weights)

    prove_at(ctx.prec - _SPARE_BITS, ctx.prec, require_dual_feasible)

    # Without a set of their own, the further dark clicks are among the flags, and show no witness.
    unwitnessed = arb(0) if has_dark_set else detectors.extra_dark_probability()
    for tail, on_weight, on_flags in zip(tails, y.weight.tolist(), y.flags.tolist(), strict=True):
        bound -= unwitnessed * tail.minimum * on_flags
        if on_weight:
            ceiling = witness_ceiling(scenario, evidence, tail.witness, certificate.style)
            bound -= ceiling / tail.minimum * on_weight
    return arb(bound)


def _require_dual_feasible(certificate: Certificate, blocks: Blocks, keys: Balls, weights: Balls) -> None:
    """On each block, Σ weight × (a linear lower bound on the secrecy) ⪰ the prices."""
    order, bases = certificate.plan.renyi_order if certificate.plan else 1.0, len(keys)
    minorants = [certificate.minorants[at : at + bases] for at in range(0, len(certificate.minorants), bases)]
    for index, (block, own) in enumerate(zip_longest(blocks, minorants)):
        if block is None or own is None or len(own) != bases:
            raise CertificationError("the certificate's blocks are not those of its receiver")
        kept_operators, slack = block
        for minorant, kept, key, weight in zip(own, kept_operators, keys, weights, strict=True):
            if (secrecy := linear_minorant(minorant, kept, key, order, index)) is not None:
                slack = slack + to_array(secrecy * weight)
        if not is_positive_definite(slack):
            raise CertificationError(f"the multipliers exceed the objective on block {index}")


def _photon_blocks(certificate: Certificate, optics: Optics, on_causes: Balls, kept: Balls) -> Blocks:
    """Of 0 to `photons` photons at Bob's. Their causes are the first ones, the outcomes of the light."""
    early_dark = witness_dark_count(certificate.scenario.receiver, certificate.style)
    silences, expansion = Silences(optics), outcomes_from_silences(optics.layout, early_dark)
    costs = silences.combination(mix(expansion, -on_causes[: len(expansion)]))
    keeps = [silences.combination(mix(expansion, each[: len(expansion), None, None])) for each in kept]
    for photons in range(certificate.photons + 1):
        weight_rows = zip(certificate.tails, certificate.multipliers.weight.tolist(), strict=True)
        penalty = sum((arb(y) for tail, y in weight_rows if photons > tail.above), arb(0))
        for block in optics.blocks(photons):
            operator = costs(block)
            if not penalty.is_zero():
                operator.flat[:: len(operator) + 1] += penalty
            yield [keep(block) for keep in keeps], operator


def _flags(certificate: Certificate, flags: Flags, on_causes: Balls) -> Blocks:
    scenario, y, identity = certificate.scenario, certificate.multipliers, balls(np.eye(2))
    if len(y.balance) != len(flags.balances) * len(y.marginal) or len(y.couplings) != len(flags.couplings):
        raise CertificationError("the certificate's multipliers are not those of its flags")
    if not len(flags.causes):
        return
    balance = mix(balls(y.balance.reshape(len(flags.balances), -1).T), balls(probes(scenario.is_real)))
    prices = on_causes[flags.causes] + mix(flags.balances, balance)
    if len(flags.couplings):  # the multiplier of a matrix inequality is RR†, and so positive
        roots = balls(y.couplings)
        prices = prices + mix(flags.couplings, roots @ conjugate(roots).transpose(0, 2, 1))
    for tail, on_weight, on_flags in zip(certificate.tails, y.weight.tolist(), y.flags.tolist(), strict=True):
        counted = flags.counted_by(tail)
        prices[counted] -= identity * arb(on_weight)
        if on_flags and tail.witness != STRAY:
            shown = witness_operators(scenario.receiver.layout, tail.witness, certificate.style)
            prices[counted] += (shown[flags.causes[counted]] - identity * arb(tail.minimum)) * arb(on_flags)
    for earnings, operator in zip(flags.earnings.T, -prices, strict=True):
        yield list(earnings[:, None, None]), operator
