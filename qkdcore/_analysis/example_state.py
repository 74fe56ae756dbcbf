"""A bound on an empty set of states is true and worthless. A state that fits shows that it is not empty."""

import numpy as np

from qkdcore._analysis.formulation import formulate
from qkdcore._analysis.observations import Observations
from qkdcore._analysis.photon_bounds import PhotonBounds, excess_weight
from qkdcore._analysis.povm import build_povm
from qkdcore._analysis.relaxations import relax
from qkdcore._checker.certificate import Certificate
from qkdcore._problem import Floats

_FITS = 1e-5  # of each row's own size
_ROUNDING = 1e-12  # of the terms that cancel in a row


def _entropy(roots: Floats) -> float:
    """−Σ Tr σ log σ in bits, for σ = root × rootᵀ."""
    values = np.linalg.svd(roots, compute_uv=False) ** 2
    return -float(values[values > 0] @ np.log2(values[values > 0]))


def example_objective(certificate: Certificate, observations: Observations) -> float | None:
    """The objective at the certificate's example state, in floating point; None if that does not fit."""
    relaxation = relax(
        certificate.scenario.receiver, certificate.cover, certificate.style, certificate.photons
    )
    excess = tuple(excess_weight(relaxation, tail, observations) for tail in certificate.tails)
    povm = build_povm(relaxation.optics, relaxation.povm_depth)
    formulation = formulate(
        certificate.scenario, relaxation, povm, observations, PhotonBounds(certificate.tails, excess)
    )
    problem = formulation.problem
    values, terms, objective = np.zeros(len(problem.upper)), np.zeros(len(problem.upper)), 0.0
    for stack, positions in zip(problem.stacks, formulation.positions, strict=True):
        factors = np.array([certificate.example[position] for position in positions])
        states = factors @ factors.mT
        values += np.einsum("brij,bij->r", stack.operators, states)
        terms += np.einsum("br,bii->r", np.abs(stack.operators).max(axis=(2, 3)), states)
        roots = stack.kraus @ factors[:, None]
        objective += _entropy(roots) - _entropy(roots.reshape(len(roots), -1, roots.shape[-1]))

    clicks = [not event.startswith("none") for event in observations.events]
    size = np.where(problem.nonnegative, problem.upper, terms + observations.upper[:, clicks].max())
    violation = np.maximum(problem.lower - values, values - problem.upper)
    return objective if (violation <= _FITS * size + _ROUNDING * terms).all() else None
