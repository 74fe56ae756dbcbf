"""The model's devices as doubles."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from flint import ctx

from qkdcore._model.arms import PhotonClass
from qkdcore._model.balls import Floats, Matrices, midpoints
from qkdcore._model.causes import Detectors
from qkdcore._model.flags import Flags, build_flags
from qkdcore._model.frame import alice_frame
from qkdcore._model.scenario import Source
from qkdcore._model.witnesses import Style

_BITS = 192


@dataclass(frozen=True, eq=False)
class Alice:
    """As in Frame."""

    probes: Matrices
    sent: Matrices
    keys: Matrices
    marginal: tuple[Floats, Floats]
    spreads: Floats


@lru_cache(maxsize=16)
def alice_of(source: Source, is_real: bool) -> Alice:
    with ctx.workprec(_BITS):
        frame, kind = alice_frame(source, is_real), float if is_real else complex
        sent, keys, lower, upper, spreads = map(
            midpoints, (frame.sent, frame.keys, *frame.marginal, frame.spreads)
        )
    return Alice(frame.probes, sent.astype(kind), keys.astype(kind), (lower, upper), spreads)


@dataclass(frozen=True, eq=False)
class Bob:
    """As in Detectors and Flags."""

    response: Floats
    kept: Floats
    charge_surplus: Floats
    extra_dark: float
    flags: Flags
    earnings: Floats
    balances: Floats
    couplings: Floats


@lru_cache(maxsize=16)
def bob_of(
    detectors: Detectors, key_bases: int, style: Style, classes: tuple[PhotonClass, ...], has_dark_set: bool
) -> Bob:
    with ctx.workprec(_BITS):
        response = detectors.response()
        kept = detectors.kept_chances(key_bases)
        flags = build_flags(detectors, key_bases, style, classes, has_dark_set)
        surplus = midpoints(detectors.charge_surplus()) if detectors.afterpulse_probability else np.zeros(0)
        return Bob(
            midpoints(response),
            midpoints(kept),
            surplus,
            float(detectors.extra_dark_probability().upper()),
            flags,
            *map(midpoints, (flags.earnings, flags.balances, flags.couplings)),
        )
