"""Tables of counts, drawn from the simulated channel or from given statistics."""

import numpy as np

from qkdcore._input import load_scenario
from qkdcore._observations import observe


def write_counts(path, receiver, channel, rounds, seed=0):
    """Write `rounds` rounds in all, and return the scenario's `counts` section."""
    scenario = load_scenario({"receiver": receiver, "channel": channel})
    exact = observe(scenario)
    rng = np.random.default_rng(seed)
    lines = [",".join(["alice", *exact.events])]
    for state, probabilities in zip("HVDA", exact.estimate, strict=True):
        # The sampler gives what is left over to the last outcome, so the likeliest goes there.
        order = np.argsort(probabilities)
        counts = np.empty(len(order), dtype=np.int64)
        counts[order] = rng.multinomial(int(rounds) // 4, probabilities[order])
        lines.append(",".join([state, *map(str, counts)]))
    path.write_text("\n".join(lines) + "\n")
    return {"file": str(path)}


def sending_probabilities(source):
    """(intensity, state) → probability, from a scenario's `source` section."""
    states, chances = list(source.get("states", "HVDA")), {}
    for name, intensity in source.get("intensities", {"single": {}}).items():
        key = intensity.get("key_basis_probability", source.get("key_basis_probability", 0.5))
        for state in states:
            share = key / 2 if state in "HV" else (1 - key) / (len(states) - 2)
            if share:
                chances[name, state] = intensity.get("probability", 1) * share
    return chances


def simulated_statistics(scenario):
    """(intensity, state) → outcome → probability."""
    loaded = load_scenario(scenario)
    exact = observe(loaded)
    return {
        row: dict(zip(exact.events, p, strict=True))
        for row, p in zip(loaded.source.rows(), exact.estimate, strict=True)
    }


def draw_run(scenario, rounds, seed=None, statistics=None):
    """(intensity, state) → outcome or `key` → count. Without a seed, the expected counts."""
    source, sample = scenario.get("source", {}), scenario.get("finite", {}).get("test_fraction", 0)
    statistics, cells = statistics or simulated_statistics(scenario), {}
    for (name, state), chance in sending_probabilities(source).items():
        hides = (
            sample and state in "HV" and source.get("intensities", {name: {}})[name].get("makes_key", True)
        )
        kept = 0
        for outcome, p in statistics[name, state].items():
            hidden = (1 - sample) * (bool(hides) and outcome in ("H", "V", "HV"))
            cells[name, state, outcome], kept = chance * p * (1 - hidden), kept + chance * p * hidden
        if sample:
            cells[name, state, "key"] = kept
    names = sorted(cells, key=cells.get)
    chances = np.maximum([cells[name] for name in names], 0)
    counts = (
        np.round(rounds * chances)
        if seed is None
        else np.random.default_rng(seed).multinomial(int(rounds), chances)
    )
    drawn, run = dict(zip(names, counts, strict=True)), {}
    for name, state, outcome in cells:
        run.setdefault((name, state), {})[outcome] = int(drawn[name, state, outcome])
    return run


def sift(run, witness=True, seed=0):
    """The table that a paper would print. A double click is a random bit."""
    rng, sifted = np.random.default_rng(seed), {}
    for (name, state), cells in run.items():
        own, other = ("HV", "DA") if state in "HV" else ("DA", "HV")
        row = {
            "sent": sum(cells.values()),
            "detected": cells[own] + cells[own[0]] + cells[own[1]],
            "errors": cells[own.replace(state, "")] + int(rng.binomial(cells[own], 0.5)),
        }
        if witness and "none_Z" in cells:
            row["double"] = cells[other]
        elif witness:
            row["cross"] = sum(n for o, n in cells.items() if set(o) & set("HV") and set(o) & set("DA"))
        if "key" in cells:
            row["key"] = cells["key"]
        total = sifted.setdefault((name, "Z" if state in "HV" else "X"), dict.fromkeys(row, 0))
        total.update({column: total[column] + count for column, count in row.items()})
    return sifted


def write_run(path, run):
    columns = list(next(iter(run.values())))
    lines = [["intensity", "basis" if "errors" in columns else "alice", *columns]]
    lines += [[*row, *(str(cells[column]) for column in columns)] for row, cells in run.items()]
    path.write_text("\n".join(map(",".join, lines)) + "\n")
    return path


def nested(run):
    """intensity → state or basis → column → count, as `Plan.length` and its stream take it."""
    counts = {}
    for (name, label), cells in run.items():
        counts.setdefault(name, {})[label] = cells
    return counts
