"""What the example in a certificate does, and by how much it misses each constraint.

A bound on an empty set of attacks is true, and can be as high as one likes. The example shows that the set is
not empty. It is found in floating point, so it misses the constraints a little, and it is judged in doubles.
"""

import numpy as np
from numpy.typing import NDArray

from qkdcore._checker.certificate import Certificate
from qkdcore._checker.devices import require
from qkdcore._checker.space import Space, build_space
from qkdcore._checker.surplus import late_detectors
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
from qkdcore._model.evidence import Evidence
from qkdcore._model.pulses import describe_alice
from qkdcore._model.sectors import Alice, Blur, Sector
from qkdcore._model.source import sending_probabilities

_NEGLIGIBLE = 1e-30  # an example leaves out what is rarer than this; the proof still charges for it


def unknowns_of(alice: Alice, is_sent: NDArray[np.bool_]) -> tuple[Sector, list[Sector], NDArray[np.intp]]:
    """What an example describes: the quantum sector, the other sectors, and the pulses with a spare part."""
    quantum, *others = alice.sectors
    others = [each for each in others if (each.most[is_sent[each.pulses]] > _NEGLIGIBLE).any()]
    return quantum, others, np.flatnonzero(is_sent & (alice.spare > _NEGLIGIBLE))


class Shown:
    """`causes[i, x, cause]` is the example's P(cause | i, x).

    For each group of constraints, `misses` has by how much it misses each row, in the shape of the group's
    multipliers, and `sizes` the size of the terms that were summed there.
    """

    def __init__(self, certificate: Certificate, evidence: Evidence) -> None:
        scenario, example = certificate.scenario, certificate.example
        self._detectors = detectors = late_detectors(certificate)
        self._chances = np.array(detectors.layout.probabilities, dtype=float)
        self._in_setting = np.eye(len(self._chances))[detectors.settings]  # [cause, setting]
        self._factors = iter(example.factors)
        self.misses: dict[str, Floats] = {}
        self.sizes: dict[str, Floats | float] = {}
        require(
            {
                "the example": all(np.isfinite(part).all() for part in (*example.factors, example.yields))
                and bool((example.yields >= 0).all())
            }
        )

        alice, sending = (
            describe_alice(scenario.source, scenario.is_real, certificate.neighbours),
            midpoints(sending_probabilities(scenario.source)),
        )
        quantum, others, ranged = unknowns_of(alice, sending.ravel() > 0)
        space = build_space(certificate, evidence, detectors, quantum.register)
        yields = example.yields.reshape(len(others) + len(ranged), len(detectors.causes))
        of_labels = [
            self._of_register(space, quantum, certificate.photons),
            *self._normalized(yields[: len(others), None]),
        ]

        # P = Σ P₋ Y and a spare part, which is at most Σ (P₊ − P₋) Y.
        causes, room = np.zeros((2, sending.size, len(detectors.causes)))
        for sector, own in zip((quantum, *others), of_labels, strict=True):
            causes[sector.pulses] += midpoints(sector.least)[:, None] * own[sector.labels]
            room[sector.pulses] += midpoints(sector.most - sector.least)[:, None] * own[sector.labels]
        if alice.has_range:
            spares = np.zeros(causes.shape)
            spares[ranged] = np.minimum(yields[len(others) :], room[ranged])
            totals = midpoints(alice.spare) * (sending.ravel() > 0)
            self._compare(
                "pivots",
                (spares @ self._in_setting).reshape(*sending.shape, -1),
                totals.reshape(*sending.shape, 1) * self._chances,
            )
            causes += spares
        self.causes = self._blurred(causes, alice.blurs).reshape(*sending.shape, -1)
        if detectors.afterpulse_probability:  # no more charges are spent than are left
            terms = np.tensordot(sending, self.causes, 2) * midpoints(detectors.charge_surplus())
            self.misses["charge"], self.sizes["charge"] = np.maximum(0, [-terms.sum()]), np.abs(terms).sum()

    def _compare(self, name: str, values: Floats, stated: Floats) -> None:
        self.misses[name], self.sizes[name] = np.abs(values - stated), stated

    def _next_state(self, size: int) -> Balls:
        """FF†, which is positive whatever the file holds."""
        factor = next(self._factors, None)
        require({"the example": factor is not None and factor.shape == (size, size)})
        assert factor is not None
        return to_array(exact_matrix(factor) * adjoint(exact_matrix(factor)))

    def _normalized(self, yields: Floats) -> Floats:
        """Distributions that leave each of Bob's settings its probability."""
        totals = yields @ self._in_setting
        require({"the example": bool((totals > 0).all())})
        self._compare("totals", totals, self._chances)
        return np.asarray(yields * ((self._chances / totals) @ self._in_setting.T))

    def _of_register(self, space: Space, sector: Sector, photons: int) -> Floats:
        """[label, cause]: Y = Tr(A_l σ_cause), where σ_cause = Tr_Bob[(1 ⊗ M_cause) ρ]."""
        register, size = sector.register, sector.register.dimension
        of_light = np.array(
            [self._beside_outcomes(space, n, size) for n in range(photons + 1)]
        )  # [n, o, a, a]
        of_flags = self._states(len(space.flags.causes), size)
        of_causes = np.zeros((len(self._in_setting), size, size), complex)
        of_causes[: of_light.shape[1]] = of_light.sum(axis=0)
        np.add.at(of_causes, space.flags.causes, of_flags)

        states = np.concatenate([of_light.sum(axis=1), of_flags])
        for group in space.constraints:
            operators = midpoints(np.concatenate([group.on_photons, group.on_flags], axis=1))
            values = np.einsum("rsab,sba->r", operators, states).real
            self.misses[group.name] = np.abs(
                values - np.clip(values, midpoints(group.least), midpoints(group.most))
            )
            self.sizes[group.name] = (
                np.abs(operators).max(axis=(2, 3)) @ np.trace(states, axis1=1, axis2=2).real
            )
        factors = midpoints(space.flags.couplings)  # Σ_f c_f σ_f must equal a positive slack
        self.misses["couplings"] = np.abs(
            np.tensordot(factors, of_flags, 1) - self._states(len(factors), size)
        )
        self.sizes["couplings"] = (np.abs(factors) @ np.trace(of_flags, axis1=1, axis2=2).real)[:, None, None]
        return self._blurred(
            np.einsum("lab,cba->lc", midpoints(register.operators), of_causes).real, register.blurs
        )

    def _states(self, count: int, size: int) -> Matrices:
        return np.array([midpoints(self._next_state(size)) for _ in range(count)]).reshape(count, size, size)

    def _beside_outcomes(self, space: Space, photons: int, size: int) -> Matrices:
        """[o]: Tr_Bob[(1 ⊗ M_o) ρ] over the blocks of so many photons. In balls, as M_o cancels digits."""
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
                self._compare(f"{blur.name}_pivots", true[blur.targets] @ self._in_setting, self._chances)
        return np.asarray(true)
