"""The inequalities and the soft rows of an interior-point method.

Each finite end of an inequality is a side: sign × (value − end) = room ≥ 0, at a price ≥ 0. On the central
path room × price = μ. A soft row is a side with a barrier weight of its own, which stays as μ falls:
room = q + excess, price = list price + multiplier, and room × price = q × list price + μ. The excess and the
multiplier are kept beside those sums, whose digits they would not survive in.
"""

import numpy as np
from numpy.typing import NDArray

from qkdcore._problem import Floats
from qkdcore._solver.aim import Aim


class Sides:
    def __init__(
        self, lower: Floats, upper: Floats, soft: NDArray[np.bool_], weights: Floats, list_prices: Floats
    ) -> None:
        """All arguments are over the rows."""
        below, above = (np.flatnonzero(np.isfinite(end) & (lower < upper)) for end in (lower, upper))
        self.rows = np.concatenate([below, above, np.flatnonzero(soft)])
        self.signs = np.repeat([1.0, -1.0, 1.0], [len(below), len(above), int(soft.sum())])
        self.ends = np.concatenate([lower[below], -upper[above], lower[soft]])
        self.hard = len(below) + len(above)
        self.weights, self.list_prices = (weights * soft)[self.rows], (list_prices * soft)[self.rows]
        self._row_count = len(lower)

    def start(self, room: float, mu: float) -> None:
        hard = self.hard
        self.excess: Floats = np.concatenate([np.full(hard, room), mu / self.list_prices[hard:]])
        self.multiplier: Floats = np.concatenate([np.full(hard, mu / room), np.zeros(len(self.rows) - hard)])
        self.room, self.price = self.weights + self.excess, self.list_prices + self.multiplier

    def per_row(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self.rows, values, self._row_count))

    def row_multipliers(self) -> Floats:
        return self.per_row(self.signs * self.multiplier)

    def complementarity(self) -> float:
        return float(self.room[: self.hard] @ self.price[: self.hard])

    def offsets(self, values: Floats) -> Floats:
        return self.signs * values[self.rows] - self.ends - self.excess

    def penalties(self) -> tuple[float, float]:
        """What the soft rows add to the primal value, and what they take from the dual one."""
        soft = slice(self.hard, None)
        weights, list_prices = self.weights[soft], self.list_prices[soft]
        growth = _log_ratio(self.room[soft], self.excess[soft], np.maximum(weights, 1e-150))
        rise = _log_ratio(self.price[soft], self.multiplier[soft], list_prices)
        primal = list_prices @ (self.excess[soft] - weights * growth)
        return float(primal), float(weights @ (self.multiplier[soft] - list_prices * rise))

    def prepare(self, values: Floats) -> Floats:
        """Begin a step at these values of the rows. Returns each row's stiffness: price ÷ room."""
        self._offsets = self.offsets(values)
        self._products = self.excess * self.price + self.weights * self.multiplier
        self._stiffness = self.price / self.room
        return self.per_row(self._stiffness)

    def pull(self, aim: Aim) -> Floats:
        """Per row, the move of its multiplier that would reach the aim at a fixed value."""
        products = self._products
        if aim.barrier:
            products = products + aim.barrier * self.room_move * self.price_move
        self._centring = (aim.target - products) / self.room
        return self.per_row(self.signs * (self._centring - self._stiffness * self._offsets))

    def set_direction(self, value_moves: Floats) -> float:
        """Return the reciprocal of the longest step allowed."""
        self.room_move: Floats = self.signs * value_moves[self.rows] + self._offsets
        self.price_move: Floats = self._centring - self._stiffness * self.room_move
        return -float(np.minimum(self.room_move / self.room, self.price_move / self.price).min(initial=0))

    def advance(self, step: float) -> None:
        room, price = step * self.room_move, step * self.price_move
        self.room, self.excess = self.room + room, self.excess + room
        self.price, self.multiplier = self.price + price, self.multiplier + price


def _log_ratio(total: Floats, difference: Floats, base: Floats) -> Floats:
    """log(total ÷ base), where total = base + difference."""
    return np.where(total < base / 2, np.log(total / base), np.log1p(np.maximum(difference / base, -0.6)))
