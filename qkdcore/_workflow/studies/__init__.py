"""From Snakemake's `config` and the user's tables to studies, as plain values."""
