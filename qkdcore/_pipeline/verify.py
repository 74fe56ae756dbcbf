"""Recheck a stored certificate. No solver is imported."""

import math
import os

import numpy as np

from qkdcore._analysis.attacks import Attack
from qkdcore._analysis.choice import require_covered, responding_modes
from qkdcore._analysis.data_rows import plan_rows, rate_rows
from qkdcore._analysis.formulation import Formulation, Prepared, formulate
from qkdcore._analysis.minima import MAX_HORIZON, MOST_WORK
from qkdcore._analysis.photon_bounds import for_tails
from qkdcore._analysis.povm import build_povm
from qkdcore._analysis.relaxations import relax
from qkdcore._analysis.size import eigenvalue_work, require_size
from qkdcore._caveats.assumptions import named_assumptions, sentences
from qkdcore._caveats.doubts import find_warnings
from qkdcore._caveats.outline import analysis_name, outline
from qkdcore._caveats.table_forms import scorable_forms
from qkdcore._checker.certificate import Certificate, Proven
from qkdcore._checker.check import check
from qkdcore._checker.premises import require_premises
from qkdcore._errors import CertificationError, InconsistentDataError
from qkdcore._fit.examples import require_example, require_expected
from qkdcore._model.cover import cover_receiver
from qkdcore._model.efficiencies import dimming
from qkdcore._model.witnesses import STRAY
from qkdcore._observations import Observations, observe
from qkdcore._result import Verification
from qkdcore._store import StoredCertificate, read_certificate
from qkdcore._store.container import FilePath, decoding

# Without errors, a proven leak is only the radius of its ball, which differs between releases. The key rate
# is held against its proof without this allowance.
_BALL_NOISE = 1e-45


def verify_file(path: FilePath) -> Verification:
    stored, proven, observations = read_verified(path)
    certificate, scenario = stored.certificate, stored.certificate.scenario
    assumed, warnings = named_assumptions(scenario, certificate.cover), find_warnings(scenario, observations)
    return Verification(
        key_rate=stored.key_rate,
        privacy_amplification=proven.privacy_amplification,
        leak=proven.leak,
        scenario=outline(scenario, observations),
        analysis=analysis_name(
            certificate.cover, certificate.style, certificate.photons, certificate.classes
        ),
        assumptions=sentences(assumed),
        named_assumptions=assumed,
        warnings=warnings,
        notes=list(warnings),
        regime="finite" if certificate.plan else "asymptotic",
        key_length=proven.key_length,
        table_forms=scorable_forms(scenario) if certificate.plan else [],
        renyi_order=certificate.plan.renyi_order if certificate.plan else None,
    )


def read_verified(path: FilePath) -> tuple[StoredCertificate, Proven, Observations]:
    stored = read_certificate(path)
    try:
        with decoding(path):
            return stored, *_verify(stored)
    except (CertificationError, InconsistentDataError) as error:
        raise CertificationError(f"{os.fspath(path)} is rejected: {str(error).rstrip('.')}.") from error


def _verify(stored: StoredCertificate) -> tuple[Proven, Observations]:
    certificate, scenario = stored.certificate, stored.certificate.scenario
    require_premises(certificate)
    require_covered(scenario)
    dimming(scenario.receiver)  # refuses a receiver that cannot exist, whatever the cover
    _require_affordable(certificate)
    proven = check(certificate)
    if certificate.plan:
        _require_planned(stored, proven)
    if not 0 <= stored.key_rate <= proven.key_rate:
        raise CertificationError(
            f"it claims a key rate of {stored.key_rate!r} but proves only {proven.key_rate!r}"
        )
    least_leak = max(0.0, proven.leak - _BALL_NOISE)
    if not (stored.privacy_amplification <= proven.privacy_amplification and stored.leak >= least_leak):
        raise CertificationError("it claims more privacy amplification, or less leak, than it proves")

    observations = observe(scenario)
    if difference := stored.departure(observations):
        raise CertificationError(f"what it shows as {difference} is not what its proof is about")
    attack = Attack(_formulate(certificate, observations), certificate.example)
    if certificate.plan:
        require_expected(certificate.plan, attack, observations)
    else:
        require_example(attack, observations, proven)
    if not stored.record.is_intact():
        raise CertificationError("it was changed after it was written, as its checksum does not match")
    return proven, observations


def _require_planned(stored: StoredCertificate, proven: Proven) -> None:
    """Scores that are too low would be safe, but show that the plan is no longer the one that was fixed."""
    assert stored.certificate.scores is not None and proven.scores is not None
    for claimed, scores in zip(stored.certificate.scores, proven.scores, strict=True):
        if claimed.dtype != np.float64 or claimed.shape != scores.shape or not (claimed <= scores).all():
            raise CertificationError("it claims higher scores than it proves")
        if not np.allclose(claimed, scores, rtol=1e-14, atol=0):
            raise CertificationError("its scores are not those of its proof")
    if stored.key_length != proven.key_length or not math.isclose(
        stored.privacy_amplification, proven.privacy_amplification, rel_tol=1e-13
    ):
        raise CertificationError(
            "its forecast is not the one that its scores, rounds and security parameters give"
        )


def _formulate(certificate: Certificate, observations: Observations) -> Formulation:
    scenario = certificate.scenario
    relaxation = relax(
        scenario.receiver, certificate.cover, certificate.style, certificate.photons, certificate.classes
    )
    tails = tuple(tail for tail in certificate.tails if tail.witness != STRAY)
    povm = build_povm(relaxation.optics, relaxation.povm_depth)
    prepared = Prepared(relaxation, povm, for_tails(relaxation, tails, observations))
    rows = (
        plan_rows(scenario, certificate.plan)
        if certificate.plan
        else rate_rows(scenario, certificate.style, observations)
    )
    return formulate(scenario, prepared, rows)


def _require_affordable(certificate: Certificate) -> None:
    """A small file must not be able to ask for a year of checking."""
    receiver, photons = certificate.scenario.receiver, certificate.photons
    if certificate.cover.modes in ("listed", "corners") and certificate.cover.one_box_from != 1:
        require_size(responding_modes(receiver), max(photons, 1), vertices=False)
    optics = cover_receiver(receiver, certificate.cover)
    require_size(optics.shared_modes, photons, optics.vertices)
    for tail in certificate.tails:
        if tail.horizon > photons + 1 and (
            tail.horizon > MAX_HORIZON
            or eigenvalue_work(optics.shared_modes, tail.horizon, optics.vertices) > MOST_WORK
        ):
            raise CertificationError(f"the horizon of its {tail.witness} tail is past the size limit")
