import datetime
import re
import subprocess
import sys
import zipfile

import pytest

from qkdcore._errors import InputError
from qkdcore._input import read_efficiency_table

SHEET = "xl/worksheets/sheet1.xml"
SCAN = [["H/D", "V/A"], [0.2, 0.17], [0.18, 0.21]]
MODES = ((0.2, 0.17), (0.18, 0.21))


def edit(path, part, pattern, replacement):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    parts[part], replaced = re.subn(pattern, replacement, parts[part], count=1)
    assert replaced
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, text in parts.items():
            archive.writestr(name, text)
    return path


def modes(path):
    return read_efficiency_table(path, "active").modes


@pytest.mark.parametrize(
    "rows",
    [
        SCAN,
        [["Receiver 2"], [], [None, "V/A", 0.17, 0.21], [], [None, "h/d", "0,2", " 18% "]],
        [["H/D", "V/A"], [(0.2, "0%"), (0.17, "0.0%")], [(18, '0"%"'), (21, r"0\%")]],
        [["H/D (%)", "V/A (%)"], [(0.2, "0%"), 17], [18, (0.21, "0.00%")]],
        [["H/D", "V/A"], [(0.2, "0.0_%"), 0.17], [(0.18, "0.0"), 0.21]],
        [["time", "H/D", "V/A"], [datetime.time(12), 0.2, 0.17], ["=A2+1", 0.18, 0.21]],
    ],
)
def test_saved_forms(save_workbook, rows):
    assert modes(save_workbook(rows)) == MODES


def test_the_one_sheet_with_the_table_is_found(save_workbook):
    counts = [["alice", "H", "V", "HV", "D", "A", "DA"], ["H", 1, 1, 1, 1, 1, 1]]
    assert modes(save_workbook([["Read me"]], [], counts, SCAN)) == MODES


@pytest.mark.parametrize(
    ("sheets", "message"),
    [
        ([SCAN, SCAN], 'sheet "S1" and sheet "S2" could each be the table'),
        ([SCAN, [["H/D", "V/B"], [2, 2]]], "could each be the table"),
        ([[["a"]], [["b"]]], "no sheet"),
        ([[]], "empty"),
        ([[*SCAN, [0.1, True]]], 'sheet "S1", row 4, column B: "True" is not a number'),
        ([[*SCAN, [0.1, datetime.date(2024, 1, 2)]]], "row 4, column B: .*not a number"),
        ([[*SCAN, [0.1, None]]], "row 4, column B: the cell is empty"),
        ([[*SCAN, ["=A2", "=B2"]]], 'row 4, column A: the formula "=A2" has no saved value'),
    ],
)
def test_refused(save_workbook, sheets, message):
    with pytest.raises(InputError, match=message):
        modes(save_workbook(*sheets))


def test_formulas_give_their_saved_values(save_workbook):
    path = save_workbook([*SCAN, [0.1, "=B2"], ['=""']])
    edit(path, SHEET, r'<c r="A5">', '<c r="A5" t="str">')
    assert modes(edit(path, SHEET, r"<v ?/>|<v></v>", "<v>0.17</v>")) == (*MODES, (0.1, 0.17))


def test_a_zero_saved_for_a_formula_counts_only_if_it_was_computed(save_workbook):
    path = edit(save_workbook([*SCAN, [0.1, "=B2"]]), SHEET, r"<v ?/>|<v></v>", "<v>0</v>")
    with pytest.raises(InputError, match="no saved value"):
        modes(path)
    assert modes(edit(path, "xl/workbook.xml", 'fullCalcOnLoad="1"', "")) == (*MODES, (0.1, 0))


@pytest.mark.parametrize("size", ["A1:XFD1048576", "A1:B2"])
def test_declared_dimensions_are_ignored(save_workbook, size):
    assert modes(edit(save_workbook(SCAN), SHEET, 'ref="A1:B3"', f'ref="{size}"')) == MODES


@pytest.mark.parametrize(
    ("unit", "repeats", "message"),
    [
        (" ", 101_000_000, "limit of 100 MB"),
        (" ", 5_000_000, "limit of 100 to 1"),
        ('<row r="999999999"><c r="A999999999"><v>1</v></c></row>', 1, "limit of 1,100,000 rows"),
        ('<row><c r="XFD9"/></row>', 1000, "5,000,000 cells"),
        ("<row>", 1, "not a readable xlsx"),
    ],
)
def test_oversized_and_damaged_sheets(save_workbook, unit, repeats, message):
    path = edit(save_workbook(SCAN), SHEET, "</sheetData>", lambda end: unit * repeats + end[0])
    with pytest.raises(InputError, match=message):
        modes(path)


def test_xml_entities_are_refused(save_workbook):
    path = edit(save_workbook(SCAN), SHEET, "<worksheet", '<!DOCTYPE w [<!ENTITY a "b">]><worksheet')
    with pytest.raises(InputError, match="not a readable xlsx"):
        modes(path)


def test_other_archives(save, save_workbook, tmp_path):
    with pytest.raises(InputError, match="not a readable xlsx"):
        modes(save(save_workbook(SCAN).read_bytes()[:500]))
    with zipfile.ZipFile(tmp_path / "table.ods", "w") as archive:
        archive.writestr("content.xml", "")
    with pytest.raises(InputError, match="save it as xlsx or CSV"):
        modes(tmp_path / "table.ods")


def test_openpyxl_is_imported_only_for_workbooks():
    code = "import sys, qkdcore._input; sys.exit('openpyxl' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_cells_as_other_programs_write_them(save_workbook):
    """Without places, with texts in runs, and with floats of 17 digits."""
    rows = (
        '<row><c t="inlineStr"><is><t>t</t></is></c>'
        '<c t="inlineStr"><is><r><t>H</t></r><r><t>/D</t></r><rPh><t>x</t></rPh></is></c>'
        '<c t="str"><f>"V/A"</f><v>V/A</v></c></row>'
        "<row><c><v>0.10000000000000001</v></c><c><v>2E-1</v></c><c><v>0.17000000000000001</v></c></row>"
    )
    path = edit(save_workbook(SCAN), SHEET, "(?<=<sheetData>).*(?=</sheetData>)", rows)
    assert read_efficiency_table(path, "active")[:2] == (MODES[:1], ("t=0.1",))


def test_a_sheet_of_many_pieces_loses_no_row(save_workbook):
    rows = [(row / 3000, 1 - row / 4000) for row in range(2000)]
    assert modes(save_workbook([SCAN[0], *rows])) == tuple(pytest.approx(row, rel=1e-15) for row in rows)


@pytest.mark.parametrize(("pattern", "replacement"), [('<row r="3"', '<row r="2"'), ('r="B2"', 'r="A2"')])
def test_a_cell_that_is_stored_twice_is_refused(save_workbook, pattern, replacement):
    with pytest.raises(InputError, match="out of order"):
        modes(edit(save_workbook(SCAN), SHEET, pattern, replacement))
