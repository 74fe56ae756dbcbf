"""Sum up the results, and fail if a point has no rate or a run has no length."""

from qkdcore._atomic import atomic_path
from qkdcore._report.csv_files import read_rows
from qkdcore._report.summary import summarize
from qkdcore._workflow.jobs.job import Job


def main(job: Job) -> None:
    points, runs = read_rows(job.input["key_rates"]), read_rows(job.input["runs"])
    summary = summarize(job.results, len(job.input["pages"]), points, runs, job.settings["notes"])
    with atomic_path(job.output[0]) as partial:
        partial.write_text(f"{summary}\n", "utf-8")
