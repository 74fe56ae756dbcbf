"""Alice, as a list of sectors. This is all that the proof knows of her.

Each pulse (i, x) is a mixture of components, such as its photon numbers, and Eve has one attack for each
*sector* of components. There she prepares a state ρ of Alice's register and Bob's light, and the label l has

    Y(cause | l) = Tr[(A_l ⊗ M_cause) ρ].

A pulse's P(cause | i, x) lies between Σ least × Y and Σ most × Y over its components. A register of
dimension 1 holds nothing, and Y is then any distribution. A flaw of the source changes weights or adds a
blur.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from qkdcore._model.balls import Balls, Matrices

KEY_BITS = 2  # the values of the key bit


@dataclass(frozen=True, eq=False)
class Blur:
    """The true state of each target is near a reference state: |√P − √P₀| ≤ radius × √b, for each cause."""

    name: str  # of its group of constraints
    targets: list[int]  # labels, or pulses
    radii: Balls  # [target]
    limited_by: list[int]  # b is at most the sum of the P of these; without any, b is any distribution
    is_normalized: bool  # whether the P of each target add up to 1


@dataclass(frozen=True, eq=False)
class Register:
    """Alice's side of a sector, of dimension a."""

    operators: Balls  # [label, a, a]: A_l
    key_maps: Balls  # [key basis, key bit, r, a]: K, for any r. The key is drawn from KρK†.
    probes: Matrices  # [probe, a, a]: Hermitian, and spanning all such matrices of the problem's kind
    marginal: tuple[Balls, Balls]  # [probe]: the least and the greatest Tr[(probe ⊗ 1) ρ]
    blurs: tuple[Blur, ...] = ()  # from the Y of its labels to the true ones, one after the other

    @property
    def dimension(self) -> int:
        return int(self.operators.shape[-1])


@dataclass(frozen=True, eq=False)
class Sector:
    photons: int
    register: Register
    pulses: NDArray[np.intp]  # [component]: the pulse that it belongs to, as i × (the number of states) + x
    labels: NDArray[np.intp]  # [component]
    least: Balls  # [component]: its weight in its pulse
    most: Balls
    key_weights: (
        Balls  # [key basis, i]: w(i, m), the weight of the key rounds whose two bits are equally likely
    )


@dataclass(frozen=True, eq=False)
class Alice:
    sectors: tuple[Sector, ...]
    spare: Balls  # [pulse]: 1 − Σ least
    has_range: bool  # whether any weight is uncertain
    blurs: tuple[Blur, ...] = ()  # from the P(cause | i, x) of these components to the true ones
