"""Linear lower bounds on the entropy of one block: a matrix W with entropy(ρ) ≥ Tr ρW bits for all ρ ⪰ 0."""

import numpy as np
from flint import acb, arb, arb_mat, ctx

from qkdcore._checker.certificate import Minorant, RenyiMinorant
from qkdcore._errors import CertificationError
from qkdcore._model.balls import (
    BITS,
    BallMatrix,
    Balls,
    Matrices,
    adjoint,
    balls,
    exact_matrix,
    is_positive_definite,
    tensor,
    to_array,
    to_matrix,
)
from qkdcore._model.sectors import KEY_BITS


def entropy_of_ket(amplitudes: Balls, order: float) -> arb:
    """f or h_α of the pure state with amplitudes[key bit, :]. With p(b) its weight on the bit b, and P = Σ p,

    f = Σ p log₂(P ÷ p),    h_α = Σ p (1 − (p ÷ P)^(α − 1)) ÷ ((α − 1) ln 2).
    """
    weights, excess = (abs(amplitudes) ** 2).sum(axis=1), arb(order) - 1
    logs = np.array([(p / weights.sum()).log() for p in weights])
    nats = -logs if order == 1 else np.array([-(log * excess).expm1() / excess for log in logs])
    return arb(weights.dot(nats) / arb.const_log2())


def linear_minorant(
    minorant: Minorant | RenyiMinorant, kept: Balls, key_map: Balls, order: float, index: int
) -> BallMatrix | None:
    """W = G† (the tangent at σ) G ÷ ln 2, for σ = GρG† and G = K ⊗ √kept. The entropy is f(σ), or h_α(σ) with
    α = `order`. K is key_map[key bit, r, a]. None stands for W = 0."""
    d = len(kept)
    n = key_map.shape[1] * d  # the dimension of σ for one value of the key bit
    sizes = {"whitener": (d, d), "spectrum": (KEY_BITS * n,), "log_pinched": (KEY_BITS, n, n)}
    if any(part.shape != sizes.get(name, (KEY_BITS * n,) * 2) for name, part in vars(minorant).items()):
        raise CertificationError(f"block {index} has the wrong size")
    if not np.count_nonzero(minorant.whitener):  # the entropy is never negative
        return None

    # C kept C† ⪯ 1 gives R†R ⪯ kept for R = C kept, and stays strict where kept is singular.
    whitening = exact_matrix(minorant.whitener)
    root = whitening * to_matrix(kept)
    if not is_positive_definite(to_array(-root * adjoint(whitening)), -1):
        raise CertificationError(f"block {index} keeps more rounds than the receiver does")

    with ctx.workprec(BITS):  # no multiplier enters here
        if isinstance(minorant, Minorant):
            nats = _von_neumann_tangent(minorant, index)
        else:
            nats = _renyi_tangent(minorant, arb(order), index)
    kraus = to_matrix(tensor(key_map.reshape(1, -1, key_map.shape[2]), to_array(root)[None])[0])
    return adjoint(kraus) * nats * kraus / arb.const_log2()


def _hermitian(matrix: Matrices, index: int) -> BallMatrix:
    if np.count_nonzero(matrix != matrix.conj().T):
        raise CertificationError(f"a logarithm of block {index} is not Hermitian")
    return exact_matrix(matrix)


def _pinched_ceiling(matrix: BallMatrix, log_pinched: Matrices, name: str, index: int) -> list[BallMatrix]:
    """The diagonal blocks of T, once Z(matrix) ≺ exp T is proven."""
    d, entries = log_pinched.shape[1], to_array(matrix)
    halves = [_hermitian(half, index) for half in log_pinched]
    for value, half in enumerate(halves):
        part = slice(value * d, (value + 1) * d)
        if not is_positive_definite(to_array(half.exp()) - entries[part, part]):
            raise CertificationError(f"Z({name}) ⪯ exp T fails on block {index}")
    return halves


def _block_diagonal(halves: list[BallMatrix]) -> BallMatrix:
    zeros = [0] * halves[0].nrows()
    rows = [row + zeros for row in halves[0].tolist()] + [zeros + row for row in halves[1].tolist()]
    return type(halves[0])(rows)


def _von_neumann_tangent(minorant: Minorant, index: int) -> BallMatrix:
    """L − T. If Z(exp L) ⪯ exp T, then D(σ ‖ Zσ) ≥ Tr σ(L − T), as the logarithm is operator monotone."""
    log_state = _hermitian(minorant.log_state, index)
    return log_state - _block_diagonal(
        _pinched_ceiling(log_state.exp(), minorant.log_pinched, "exp L", index)
    )


def _renyi_tangent(minorant: RenyiMinorant, order: arb, index: int) -> BallMatrix:
    """(1 − α D[exp((α − 1) T)]) ÷ (α − 1), where D is the derivative of σ ↦ σ^(1/α).

    With Z σ^(1/α) in place of exp T this is the gradient of h_α. D is a positive map and the power α − 1 is
    operator monotone, so Z σ^(1/α) ⪯ exp T can only lower it.
    """
    if not (minorant.spectrum > 0).all():
        raise CertificationError(f"the spectrum of block {index} is not positive")
    basis, values = _unitary_near(minorant.eigenvectors, index), balls(minorant.spectrum)
    roots = values ** (1 / order)
    root_of_state = to_matrix(to_array(basis) * roots) * adjoint(basis)
    halves = _pinched_ceiling(root_of_state, minorant.log_pinched, "σ^(1/α)", index)
    power = _block_diagonal([(half * (order - 1)).exp() for half in halves])

    # In σ's eigenbasis, D multiplies each entry by a divided difference of λ^(1/α).
    equal = np.equal.outer(minorant.spectrum, minorant.spectrum)
    rises = np.where(equal, roots / values / order, np.subtract.outer(roots, roots))
    slopes = rises / np.where(equal, 1, np.subtract.outer(values, values))
    derivative = basis * to_matrix(slopes * to_array(adjoint(basis) * power * basis)) * adjoint(basis)
    return (arb_mat(len(values), len(values), 1) - derivative * order) / (order - 1)


def _unitary_near(vectors: Matrices, index: int) -> BallMatrix:
    """Balls that contain an exactly unitary matrix U, close to `vectors`.

    If V = UP is the polar decomposition, then ‖V − U‖ = ‖P − 1‖ ≤ ‖V†V − 1‖, which bounds every entry.
    """
    size = len(vectors)
    near, identity = exact_matrix(vectors), arb_mat(size, size, 1)
    for _ in range(2):  # each Newton–Schulz step squares the distance
        near = (near * (identity * 3 - adjoint(near) * near) / 2).mid()
    defect = adjoint(near) * near - identity
    distance = (adjoint(defect) * defect).trace().abs_upper().sqrt()
    if not distance < 1e-9:
        raise CertificationError(f"the eigenvectors of block {index} are not orthonormal")
    radius = arb(0, distance.upper())
    return near + type(near)(
        size, size, [acb(radius, radius) if np.iscomplexobj(vectors) else radius] * size**2
    )
