"""The model's devices as doubles."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from flint import ctx

from qkdcore._model.arms import PhotonClass
from qkdcore._model.balls import BITS, Floats, Matrices, midpoints
from qkdcore._model.causes import Detectors
from qkdcore._model.constraints import Constraints
from qkdcore._model.flags import Flags, build_flags
from qkdcore._model.sectors import Register
from qkdcore._model.witnesses import Style


@lru_cache(maxsize=64)
def in_doubles(register: Register) -> Register:
    kind = register.probes.dtype
    return Register(
        midpoints(register.operators).astype(kind),
        midpoints(register.key_maps).astype(kind),
        register.probes,
        (midpoints(register.marginal[0]), midpoints(register.marginal[1])),
        tuple(replace(blur, radii=midpoints(blur.radii)) for blur in register.blurs),
    )


@lru_cache(maxsize=16)
def independent_probes(register: Register) -> Matrices:
    """The first of them that span the rest."""
    probes = register.probes
    ranks = [
        np.linalg.matrix_rank(probes[: count + 1].reshape(count + 1, -1)) for count in range(len(probes))
    ]
    return probes[np.diff(ranks, prepend=0) > 0]


@lru_cache(maxsize=32)
def operators_of(group: Constraints) -> tuple[Matrices, Matrices]:
    """[n, row, a, a] and [flag, row, a, a]."""
    return midpoints(group.on_photons).swapaxes(0, 1), midpoints(group.on_flags).swapaxes(0, 1)


@dataclass(frozen=True, eq=False)
class Bob:
    """As in Detectors and Flags."""

    detectors: Detectors
    chances: Floats  # [setting]
    extra_dark: float
    response: Floats
    kept: Floats
    charge_surplus: Floats
    flags: Flags
    earnings: Floats
    couplings: Floats

    @property
    def causes(self) -> int:
        return int(self.response.shape[1])


@lru_cache(maxsize=16)
def bob_of(
    detectors: Detectors, key_bases: int, style: Style, classes: tuple[PhotonClass, ...], has_dark_set: bool
) -> Bob:
    with ctx.workprec(BITS):
        flags = build_flags(detectors, key_bases, style, classes, has_dark_set)
        surplus = midpoints(detectors.charge_surplus()) if detectors.afterpulse_probability else np.zeros(0)
        return Bob(
            detectors,
            np.array(detectors.layout.probabilities, dtype=float),
            float(detectors.extra_dark_probability().upper()),
            midpoints(detectors.response()),
            midpoints(detectors.kept_chances(key_bases)),
            surplus,
            flags,
            midpoints(flags.earnings),
            midpoints(flags.couplings),
        )
