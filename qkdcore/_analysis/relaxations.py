"""One analysis of one receiver: its cover, its threshold, and what becomes of more photons."""

from dataclasses import dataclass

from qkdcore._caveats.outline import analysis_name, stations_name
from qkdcore._limits import Size, problem_size
from qkdcore._model.arms import PhotonClass, photon_classes
from qkdcore._model.cover import Cover, cover_receiver
from qkdcore._model.optics import Optics
from qkdcore._model.scenario import Column, Receiver
from qkdcore._model.witnesses import Style, witness_dark_count


@dataclass(frozen=True)
class Relaxation:
    """One analysis of one receiver. It does not depend on the observations."""

    cover: Cover
    style: Style
    photons: int
    optics: Optics
    witness_dark_count: Column  # the dark counts that the witnesses include
    starts: tuple[int, ...] = ()  # of the classes of photon numbers in which one arm vouches for the other
    station: "Relaxation | None" = None  # of an entangled link: Alice's side. All above is Bob's.

    @property
    def classes(self) -> tuple[PhotonClass, ...]:
        return photon_classes(self.optics, self.starts)

    @property
    def has_witnesses(self) -> bool:
        """Lossless vertices have many blocks to search, and but for a station their classes do instead."""
        return (
            self.style != "cutoff"
            and self.photons > 0
            and (self.optics.layout.is_station or not (self.optics.lossless and self.optics.vertices))
        )

    @property
    def name(self) -> str:
        own = analysis_name(self.cover, self.style, self.photons, self.starts)
        return stations_name(own, self.station.cover, self.station.photons) if self.station else own

    @property
    def only_refutes(self) -> bool:
        """It tests whether the table is bright enough for the counts. Its rate is valid but not used, as
        a dim part of a scan could then get less key than the whole."""
        return self.cover.loss == "peak"

    @property
    def povm_depth(self) -> int:
        """Photons per mode that the stages need; one value for the usual thresholds, so that they share."""
        if self.optics.vertices:
            return 1
        return max(self.photons + 4, 12) if len(self.optics.layout.settings) > 1 else max(self.photons + 1, 5)

    @property
    def size(self) -> Size:
        return problem_size(self.optics.shared_modes, self.photons, self.optics.vertices)


def relax(
    receiver: Receiver, cover: Cover, style: Style, photons: int, starts: tuple[int, ...] = ()
) -> Relaxation:
    optics = cover_receiver(receiver, cover)
    return Relaxation(cover, style, photons, optics, witness_dark_count(receiver, style), starts)
