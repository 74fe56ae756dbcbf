"""The `qkdcore` command."""

import json
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

import qkdcore
from qkdcore._cli import studies
from qkdcore._cli.group import Commands
from qkdcore._cli.stream import serve
from qkdcore._cli.tally import offset, tally
from qkdcore._report.terminal import (
    describe_length,
    describe_optimum,
    describe_rate,
    describe_verification,
    progress_line,
)

_PATH = click.Path(path_type=Path)
_JSON = click.option("--json", "as_json", is_flag=True, help="Print one JSON object in place of the summary.")
_LEAK = "The limit on error correction's messages, in both directions, as set from public data."
_READING = (
    click.option("--key-pair", metavar="HV|DA|RL", help="The table's pair of states that makes the key."),
    click.option(
        "--detector-order", metavar="H,V,D,A", help="For bit strings as outcomes: what each bit is."
    ),
    click.option(
        "--rename",
        multiple=True,
        metavar="HEADING=NAME",
        help="What one of the table's own headings means, as Ch1=H. Repeat it for each heading.",
    ),
)


def _reading_options(command: Callable[..., None]) -> Callable[..., None]:
    """The options that say how to read a run's table."""
    for option in reversed(_READING):
        command = option(command)
    return command


def _reading(key_pair: str | None, detector_order: str | None, rename: tuple[str, ...]) -> dict[str, Any]:
    meanings = {
        heading.strip(): name.strip() for heading, _, name in (each.rpartition("=") for each in rename)
    }
    if "" in meanings or len(meanings) < len(rename):
        raise click.BadParameter("write each heading once, as Ch1=H", param_hint="--rename")
    reading = {
        "key_pair": key_pair,
        "detector_order": detector_order and detector_order.split(","),
        "rename": meanings,
    }
    return {key: value for key, value in reading.items() if value}


@click.group("qkdcore", cls=Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(qkdcore.__version__)
def main() -> None:
    """Machine-checked BB84 key rates for receivers with detection-efficiency mismatch.

    Exit status: 0 a result ("no key" is one), 1 a failed solve or certificate, 2 bad input or a file
    that cannot be written, 3 observations that no state can produce.
    """


@main.command()
@click.argument("scenario", type=_PATH)
@_JSON
@click.option("--certificate", type=_PATH, metavar="FILE.h5", help="Store the proof, for `qkdcore verify`.")
@click.option("--textbook", is_flag=True, help="Add the usual formula's figure, which is no security claim.")
def rate(scenario: Path, as_json: bool, certificate: Path | None, textbook: bool) -> None:
    """Certify the key rate of SCENARIO, a YAML or JSON file.

    Under `finite`, make the plan of a run and forecast its key; store it with --certificate.
    """
    with progress_line() as progress:
        from qkdcore._pipeline.rate import rate_and_store

        result = rate_and_store(scenario, certificate, progress, textbook)
    click.echo(json.dumps(asdict(result), allow_nan=False) if as_json else describe_rate(result))


@main.command()
@click.argument("plan", type=_PATH, metavar="PLAN.h5")
@click.argument("counts", type=_PATH, metavar="[RUN.csv]", required=False)
@click.option("--leak", type=float, metavar="BITS", help=_LEAK)
@click.option("--stream", is_flag=True, help="Score each line of standard input, in place of RUN.csv.")
@_reading_options
@_JSON
def length(
    plan: Path, counts: Path | None, leak: float | None, stream: bool, as_json: bool, **options: Any
) -> None:
    """Recheck a plan, and give the length that a later run's key may be hashed to.

    With --stream the plan is checked once. Each line {"counts": {intensity: {state: {outcome: n}}}, "leak":
    bits} then gets one line of JSON at once: the result, or `error` and `status`.
    """
    if stream:
        if counts is not None or leak is not None:
            raise click.UsageError("With --stream, each line has its own counts and leak: give neither here.")
        serve(plan, _reading(**options))
        return
    if counts is None:
        raise click.UsageError("Missing argument 'RUN.csv'. To read runs from standard input, use --stream.")
    if leak is None:
        raise click.UsageError("Missing option '--leak'.")
    with progress_line() as progress:
        progress("checking the plan and the counts")
        result = qkdcore.key_length(plan, counts, leak, reading=_reading(**options))
    click.echo(json.dumps(asdict(result), allow_nan=False) if as_json else describe_length(result))


@main.command()
@click.argument("scenario", type=_PATH)
@click.option(
    "--seed", type=int, metavar="N", help="The same seed gives the same run. By default, a new one."
)
@click.option("--rounds", type=float, metavar="N", help="By default, finite.rounds.")
@click.option("--output", type=_PATH, metavar="RUN.csv", help="By default, standard output.")
def simulate(scenario: Path, seed: int | None, rounds: float | None, output: Path | None) -> None:
    """Sample one run of SCENARIO's simulated channel, as a table that `qkdcore length` reads."""
    from qkdcore._pipeline.simulate import simulated_table, store_table

    table = simulated_table(scenario, seed, rounds)
    if output is None:
        click.echo(table, nl=False)
    else:
        store_table(output, table)
        click.echo(f"Wrote a simulated run to {output}.")


@main.command()
@click.argument("scenario", type=_PATH)
@_JSON
@click.option("--output", type=_PATH, metavar="BEST.yaml", help="Write the best settings as a scenario.")
def optimize(scenario: Path, as_json: bool, output: Path | None) -> None:
    """Find the settings that give SCENARIO the most key, and certify them."""
    with progress_line() as progress:
        from qkdcore._optimize.search import optimize_and_store

        result = optimize_and_store(scenario, output, progress)
    click.echo(json.dumps(asdict(result), allow_nan=False) if as_json else describe_optimum(result))


@main.command()
@click.argument("certificate", type=_PATH, metavar="FILE.h5")
@_JSON
def verify(certificate: Path, as_json: bool) -> None:
    """Recheck a stored certificate, without any solver."""
    with progress_line() as progress:
        progress("checking the certificate")
        verification = qkdcore.verify(certificate)
    click.echo(
        json.dumps(asdict(verification), allow_nan=False) if as_json else describe_verification(verification)
    )


@main.command()
@click.argument("file", type=_PATH, metavar="FILE.h5")
@click.option("--output", type=_PATH, required=True, metavar="PAGE.html", help="The page to write.")
@click.option(
    "--run", "counts", type=_PATH, metavar="RUN.csv", help="A later run's counts, to score by the plan."
)
@click.option("--leak", type=float, metavar="BITS", help=f"With --run. {_LEAK}")
@_reading_options
def report(file: Path, output: Path, counts: Path | None, leak: float | None, **options: Any) -> None:
    """Recheck a certificate or a plan, and write one offline HTML page about it.

    The page shows where the key goes, what each flaw costs, the devices, and all that the result rests on.
    """
    with progress_line() as progress:
        from qkdcore._pipeline.report import write_report
        from qkdcore._report.report_page import describe_report

        findings = write_report(file, output, counts, leak, _reading(**options), progress)
    click.echo(describe_report(findings, output))


main.add_command(tally)
main.add_command(offset)
main.add_command(studies.init)
main.add_command(studies.run)
