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
from flint import arb
from numpy.typing import NDArray

from qkdcore._model.balls import Balls, Matrices, balls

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
    marginal: tuple[
        Balls, Balls
    ]  # the least and the greatest Tr[(probe ⊗ 1) ρ], for the first so many probes
    blurs: tuple[Blur, ...] = ()  # from the Y of its labels to the true ones, one after the other

    @property
    def dimension(self) -> int:
        return int(self.operators.shape[-1])


def empty_register(chances: Balls, key_bases: int) -> Register:
    """Of dimension 1, with a probability for each label. The key map (1, 1) ÷ √2 is an even bit of which
    nothing is sent."""
    even_bit = np.full((key_bases, KEY_BITS, 1, 1), arb(KEY_BITS).rsqrt())
    return Register(chances[:, None, None], even_bit, np.ones((1, 1, 1)), (balls([1.0]), balls([1.0])))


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
class FreeWeights:
    """Where Eve prepares Alice's light too, she chooses each sector's weight W. They add up to 1, and for
    each of Bob's causes and each row, Σ_sectors coefficient × W × P(cause | sector) is at least 0, or exactly
    0."""

    coefficients: Balls  # [row, sector]
    is_equality: NDArray[np.bool_]  # [row]


@dataclass(frozen=True, eq=False)
class Alice:
    sectors: tuple[Sector, ...]
    spare: Balls  # [pulse]: 1 − Σ least
    has_range: bool  # whether any weight is uncertain
    blurs: tuple[Blur, ...] = ()  # from the P(cause | i, x) of these components to the true ones
    free_weights: FreeWeights | None = None  # if set, each sector's weights are further multiplied by its W
