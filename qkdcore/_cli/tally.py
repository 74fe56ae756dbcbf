"""The commands that read time tags."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from qkdcore._report.terminal import progress_line

_PATH = click.Path(path_type=Path)


def _pairs(flag: str, name: str, metavar: str, text: str, parted_by: str = "") -> Callable[..., Any]:
    """An option that is repeated, as NAME=VALUE, and gives a mapping."""

    def as_mapping(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> dict[str, Any]:
        found = {key.strip(): value.strip() for key, _, value in (each.rpartition("=") for each in given)}
        if "" in found or len(found) < len(given):
            raise click.BadParameter(f"write {metavar}, once for each")
        return {key: value.split(parted_by) if parted_by else value for key, value in found.items()}

    return click.option(flag, name, multiple=True, metavar=metavar, callback=as_mapping, help=text)


def _about_tags(command: Callable[..., None]) -> Callable[..., None]:
    options = [
        click.option("--tick-ps", metavar="PS", help="The unit of all times, in picoseconds. By default, 1."),
        _pairs(
            "--rename",
            "rename",
            "CHANNEL=OUTPUT",
            "The detector or output on a channel, as 1=H or 5=alice.H.",
        ),
        click.option("--ignore", multiple=True, metavar="CHANNEL", help="A channel that is no detector."),
        _pairs("--delay", "delays", "CHANNEL=TICKS", "How late a channel's tags come. It is taken off them."),
        click.option(
            "--time-column", metavar="NAME", help="Its heading, dataset or number, if that is unclear."
        ),
        click.option("--channel-column", metavar="NAME", help="Likewise."),
        click.option(
            "--json", "as_json", is_flag=True, help="Print one JSON object in place of the summary."
        ),
    ]
    for option in reversed(options):
        command = option(command)
    return command


@click.command()
@click.argument("plan", type=_PATH, metavar="PLAN.h5")
@click.argument("tags", type=_PATH, nargs=-1, required=True, metavar="TAGS...")
@click.option("--output", type=_PATH, required=True, metavar="RUN.csv", help="The table to write.")
@click.option("--start", required=True, metavar="TICK", help="The time at which round 0 begins.")
@click.option("--rounds", required=True, metavar="N", help="How many periods of the clock the run has.")
@click.option("--alice", type=_PATH, metavar="FILE", help="Her choices in each round.")
@click.option(
    "--alice-totals", type=_PATH, metavar="FILE", help="Her totals, if --alice lists only some rounds."
)
@click.option("--settings", type=_PATH, metavar="FILE", help="An active receiver's setting in each round.")
@_pairs("--codes", "codes", "COLUMN=NAME,...", "What 0, 1, 2... mean in those files, as state=H,V,D,A.", ",")
@_pairs("--slot", "slots", "OUTPUT=FROM:TO", "The ticks of a round that are an output's time slot.", ":")
@click.option("--window", metavar="FROM:TO", help="The ticks of a round in which clicks count. Others veto.")
@_about_tags
def tally(plan: Path, output: Path, window: str | None, as_json: bool, **options: Any) -> None:
    """Count a run's time tags into the table that `qkdcore length` scores.

    TAGS are text, .npy or HDF5 files: one with times and channels, or one of times for each channel, which
    is then named by its file. All times are whole numbers of ticks. Repeat an option with `=` for each name.
    """
    with progress_line() as progress:
        from qkdcore._pipeline.scoring import open_plan
        from qkdcore._tags.request import Request
        from qkdcore._tags.storing import require_replaceable, store_table
        from qkdcore._tags.summary import describe_tally
        from qkdcore._tags.tallied import tally_run

        require_replaceable(output)  # before the work, so that a slip costs none
        progress("checking the plan")
        scenario = open_plan(plan).scenario
        progress("counting the tags")
        tallied = tally_run(
            scenario, Request(window=None if window is None else window.split(":"), **options)
        )
        if kept := store_table(output, tallied):
            tallied.seen["notes"].append(f"The earlier table of that name is kept as {kept}.")
    click.echo(json.dumps(tallied.seen, allow_nan=False) if as_json else describe_tally(tallied.seen, output))


@click.command()
@click.argument("plan", type=_PATH, metavar="PLAN.h5")
@click.argument("tags", type=_PATH, nargs=-1, required=True, metavar="TAGS...")
@_about_tags
def offset(plan: Path, as_json: bool, **options: Any) -> None:
    """Find the delay between the two stations of an entangled link, from EARLIER tags of both.

    They must not be those of the run that `qkdcore tally` then counts with it.
    """
    with progress_line() as progress:
        from qkdcore._pipeline.scoring import open_plan
        from qkdcore._tags.offset import find_offset
        from qkdcore._tags.request import Request
        from qkdcore._tags.summary import describe_offset

        progress("looking for coincidences")
        found = find_offset(open_plan(plan).scenario, Request(**options))
    click.echo(json.dumps(found, allow_nan=False) if as_json else describe_offset(found))
