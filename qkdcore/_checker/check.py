"""The proof of a certificate: of a rate in `rates.py`, and of a plan's scores in `scores.py`."""

import math

from flint import ctx

from qkdcore._checker.certificate import Certificate, Proven
from qkdcore._checker.lengths import forecast_alone
from qkdcore._checker.multipliers import Multipliers
from qkdcore._checker.premises import require_premises
from qkdcore._checker.rates import prove_rate
from qkdcore._checker.scores import prove_scores
from qkdcore._checker.space import build_space
from qkdcore._model.balls import BITS
from qkdcore._model.evidence import gather_evidence


def check(certificate: Certificate) -> Proven:
    """Prove the certificate from its scenario's numbers, or raise CertificationError."""
    require_premises(certificate)
    scenario, plan = certificate.scenario, certificate.plan
    y, evidence = Multipliers(certificate.multipliers), gather_evidence(scenario)
    # A large multiplier magnifies the radius of its ball, so its own bits come on top, in whole words.
    with ctx.workprec(BITS + 64 * math.ceil(math.log2(max(y.largest, 1)) / 64)):
        space = build_space(certificate, evidence)
        if plan is None:
            proven = prove_rate(space, evidence, y)
        else:
            proven = forecast_alone(certificate, prove_scores(space, plan, y))
    y.require_all_taken()
    return proven
