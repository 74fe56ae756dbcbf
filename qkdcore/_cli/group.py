"""How a command ends: each failure is a message, and an exit status."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, NoReturn

import click

from qkdcore._errors import CertificationError, InputError, QkdcoreError

# As a shell reports a program that these signals ended.
_INTERRUPTED = 130
_PIPE_CLOSED = 141


class Commands(click.Group):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        with _endings():  # --help and --version print here
            return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        with _endings():
            return super().invoke(ctx)


@contextmanager
def _endings() -> Iterator[None]:
    try:
        yield
    except QkdcoreError as error:
        _end(error.exit_status, f"Error: {error}")
    except KeyboardInterrupt:
        _end(_INTERRUPTED, "Stopped by Ctrl-C.")
    except MemoryError:
        _end(
            CertificationError.exit_status,
            "Error: There was not enough memory. Free some, or make the problem smaller: lower "
            "analysis.photons, or list fewer modes.",
        )
    except BrokenPipeError:  # its reader has seen enough, as `head` does
        _end(_PIPE_CLOSED)
    except OSError as error:
        place = error.filename or "The output cannot be written"
        _end(InputError.exit_status, f"Error: {place}: {error.strerror or error}.")


def _end(exit_status: int, message: str = "") -> NoReturn:
    if message:
        with suppress(OSError):
            click.echo(message, err=True)
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:  # Python would try again as it ends, complain, and change the status
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
    sys.exit(exit_status)
