"""The entropies f(σ) = D(σ ‖ Zσ) and h_α(σ) with their derivatives, on a stack of blocks."""

from functools import cache

import numpy as np
from scipy.linalg import block_diag

from qkdcore._problem import Floats, Matrices
from qkdcore._solver.symmetric import adjoint, from_spectrum, two_sided_sum

# Added to the spectrum of σ ÷ Tr σ. Any tangent is a lower bound, so a singular σ needs no special case.
_FLOOR = 2e-15
_LN2 = float(np.log(2))


class Spectra:
    """Of σ = BB† and of Zσ, both divided by Tr σ."""

    def __init__(self, root: Matrices, order: float = 1.0) -> None:
        """`root` is B, as [block, key value, output, n], and `order` is α, or 1 for f."""
        flat = root.reshape(len(root), -1)
        self.trace, self._order = np.vecdot(flat, flat).real[:, None], order
        self._root = (flat / np.sqrt(self.trace + 1e-300)).reshape(root.shape)
        self._whole = _Spectrum(self._root.reshape(len(root), -1, root.shape[-1]))
        self._pinched = _Spectrum(self._root)

    def minorant(self, margin: float) -> tuple[Floats, tuple[Floats, ...]]:
        """W in bits, with entropy(σ) ≥ Tr σW for all σ, and the parts from which the checker builds it.

        T exceeds what it must by a margin that covers the rounding of all parts.
        """
        whole, (_, keys, outputs, _) = self._whole, self._root.shape
        if self._order != 1:
            gradient, log_pinched = self._renyi_gradient(margin)
            tangent = whole.vectors @ gradient @ adjoint(whole.vectors)
            return tangent / _LN2, (whole.values + margin, whole.vectors, log_pinched)
        log_state = from_spectrum(np.log(whole.values + margin), whole.vectors)
        log_pinched = from_spectrum(_log_above(self._pinched.values, margin), self._pinched.vectors)
        tangent = log_state.copy()
        for key in range(keys):
            part = slice(key * outputs, (key + 1) * outputs)
            tangent[:, part, part] -= log_pinched[:, key]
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


class Tangent(Spectra):
    """The entropy, in bits, near σ. Derivatives are with respect to X in σ = BXB†, at X = 1."""

    def __init__(self, root: Matrices, order: float = 1.0) -> None:
        super().__init__(root, order)
        whole, pinched = self._whole, self._pinched
        self._bits, self._signs = self.trace / _LN2, _signs(*root.shape[1:3])
        # Tr σ log σ − Tr Zσ log Zσ is a signed sum over the eigenvalues of both.
        self._values = np.concatenate([whole.values, pinched.values.reshape(whole.values.shape)], axis=1)
        self._logs = np.log(self._values)
        self._rotated = np.concatenate([whole.rotated, pinched.rotated.reshape(whole.rotated.shape)], axis=1)
        if order == 1:
            left = self._rotated
            right = left * (self._logs * self._signs.diagonal() * self._bits)[:, :, None]
        else:
            left = whole.rotated
            right = self._renyi_gradient(margin=0)[0] @ left * self._bits[:, :, None]
        self.gradient: Floats = adjoint(left) @ right
        self.value = float(np.vdot(left, right).real)  # the entropy is homogeneous

    def hessian(self) -> Floats:
        """Of f, on packed vectors. It serves for h_α too.

        The divided difference of the logarithm at λ and λ' is h ÷ (sinh h × √(λλ')), with h = log √(λ ÷ λ').
        """
        halves = self._logs / 2
        gaps = halves[:, :, None] - halves[:, None] + 1e-30
        scales = np.sqrt(np.sqrt(self._bits / self._values))
        return two_sided_sum(self._rotated * scales[:, :, None], gaps / np.sinh(gaps) * self._signs)


def by_term(root: Matrices, terms: int) -> Matrices:
    """[term, block, key value, output, n], from key values that stand in one row for all terms."""
    return root.reshape(len(root), terms, -1, *root.shape[2:]).swapaxes(0, 1)


def term_tangents(root: Matrices, order: float, terms: int) -> list[Tangent]:
    return [Tangent(part, order) for part in by_term(root, terms)]


def _log_above(values: Floats, margin: float) -> Floats:
    return np.log(values + 2 * margin) + 8 * margin


@cache
def _signs(keys: int, outputs: int) -> Floats:
    """For pairs of eigenvalues: 1 if both are σ's, −1 if both are of one block of Zσ, and else 0."""
    return np.asarray(block_diag(np.ones((keys * outputs,) * 2), *-np.ones((keys, outputs, outputs))))


class _Spectrum:
    """Of BB†, with B in its eigenbasis."""

    def __init__(self, root: Matrices) -> None:
        values, self.vectors = np.linalg.eigh(root @ adjoint(root))
        self.values = np.maximum(values, 0) + _FLOOR
        self.rotated = adjoint(self.vectors) @ root
