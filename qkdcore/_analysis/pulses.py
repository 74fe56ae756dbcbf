"""Eve's attack on the pulses of other than one photon, as distributions of causes."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from flint import ctx
from numpy.typing import NDArray

from qkdcore._model.balls import Floats
from qkdcore._model.causes import Detectors
from qkdcore._model.scenario import Source
from qkdcore._model.source import MORE, photon_number_range, sending_probabilities
from qkdcore._observations import doubles

_NEGLIGIBLE = 1e-30  # pulses rarer than this are left out of the solve; the checker still charges for them


@dataclass(frozen=True, eq=False)
class Pulses:
    """The distributions, as far as they occur: the vacuum's; one for each photon number from 2 up and each
    state; one for each intensity and state with more photons; and the spare weight of each range."""

    sending: Floats  # [i, x]: π(i, x)
    least: Floats  # [i, x, m]: the least P(m | i, x)
    has_vacuum: bool
    mixing: Floats  # [distribution, i, x]: its least weight in P(o | i, x)
    totals: Floats  # [distribution, setting]: what it adds up to
    settings: Floats  # [cause, setting]: 1 where the cause belongs to Bob's setting
    chances: Floats  # [setting]
    ranged: tuple[tuple[int, int], ...]  # the (i, x) of the spare weights, which are the last distributions
    leeway: (
        Floats  # [distribution, spare]: how much of it the spare weight may hold; −1 for that weight itself
    )
    one_photon_leeway: Floats  # [x, spare]

    @property
    def unknowns(self) -> int:
        return len(self.mixing) * len(self.settings)

    def split(self, rows: Floats) -> tuple[Floats, Floats]:
        """From rows[i, x, cause, row] to rows on one photon's causes, and on the unknowns."""
        count = rows.shape[3]
        one_photon = (self.least[:, :, 1, None, None] * rows).sum(axis=0)
        others = self.mixing.reshape(-1, self.sending.size) @ rows.reshape(self.sending.size, -1)
        return one_photon.reshape(-1, count), others.reshape(-1, count)


@lru_cache(maxsize=8)
def sending_doubles(source: Source) -> Floats:
    """[i, x]: π(i, x)."""
    with ctx.workprec(128):
        return doubles(sending_probabilities(source))


@lru_cache(maxsize=4)
def model_pulses(source: Source, detectors: Detectors) -> Pulses:
    with ctx.workprec(128):
        low, high = photon_number_range(source)
        sending, least, gaps = sending_doubles(source), doubles(low), doubles(high - low)
        spare = doubles(1 - low.sum(axis=2))
    sent = sending > 0
    cells, states = np.eye(sent.size).reshape(-1, *sent.shape), np.eye(sent.shape[1])
    # Each distribution as its photon number, and the intensities and states that share it.
    shared: list[tuple[int, NDArray[np.floating]]] = [
        (0, 1.0 * sent),
        *((m, sent * x) for m in range(2, MORE) for x in states),
        *((MORE, sent * c) for c in cells),
    ]
    shared = [(m, users) for m, users in shared if ((least + gaps)[:, :, m] * users).max() > _NEGLIGIBLE]
    ranged = sent & (spare > _NEGLIGIBLE)
    spares = cells[ranged.ravel()]

    def weights(ends: Floats) -> Floats:
        return np.array([ends[:, :, m] * users for m, users in shared]).reshape(-1, *sent.shape)

    chances = np.array(detectors.layout.probabilities, dtype=float)
    return Pulses(
        sending,
        least,
        has_vacuum=bool(shared) and shared[0][0] == 0,
        mixing=np.concatenate([weights(least), spares]),
        totals=np.outer(np.concatenate([np.ones(len(shared)), spare[ranged]]), chances),
        settings=np.eye(len(chances))[detectors.settings],
        chances=chances,
        ranged=tuple((i, x) for i, x in np.argwhere(ranged).tolist()),
        leeway=np.concatenate([weights(gaps)[:, ranged], -np.eye(len(spares))]),
        one_photon_leeway=(states[:, None] * gaps[:, :, 1])[:, ranged],
    )
