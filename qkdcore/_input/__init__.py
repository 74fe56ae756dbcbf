"""Reads users' scenarios and tables. Whatever has two readings is refused with an InputError."""

from qkdcore._input.counts.runs import read_counts_table, read_run
from qkdcore._input.efficiency.sources import read_efficiency_table
from qkdcore._input.scenario.documents import read_yaml
from qkdcore._input.scenario.loading import load_scenario
from qkdcore._input.scenario.rewriting import rewrite_scenario

__all__ = [
    "load_scenario",
    "read_counts_table",
    "read_efficiency_table",
    "read_run",
    "read_yaml",
    "rewrite_scenario",
]
