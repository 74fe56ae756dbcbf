"""One study's figure, tables and page."""

import logging
from pathlib import Path

from qkdcore._report import captions, charts, pages, tables
from qkdcore._report.arrays import write_arrays
from qkdcore._report.columns import MINIMA_COLUMNS, RATE_COLUMNS, RUN_COLUMNS
from qkdcore._report.csv_files import write_table
from qkdcore._workflow.jobs.job import Job, require_unchanged
from qkdcore._workflow.jobs.results import read_lengths, read_minima, read_rates
from qkdcore._workflow.planning.digests import digest
from qkdcore._workflow.studies.expansion import load_studies


def main(job: Job) -> None:
    logging.getLogger("matplotlib.font_manager").setLevel(logging.ERROR)  # it announces building its cache
    from qkdcore._report.figures import save_figure

    png, pdf, table, arrays, page = map(Path, job.output)
    (study,) = load_studies(job.settings["file"], job.settings["config"])
    require_unchanged(digest(study), job.settings["digest"], f"study {study.name}")
    columns: tuple[str, ...]
    if study.has_rates:
        rates = [read_rates(curve, job.input) for curve in study.curves]
        drawn, columns = charts.rate_charts(study, rates), RATE_COLUMNS
        rows = tables.rate_rows(study, rates)
        assumed, page_parts = captions.rate_assumptions(study, rates), pages.rate_parts(study, rates, rows)
    elif study.witness:
        minima = [read_minima(study, curve, job.input) for curve in study.curves]
        drawn, columns = [charts.minima_chart(study, minima)], MINIMA_COLUMNS
        rows = tables.minima_rows(study, minima)
        assumed, page_parts = captions.minima_assumptions(), pages.minima_parts(study, rows)
    else:
        lengths = read_lengths(study, job.input, job.results)
        drawn, columns = [charts.runs_chart(lengths)], RUN_COLUMNS
        rows = tables.run_rows(study, lengths)
        assumed, page_parts = captions.run_assumptions(lengths), pages.run_parts(lengths, rows)
    save_figure(drawn, png, pdf)
    write_table(table, columns, rows)
    write_arrays(arrays, study, rows, assumed)
    pages.write_page(page, study, png, assumed, page_parts)
