"""The multipliers of a certificate. Each step of the proof takes those of its own group of constraints."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from qkdcore._checker.devices import require
from qkdcore._model.balls import Balls, Matrices, balls


class Multipliers:
    def __init__(self, stored: Mapping[str, Matrices]) -> None:
        self._left = {name: values for name, values in stored.items() if values.size}
        require({"a number that is no finite double": all(np.isfinite(y).all() for y in self._left.values())})
        self.largest = max((float(np.abs(y).max()) for y in self._left.values()), default=0.0)

    def take(self, name: str, *shape: int, kind: Any = np.float64) -> Balls:
        """As exact balls. A group without rows needs no entry. Several sectors take turns on a flat group."""
        values = self._left.pop(name, np.zeros(0, kind))
        if values.ndim == len(shape) == 1 and len(values) > shape[0]:
            values, self._left[name] = np.split(values, [shape[0]])
        require({"the multipliers' shape": values.shape == shape or not (values.size or all(shape))})
        require({"a number that is no finite double": values.dtype == kind})
        return balls(values.reshape(shape))

    def require_all_taken(self) -> None:
        require({"the multipliers' shape": not self._left})


def least_value(y: Balls, least: Balls, most: Balls) -> Any:
    """The least that Σ y × value can be, where each value lies between `least` and `most`."""
    used = y != 0
    ends = np.where(y > 0, least, most)[used]
    require(
        {"a multiplier's sign, or a bound that the table cannot give,": all(end.is_finite() for end in ends)}
    )
    return (y[used] * ends).sum()
