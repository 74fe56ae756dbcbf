"""The blocks and flags on which Eve's state of one sector lives, and the constraints that it obeys."""

from dataclasses import dataclass

from qkdcore._checker.certificate import Certificate
from qkdcore._checker.tails import check_tails
from qkdcore._errors import CertificationError
from qkdcore._model.arms import can_vouch, photon_classes
from qkdcore._model.balls import Balls
from qkdcore._model.causes import Detectors
from qkdcore._model.constraints import Constraints, constraints_of
from qkdcore._model.cover import cover_receiver
from qkdcore._model.evidence import Evidence, witness_ceiling
from qkdcore._model.flags import Flags, build_flags
from qkdcore._model.operators import Silences, outcomes_from_silences
from qkdcore._model.optics import Optics
from qkdcore._model.sectors import Register
from qkdcore._model.witnesses import STRAY, witness_dark_count


@dataclass(frozen=True, eq=False)
class Space:
    optics: Optics
    # On a block, the outcome o of the light has the operator M_o = Σ_S expansion[o, S] × silence[S].
    silences: Silences
    expansion: Balls
    flags: Flags
    constraints: tuple[Constraints, ...]


def build_space(
    certificate: Certificate, evidence: Evidence, detectors: Detectors, register: Register
) -> Space:
    """Raises CertificationError unless every tail and class that the constraints rest on is proven."""
    scenario, style, tails = certificate.scenario, certificate.style, certificate.tails
    optics = cover_receiver(scenario.receiver, certificate.cover)
    if certificate.classes and not can_vouch(optics):
        raise CertificationError("on this receiver the clicks of one arm do not vouch for the other")
    early_dark_counts = witness_dark_count(scenario.receiver, style)
    witnessed = tuple(tail for tail in tails if tail.witness != STRAY)
    check_tails(optics, early_dark_counts, style, witnessed)

    classes, has_dark_set = photon_classes(optics, certificate.classes), len(witnessed) < len(tails)
    flags = build_flags(detectors, len(register.key_maps), style, classes, has_dark_set)
    ceilings = [
        witness_ceiling(scenario, evidence, tail.witness, style)
        if tail in witnessed
        else detectors.extra_dark_probability()
        for tail in tails
    ]
    constraints = constraints_of(register, detectors, flags, style, certificate.photons, tails, ceilings)
    expansion = outcomes_from_silences(optics.layout, early_dark_counts)
    return Space(optics, Silences(optics), expansion, flags, constraints)
