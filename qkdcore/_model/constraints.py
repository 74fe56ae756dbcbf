"""What the state ρ of a sector must obey, in named groups of linear rows.

None of them looks at Bob's light but for its photon number. So with ρ_n for Alice's register beside the
blocks of n photons, and σ_f for it beside the flag f, each row reads

    least ≤ Σ_n Tr(on_photons[n] ρ_n) + Σ_f Tr(on_flags[f] σ_f) ≤ most.

The solver, the proof and the test of an example all take their rows from `constraints_of`.
"""

from dataclasses import dataclass

import numpy as np
from flint import arb

from qkdcore._model.balls import Balls, balls, per_precision
from qkdcore._model.causes import Detectors
from qkdcore._model.flags import Flags
from qkdcore._model.sectors import Register
from qkdcore._model.witnesses import EXTRA_DARK, Style, Tail, witness_operators


@dataclass(frozen=True, eq=False)
class Constraints:
    name: str
    on_photons: Balls  # [row, n, a, a], for n up to the threshold k
    on_flags: Balls  # [row, flag, a, a]
    least: Balls  # [row]; an end may be infinite
    most: Balls


def constraints_of(
    register: Register,
    detectors: Detectors,
    flags: Flags,
    style: Style,
    photons: int,
    tails: tuple[Tail, ...],
    ceilings: list[arb],
) -> tuple[Constraints, ...]:
    """`ceilings` bound the observed value of each tail's witness."""
    return (
        _marginal(register, flags, photons),
        _balance(register, flags, photons),
        _weight(register, flags, photons, tails, ceilings),
        _shown(register, detectors, flags, style, photons, tails),
    )


def _zeros(register: Register, *shape: int) -> Balls:
    return np.full((*shape, register.dimension, register.dimension), arb(0))


@per_precision
def _marginal(register: Register, flags: Flags, photons: int) -> Constraints:
    """Eve cannot touch Alice's register: Tr[(probe ⊗ 1) ρ] lies within its limits."""
    probes = balls(register.probes[: len(register.marginal[0])])[:, None]
    on_photons, on_flags = (np.repeat(probes, count, axis=1) for count in (photons + 1, len(flags.causes)))
    return Constraints("marginal", on_photons, on_flags, *register.marginal)


@per_precision
def _balance(register: Register, flags: Flags, photons: int) -> Constraints:
    """Eve does not choose Bob's setting: in a set of flags, Σ_{f in a setting} σ_f = P(setting) Σ_f σ_f."""
    rows = len(flags.balances) * len(register.probes)
    on_flags = flags.balances[:, None, :, None, None] * balls(register.probes)[:, None]
    on_flags, zero = on_flags.reshape(rows, *on_flags.shape[2:]), balls(np.zeros(rows))
    return Constraints("balance", _zeros(register, rows, photons + 1), on_flags, zero, zero)


def _weight(
    register: Register, flags: Flags, photons: int, tails: tuple[Tail, ...], ceilings: list[arb]
) -> Constraints:
    """P(more than j photons) ≤ (the witness's observed value) ÷ τ, with both sides negated."""
    identity = balls(np.eye(register.dimension))
    on_photons = _zeros(register, len(tails), photons + 1)
    on_flags = _zeros(register, len(tails), len(flags.causes))
    for row, tail in enumerate(tails):
        on_photons[row, tail.above + 1 :] = on_flags[row, flags.counted_by(tail)] = -identity
    least = [-ceiling / tail.minimum for ceiling, tail in zip(ceilings, tails, strict=True)]
    return Constraints(
        "weight", on_photons, on_flags, np.array(least, object), np.full(len(tails), arb.pos_inf())
    )


@per_precision
def _shown(
    register: Register,
    detectors: Detectors,
    flags: Flags,
    style: Style,
    photons: int,
    tails: tuple[Tail, ...],
) -> Constraints:
    """Strict flags of many photons show each witness: Tr F ρ_flags − τ Tr ρ_flags ≥ −τ ε.

    ε is the weight of the further dark clicks, if these are among those flags for want of a set of their own.
    """
    identity = balls(np.eye(register.dimension))
    has_dark_set = any(tail.witness == EXTRA_DARK for tail in tails)
    unwitnessed = arb(0) if has_dark_set else detectors.extra_dark_probability()
    least = np.full(len(tails), arb.neg_inf())
    on_flags = _zeros(register, len(tails), len(flags.causes))
    for row, tail in enumerate(tails):
        if style == "strict" and tail.above == photons and tail.witness != EXTRA_DARK:
            least[row] = -unwitnessed * tail.minimum
            counted = flags.counted_by(tail)
            witness = witness_operators(detectors.layout, tail.witness, style, register.dimension)
            on_flags[row, counted] = witness[flags.causes[counted]] - identity * tail.minimum
    on_photons = _zeros(register, len(tails), photons + 1)
    return Constraints("flags", on_photons, on_flags, least, np.full(len(tails), arb.pos_inf()))
