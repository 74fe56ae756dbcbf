"""The sectors of Alice's station: what Eve sends her, by its photons in each mode.

With no photon, only a dark count makes her click. Up to a threshold, each block of her light is a quantum
register. More photons become flags, as Bob's do: Eve sets their cause, and they earn no key.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from flint import arb

from qkdcore._model.balls import Balls, Matrices, balls, midpoints, mix, per_precision
from qkdcore._model.causes import Detectors
from qkdcore._model.cover import Cover, cover_receiver
from qkdcore._model.flags import Flags, build_flags
from qkdcore._model.operators import Silences, outcomes_from_silences
from qkdcore._model.pairs import Pairs
from qkdcore._model.sectors import KEY_BITS, Alice, FreeWeights, Register, Sector, empty_register
from qkdcore._model.witnesses import Tail, witness_weights

MAX_STATION_PHOTONS = 3
_FAINT = 1e-5  # of an operator's largest pivot


@dataclass(frozen=True)
class StationAnalysis:
    cover: Cover  # with vertices, as a slot holds many modes of each kind
    photons: int  # her threshold
    tails: tuple[Tail, ...]  # of her witnesses, above that threshold


@per_precision
def describe_station(source: Pairs, analysis: StationAnalysis, is_real: bool) -> Alice:
    detectors, bases = Detectors.of(source.station), len(source.key_bases)
    optics, flags = (
        cover_receiver(source.station, analysis.cover),
        build_flags(detectors, 1, "strict", (), False),
    )
    response = detectors.response()[list(source.order)]  # [x, cause]
    expansion = outcomes_from_silences(optics.layout, (0.0,) * len(optics.layout.detectors))
    on_silences, silences = mix(response[:, : len(expansion)].T, expansion), Silences(optics)  # [x, S]
    labels, ones = np.arange(len(response)), balls(np.ones(len(response)))

    def sector(photons: int, register: Register, key_weights: Balls) -> Sector:
        return Sector(photons, register, labels, labels, ones, ones, key_weights[:, None])

    lit = [
        sector(photons, _register(mix(on_silences.T, silences.on(block)), bases, is_real), ones[:bases])
        for photons in range(1, analysis.photons + 1)
        for block in optics.blocks(photons)
    ]
    dark = on_silences.sum(axis=1)  # [x], as every set is silent without a photon
    even = np.array(
        [KEY_BITS * zero.min(one) for zero, one in dark[: KEY_BITS * bases].reshape(-1, KEY_BITS)]
    )
    vacuum = sector(0, empty_register(dark, bases), even)
    many = [
        sector(analysis.photons + 1, empty_register(response[:, cause], bases), 0 * even)
        for cause in flags.causes
    ]
    free = _rows_on_flags(detectors, flags, analysis.tails, before=len(lit) + 1)
    return Alice((*lit, vacuum, *many), 0 * ones, has_range=False, free_weights=free)


def _register(operators: Balls, key_bases: int, is_real: bool) -> Register:
    """A_x is her own M_x, with its dark counts. The key map stacks roots of her two single clicks."""
    size = operators.shape[-1]
    roots = [_root(operator) for operator in operators[: KEY_BITS * key_bases]]
    key_maps = np.full((len(roots), max(1, *map(len, roots)), size), arb(0))
    for key_map, rows in zip(key_maps, roots, strict=True):
        key_map[: len(rows)] = np.array(rows).reshape(-1, size)
    trace = balls([1.0])
    return Register(
        operators, key_maps.reshape(key_bases, KEY_BITS, -1, size), _probes(size, is_real), (trace, trace)
    )


def _root(operator: Balls) -> list[Balls]:
    """The rows of a K with K†K ⪯ M, which can only lower the entropy. Each is a step of Cholesky's
    factorization, and leaves a positive rest. Faint rows are left out."""
    rows: list[Balls] = []
    least = _FAINT * midpoints(operator.diagonal()).real.max()
    while (pivots := midpoints(operator.diagonal()).real).max() > least:
        j = int(np.argmax(pivots > 0.47 * pivots.max()))  # the first large one, so that no tie decides
        rows.append(operator[j] / operator[j, j].real.sqrt())
        operator = operator - np.outer(operator[:, j], operator[j]) / operator[j, j].real
    return rows


def _probes(size: int, is_real: bool) -> Matrices:
    """The identity, and then what completes it to a basis of the Hermitian matrices."""
    units = np.eye(size)
    pairs = [np.outer(units[j], units[k]) for j, k in combinations(range(size), 2)]
    probes = [units, *map(np.diag, units[1:]), *(each + each.T for each in pairs)]
    return np.array(probes if is_real else [*probes, *(1j * (each - each.T) for each in pairs)])


def _rows_on_flags(detectors: Detectors, flags: Flags, tails: tuple[Tail, ...], before: int) -> FreeWeights:
    """Whatever Bob sees, her settings keep their probabilities on her flags, and those of many photons show
    each witness: Σ (F − τ) W ≥ −τ ε Σ_all W. Here ε is for her further dark clicks, which are among them."""
    none = balls(np.zeros(before))
    balances = [np.concatenate([none, row]) for row in flags.balances if len(detectors.layout.settings) > 1]
    shown = []
    for tail in tails:
        counted, of_flags = flags.counted_by(tail), balls(np.zeros(len(flags.causes)))
        of_flags[counted] = (
            balls(witness_weights(detectors.layout, tail.witness, "strict")[0, flags.causes[counted]])
            - tail.minimum
        )
        shown.append(np.concatenate([none, of_flags]) + detectors.extra_dark_probability() * tail.minimum)
    coefficients = np.array(balances + shown, object).reshape(-1, before + len(flags.causes))
    return FreeWeights(coefficients, np.arange(len(coefficients)) < len(balances))
