"""Text with cells parted by a delimiter or by spaces, as a grid."""

import csv
import io
import re
from collections.abc import Iterator

from qkdcore._errors import InputError
from qkdcore._input.names import detector_name, outcome_name, sifted_name, state_name
from qkdcore._input.tables.grid import MAX_CELLS, MAX_HEADER_ROWS, MAX_ROWS, Grid, filled_lines
from qkdcore._input.tables.spaced import PLAIN_NUMBER, spaced_rows
from qkdcore._input.text import TooLargeError, printable

_DELIMITERS = "\t;,|"  # ties go to the first: a comma may be a decimal mark
_SAMPLED_CHARACTERS = 500
_MAX_SPACES = 4 * MAX_CELLS  # aligned columns have several between two cells
_INVISIBLE = re.compile("[\u200b-\u200f\u202a-\u202e\u2060]")


def read_delimited(text: str, source: str) -> Grid:
    text = _INVISIBLE.sub("", text)
    if text.count("\n") > MAX_ROWS:
        raise TooLargeError(f"{source}: more than the limit of {MAX_ROWS:,} rows")
    if declared := re.match(r'"?sep=([^\n"])"?[^\w\n]*(?=\n)', text, re.IGNORECASE):
        delimiter, text = declared[1], text[declared.end() :]
        rows = _rows(text, delimiter, source)
    else:
        delimiter, header_is_spaced = _find_delimiter(text)
        rows = spaced_rows(text, source, delimiter) if header_is_spaced else _rows(text, delimiter, source)
    if text.count(delimiter) > (MAX_CELLS if delimiter != " " else _MAX_SPACES):
        raise TooLargeError(f"{source}: more than the limit of {MAX_CELLS:,} cells")
    return Grid(source, list(filled_lines(rows, source)), delimiter)


def _find_delimiter(text: str) -> tuple[str, bool]:
    """The delimiter that lays bare the most names, or else numbers, and whether spaces part the headings.

    Counting delimiters would fall for decimal commas.
    """
    sample = []
    for line in re.finditer(r"[^\w\n]{0,3}\w[^\n]*", text):
        sample.append(line[0][:_SAMPLED_CHARACTERS].strip())
        if len(sample) == MAX_HEADER_ROWS:
            break
    data = [line for line in sample if not line.startswith("#")]

    def names(delimiter: str) -> int:
        cells = (cell for line in sample if delimiter in line for cell in line.split(delimiter))
        return sum(bool(_name(cell)) for cell in cells if re.search(r"[^\W\d]", cell))

    def numbers(delimiter: str) -> int:
        """The lines that fall into numbers, and words without any other delimiter."""
        others = re.compile(f"[{re.escape(_DELIMITERS)}]")
        found = 0
        for line in data:
            cells = [cell.strip() for cell in line.split(None if delimiter == " " else delimiter)]
            words = [cell for cell in cells if not PLAIN_NUMBER.fullmatch(cell)]
            plain = not any(
                others.search(word) or re.fullmatch(r"\d+ \S+ .*|\d+\s+\d+", word) for word in words
            )
            found += plain and 1 < len(cells) > len(words)
        return found

    best = max(_DELIMITERS, key=lambda each: (names(each), sum(each in line for line in sample)))
    if names(best) > 1 and any(best in line and re.search(r"\d", line) for line in data):
        return best, False
    regular = len({line.count(best) for line in data}) == 1 and best in data[0]
    if regular and not re.search(r"\d", data[0]):  # a header in words, and as many cells in every row
        return best, False
    if regular and best == "\t" and re.search(r"[^\W\d]{2}", data[0]):  # headings such as "SPAD 7"
        return best, False
    by_numbers = max(_DELIMITERS + " ", key=numbers)
    if not numbers(by_numbers):
        return best, False
    spaced_header = any(
        by_numbers not in line and len({_name(word) for word in re.split(r"[\s,;]", line)} - {None}) > 1
        for line in sample
    )
    return by_numbers, by_numbers == " " or (spaced_header and names(by_numbers) < 2)


def _name(cell: str) -> str | None:
    return detector_name(cell) or outcome_name(cell) or state_name(cell) or sifted_name(cell)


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
