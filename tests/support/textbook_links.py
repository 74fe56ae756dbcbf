"""A link without mismatch, on which the textbook formula holds, and our key from that formula's counts."""

from pathlib import Path
from tempfile import TemporaryDirectory

import qkdcore
from tests.oracles import lim_2014
from tests.support.cases import decoys, with_counts


def link(distance: float, rounds: int) -> dict:
    return {
        "source": decoys((0.5, 0.15, 0.0002), (0.5, 0.3, 0.2), basis=0.5),
        "receiver": {"scheme": "active", "efficiency": {"H/D": [0.2], "V/A": [0.2]}, "dark_count": 6e-7},
        "channel": {"distance_km": distance, "depolarization": 0.02},
        "analysis": {"error_correction_efficiency": 1.16},
        "finite": {"rounds": rounds},
    }


def from_sifted_counts(scenario: dict, settings: lim_2014.Settings) -> int:
    """Our forecast from the very counts that the formula is given."""
    means, chances, alice, bob = settings
    source, rounds = decoys(means.tolist(), chances.tolist(), float(alice)), scenario["finite"]["rounds"]
    lines = ["intensity,basis,sent,detected,errors"]
    for name, chance, *counts in zip(
        source["intensities"], chances, *lim_2014.expected_counts(scenario, settings), strict=True
    ):
        for basis, hers, his in (("Z", alice, bob), ("X", 1 - alice, 1 - bob)):
            cells = (rounds * chance * hers, *(count * hers * his for count in counts))
            lines.append(",".join([name, basis, *(str(round(cell)) for cell in cells)]))
    same = scenario | {
        "source": source,
        "receiver": scenario["receiver"] | {"key_basis_probability": float(bob)},
    }
    with TemporaryDirectory() as folder:
        Path(folder, "counts.csv").write_text("\n".join(lines))
        return qkdcore.key_rate(with_counts(same, Path(folder, "counts.csv"))).key_length
