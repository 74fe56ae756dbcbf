"""What the Snakefile and its scripts call. Nothing here imports Snakemake.

    config ─► studies ─► plan ─► an order for each job ─► scripts/ ─► tables, figures, pages

An order holds all that a job depends on, and its digest names the job's output.
"""
