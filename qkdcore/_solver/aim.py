"""What one direction of the interior-point method aims at."""

from typing import NamedTuple


class Aim(NamedTuple):
    target: float  # the complementarity μ
    # The shares of the predictor's second-order terms that the direction allows for:
    barrier: float = 0.0
    entropy: float = 0.0
    largest_bend: float = 0.0  # the squared Newton decrement up to which the entropy's term is believed
