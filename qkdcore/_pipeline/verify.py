"""Recheck a stored certificate. No solver is imported."""

import math
import os
from collections.abc import Iterable
from typing import NamedTuple

from qkdcore._caveats.assumptions import named_assumptions, sentences
from qkdcore._caveats.doubts import find_warnings
from qkdcore._caveats.outline import analysis_name, outline, stations_name
from qkdcore._caveats.table_forms import scorable_forms
from qkdcore._checker.certificate import Certificate, Proven
from qkdcore._checker.check import check
from qkdcore._checker.nonempty import require_nonempty
from qkdcore._checker.premises import require_premises
from qkdcore._checker.runs.plans import CheckedPart, CheckedPlan, CheckedProof
from qkdcore._errors import CertificationError, InconsistentDataError
from qkdcore._model.cover import Cover, NoSuchCover
from qkdcore._model.parts import parts_of
from qkdcore._observations import Observations, observe
from qkdcore._pipeline.affordable import require_affordable
from qkdcore._result import Verification
from qkdcore._store import StoredCertificate, read_certificate
from qkdcore._store.container import FilePath, decoding

# Without errors, a proven leak is only the radius of its ball, which differs between releases. The key rate
# is held against its proof without this allowance.
_BALL_NOISE = 1e-45


class Verified(NamedTuple):
    stored: StoredCertificate
    proven: Proven
    observations: Observations
    plan: CheckedPlan | None  # with every proof of the file, unless that certifies an asymptotic rate


def verify_file(path: FilePath) -> Verification:
    return verification_of(read_verified(path))


def verification_of(verified: Verified) -> Verification:
    stored, proven, observations, _ = verified
    certificate, scenario = stored.certificate, stored.scenario
    cover = narrowest_cover(
        [part.own.certificate for part in verified.plan.parts] if verified.plan else [certificate]
    )
    assumed, warnings = named_assumptions(scenario, cover), find_warnings(scenario, observations)
    return Verification(
        key_rate=stored.key_rate,
        privacy_amplification=proven.privacy_amplification,
        leak=proven.leak,
        scenario=outline(scenario, observations),
        analysis=name_analysis(certificate),
        assumptions=sentences(assumed),
        named_assumptions=assumed,
        warnings=warnings,
        notes=list(warnings),
        regime="finite" if certificate.plan else "asymptotic",
        key_length=proven.key_length,
        table_forms=scorable_forms(scenario) if certificate.plan else [],
        renyi_order=certificate.plan.renyi_order if certificate.plan else None,
    )


def name_analysis(proof: Certificate) -> str:
    own = analysis_name(proof.cover, proof.style, proof.photons, proof.classes)
    return stations_name(own, proof.station.cover, proof.station.photons) if proof.station else own


def narrowest_cover(proofs: Iterable[Certificate]) -> Cover:
    """A key holds for modes that are not listed only if the proofs of all its parts do."""
    return min((proof.cover for proof in proofs), key=lambda cover: cover.has_vertices)


def read_verified(path: FilePath, image: bytes | None = None) -> Verified:
    """`image` is the file's content, if that has been read already."""
    stored = read_certificate(path, image)
    try:
        with decoding(path):
            return _verify(stored)
    except (CertificationError, InconsistentDataError, NoSuchCover) as error:
        raise CertificationError(f"{os.fspath(path)} is rejected: {str(error).rstrip('.')}.") from error


def _verify(stored: StoredCertificate) -> Verified:
    certificate, scenario = stored.certificate, stored.scenario
    for proof in (certificate, *stored.others):
        require_premises(proof)
        require_affordable(proof)
    plan = _checked_plan(stored) if certificate.plan else None
    proven = plan.forecast() if plan else check(certificate)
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
    if plan is None:  # a CheckedPlan has shown it
        require_nonempty(certificate, proven)
    if not stored.record.is_intact():
        raise CertificationError("it was changed after it was written, as its checksum does not match")
    return Verified(stored, proven, observations, plan)


def _checked_plan(stored: StoredCertificate) -> CheckedPlan:
    proofs, parts = [CheckedProof(each) for each in (stored.certificate, *stored.others)], []
    for scenario in parts_of(stored.scenario):
        if not (own := [proof for proof in proofs if proof.certificate.scenario == scenario]):
            raise CertificationError("a part of its key has no proof")
        parts.append(CheckedPart(own[0], tuple(own[1:])))
    plan = CheckedPlan(stored.scenario, tuple(parts))
    proven = plan.forecast()
    if stored.key_length != proven.key_length or not math.isclose(
        stored.privacy_amplification, proven.privacy_amplification, rel_tol=1e-13
    ):
        raise CertificationError(
            "its forecast is not the one that its scores, rounds and security parameters give"
        )
    return plan
