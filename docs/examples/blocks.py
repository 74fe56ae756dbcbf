"""Score simulated blocks whose errors grow, and plan again when the plan has gone stale."""

from math import log2
from pathlib import Path

import yaml

import qkdcore

link = yaml.safe_load(Path("running.yaml").read_text())
devices = {name: section for name, section in link.items() if name != "channel"}
plan = qkdcore.load_plan("plan.h5")
total_bits = 0


def leak_for(counts):
    """From announced rounds only: the number of key rounds, and the errors of the check basis."""
    key_rounds = int(counts.sel(alice=["H", "V"], outcome=["H", "V", "HV"]).sum())
    checks = counts.sum("intensity").sel(alice=["D", "A"], outcome=["D", "A", "DA"])
    wrong = checks.loc["D", "A"] + checks.loc["A", "D"] + checks.loc[:, "DA"].sum() / 2
    errors = float(wrong / checks.sum())
    return round(1.2 * key_rounds * -(errors * log2(errors) + (1 - errors) * log2(1 - errors)))


noises = [0.02, 0.03, 0.06, 0.06]
for block, noise in enumerate(noises, start=1):
    # A real system has these counts from its hardware.
    counts = qkdcore.simulate(link | {"channel": {"loss_db": 8, "depolarization": noise}}, seed=block)
    try:
        result = plan.length(counts, leak=leak_for(counts))
    except qkdcore.QkdcoreError as refusal:
        print(f"block {block}: no key. {refusal}")
        continue
    if result.stale:
        print(f"block {block}: the plan is stale, so this block's key is discarded and it makes a new plan")
        counts.to_series().unstack().to_csv(f"block-{block}.csv")
        plan = qkdcore.make_plan(devices | {"counts": {"file": f"block-{block}.csv"}})
        plan.save(f"plan-after-{block}.h5")
    else:
        print(f"block {block}: {result.key_length:,} bits at {result.check_error_rate:.1%} errors")
        total_bits += result.key_length

risk = len(noises) * (1e-15 + 1e-15)  # the secrecy and the correctness of every block
print(f"in all: {total_bits:,} bits, which fail with a probability of at most {risk:.0e}")
