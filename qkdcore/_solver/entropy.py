"""The objective D(σ ‖ Zσ) and its derivatives, on a stack of blocks."""

import numpy as np

from qkdcore._problem import Floats
from qkdcore._solver.symmetric import congruence, from_spectrum, packing

# Added to the spectrum of σ ÷ Tr σ. Any tangent is a lower bound, so a singular σ needs no special case.
_FLOOR = 2e-15
_LN2 = float(np.log(2))


class Tangent:
    """The objective, in bits, near σ = BBᵀ. Derivatives are with respect to X in σ = BXBᵀ, at X = 1."""

    def __init__(self, root: Floats) -> None:
        """`root` is B, as [block, key value, output, n]."""
        blocks, keys, outputs, size = root.shape
        self.trace = np.einsum("bkij,bkij->b", root, root)
        pinched = root / np.sqrt(np.maximum(self.trace, 1e-300))[:, None, None, None]
        whole = pinched.reshape(blocks, keys * outputs, size)
        self._whole, self._pinched = _Spectrum(whole), _Spectrum(pinched)
        gradient = self._whole.gradient() - self._pinched.gradient().sum(axis=1)
        self.gradient: Floats = gradient * (self.trace / _LN2)[:, None, None]
        self.value = float(np.einsum("bii->", self.gradient))  # the objective is homogeneous

    def hessian(self) -> Floats:
        """On packed vectors, from the divided differences of the logarithm."""
        whole, pinched = self._whole.hessian_root(), self._pinched.hessian_root()
        pinched = pinched.reshape(len(whole), -1, whole.shape[-1])
        hessian = whole.mT @ whole
        hessian -= pinched.mT @ pinched
        hessian *= (self.trace / _LN2)[:, None, None]
        return hessian

    def logarithms(self, margin: float) -> tuple[Floats, Floats]:
        """L and T with Z(exp L) ≺ exp T, by a margin that covers the rounding of both."""
        whole, pinched = self._whole, self._pinched
        log_state = from_spectrum(np.log(whole.values + margin), whole.vectors)
        return log_state, from_spectrum(np.log(pinched.values + 2 * margin) + 8 * margin, pinched.vectors)


class _Spectrum:
    """Tr σ log σ for σ = BXBᵀ near X = 1, without its linear part, which cancels between σ and Zσ."""

    def __init__(self, root: Floats) -> None:
        values, self.vectors = np.linalg.eigh(root @ root.mT)
        self.values = np.maximum(values, 0) + _FLOOR
        self._rotated = self.vectors.mT @ root

    def gradient(self) -> Floats:
        return self._rotated.mT @ (self._rotated * np.log(self.values)[..., None])

    def hessian_root(self) -> Floats:
        pairs = packing(self.values.shape[-1])
        small, large = self.values.take(pairs.rows, axis=-1), self.values.take(pairs.columns, axis=-1)
        excess = np.maximum(large / small - 1, 1e-16)  # eigh sorts the values
        root = congruence(self._rotated)
        root *= np.sqrt(np.log1p(excess) / (excess * small))[..., None]
        return root
