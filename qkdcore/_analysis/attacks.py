"""What an explicit attack does, in floating point.

A bound on an empty set of attacks is true and worthless. An attack that fits shows that the set is not empty.
"""

import math
from functools import cached_property

import numpy as np

from qkdcore._analysis.formulation import Formulation
from qkdcore._analysis.rows import BLUR_FEATURES, SHIFT
from qkdcore._checker.certificate import Example
from qkdcore._model.scenario import Channel
from qkdcore._model.sectors import KEY_BITS, Blur
from qkdcore._problem import Floats

_FITS = 1e-5  # of each row's own size
_RARE = 1e-6  # of a setting's rounds
_ROUNDING = 1e-12  # of the terms that cancel in a row


def _entropy(roots: Floats) -> float:
    """−Σ Tr σ log σ in bits, for σ = root × root†."""
    values = np.linalg.svd(roots, compute_uv=False).ravel().tolist()
    return -sum(2 * value**2 * math.log2(value) for value in values if value > 0)


class Attack:
    def __init__(self, formulation: Formulation, example: Example) -> None:
        self.formulation, self.yields = formulation, example.yields.ravel()
        self.factors = [
            np.array([example.factors[position] for position in positions])
            for positions in formulation.blocks.positions
        ]

    @cached_property
    def features(self) -> Floats:
        total = np.zeros(self.formulation.problem.stacks[0].operators.shape[1])
        for stack, factors in zip(self.formulation.problem.stacks, self.factors, strict=True):
            transposes = (factors.conj() @ factors.mT).reshape(len(factors), -1)
            total += np.matvec(stack.operators.reshape(len(factors), len(total), -1), transposes).real.sum(
                axis=0
            )
        return total

    def _term_sizes(self) -> Floats:
        """[row]: the size of what was summed, and may have cancelled, to give its value."""
        problem, terms = self.formulation.problem, np.zeros(len(self.features))
        for stack, factors in zip(problem.stacks, self.factors, strict=True):
            flat = factors.reshape(len(factors), -1)
            terms += np.vecdot(flat, flat).real @ np.abs(stack.operators).max(axis=(2, 3))
        terms = terms if problem.readout is None else terms @ np.abs(problem.readout)
        return terms + self.yields @ np.abs(problem.scalars.operators) if problem.scalars else terms

    def row_values(self) -> Floats:
        problem = self.formulation.problem
        values = problem.on_rows(self.features)
        return values + self.yields @ problem.scalars.operators if problem.scalars else values

    def linear_cost(self) -> float:
        scalars = self.formulation.problem.scalars
        costs = self.formulation.problem.costs
        on_blocks = 0.0 if costs is None else float(costs @ self.features)
        return on_blocks + (float(scalars.costs @ self.yields) if scalars else 0.0)

    def objective(self) -> float:
        """With von Neumann's entropy."""
        total = self.linear_cost()
        for stack, factors in zip(self.formulation.problem.stacks, self.factors, strict=True):
            roots = (stack.kraus @ factors[:, None]).reshape(-1, KEY_BITS, *stack.kraus.shape[2:])
            total += _entropy(roots) - _entropy(roots.reshape(len(roots), -1, roots.shape[-1]))
        return total

    def fits(self) -> bool:
        """Whether it meets every row that is not soft."""
        problem, data, scenario = self.formulation.problem, self.formulation.data, self.formulation.scenario
        clicks, values = np.abs(data.upper[np.isfinite(data.upper)]).max(initial=0), self.row_values()
        violation = np.maximum(problem.lower - values, values - problem.upper)
        # A simulated channel's own state fits, so what is lost in the clicks' rounding may be missed.
        unseen = clicks if isinstance(scenario.data, Channel) and scenario.analysis.method != "cutoff" else 0
        terms = self._term_sizes()
        size = np.where(problem.nonnegative, problem.upper, terms + clicks)
        is_met = problem.soft | (violation <= _FITS * size + _ROUNDING * (terms + unseen))
        return bool((self.yields >= 0).all() and is_met.all())

    def _seen(self, causes: Floats) -> Floats:
        """The clicks are accurate to their own size, and so the rounds without one are taken from them.
        Only on a lossless link are those so rare that they would be nothing but the clicks' rounding."""
        bob = self.formulation.features.bob
        outcomes = np.maximum(causes, 0) @ bob.response.T
        if self.formulation.pulses.free:  # these are joint probabilities, which no label's add up to 1
            return np.asarray(outcomes)
        settings = np.eye(len(bob.chances))[bob.detectors.settings[: outcomes.shape[-1]]]
        silent = settings.argmax(axis=0)
        own = outcomes[..., silent]
        outcomes[..., silent] = 0
        rest = bob.chances - outcomes @ settings
        outcomes[..., silent] = np.where(rest < _RARE * bob.chances, own, rest)
        return np.clip(outcomes, 0, 1)

    def _blurred(self, references: Floats, blurs: tuple[Blur, ...]) -> Floats:
        true, places = references.copy(), self.formulation.features.places
        for blur in blurs:
            true[blur.targets] += self.features[places[blur.name]].reshape(
                len(blur.targets), -1, BLUR_FEATURES
            )[..., SHIFT]
        return true

    def _carriers(self) -> Floats:
        """[carrier, cause]"""
        assert self.formulation.problem.readout is not None
        features = self.formulation.features
        labels = self.features[features.places["causes"]].reshape(-1, features.bob.causes)
        return np.concatenate(
            [self._blurred(labels, features.register.blurs), self.yields.reshape(-1, features.bob.causes)]
        )

    def one_photon_outcomes(self) -> Floats:
        """[x, o]: P(o | x) for the pulses of one photon."""
        return self._seen(self._carriers()[: self.formulation.pulses.labels])

    def earning_outcomes(self) -> Floats:
        """[i, x, o]: the part of P(o | i, x) that is certain to come from pulses of at most one photon."""
        pulses = self.formulation.pulses
        outcomes = pulses.least[pulses.earns].T @ self._seen(self._carriers()[pulses.earns])
        return outcomes.reshape(*pulses.sending.shape, -1)

    def outcomes(self) -> Floats:
        """[i, x, o]: P(o | i, x)."""
        pulses = self.formulation.pulses
        causes = self._blurred(pulses.least.T @ self._carriers(), pulses.blurs)
        outcomes = self._seen(causes)
        if pulses.free:  # the commonest outcome is the rest of all rounds
            outcomes.flat[outcomes.argmax()] += 1 - outcomes.sum()
        return outcomes.reshape(*pulses.sending.shape, -1)
