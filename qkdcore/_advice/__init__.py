"""What may be wrong, what does each flaw cost, and what would the textbook give? No proof rests on this.

- Beside a result: `notes` gathers `no_key`, `intervals` and `forms`; for a run, `plan_forms` and `staleness`.
- For counts that do not fit: `hints` words the `remedies`, which are the `suspects` of an `honest_link` that
  pass the real test.
- For a report: `budget` with its `budget_solves`, `flaw_costs` of the `flaw_removals`, and `textbook`.
"""
