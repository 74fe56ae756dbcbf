"""One study's figure, table and page."""

import logging

from qkdcore._workflow import charts, tables
from qkdcore._workflow.job import Job, run_job
from qkdcore._workflow.pages import write_page
from qkdcore._workflow.results import read_minima, read_rates


def main(job: Job) -> None:
    logging.getLogger("matplotlib.font_manager").setLevel(logging.ERROR)  # it announces building its cache
    from qkdcore._workflow.figures import save_figure

    png, pdf, table, page = job.outputs
    study = job.order.study
    if study.witness:
        minima = read_minima(job.order)
        chart, rows = charts.minima_chart(study, minima), tables.minima_rows(study, minima)
    else:
        rates = read_rates(job.order)
        chart, rows = charts.rate_chart(job.order, rates), tables.rate_rows(study, rates)
    save_figure(chart, png, pdf)
    tables.write_table(table, tables.MINIMA_COLUMNS if study.witness else tables.RATE_COLUMNS, rows)
    write_page(page, study, png, rows)


if __name__ == "__main__":
    run_job(main)
