"""Signs, in a table of counts alone, that the source is not as stated."""

import math
from collections.abc import Iterator

from qkdcore._analysis.shares import departs
from qkdcore._model.records import KEY_ROWS
from qkdcore._model.scenario import BASES, IDEAL_ANGLES, Counts, Scenario

_SIGMAS = 7.0  # chance gives this once in 1e11 comparisons
_EVEN_ENOUGH = 2e-3  # relative: real modulators miss 50:50 by this much, which gets a note


def sending_faults(scenario: Scenario, counts: Counts) -> Iterator[str]:
    """Where `sent` is at odds with Alice's probabilities."""
    source, sent = scenario.source, dict(zip(counts.rows, counts.sent, strict=True))
    for intensity in source.intensities:
        own = {label: rounds for (name, label), rounds in sent.items() if name == intensity.name}
        total, path = sum(own.values()), f"source.intensities.{intensity.name}"
        if departs(total, sum(counts.sent), min(1.0, intensity.probability)):
            yield (
                f"{path}.probability is {intensity.probability:g}, but `sent` gives it "
                f"{total / sum(counts.sent):.6g}."
            )
        in_key_basis = sum(own.get(label, 0) for label in KEY_ROWS)
        if departs(in_key_basis, total, intensity.key_basis_probability):
            key = f"{path if intensity.has_own_basis else 'source'}.key_basis_probability"
            where = "" if source.is_single_photon else f" for {intensity.name}"
            yield (
                f"{key} is {intensity.key_basis_probability:g}, but `sent` gives "
                f"{in_key_basis / total:.6g}{where}."
            )
        for first, second in BASES.values():
            if (
                first in own
                and second in own
                and departs(own[first], pair := own[first] + own[second], 0.5, _EVEN_ENOUGH)
            ):
                where = "" if source.is_single_photon else f" of {intensity.name}"
                yield (
                    f"{first} and {second} must be equally likely, but `sent` gives {first} "
                    f"{own[first] / pair:.6g} of their rounds{where}."
                )


def brightness_faults(scenario: Scenario, counts: Counts) -> Iterator[str]:
    """Equally bright pulses look alike to Bob in both bases, but for their few photon pairs."""
    if counts.is_sifted or scenario.source.angles != IDEAL_ANGLES:
        return
    key = counts.key or (0,) * len(counts.rows)
    for intensity in scenario.source.intensities:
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
            more, less = ("H and V", "D and A") if in_z > in_x else ("D and A", "H and V")
            where = "" if scenario.source.is_single_photon else f" at the intensity {intensity.name}"
            yield (
                f"Alice's {more} click more often than her {less}{where}: in {max(in_z, in_x) / 2:.3g} "
                f"against {min(in_z, in_x) / 2:.3g} of their rounds. Either `sent` "
                "is wrong, or her states differ in brightness: a laser's is stated under source.intensities, "
                "as mean_photons for each state."
            )
