"""What Eve attacks: Alice's sectors, Bob's blocks and flags, and the constraints on her states."""

from dataclasses import dataclass

from flint import arb

from qkdcore._checker.certificate import Certificate
from qkdcore._checker.tails import check_tails
from qkdcore._errors import CertificationError
from qkdcore._model.alice import describe_alice, threshold_beside
from qkdcore._model.arms import can_vouch, photon_classes
from qkdcore._model.balls import Balls
from qkdcore._model.causes import Detectors
from qkdcore._model.constraints import Constraints, constraints_of
from qkdcore._model.cover import cover_receiver
from qkdcore._model.evidence import Evidence, witness_ceiling
from qkdcore._model.flags import Flags, build_flags
from qkdcore._model.operators import Silences, outcomes_from_silences
from qkdcore._model.optics import Optics
from qkdcore._model.pairs import Pairs
from qkdcore._model.sectors import Alice, Sector
from qkdcore._model.witnesses import EXTRA_DARK, witness_dark_count


@dataclass(frozen=True, eq=False)
class Space:
    certificate: Certificate
    alice: Alice
    detectors: Detectors  # what they do after the causes
    optics: Optics
    # On a block, the outcome o of the light has the operator M_o = Σ_S expansion[o, S] × silence[S].
    silences: Silences
    expansion: Balls
    flags: Flags
    ceilings: list[arb]  # [tail]: on the observed value of its witness

    def threshold(self, sector: Sector) -> int:
        """k: up to so many photons, Bob's light is kept as blocks."""
        return threshold_beside(sector.photons, self.certificate.photons)

    def constraints(self, sector: Sector) -> tuple[Constraints, ...]:
        style, tails = self.certificate.style, self.certificate.tails
        return constraints_of(
            sector.register, self.detectors, self.flags, style, self.threshold(sector), tails, self.ceilings
        )


def build_space(certificate: Certificate, evidence: Evidence) -> Space:
    """Raises CertificationError unless every tail and class that the constraints rest on is proven."""
    scenario, style, tails = certificate.scenario, certificate.style, certificate.tails
    source, station = scenario.source, certificate.station
    if isinstance(source, Pairs) and station:
        no_dark_counts = witness_dark_count(source.station, "strict")
        check_tails(cover_receiver(source.station, station.cover), no_dark_counts, "strict", station.tails)
    alice = describe_alice(source, scenario.is_real, certificate.neighbours, station)

    optics = cover_receiver(scenario.receiver, certificate.cover)
    if certificate.classes and not can_vouch(optics):
        raise CertificationError("on this receiver the clicks of one arm do not vouch for the other")
    # A flag of the paper already includes the dark counts; a strict one has them still to come.
    detectors = Detectors.of(scenario.receiver, with_dark_counts=style != "paper")
    early_dark_counts = witness_dark_count(scenario.receiver, style)
    witnessed = tuple(tail for tail in tails if tail.witness != EXTRA_DARK)
    check_tails(optics, early_dark_counts, style, witnessed)

    classes, has_dark_set = photon_classes(optics, certificate.classes), len(witnessed) < len(tails)
    flags = build_flags(detectors, len(source.key_bases), style, classes, has_dark_set)
    ceilings = [
        witness_ceiling(scenario, evidence, tail.witness, style)
        if tail in witnessed
        else detectors.extra_dark_probability()
        for tail in tails
    ]
    expansion = outcomes_from_silences(optics.layout, early_dark_counts)
    return Space(certificate, alice, detectors, optics, Silences(optics), expansion, flags, ceilings)
