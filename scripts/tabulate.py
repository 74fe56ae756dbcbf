"""Every point of every study in one table."""

from pathlib import Path

from qkdcore._report.columns import RATE_COLUMNS
from qkdcore._report.csv_files import read_rows, write_table
from qkdcore._workflow.jobs.job import Job


def main(job: Job) -> None:
    write_table(Path(job.output[0]), RATE_COLUMNS, read_rows(job.input["tables"]))
