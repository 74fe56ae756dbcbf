"""Recheck a stored certificate. No solver is imported."""

import os

from qkdcore._analysis.example_state import example_objective
from qkdcore._analysis.minima import MAX_HORIZON, MOST_WORK
from qkdcore._analysis.observations import observe
from qkdcore._analysis.relaxations import analysis_name
from qkdcore._analysis.size import eigenvalue_work, require_size
from qkdcore._checker.certificate import Certificate
from qkdcore._checker.check import check
from qkdcore._checker.premises import require_premises
from qkdcore._errors import CertificationError, InconsistentDataError
from qkdcore._model.cover import cover_receiver
from qkdcore._report import explain
from qkdcore._result import Verification
from qkdcore._store import StoredCertificate, read_certificate
from qkdcore._store.container import FilePath, decoding


def verify_file(path: FilePath) -> Verification:
    stored = read_certificate(path)
    try:
        with decoding(path):
            return _verify(stored)
    except (CertificationError, InconsistentDataError) as error:
        raise CertificationError(f"{os.fspath(path)} is rejected: {str(error).rstrip('.')}.") from error


def _verify(stored: StoredCertificate) -> Verification:
    certificate, scenario = stored.certificate, stored.certificate.scenario
    require_premises(certificate)
    _require_affordable(certificate)
    proven = check(certificate)
    if not 0 <= stored.key_rate <= proven.key_rate:
        raise CertificationError(
            f"it claims a key rate of {stored.key_rate!r} but proves only {proven.key_rate!r}"
        )
    if not (stored.privacy_amplification <= proven.privacy_amplification and stored.leak >= proven.leak):
        raise CertificationError("it claims more privacy amplification, or less leak, than it proves")

    observations = observe(scenario)
    if difference := stored.departure(observations):
        raise CertificationError(f"what it shows as {difference} is not what its proof is about")
    reached = example_objective(certificate, observations)
    slack = 1e-4 * proven.privacy_amplification + 1e-9 * explain.detection_probability(scenario, observations)
    if proven.contradiction or reached is None or not proven.privacy_amplification <= max(reached, 0) + slack:
        raise CertificationError("it does not show that any state fits its observations")
    if not stored.record.is_intact():
        raise CertificationError("it was changed after it was written, as its checksum does not match")
    return Verification(
        key_rate=stored.key_rate,
        privacy_amplification=proven.privacy_amplification,
        leak=proven.leak,
        scenario=explain.outline(scenario, observations),
        analysis=analysis_name(certificate.cover, certificate.style, certificate.photons),
        assumptions=explain.assumptions(scenario),
        notes=explain.doubts(scenario, observations),
    )


def _require_affordable(certificate: Certificate) -> None:
    """A small file must not be able to ask for a year of checking."""
    receiver, photons = certificate.scenario.receiver, certificate.photons
    if certificate.cover in ("listed", "rescaled", "corners"):
        require_size(sum(map(any, receiver.modes)), photons, vertices=False)
    optics = cover_receiver(receiver, certificate.cover)
    require_size(len(optics.modes), photons, optics.vertices)
    for tail in certificate.tails:
        if tail.horizon > photons + 1 and (
            tail.horizon > MAX_HORIZON
            or eigenvalue_work(len(optics.modes), tail.horizon, optics.vertices) > MOST_WORK
        ):
            raise CertificationError(f"the horizon of its {tail.witness} tail is past the size limit")
