"""How long a scan of 100,000 modes takes to read from a workbook, as a multiple of its CSV's time.

Run: python benchmarks/reading.py
"""

import argparse
import csv
import random
import re
import sys
import tempfile
import time
import zipfile
from pathlib import Path

import openpyxl
from openpyxl.cell import WriteOnlyCell

from qkdcore._input import read_efficiency_table
from qkdcore._input.tables import files
from qkdcore._model.scenario import MAX_MODES, Scheme
from tests.oracles.names import DETECTORS

TARGET = 3.0
CASES: dict[str, tuple[Scheme, str]] = {
    "active": ("active", "numbers"),
    "passive": ("passive", "numbers"),
    "passive, formatted as percent": ("passive", "percent"),
    "active, with text labels": ("active", "labels"),
    "passive, from saved formulas": ("passive", "formulas"),
}


def write_scan(folder: Path, scheme: Scheme, kind: str, modes: int) -> tuple[Path, Path]:
    draw = random.Random(0).random
    header = ["pixel" if kind == "labels" else "nm", *DETECTORS[scheme]]
    rows = [
        [f"p{mode}" if kind == "labels" else 1500 + mode / 1000, *(round(draw(), 6) for _ in header[1:])]
        for mode in range(modes)
    ]
    text, workbook = folder / "scan.csv", folder / "scan.xlsx"
    with text.open("w", newline="") as file:
        csv.writer(file).writerows([header, *rows])
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    sheet.append(header)
    for label, *values in rows:
        cells = [WriteOnlyCell(sheet, value) for value in values] if kind == "percent" else []
        for cell in cells:
            cell.number_format = "0.0%"
        sheet.append([label, *(cells or values)])
    book.save(workbook)
    if kind == "formulas":
        add_formulas(workbook)
    return text, workbook


def add_formulas(workbook: Path) -> None:
    """Makes each number the saved value of a formula, which openpyxl cannot write."""
    with zipfile.ZipFile(workbook) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(workbook, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            computed = content.replace(b'fullCalcOnLoad="1"', b"")
            archive.writestr(name, re.sub(rb't="n"><v>([^<]*)', rb't="n"><f>1*\1</f><v>\1', computed))


def timed_read(path: Path, scheme: Scheme) -> tuple[float, int]:
    """The processor time, and a digest of the modes."""
    files._cache.clear()
    start = time.process_time()
    table = read_efficiency_table(path, scheme)
    return time.process_time() - start, hash(table.modes)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--modes", type=int, default=MAX_MODES)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    print("| scan | CSV (s) | workbook (s) | ratio |\n|---|---|---|---|")
    ratios = []
    for name, (scheme, kind) in CASES.items():
        with tempfile.TemporaryDirectory() as folder:
            paths = write_scan(Path(folder), scheme, kind, options.modes)
            runs = [[timed_read(path, scheme) for path in paths] for _ in range(options.repeats)]
        (text, expected), (workbook, found) = map(min, zip(*runs, strict=True))
        if found != expected:
            sys.exit(f"{name}: the workbook gave other modes than its CSV")
        ratios.append(workbook / text)
        print(f"| {name} | {text:.2f} | {workbook:.2f} | {ratios[-1]:.1f} |", flush=True)
    print(f"\nThe largest ratio is {max(ratios):.1f}; the target is {TARGET:g}.")
    return int(max(ratios) > TARGET)


if __name__ == "__main__":
    sys.exit(main())
