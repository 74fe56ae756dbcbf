"""The entropies f(σ) = D(σ ‖ Zσ) and h_α(σ) with their derivatives, on a stack of blocks."""

from functools import cached_property

import numpy as np

from qkdcore._problem import Floats, Matrices
from qkdcore._solver.symmetric import adjoint, congruence, from_spectrum, packing_for

# Added to the spectrum of σ ÷ Tr σ. Any tangent is a lower bound, so a singular σ needs no special case.
_FLOOR = 2e-15
_LN2 = float(np.log(2))


class Tangent:
    """The entropy, in bits, near σ = BB†. Derivatives are with respect to X in σ = BXB†, at X = 1."""

    def __init__(self, root: Matrices, order: float = 1.0) -> None:
        """`root` is B, as [block, key value, output, n], and `order` is α, or 1 for f."""
        blocks, keys, outputs, size = root.shape
        self.trace, self._order = np.einsum("bkij,bkij->b", root, root.conj()).real, order
        self._root = root / np.sqrt(np.maximum(self.trace, 1e-300))[:, None, None, None]
        self._whole = whole = _Spectrum(self._root.reshape(blocks, keys * outputs, size))
        if order == 1:
            gradient = whole.gradient() - self._pinched.gradient().sum(axis=1)
        else:
            gradient = adjoint(whole.rotated) @ self._renyi_gradient(margin=0)[0] @ whole.rotated
        self.gradient: Floats = gradient * (self.trace / _LN2)[:, None, None]
        self.value = float(np.einsum("bii->", self.gradient).real)  # the entropy is homogeneous

    @cached_property
    def _pinched(self) -> "_Spectrum":
        return _Spectrum(self._root)

    def hessian(self) -> Floats:
        """Of f, on packed vectors, from the divided differences of the logarithm. It serves for h_α too."""
        whole, pinched = self._whole.hessian_root(), self._pinched.hessian_root()
        pinched = pinched.reshape(len(whole), -1, whole.shape[-1])
        hessian = whole.mT @ whole
        hessian -= pinched.mT @ pinched
        hessian *= (self.trace / _LN2)[:, None, None]
        return hessian

    def minorant(self, margin: float) -> tuple[Floats, tuple[Floats, ...]]:
        """W in bits, with entropy(σ) ≥ Tr σW for all σ, and the parts from which the checker builds it.

        T exceeds what it must by a margin that covers the rounding of all parts.
        """
        whole, (blocks, keys, outputs, _) = self._whole, self._root.shape
        if self._order != 1:
            gradient, log_pinched = self._renyi_gradient(margin)
            tangent = whole.vectors @ gradient @ adjoint(whole.vectors)
            return tangent / _LN2, (whole.values + margin, whole.vectors, log_pinched)
        log_state = from_spectrum(np.log(whole.values + margin), whole.vectors)
        log_pinched = from_spectrum(_log_above(self._pinched.values, margin), self._pinched.vectors)
        tangent = log_state.copy()
        np.einsum("bkikj->bkij", tangent.reshape(blocks, keys, outputs, keys, outputs))[:] -= log_pinched
        return tangent / _LN2, (log_state, log_pinched)

    def _renyi_gradient(self, margin: float) -> tuple[Floats, Floats]:
        """(1 − α D[exp((α − 1) T)]) ÷ (α − 1) in σ's eigenbasis, and T, which is about log Z σ^(1/α).

        As α D[1] = σ^(−β), the 1 can be taken out of both terms, so that no digits cancel as α → 1.
        """
        order, values = self._order, self._whole.values + margin
        excess, logs = order - 1, np.log(values)
        halves = self._whole.vectors.reshape(*self._root.shape[:3], -1)
        powers, vectors = np.linalg.eigh((halves * np.exp(logs / order)[:, None, None]) @ adjoint(halves))
        log_powers = _log_above(np.maximum(powers, values[:, :1, None] ** (1 / order)), margin)
        turned = (adjoint(vectors) @ halves).reshape(self._whole.vectors.shape)
        growth = adjoint(turned) @ (
            turned * (np.expm1(excess * log_powers) / excess).reshape(len(logs), -1, 1)
        )

        # α × the divided difference of λ^(1/α), from the larger λ and the logarithm of the ratio.
        larger = np.maximum(logs[:, :, None], logs[:, None])
        ratios = np.minimum(-np.abs(logs[:, :, None] - logs[:, None]), -1e-30)
        gradient = (
            -order * np.exp(-excess / order * larger) * np.expm1(ratios / order) / np.expm1(ratios) * growth
        )
        np.einsum("bii->bi", gradient)[:] -= np.expm1(-excess / order * logs) / excess
        return gradient, from_spectrum(log_powers, vectors) if margin else log_powers


def term_tangents(root: Matrices, order: float, terms: int) -> list[Tangent]:
    """One for each term, where the key values of all terms stand in a row."""
    keys = root.shape[1] // terms
    return [Tangent(root[:, term * keys : (term + 1) * keys], order) for term in range(terms)]


def _log_above(values: Floats, margin: float) -> Floats:
    return np.log(values + 2 * margin) + 8 * margin


class _Spectrum:
    """Tr σ log σ for σ = BXB† near X = 1, without its linear part, which cancels between σ and Zσ."""

    def __init__(self, root: Matrices) -> None:
        values, self.vectors = np.linalg.eigh(root @ adjoint(root))
        self.values = np.maximum(values, 0) + _FLOOR
        self.rotated = adjoint(self.vectors) @ root

    def gradient(self) -> Floats:
        return adjoint(self.rotated) @ (self.rotated * np.log(self.values)[..., None])

    def hessian_root(self) -> Floats:
        pairs = packing_for(self.vectors)
        small, large = self.values.take(pairs.rows, axis=-1), self.values.take(pairs.columns, axis=-1)
        excess = np.maximum(large / small - 1, 1e-16)  # eigh sorts the values
        root = congruence(self.rotated)
        root *= np.sqrt(np.log1p(excess) / (excess * small))[..., None]
        return root
