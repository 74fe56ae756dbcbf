"""Every point of every study in one table."""

from qkdcore._workflow.job import Job, run_job
from qkdcore._workflow.results import read_rates
from qkdcore._workflow.tables import RATE_COLUMNS, rate_rows, write_table


def main(job: Job) -> None:
    rows = [row for solved in job.order for row in rate_rows(solved.study, read_rates(solved))]
    write_table(job.outputs[0], RATE_COLUMNS, rows)


if __name__ == "__main__":
    run_job(main)
