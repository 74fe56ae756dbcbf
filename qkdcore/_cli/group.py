"""How a command ends: each failure is a message, and an exit status."""

import sys
from typing import Any

import click

import qkdcore


class Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except qkdcore.QkdcoreError as error:
            click.echo(f"Error: {error}", err=True)
            sys.exit(error.exit_status)
