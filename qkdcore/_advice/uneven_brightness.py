"""Signs, in a table of counts alone, that the source is not as stated."""

import math
from collections.abc import Iterator

import numpy as np

from qkdcore._model.pairs import Pairs
from qkdcore._model.scenario import Counts, Scenario

_SIGMAS = 7.0  # chance gives this once in 1e11 comparisons


def brightness_faults(scenario: Scenario, counts: Counts) -> Iterator[str]:
    """Equally bright pulses look alike to Bob in both bases, but for their few photon pairs."""
    source = scenario.source
    if isinstance(source, Pairs):
        return
    stokes = np.array([state.stokes() for state in source.polarizations], dtype=float)
    if counts.is_sifted or len(stokes) != 4 or not np.allclose(stokes[:2].sum(0), stokes[2:].sum(0)):
        return
    bases = [" and ".join(states) for states in source.bases.values()]
    key = counts.key or (0,) * len(counts.rows)
    for intensity in source.intensities:
        rows = [row for row, (name, _) in enumerate(counts.rows) if name == intensity.name]
        if len(rows) < 4 or len(set(intensity.mean_photons or ())) > 1:
            continue
        rates = [(sum(counts.clicks[row]) + key[row]) / counts.sent[row] for row in rows]
        spread = math.sqrt(
            sum(
                (rate + 1 / counts.sent[row]) / counts.sent[row]
                for rate, row in zip(rates, rows, strict=True)
            )
        )
        in_z, in_x = sum(rates[:2]), sum(rates[2:])
        if abs(in_z - in_x) > _SIGMAS * spread:
            more, less = bases if in_z > in_x else bases[::-1]
            where = "" if source.is_single_photon else f" at the intensity {intensity.name}"
            yield (
                f"Alice's {more} click more often than her {less}{where}: in {max(in_z, in_x) / 2:.3g} "
                f"against {min(in_z, in_x) / 2:.3g} of their rounds. Either `sent` "
                "is wrong, or her states differ in brightness: a laser's is stated under source.intensities, "
                "as mean_photons for each state."
            )
