"""The measured runs in a folder, each with the leak that the user's table gives for it."""

import hashlib
from pathlib import Path

from qkdcore._errors import InputError
from qkdcore._input.tables.cells import mark_roles, parse_count
from qkdcore._input.tables.delimited import read_delimited
from qkdcore._input.tables.files import table_path
from qkdcore._input.text import decode, quoted, read_bytes, shown_path
from qkdcore._store.archive import file_digest
from qkdcore._workflow.studies.config import Runs
from qkdcore._workflow.studies.study import Run, file_name

_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")
_MAX_MEGABYTES = 32


def list_runs(section: Runs, base: Path) -> tuple[Run, ...]:
    """Only what all runs share can raise InputError. A fault of one run goes into its own row."""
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
    for file in sorted(folder.iterdir()):
        hidden = file.name.startswith((".", "~$"))  # the second is Excel's mark of an open workbook
        if file.suffix.lower() in _TABLE_SUFFIXES and not hidden and file.resolve() != table.resolve():
            given = [*leaks.get(file.name, ()), *leaks.get(file.stem, ())]
            leak = _only_leak(given, file.name, shown_path(table))
            own = _result_name(file), str(file), file_digest(file)
            runs.append(Run(*own, str(plan), plan_sha256, reading, *leak))
    return tuple(runs)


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
            leak: int | str = parse_count(line.cell(bits), roles)
        except ValueError as error:
            leak = str(grid.error(str(error), line, bits))
        leaks.setdefault(line.cell(name), []).append(leak)
    return leaks
