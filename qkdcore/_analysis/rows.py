"""The rows of a problem, in named groups, and how a blur adds to them.

As the checker carries prices from the pulses back to the sectors, so the rows' coefficients are carried here.
"""

from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qkdcore._model.balls import Floats
from qkdcore._model.sectors import Blur

# P = P₀ + 2rc + r²b, for an auxiliary block [[P₀, c], [c, b]] ⪰ 0. These are its three features.
REFERENCE, SHIFT, SPREAD = range(BLUR_FEATURES := 3)


class Group(NamedTuple):
    size: int
    lower: ArrayLike
    upper: ArrayLike
    nonnegative: ArrayLike = False  # whether a row's operator is positive semidefinite


def named_slices(sizes: dict[str, int]) -> dict[str, slice]:
    ends = accumulate(sizes.values())
    return {name: slice(end - size, end) for (name, size), end in zip(sizes.items(), ends, strict=True)}


@dataclass(frozen=True, eq=False)
class Rows:
    places: dict[str, slice]
    lower: Floats
    upper: Floats
    nonnegative: np.ndarray

    @classmethod
    def of(cls, groups: dict[str, Group]) -> "Rows":
        places = named_slices({name: group.size for name, group in groups.items()})
        count = sum(group.size for group in groups.values())
        lower, upper, nonnegative = np.zeros(count), np.zeros(count), np.zeros(count, dtype=bool)
        for group, place in zip(groups.values(), places.values(), strict=True):
            if group.size:
                lower[place], upper[place], nonnegative[place] = group[1:]
        return cls(places, lower, upper, nonnegative)

    def indices(self, name: str) -> np.ndarray:
        return np.arange(self.places[name].start, self.places[name].stop)

    def coefficients(self, *shape: int) -> Floats:
        """Zeros, as [*shape, row]. One further column is for the linear part of the objective."""
        return np.zeros((*shape, len(self.lower) + 1))


def blur_groups(blur: Blur, causes: int, chances: Floats) -> dict[str, Group]:
    cells, totals = len(blur.targets) * causes, np.tile(chances, len(blur.targets))
    return {
        f"{blur.name} references": Group(cells, 0, 0),
        f"{blur.name} spreads": Group(cells, 0, np.inf)
        if blur.limited_by
        else Group(len(totals), -np.inf, totals),
        f"{blur.name} totals": Group(len(totals) * blur.is_normalized, totals, totals),
    }


def spread_rows(blur: Blur, rows: Rows, settings: np.ndarray) -> np.ndarray:
    """[target, cause]: the row that limits b. settings[cause] is Bob's."""
    own = rows.indices(f"{blur.name} spreads").reshape(len(blur.targets), -1)
    return own if blur.limited_by else own[:, settings]


def through_blurs(blurs: tuple[Blur, ...], on_true: Floats, rows: Rows, settings: np.ndarray) -> list[Floats]:
    """Turns on_true[label, cause, row] into the coefficients on the references, in place.

    Returns those on the features of the auxiliary blocks: for each blur, [target, cause, feature, row].
    """
    causes, on_blocks = np.arange(len(settings)), list[Floats]()
    for blur in reversed(blurs):
        targets, own = np.array(blur.targets)[:, None], np.arange(len(blur.targets))[:, None]
        if blur.is_normalized:
            totals = rows.indices(f"{blur.name} totals").reshape(len(targets), -1)
            on_true[targets, causes, totals[:, settings]] = 1
        block = rows.coefficients(len(targets), len(causes), BLUR_FEATURES)
        block[:, :, SHIFT] = on_true[blur.targets]
        references = rows.indices(f"{blur.name} references").reshape(len(targets), -1)
        on_true[targets, causes, references], block[own, causes, REFERENCE, references] = 1, -1
        spreads = spread_rows(blur, rows, settings)
        block[own, causes, SPREAD, spreads] = -1 if blur.limited_by else 1
        for label in blur.limited_by:
            on_true[label, causes, spreads] = 1
        on_blocks.insert(0, block)
    return on_blocks
