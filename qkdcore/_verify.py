"""Recheck a stored certificate. No solver is imported."""

import os

import numpy as np

from qkdcore._analysis.minima import MAX_HORIZON, MOST_WORK
from qkdcore._analysis.observations import observe
from qkdcore._analysis.relaxations import analysis_name
from qkdcore._analysis.size import eigenvalue_work, require_size
from qkdcore._checker.certificate import Certificate
from qkdcore._checker.check import check
from qkdcore._checker.cover import cover_receiver
from qkdcore._checker.premises import require_premises
from qkdcore._errors import CertificationError, InconsistentDataError
from qkdcore._explain import assumptions
from qkdcore._result import Verification
from qkdcore._store import StoredCertificate, read_certificate
from qkdcore._store.container import FilePath, decoding


def verify_file(path: FilePath) -> Verification:
    stored = read_certificate(path)
    try:
        with decoding(path):
            return _verify(stored)
    except (CertificationError, InconsistentDataError) as error:
        raise CertificationError(f"{os.fspath(path)} is rejected: {error}.") from error


def _verify(stored: StoredCertificate) -> Verification:
    certificate, scenario = stored.certificate, stored.certificate.scenario
    require_premises(certificate)
    _require_affordable(certificate)
    proven = check(certificate)
    observations = observe(scenario.receiver, scenario.data)
    shown = np.array(stored.probabilities)
    conditions = {
        "it shows that no state fits its observations": not proven.contradiction,
        f"it claims a key rate of {stored.key_rate!r} but proves only {proven.key_rate!r}": (
            0 <= stored.key_rate <= proven.key_rate
        ),
        "it claims more privacy amplification, or less leak, than it proves": (
            stored.privacy_amplification <= proven.privacy_amplification and stored.leak >= proven.leak
        ),
        "the observations that it shows are not those of its scenario": (
            np.allclose(shown, [observations.lower, observations.upper], rtol=1e-12, atol=0)
        ),
        "it was changed after it was written, as its checksum does not match": stored.intact,
    }
    for fault, holds in conditions.items():
        if not holds:
            raise CertificationError(fault)
    name = analysis_name(certificate.cover, certificate.style, certificate.photons)
    return Verification(
        stored.key_rate, proven.privacy_amplification, proven.leak, name, assumptions(scenario)
    )


def _require_affordable(certificate: Certificate) -> None:
    """A small file must not be able to ask for a year of checking."""
    optics = cover_receiver(certificate.scenario.receiver, certificate.cover)
    require_size(len(optics.modes), certificate.photons, optics.vertices)
    for tail in certificate.tails:
        if tail.horizon > certificate.photons + 1 and (
            tail.horizon > MAX_HORIZON
            or eigenvalue_work(len(optics.modes), tail.horizon, optics.vertices) > MOST_WORK
        ):
            raise CertificationError(f"the horizon of its {tail.witness} tail is past the size limit")
