"""Our optimized key length beside the optimized textbook formula, over distance and block size.

python -m benchmarks.textbook [FIGURE.png]

The formula gets a receiver without mismatch, as it needs. Our forecast from its own sifted counts, at its
own best parameters, must be at least its length at every point, and so must our optimum.
"""

import sys

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

import qkdcore
from tests.support.textbook_links import best_length, from_sifted_counts, link

DISTANCES = (0, 25, 50, 75, 100, 125, 150, 175, 200)
BLOCKS = {8: "#D55E00", 10: "#009E73", 12: "#0072B2", 14: "#555555"}  # the power of ten, and its colour


def lengths(power: int) -> np.ndarray:
    """[distance, (our best, ours from their counts, theirs)]; zero past the last distance with a key."""
    found = np.zeros((len(DISTANCES), 3))
    for row, distance in zip(found, DISTANCES, strict=True):
        scenario = link(distance, 10**power)
        theirs, parameters = best_length(scenario)
        row[:] = (
            qkdcore.optimize(scenario).key_length,
            theirs and from_sifted_counts(scenario, parameters),
            theirs,
        )
        print(
            f"1e{power} pulses, {distance:3} km: {row[0]:17,.0f}, {row[1]:17,.0f} against {row[2]:17,.0f}",
            flush=True,
        )
        if not row.any():
            break
    return found


def draw(results: dict[int, np.ndarray], path: str) -> None:
    figure = Figure(figsize=(9.5, 3.9), layout="constrained")
    rates, gains = figure.subplots(1, 2)
    for power, found in results.items():
        ours, _, theirs = np.where(found > 0, found, np.nan).T
        style = {"color": BLOCKS[power], "markersize": 3.5}
        rates.plot(DISTANCES, ours / 10**power, "o-", **style)
        rates.plot(DISTANCES, theirs / 10**power, "o--", markerfacecolor="white", linewidth=1, **style)
        gains.plot(DISTANCES, ours / theirs, "o-", label=f"$10^{{{power}}}$ pulses", **style)
    kinds = [Line2D([], [], color="black", linestyle=line) for line in ("-", "--")]
    rates.legend(
        kinds,
        ["qkdcore, certified scores", "Lim et al. 2014, Chernoff bounds"],
        frameon=False,
        loc="lower left",
    )
    rates.set(
        xlabel="distance (km)",
        ylabel="forecast key (bits per pulse)",
        yscale="log",
        title="Each at its best parameters",
    )
    gains.set(
        xlabel="distance (km)",
        ylabel="qkdcore ÷ Lim et al.",
        yscale="log",
        ylim=(0.9, None),
        title="The gain, where both have a key",
    )
    ticks = [tick for tick in (1, 1.2, 1.5, 2, 3, 5, 10, 20, 50, 100) if tick <= gains.get_ylim()[1]]
    gains.set_yticks(ticks, map(str, ticks))
    gains.axhline(1, color="black", linewidth=0.6)
    gains.minorticks_off()
    gains.legend(frameon=False, loc="upper left")
    for axes in (rates, gains):
        axes.grid(alpha=0.25)
    figure.savefig(path, dpi=130)


if __name__ == "__main__":
    results = {power: lengths(power) for power in BLOCKS}
    draw(results, sys.argv[1] if sys.argv[1:] else "docs/textbook.png")
    sys.exit(any((found[:, :2] < found[:, 2:]).any() for found in results.values()))
