"""The size of a problem, counted without building it, and the limits on it.

Stored certificates must stay within these limits to verify, so none may ever be lowered.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from math import comb, factorial, perm, prod

from qkdcore._errors import InputError
from qkdcore._model.scenario import Receiver

MAX_PHOTONS = 12
MAX_BLOCK_DIMENSION = 64
MAX_BLOCKS = 2500
MAX_HESSIAN_ENTRIES = 20_000_000
# The search for the effective error's tail: its furthest photon number, and the eigenvalue work of one.
MAX_HORIZON = 16
MOST_WORK = 30_000_000


@dataclass(frozen=True)
class Size:
    blocks: int
    largest: int  # the dimension of the largest block, Alice included
    entries: int  # of one operator on all blocks
    hessian_entries: int

    @property
    def fits(self) -> bool:
        return (
            self.blocks <= MAX_BLOCKS
            and self.largest <= MAX_BLOCK_DIMENSION
            and self.hessian_entries <= MAX_HESSIAN_ENTRIES
        )


def responding_modes(receiver: Receiver) -> int:
    return len(receiver.modes) if receiver.efficiency_errors else sum(map(any, receiver.modes))


def _partitions(total: int, largest: int) -> Iterator[tuple[int, ...]]:
    if not total:
        yield ()
    for first in range(min(total, largest), 0, -1):
        for rest in _partitions(total - first, first):
            yield (first, *rest)


@cache
def block_census(modes: int, photons: int, vertices: bool) -> dict[int, int]:
    """How many blocks of exactly `photons` photons have each dimension, Alice included."""
    if vertices:
        return {2 ** (photons + 1): comb(modes + photons - 1, photons) if modes else int(not photons)}
    census: Counter[int] = Counter()
    for shape in _partitions(photons, photons):
        if len(shape) <= modes:
            orderings = prod(map(factorial, Counter(shape).values()))
            census[2 * prod(n + 1 for n in shape)] += perm(modes, len(shape)) // orderings
    return dict(census)


@cache
def problem_size(modes: int, photons: int, vertices: bool) -> Size:
    census = [item for n in range(photons + 1) for item in block_census(modes, n, vertices).items()]
    return Size(
        blocks=sum(count for _, count in census),
        largest=max(dimension for dimension, count in census if count),
        entries=sum(count * dimension**2 for dimension, count in census),
        hessian_entries=sum(count * comb(dimension + 1, 2) ** 2 for dimension, count in census),
    )


def eigenvalue_work(modes: int, photons: int, vertices: bool) -> int:
    """Σ dimension³ over the blocks of exactly `photons` photons, with each block's fixed cost."""
    return sum(
        count * (dimension**3 + 5000) for dimension, count in block_census(modes, photons, vertices).items()
    )


def require_size(modes: int, photons: int, vertices: bool, advice: str = "") -> None:
    """Refuse a problem past the limits."""
    if photons > MAX_PHOTONS:
        raise InputError(f"analysis.photons is {photons}, above the limit of {MAX_PHOTONS}: reduce it.")
    size = problem_size(modes, photons, vertices)
    if size.fits:
        return
    smaller = [k for k in range(1, photons) if problem_size(modes, k, vertices).fits]
    remedies = [f"reduce analysis.photons to {smaller[-1]}"] if smaller else []
    remedies += [advice] if advice else []
    raise InputError(
        f"The problem is too large: {modes} {'bounding ' * vertices}modes with photons = {photons} give "
        f"{size.blocks:,} blocks of dimension up to {size.largest}, with {size.hessian_entries:,} Hessian "
        f"entries. The limits are {MAX_BLOCKS:,}, {MAX_BLOCK_DIMENSION} and {MAX_HESSIAN_ENTRIES:,}. "
        f"To fit, {', or '.join([*remedies, 'list fewer modes'])}."
    )
