"""What the example in a certificate does, and by how much it misses each constraint.

A bound on an empty set of attacks is true, and can be as high as one likes. The example shows that the set is
not empty. It is found in floating point, so it misses the constraints a little, and it is judged in doubles.
"""

from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from qkdcore._checker.devices import require
from qkdcore._checker.space import Space
from qkdcore._model.balls import (
    Balls,
    Floats,
    Matrices,
    adjoint,
    exact_matrix,
    midpoints,
    mix,
    product,
    to_array,
)
from qkdcore._model.sectors import Alice, Blur, Sector
from qkdcore._model.source import sending_probabilities

_NEGLIGIBLE = 1e-30  # an example leaves out what is rarer than this; the proof still charges for it


def unknowns_of(
    alice: Alice, is_sent: NDArray[np.bool_]
) -> tuple[list[Sector], list[Sector], NDArray[np.intp]]:
    """What an example describes: the quantum sectors, the other sectors, and the pulses with a spare part."""
    quantum = [each for each in alice.sectors if each.register.dimension > 1]
    others = [
        each
        for each in alice.sectors[len(quantum) :]
        if (each.most[is_sent[each.pulses]] > _NEGLIGIBLE).any()
    ]
    return quantum, others, np.flatnonzero(is_sent & (alice.spare > _NEGLIGIBLE))


class Shown:
    """`causes[i, x, cause]` is the example's P(cause | i, x).

    For each group of constraints, `misses` has by how much it misses each row, in the order of the group's
    multipliers, and `sizes` the size of the terms that were summed there.
    """

    def __init__(self, space: Space) -> None:
        certificate, alice, detectors = space.certificate, space.alice, space.detectors
        example, self._space = certificate.example, space
        self._chances = np.array(detectors.layout.probabilities, dtype=float)
        self._in_setting = np.eye(len(self._chances))[detectors.settings]  # [cause, setting]
        self._factors = iter(example.factors)
        self.misses: dict[str, list[float]] = defaultdict(list)
        self.sizes: dict[str, list[float]] = defaultdict(list)
        are_finite = all(np.isfinite(part).all() for part in (*example.factors, example.yields))
        require({"the example": are_finite and bool((example.yields >= 0).all())})

        sending = midpoints(sending_probabilities(certificate.scenario.source))
        quantum, others, ranged = unknowns_of(alice, sending.ravel() > 0)
        yields = example.yields.reshape(len(others) + len(ranged), len(detectors.causes))
        of_labels = [*map(self._of_register, quantum), *map(self._of_distribution, others, yields)]
        causes, room = np.zeros((2, sending.size, len(detectors.causes)))
        for sector, own in zip(quantum + others, of_labels, strict=True):
            causes[sector.pulses] += midpoints(sector.least)[:, None] * own[sector.labels]
            room[sector.pulses] += midpoints(sector.most - sector.least)[:, None] * own[sector.labels]
        if alice.has_range:  # P = Σ P₋ Y and a spare part, which is at most Σ (P₊ − P₋) Y
            spares = np.zeros(causes.shape)
            spares[ranged] = np.minimum(yields[len(others) :], room[ranged])
            totals = np.outer(midpoints(alice.spare) * (sending.ravel() > 0), self._chances)
            self._note("pivots", spares @ self._in_setting - totals, totals)
            causes += spares
        if alice.free_weights:
            of_sectors, coefficients = (
                np.array([own.sum(axis=0) for own in of_labels]),
                midpoints(alice.free_weights.coefficients),
            )
            values = coefficients @ of_sectors
            misses = np.where(alice.free_weights.is_equality[:, None], values, np.minimum(values, 0))
            self._note("station", misses, np.abs(coefficients) @ of_sectors)
            self._note("totals", causes.sum() - 1, 1.0)
            causes /= causes.sum()
        self.causes = self._blurred(causes, alice.blurs).reshape(*sending.shape, -1)
        if detectors.afterpulse_probability:  # no more charges are spent than are left
            terms = np.tensordot(sending, self.causes, 2) * midpoints(detectors.charge_surplus())
            self._note("charge", min(terms.sum(), 0), np.abs(terms).sum())

    def _note(self, name: str, misses: Matrices | float, sizes: Floats | float) -> None:
        self.misses[name] += np.abs(misses).ravel().tolist()
        self.sizes[name] += np.broadcast_to(sizes, np.shape(misses)).ravel().tolist()

    def _weight(self, found: float) -> float:
        """What a sector's state must add up to: 1, unless Eve chooses."""
        return found if self._space.alice.free_weights else 1.0

    def _of_distribution(self, sector: Sector, yields: Floats) -> Floats:
        """[label, cause]: Y, scaled so that each of Bob's settings has exactly its probability."""
        totals, stated = yields @ self._in_setting, self._chances * self._weight(yields.sum())
        require({"the example": bool((totals > 0).all())})
        self._note("totals", totals - stated, stated)
        scaled = yields * (self._in_setting @ (stated / totals))
        return np.outer(midpoints(sector.register.operators[:, 0, 0]), scaled)

    def _of_register(self, sector: Sector) -> Floats:
        """[label, cause]: Y = Tr(A_l σ_cause), where σ_cause = Tr_Bob[(1 ⊗ M_cause) ρ]."""
        register, size, flags = sector.register, sector.register.dimension, self._space.flags
        of_light = np.array(
            [self._beside_outcomes(n, size) for n in range(self._space.threshold(sector) + 1)]
        )
        of_flags = self._states(len(flags.causes), size)
        self._note_constraints(sector, of_light.sum(axis=1), of_flags)
        of_causes = np.zeros((len(self._in_setting), size, size), complex)
        of_causes[: of_light.shape[1]] = of_light.sum(axis=0)
        np.add.at(of_causes, flags.causes, of_flags)
        references = np.einsum("lab,cba->lc", midpoints(register.operators), of_causes).real
        return self._blurred(references, register.blurs)

    def _note_constraints(self, sector: Sector, of_photons: Matrices, of_flags: Matrices) -> None:
        """For Alice's register beside each photon number of Bob's, and beside each of his flags."""
        states = np.concatenate([of_photons, of_flags])
        traces = np.trace(states, axis1=1, axis2=2).real
        for group in self._space.constraints(sector):
            operators = midpoints(np.concatenate([group.on_photons, group.on_flags], axis=1))
            values = np.einsum("rsab,sba->r", operators, states).real
            least, most = (
                midpoints(end) * max(self._weight(traces.sum()), _NEGLIGIBLE)
                for end in (group.least, group.most)
            )
            self._note(
                group.name, values - np.clip(values, least, most), np.abs(operators).max(axis=(2, 3)) @ traces
            )
        factors = midpoints(self._space.flags.couplings)  # Σ_f c_f σ_f must equal a positive slack
        misses = np.tensordot(factors, of_flags, 1) - self._states(len(factors), sector.register.dimension)
        self._note("couplings", misses, (np.abs(factors) @ traces[len(of_photons) :])[:, None, None])

    def _next_state(self, size: int) -> Balls:
        """FF†, which is positive whatever the file holds."""
        factor = next(self._factors, np.zeros(0))
        require({"the example": factor.shape == (size, size)})
        return to_array(exact_matrix(factor) * adjoint(exact_matrix(factor)))

    def _states(self, count: int, size: int) -> Matrices:
        return np.array([midpoints(self._next_state(size)) for _ in range(count)]).reshape(count, size, size)

    def _beside_outcomes(self, photons: int, size: int) -> Matrices:
        """[o]: Tr_Bob[(1 ⊗ M_o) ρ] over the blocks of so many photons. In balls, as M_o cancels digits."""
        space = self._space
        beside_sets = np.zeros((size * size, len(space.expansion)), object)
        for block in space.optics.blocks(photons):
            silences = space.silences.on(block)
            d = silences.shape[1]
            state = self._next_state(size * d).reshape(size, d, size, d).swapaxes(1, 2)
            beside_sets += product(state.reshape(size * size, d * d), silences.T.reshape(d * d, -1))
        return midpoints(mix(space.expansion.T, beside_sets.T)).reshape(-1, size, size)

    def _blurred(self, references: Floats, blurs: tuple[Blur, ...]) -> Floats:
        """P = P₀ + 2rc + r²b for each block [[P₀, c], [c, b]], moved back until |√P − √P₀| ≤ r √b."""
        true = np.maximum(references, 0)
        for blur in blurs:
            before, radii = true[blur.targets], midpoints(blur.radii)[:, None]
            blocks = self._states(before.size, 2).real.reshape(*before.shape, 2, 2)
            after = np.maximum(0, before + 2 * radii * blocks[..., 0, 1] + radii**2 * blocks[..., 1, 1])
            moves = np.sqrt(after) - np.sqrt(before)
            if blur.limited_by:
                limits = radii * np.sqrt(true[blur.limited_by].sum(axis=0))
                moves = np.clip(moves, -limits, limits)
            else:
                used = (moves / radii) ** 2 @ self._in_setting / self._chances
                moves /= np.sqrt(np.maximum(1, used)) @ self._in_setting.T
            true[blur.targets] = (np.sqrt(before) + moves) ** 2
            if blur.is_normalized:
                self._note(
                    f"{blur.name}_pivots",
                    true[blur.targets] @ self._in_setting - self._chances,
                    self._chances,
                )
        return np.asarray(true)
