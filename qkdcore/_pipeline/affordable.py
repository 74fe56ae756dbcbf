"""A small file must not be able to ask for a year of checking."""

from qkdcore._checker.certificate import Certificate
from qkdcore._errors import CertificationError
from qkdcore._limits import MAX_HORIZON, MOST_WORK, eigenvalue_work, require_size, responding_modes
from qkdcore._model.cover import cover_receiver
from qkdcore._model.pairs import Pairs


def require_affordable(certificate: Certificate) -> None:
    receiver, photons = certificate.scenario.receiver, certificate.photons
    if certificate.cover.modes in ("listed", "corners") and certificate.cover.one_box_from != 1:
        require_size(responding_modes(receiver), max(photons, 1), vertices=False)
    optics = cover_receiver(receiver, certificate.cover)
    require_size(optics.shared_modes, photons, optics.vertices)
    if (station := certificate.station) and isinstance(source := certificate.scenario.source, Pairs):
        if station.cover.modes == "corners":
            require_size(responding_modes(source.station), station.photons, vertices=False)
        hers = cover_receiver(source.station, station.cover)
        require_size(hers.shared_modes, station.photons, vertices=True)
    for tail in certificate.tails:
        if tail.horizon > photons + 1 and (
            tail.horizon > MAX_HORIZON
            or eigenvalue_work(optics.shared_modes, tail.horizon, optics.vertices) > MOST_WORK
        ):
            raise CertificationError(f"the horizon of its {tail.witness} tail is past the size limit")
