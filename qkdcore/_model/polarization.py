"""The polarization of a state, or the one that an output sees. Any qubit will do, such as two time bins."""

import math
from dataclasses import dataclass

import numpy as np
from flint import acb, arb

from qkdcore._model.balls import Balls, per_precision

QUBIT = 2  # the dimension of one photon's polarization


@dataclass(frozen=True)
class Polarization:
    """The Stokes vector purity × (cos 2a cos 2e, sin 2a cos 2e, sin 2e), for a polarizer at the angle a."""

    angle_deg: float
    ellipticity_deg: float = 0.0
    purity: float = 1.0  # in [0, 1]; below 1 for a leaky polarizer

    @classmethod
    def along(cls, stokes: tuple[float, float, float], purity: float = 1.0) -> "Polarization":
        linear, diagonal, circular = stokes
        angle, ellipticity = math.atan2(diagonal, linear), math.atan2(circular, math.hypot(linear, diagonal))
        return cls(math.degrees(angle) / 2 % 180, math.degrees(ellipticity) / 2, purity)

    @property
    def is_real(self) -> bool:
        return not self.ellipticity_deg

    @per_precision
    def stokes(self, rotation_deg: float = 0.0) -> Balls:
        """From the double angles, so that the ideal states come out exact."""
        sine, cosine = ((arb(self.angle_deg) + rotation_deg) / 90).sin_cos_pi()
        circular, linear = (arb(self.ellipticity_deg) / 90).sin_cos_pi()
        return np.asarray(np.array([cosine * linear, sine * linear, circular]) * arb(self.purity))

    @per_precision
    def operator(self, rotation_deg: float = 0.0) -> Balls:
        """(1 + S·σ) ÷ 2 in the basis H, V. For a pure state this is its projector."""
        z, x, y = self.stokes(rotation_deg)
        above, below = (x, x) if self.is_real else (acb(x, -y), acb(x, y))
        return np.array([[1 + z, above], [below, 1 - z]]) / 2

    def ket(self) -> Balls:
        """Of the pure state in this direction."""
        sine, cosine = (arb(self.angle_deg) / 180).sin_cos_pi()
        if self.is_real:
            return np.array([cosine, sine])
        minor, major = (arb(self.ellipticity_deg) / 180).sin_cos_pi()
        return np.array([acb(cosine * major, -sine * minor), acb(sine * major, cosine * minor)])


NAMED = {
    "H": Polarization(0.0),
    "V": Polarization(90.0),
    "D": Polarization(45.0),
    "A": Polarization(135.0),
    "R": Polarization(0.0, 45.0),
    "L": Polarization(0.0, -45.0),
}
