"""Weak duality for a sector in which Alice keeps a quantum register.

With a multiplier y on each constraint, every allowed state ρ has Σ y × (its value) ≥ Σ y × (the safe end). So

    Σ weight × entropy(ρ) − Σ price × Y ≥ Σ y × (the safe end),

if on each block and flag a linear lower bound W on the entropy has

    Σ weight × W ≻ Σ price(l, cause) A_l ⊗ M_cause + Σ y × (the constraint's operator).
"""

from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np
from flint import arb

from qkdcore._checker.blurs import price_references
from qkdcore._checker.certificate import Minorant, RenyiMinorant
from qkdcore._checker.minorants import linear_minorant
from qkdcore._checker.multipliers import Multipliers, least_value
from qkdcore._checker.space import Space
from qkdcore._errors import CertificationError
from qkdcore._model.balls import Balls, conjugate, is_positive_definite, mix, to_array
from qkdcore._model.sectors import Register, Sector

Minorants = Iterator[tuple[int, Minorant | RenyiMinorant]]  # those of a certificate, numbered


class _Priced(NamedTuple):
    """A block, or a flag."""

    kept: Balls  # [key basis]: Bob's kept operator
    prices: Balls  # the right side of the inequality


def least_over_states(
    space: Space, sector: Sector, y: Multipliers, minorants: Minorants, prices: Balls, weights: Balls
) -> arb:
    """A lower bound on Σ weights[key basis] × entropy(ρ) − Σ prices[l, cause] × Y(cause | l), for all ρ."""
    register = sector.register
    prices, bound = price_references(register.blurs, prices, y, space.detectors)
    on_causes = mix(prices, register.operators)  # Σ_l price(l, cause) A_l

    on_photons = np.full((space.threshold(sector) + 1, *on_causes.shape[1:]), arb(0))
    on_flags = on_causes[space.flags.causes] + _couplings(space, register, y)
    for group in space.constraints(sector):
        multipliers = y.take(group.name, len(group.least))
        bound += least_value(multipliers, group.least, group.most)
        on_photons = on_photons + mix(multipliers[:, None], group.on_photons)[0]
        on_flags = on_flags + mix(multipliers[:, None], group.on_flags)[0]

    blocks = _photon_blocks(space, on_causes, on_photons, space.detectors.kept_chances(len(weights)))
    flags = map(_Priced, space.flags.earnings.T[:, :, None, None], on_flags)
    for block in chain(blocks, flags):
        _require_dual_feasible(block, register, weights, minorants, space.certificate.order)
    return bound


def _couplings(space: Space, register: Register, y: Multipliers) -> Balls:
    """[flag]: an inequality Σ_f c_f σ_f ⪰ 0 takes the positive multiplier RR†, and adds c_f RR† to a flag."""
    size = register.dimension
    roots = y.take("couplings", len(space.flags.couplings), size, size, kind=register.probes.dtype)
    return mix(space.flags.couplings, roots @ conjugate(roots).swapaxes(1, 2))


def _photon_blocks(space: Space, on_causes: Balls, on_photons: Balls, kept: Balls) -> Iterator[_Priced]:
    """Those of 0 to k photons at Bob's. Their causes are the first ones, the outcomes of the light."""
    light = len(space.expansion)
    keeps = [space.silences.combination(mix(space.expansion, own[:light, None, None])) for own in kept]
    for photons, constraints in enumerate(on_photons):  # X ⊗ 1 = Σ_o X ⊗ M_o
        prices = space.silences.combination(mix(space.expansion, on_causes[:light] + constraints))
        for block in space.optics.blocks(photons):
            yield _Priced(np.array([keep(block) for keep in keeps]), prices(block))


def _require_dual_feasible(
    block: _Priced, register: Register, weights: Balls, minorants: Minorants, order: float
) -> None:
    """Σ weight × W − prices ≻ 0, with the certificate's next minorant for each key basis."""
    slack = -block.prices
    for kept, key_map, weight in zip(block.kept, register.key_maps, weights, strict=True):
        position, minorant = next(minorants, (0, None))
        if minorant is None:
            raise CertificationError("the certificate's blocks are not those of its receiver")
        index = position // len(weights)
        if (entropy := linear_minorant(minorant, kept, key_map, order, index)) is not None:
            slack = slack + to_array(entropy * weight)
    if not is_positive_definite(slack):
        raise CertificationError(f"the multipliers exceed the objective on block {index}")
