"""The measured runs in a folder, each with the leak that the user's table gives for it."""

import hashlib
import re
from pathlib import Path

from qkdcore._errors import InputError
from qkdcore._input.counts.exactness import refuse_rounded
from qkdcore._input.tables.cells import mark_roles, parse_count
from qkdcore._input.tables.delimited import read_delimited
from qkdcore._input.tables.files import table_path
from qkdcore._input.text import decode, quoted, read_bytes, shown_path
from qkdcore._store.archive import file_digest
from qkdcore._study import Run, file_name
from qkdcore._workflow.studies.config import Runs

_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")
_MAX_MEGABYTES = 32
_README = re.compile(r"(?i)read[ _-]?me|licen[cs]e")


def list_runs(section: Runs, base: Path) -> tuple[tuple[Run, ...], tuple[str, ...]]:
    """The runs, and notes on the files and leaks that are passed over.

    Only what all runs share can raise InputError. A fault of one run goes into its own row.
    """
    plan, folder, table = (table_path(path, base) for path in (section.plan, section.folder, section.leaks))
    if not (plan_sha256 := file_digest(plan)):
        raise InputError(
            f".runs.plan: {shown_path(plan)} cannot be read. Store a plan before its runs are measured, "
            "with `qkdcore rate SCENARIO --certificate PLAN.h5`."
        )
    if not folder.is_dir():
        raise InputError(f".runs.folder: {shown_path(folder)} is no folder")
    try:
        leaks = _read_leaks(table)
    except InputError as error:
        raise InputError(f".runs.leaks: {error}") from None
    runs, reading = [], section.model_dump(exclude={"plan", "folder", "leaks"}, exclude_unset=True)
    notes, unused = [], dict.fromkeys(leaks)
    for file in sorted(folder.iterdir()):
        hidden = file.name.startswith((".", "~$"))  # the second is Excel's mark of an open workbook
        if file.suffix.lower() not in _TABLE_SUFFIXES or hidden or file.resolve() == table.resolve():
            continue
        given = [*leaks.get(file.name, ()), *leaks.get(file.stem, ())]
        if not given and _is_prose(file):
            notes.append(f"{shown_path(file)} is passed over: it is no table of counts, and has no leak.")
            continue
        unused.pop(file.name, None)
        unused.pop(file.stem, None)
        leak = _only_leak(given, file.name, shown_path(table))
        own = _result_name(file), str(file), file_digest(file)
        runs.append(Run(*own, str(plan), plan_sha256, reading, *leak))
    if unused:
        notes.insert(
            0,
            f"{shown_path(table)} has a leak for {_some(list(unused))}, but {shown_path(folder)} has no such "
            f"table ({', '.join(_TABLE_SUFFIXES)}). No key is counted for a run without its table.",
        )
    return tuple(runs), tuple(notes)


def _some(names: list[str], most: int = 10) -> str:
    listed = ", ".join(map(quoted, names[:most]))
    return f"{listed} and {len(names) - most:,} more" if len(names) > most else listed


def _is_prose(file: Path) -> bool:
    """A README, or a text file in which hardly a line ends in a number, as the rows of counts do."""
    if _README.fullmatch(file.stem):
        return True
    if file.suffix.lower() != ".txt":
        return False
    try:
        lines = decode(read_bytes(file, _MAX_MEGABYTES), file.name).splitlines()
    except InputError:
        return False  # its row will say what is wrong with it
    rows = [line for line in lines if re.search(r"[,;\s]\"?[0-9][0-9.,eE+]*$", line.rstrip(' \t,;|"')[-50:])]
    return len(rows) < 2


def _result_name(file: Path) -> str:
    """It follows from this file's name alone, so that a new run renames no other."""
    mark = hashlib.sha256(file.name.encode(errors="backslashreplace")).hexdigest()[:8]
    return f"{file_name(file.stem)}_{mark}"


def _only_leak(given: list[int | str], name: str, table: str) -> tuple[int | None, str]:
    if len(given) != 1:
        return None, f"{table} has {len(given) or 'no'} rows for {quoted(name)}; give it exactly one."
    return (given[0], "") if isinstance(given[0], int) else (None, given[0])


def _read_leaks(path: Path) -> dict[str, list[int | str]]:
    """For each name, its rows: the bits, or what is wrong with them."""
    source = shown_path(path)
    grid = read_delimited(decode(read_bytes(path, _MAX_MEGABYTES), source), source)
    header = [cell.lower() for line in grid.lines[:1] for cell in line.cells]
    if header.count("run") != 1 or header.count("leak") != 1:
        raise InputError(f"{source}: expected the columns run and leak, as in `pass-1.csv,123456`")
    name, bits = header.index("run"), header.index("leak")
    roles = mark_roles((line.cell(bits) for line in grid.lines[1:]), grid.delimiter)
    leaks: dict[str, list[int | str]] = {}
    for line in grid.lines[1:]:
        try:
            if any(line.cells[len(header) :]):  # 1,234,567 must not be read as 1
                raise ValueError("this row has more cells than the heading")
            refuse_rounded(grid, [line.at(bits)])  # a leak that was rounded down would lengthen the key
            leak: int | str = parse_count(line.cell(bits), roles)
        except InputError as error:
            leak = str(error)
        except ValueError as error:
            leak = str(grid.error(str(error), line, bits))
        leaks.setdefault(line.cell(name), []).append(leak)
    return leaks
