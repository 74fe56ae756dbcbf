"""The commands of the workflow."""

import sys
from pathlib import Path

import click


@click.command()
@click.argument("directory", type=click.Path(path_type=Path), metavar="DIR")
@click.option("--paper", is_flag=True, help="Write the studies of the figures of arXiv:2004.04383 instead.")
def init(directory: Path, paper: bool) -> None:
    """Write a commented starter config and its tables under DIR/config."""
    from qkdcore._workflow.new_project import init_project

    click.echo(init_project(directory, paper))


class _PassingOn(click.Command):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Click drops the first `--`, which Snakemake needs between a list of values and the targets."""
        asks_for_help = not set(ctx.help_option_names).isdisjoint(args)
        return super().parse_args(ctx, ["--help"] if asks_for_help else ["--", *args])


@click.command(cls=_PassingOn)
@click.argument("arguments", nargs=-1, type=click.UNPROCESSED, metavar="[SNAKEMAKE ARGS]...")
def run(arguments: tuple[str, ...]) -> None:
    """Run the workflow on config/config.yaml in the current folder.

    \b
    -n                list what would run, and which tables changed
    -j N              run N jobs at once; the default is one for each core
    --full-log        show Snakemake's own log in place of the progress bar
    --show-snakefile  print the path of the Snakefile, for use as a module
    prune             remove, and list, what the config no longer asks for

    Every other argument goes to Snakemake as it is.
    """
    from qkdcore._workflow.commands import run_workflow

    sys.exit(run_workflow(arguments))
