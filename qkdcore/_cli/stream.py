"""`qkdcore length --stream`: one line of JSON out for each line in, for a program in any language."""

import json
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, Any

import click

import qkdcore
from qkdcore._errors import InputError, QkdcoreError

_LONGEST_LINE = 2**22  # bytes
_SHAPE = '{"counts": {intensity: {state: {outcome: n}}}, "leak": bits}'


def serve(path: Path, reading: Mapping[str, Any]) -> None:
    plan = qkdcore.load_plan(path)
    for line in _lines(sys.stdin.buffer):
        click.echo(json.dumps(_answer(plan, line, reading), allow_nan=False))  # which flushes


def _lines(stream: IO[bytes]) -> Iterator[bytes]:
    """Of a line that is too long, only the start is kept."""
    while line := stream.readline(_LONGEST_LINE + 1):
        rest = line
        while len(rest) > _LONGEST_LINE and not rest.endswith(b"\n"):
            rest = stream.readline(_LONGEST_LINE + 1)
        yield line


def _answer(plan: qkdcore.Plan, line: bytes, reading: Mapping[str, Any]) -> dict[str, Any]:
    try:
        request = _request(line)
        return vars(plan.length(request["counts"], request["leak"], reading=reading))
    except QkdcoreError as error:
        return {"error": str(error), "status": error.exit_status}
    except Exception as error:  # one line must not end the service
        message = f"An internal error stopped this line ({type(error).__name__}: {error})."
        return {"error": message, "status": QkdcoreError.exit_status}


def _request(line: bytes) -> dict[str, Any]:
    if len(line) > _LONGEST_LINE:
        raise InputError(f"The line is longer than the limit of {_LONGEST_LINE:,} bytes.")
    try:
        request = json.loads(line.decode("utf-8-sig"), object_pairs_hook=_without_repeats)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"The line is no JSON ({error}). Each line must be {_SHAPE}.") from None
    if not isinstance(request, dict):
        raise InputError(f"The line is no JSON object. Each line must be {_SHAPE}.")
    if unknown := [name for name in request if name not in ("counts", "leak")]:
        raise InputError(f"The line has the unknown key {unknown[0][:60]!r}. Each line must be {_SHAPE}.")
    if missing := [name for name in ("counts", "leak") if name not in request]:
        raise InputError(f"The line has no {missing[0]!r}. Each line must be {_SHAPE}.")
    if not isinstance(request["counts"], dict):  # a text would be taken for the path of a file
        raise InputError(f"The line's 'counts' is no JSON object. Each line must be {_SHAPE}.")
    return request


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """JSON readers keep only the last value of a key, which would drop counts."""
    members: dict[str, Any] = {}
    for name, value in pairs:
        if name in members:
            raise InputError(f"The line has the key {name[:60]!r} twice in one object.")
        members[name] = value
    return members
