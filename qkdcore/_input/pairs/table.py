"""From a table of pairs, in any layout, to its counts."""

from qkdcore._input import names
from qkdcore._input.counts.table import CountsTable
from qkdcore._input.counts.vocabulary import NO_CLICK
from qkdcore._input.pairs.cells import PairCells
from qkdcore._input.pairs.counted import counted_table
from qkdcore._input.pairs.log import doubled_letters, find_log, read_log
from qkdcore._input.pairs.matrix import read_matrix
from qkdcore._input.pairs.published import published_counts
from qkdcore._input.pairs.sides import FORM, SINGLES, Arranged, PairRequest, Sides
from qkdcore._input.tables.cells import holds_number
from qkdcore._input.tables.grid import MAX_HEADER_ROWS, Cell, Grid
from qkdcore._input.translation import Alphabet
from qkdcore._model.layout import SEVERAL


def holds_pairs(grid: Grid, request: PairRequest) -> bool:
    """Whether a sheet is meant as a table of pairs, faulty or not."""
    sides = request.sides(Alphabet())
    texts = [request.translation.renamed(cell.text) for cell in _worded(grid)]
    labels = {side.label(text) for text in texts for side in sides}
    return bool(labels & {SEVERAL, SINGLES, NO_CLICK}) or bool(find_log(grid, sides))


def parse_pairs(grid: Grid, request: PairRequest) -> CountsTable:
    grid = request.translation.renamed_grid(grid, _worded(grid, len(grid.lines)))
    alphabet = _alphabet(grid, request)
    sides = request.sides(alphabet)
    cells = PairCells(_arranged(grid, sides, request.source.both_bases))
    notes = cells.found.notes
    read = published_counts if SINGLES in (*cells.hers, *cells.his) else counted_table
    return CountsTable(read(cells, sides, request, notes), alphabet, False, tuple(notes))


def _worded(grid: Grid, lines: int = MAX_HEADER_ROWS) -> list[Cell]:
    return [
        line.at(column)
        for line in grid.lines[:lines]
        for column, text in enumerate(line.cells)
        if text and not text.isdigit() and not holds_number(text)
    ]


def _alphabet(grid: Grid, request: PairRequest) -> Alphabet:
    if not any(side.scheme in names.LETTERED_DETECTORS for side in request.sides(Alphabet())):
        return Alphabet()
    texts = [cell.text for cell in _worded(grid)]
    bare = [" ".join(word for word in names.words(text) if word != "alice") for text in texts]
    try:
        return request.translation.alphabet(doubled_letters(texts) or bare, names.outcome_name)
    except ValueError as error:
        raise grid.error(str(error)) from None


def _arranged(grid: Grid, sides: Sides, both_bases: bool) -> Arranged:
    if log := find_log(grid, sides):
        return read_log(*log, sides, both_bases)
    if {names.DETECTED, names.ERRORS} <= {names.sifted_name(cell.text) for cell in _worded(grid)}:
        raise grid.error(
            "detections and errors by basis are not enough for an entangled link. They hide which detectors "
            f"clicked, and so a bias of the key bits, and they lack the multiple clicks. {FORM}"
        )
    return read_matrix(grid, sides)
