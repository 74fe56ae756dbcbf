"""Recheck a stored certificate. No solver is imported."""

import math
import os

import numpy as np

from qkdcore._caveats.assumptions import named_assumptions, sentences
from qkdcore._caveats.doubts import find_warnings
from qkdcore._caveats.outline import analysis_name, outline
from qkdcore._caveats.table_forms import scorable_forms
from qkdcore._checker.certificate import Proven
from qkdcore._checker.check import check
from qkdcore._checker.nonempty import require_nonempty
from qkdcore._checker.premises import require_premises
from qkdcore._errors import CertificationError, InconsistentDataError
from qkdcore._model.scenario import Counts
from qkdcore._observations import Observations, observe
from qkdcore._pipeline.affordable import require_affordable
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
    require_affordable(certificate)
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
    require_nonempty(certificate, proven)
    if certificate.plan and isinstance(counts := scenario.data, Counts):
        from qkdcore._fit.misfit import expected_counts, misfit_limit, misfits

        if not misfits(
            counts, expected_counts(scenario, counts, certificate.plan.expected)
        ).sum() <= misfit_limit(counts):
            raise CertificationError("it does not show that any state fits its observations")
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
