"""CSV and TSV text as a grid."""

import csv
import io
import re
from collections.abc import Iterator

from qkdcore._errors import InputError
from qkdcore._input.grid import MAX_CELLS, MAX_HEADER_ROWS, MAX_ROWS, Grid, filled_lines
from qkdcore._input.names import detector_name, outcome_name, state_name
from qkdcore._input.text import printable

_DELIMITERS = "\t;,|"  # ties go to the first: a comma may be a decimal mark
_SAMPLED_CHARACTERS = 500
_INVISIBLE = re.compile("[\u200b-\u200f\u202a-\u202e\u2060]")


def read_delimited(text: str, source: str) -> Grid:
    text = _INVISIBLE.sub("", text)
    if text.count("\n") > MAX_ROWS:
        raise InputError(f"{source}: more than the limit of {MAX_ROWS:,} rows")
    if declared := re.match(r'"?sep=([^\n"])"?[^\w\n]*(?=\n)', text, re.IGNORECASE):
        delimiter, text = declared[1], text[declared.end() :]
    else:
        delimiter = _find_delimiter(text)
    if text.count(delimiter) > MAX_CELLS:
        raise InputError(f"{source}: more than the limit of {MAX_CELLS:,} cells")
    return Grid(source, list(filled_lines(_rows(text, delimiter, source), source)), delimiter)


def _find_delimiter(text: str) -> str:
    """The delimiter that lays bare the most names. Counting delimiters would fall for decimal commas."""
    sample = []
    for line in re.finditer(r"\w[^\n]*", text):
        sample.append(line[0][:_SAMPLED_CHARACTERS])
        if len(sample) == MAX_HEADER_ROWS:
            break

    def evidence(delimiter: str) -> tuple[int, int]:
        split = [line.split(delimiter) for line in sample if delimiter in line]
        cells = (cell for cells in split for cell in cells if re.search(r"[^\W\d]", cell))
        return sum(bool(detector_name(c) or outcome_name(c) or state_name(c)) for c in cells), len(split)

    return max(_DELIMITERS, key=evidence)


def _rows(text: str, delimiter: str, source: str) -> Iterator[list[str]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    last_line = 0
    try:
        for row in reader:
            if reader.line_num > last_line + 1 and any(_holds_rows(cell, delimiter) for cell in row):
                raise InputError(f"{source}, row {last_line + 1}: a quotation mark opens and is not closed")
            last_line = reader.line_num
            yield [cell.strip() for cell in row]
    except (csv.Error, ValueError) as error:
        if isinstance(error, InputError):
            raise
        problem = f"not readable as a table; is a quotation mark left open? ({printable(error)})"
        raise InputError(f"{source}, row {last_line + 1}: {problem}") from None


def _holds_rows(cell: str, delimiter: str) -> bool:
    """Whether a cell of several lines has swallowed data."""
    mark = re.escape(delimiter)
    return "\n" in cell and bool(re.search(rf"\d[ %]{{0,9}}{mark}|{mark} {{0,30}}[-+.]?\d", cell))
