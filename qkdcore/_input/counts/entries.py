"""What every layout of a table of counts is reduced to, and how its rows find their intensities."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field

from qkdcore._input import names
from qkdcore._input.tables.cells import holds_number, parse_coordinate
from qkdcore._input.tables.grid import Cell, Grid, Line
from qkdcore._input.text import printable, quoted
from qkdcore._model.scenario import Intensity, Source

SIFTED_FORM = (
    "If only the rounds with equal bases were kept, give a sifted table: the header "
    "`basis,sent,detected,errors`, a row for Z and one for X, and for a laser a first column `intensity`"
)
CLICK_LIST = (
    "If this is a list of single clicks, such as a time tagger writes, `qkdcore tally` makes the table "
    "from it and from Alice's own record: see docs/guides/time-tags.md"
)


@dataclass
class Entry:
    """The cells of one intensity and one state or basis, or of a total."""

    label: str
    place: Cell
    intensity_cells: list[Cell]
    cells: dict[str, Cell] = field(default_factory=dict)


class IntensityColumns:
    """Reads the intensity line by line. An empty cell repeats the one above, as a merged cell does."""

    def __init__(
        self, header: Line | None, lines: list[Line], taken: Collection[int], source: Source
    ) -> None:
        self.known = {names.folded(each.name) for each in source.intensities}
        self.columns = [
            column
            for column in range(max(len(line.cells) for line in lines))
            if column not in taken
            and any(line.cell(column) for line in lines)
            and (
                (header and names.is_intensity_heading(header.cell(column)))
                or any(self._is_name(line.cell(column)) for line in lines)
            )
        ]
        self.latest: dict[int, Cell] = {}

    def _is_name(self, text: str) -> bool:
        return names.folded(text) in self.known

    def read_title(self, line: Line) -> bool:
        """Whether a line only names the intensity of the lines below it."""
        filled = [column for column, cell in enumerate(line.cells) if cell]
        if len(filled) != 1 or not self._is_name(line.cell(filled[0])):
            return False
        if filled[0] in self.columns or not self.columns:
            self.latest[filled[0] if self.columns else -1] = line.at(filled[0])
        return True

    def cells_of(self, line: Line) -> list[Cell]:
        self.latest |= {column: line.at(column) for column in self.columns if line.cell(column)}
        return list(self.latest.values())


def intensity_of(grid: Grid, entry: Entry, entries: list[Entry], source: Source) -> Intensity:
    """The one intensity that all of an entry's cells can mean, by its name or by its mean."""
    candidates = list(source.intensities)
    known = ", ".join(printable(each.name) for each in candidates)
    for cell in entry.intensity_cells:
        column = [each for other in entries for each in other.intensity_cells if each.column == cell.column]
        if _holds_means([each.text for each in column], source):
            candidates = [each for each in candidates if _has_mean(each, cell.text, entry.label, source)]
        else:
            candidates = [each for each in candidates if names.folded(each.name) == names.folded(cell.text)]
        if not candidates and source.is_single_photon:
            problem = "but the source sends single photons; describe a laser under source.intensities"
            raise grid.error_at(cell, f"this row has the intensity {quoted(cell.text)}, {problem}")
        if not candidates:
            problem = (
                f"is neither the name nor the mean_photons of this row's intensity; the source has {known}"
            )
            raise grid.error_at(cell, f"{quoted(cell.text)} {problem}")
    if len(candidates) > 1:
        problem = f'this row needs the name of its intensity, in a column "intensity"; the source has {known}'
        raise grid.error(problem, entry.place.line)
    return candidates[0]


def _holds_means(column: list[str], source: Source) -> bool:
    known = {names.folded(each.name) for each in source.intensities}
    return all(map(holds_number, column)) and not known.issuperset(map(names.folded, column))


def _has_mean(intensity: Intensity, text: str, label: str, source: Source) -> bool:
    try:
        written = parse_coordinate(text, decimal_mark="," if "," in text else ".")
    except ValueError:
        return False
    means = dict(zip(source.states, intensity.mean_photons or (), strict=False))
    own = [means[state] for state in source.bases.get(label, [label]) if state in means] or list(
        means.values()
    )
    return bool(own) and all(math.isclose(mean, written, rel_tol=1e-9) for mean in own)
