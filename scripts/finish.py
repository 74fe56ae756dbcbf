"""Sum up the results, and fail if a point has no rate or a run has no length."""

from pathlib import Path

from qkdcore._report.csv_files import read_rows
from qkdcore._report.summary import summarize
from qkdcore._workflow.jobs.job import Job


def main(job: Job) -> None:
    points, runs = read_rows(job.input["key_rates"]), read_rows(job.input["runs"])
    summary = summarize(job.results, len(job.input["pages"]), points, runs, job.settings["notes"])
    Path(job.output[0]).write_text(f"{summary}\n", "utf-8")
