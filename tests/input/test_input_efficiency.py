import os
import re

import pytest

from qkdcore._errors import InputError
from qkdcore._input import read_efficiency_table

ACTIVE = ((0.2, 0.17), (0.18, 0.21))
PAPER = "detector,mode 1,mode 2\nH/D,0.2,0.18\nV/A,0.17,0.21\n"
SCAN = "angle,H/D,V/A\n0.3,0.2,0.17\n0.4,0.18,0.21\n"


def european(text):
    return text.replace(",", ";").replace(".", ",")


FORMS = {
    "plain": lambda text: text,
    "tabs": lambda text: text.replace(",", "\t"),
    "pipes": lambda text: text.replace(",", " | "),
    "decimal commas": european,
    "tabs and decimal commas": lambda text: european(text).replace(";", "\t"),
    "quoted decimal commas": lambda text: re.sub(r"0\.(\d+)", r'"0,\1"', text),
    "sep line": lambda text: "sep=;\n" + european(text),
    "windows line ends": lambda text: text.replace("\n", "\r\n"),
    "old mac line ends": lambda text: text.replace("\n", "\r"),
    "trailing delimiters": lambda text: text.replace("\n", ",,\n"),
    "empty rows": lambda text: "\n" + text.replace("\n", "\n,,\n\n"),
    "empty columns": lambda text: re.sub(r"(?m)^(?=.)", ",", text.replace(",", ",,")),
    "padding": lambda text: text.replace(",", " ,\xa0"),
    "titles": lambda text: "Receiver 2, with a 50% splitter\nOperator:,Bob\nWavelength,1550\n\n" + text,
    "title naming detectors": lambda text: "Efficiency of H/D, V/A as measured\n" + text,
    "comments": lambda text: "# simulated\n" + text.replace("\n", "\n# checked\n"),
    "footer": lambda text: text + "Measured on Monday\n\nOperator:,Bob\n",
    "lower case": lambda text: text.lower().replace("/", " / "),
    "long names": lambda text: text.replace("H/D", "Detector H-D").replace("V/A", "eta_VA"),
    "percent cells": lambda text: re.sub(r"0\.(\d\d)", r"\1 %", text).replace("0.2", "20%"),
    "percent names": lambda text: re.sub(r"(/.)", r"\1 (%)", re.sub(r"0\.(\d\d)", r"\1", text)).replace(
        "0.2", "20"
    ),
    "exponents": lambda text: text.replace("0.18", "1.8E-01").replace("0.21", "+.21"),
    "wide digits": lambda text: text.replace("0.18", "０．１８"),
    "kept as text": lambda text: text.replace("0.18", "'0.18").replace("0.21", '="0.21"'),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("text", [PAPER, SCAN], ids=["paper", "scan"])
def test_saved_forms(save, text, form):
    assert read_efficiency_table(save(FORMS[form](text)), "active").modes == ACTIVE


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(save, encoding):
    table = read_efficiency_table(save(SCAN.replace("angle", "µrad"), encoding=encoding), "active")
    assert table[:2] == (ACTIVE, ("µrad=0.3", "µrad=0.4"))


@pytest.mark.parametrize("encoding", ["cp1251", "shift_jis"])
def test_other_code_pages_keep_the_numbers(save, encoding):
    assert read_efficiency_table(save("Приемник\n" + SCAN, encoding=encoding), "active").modes == ACTIVE


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        (PAPER, ("mode 1", "mode 2")),
        ("V/A,0.17,0.21\nH/D,0.2,0.18", ()),
        ("# V/A,H/D\n0.17,0.2\n0.21,0.18", ()),
        (",early,late\nH/D,0.2,0.18\nV/A,0.17,0.21", ("early", "late")),
        ("early,late,detector\n0.2,0.18,H/D\n0.17,0.21,V/A", ("early", "late")),
        (",detector,1,2\n0,H/D,0.2,0.18\n1,V/A,0.17,0.21", ("mode=1", "mode=2")),
        ("detector,a,b,notes\nH/D,0.2,0.18,new\nV/A,0.17,0.21,", ("a", "b")),
        ("efficiency (%),x,y\nH/D,20,18\nV/A,17,21", ("x", "y")),
        ("detector,x (%),y\nH/D,20,0.18\nV/A,17,0.21", ("x (%)", "y")),
        (
            "angle,0.3,0.4\nH/D,0.2,0.18\nV/A,0.17,0.21\ntime,12,13",
            ("angle=0.3, time=12", "angle=0.4, time=13"),
        ),
        (
            "angle,H/D,time,V/A\n0.3,0.2,12,0.17\n0.4,0.18,13,0.21",
            ("angle=0.3, time=12", "angle=0.4, time=13"),
        ),
        (",H/D,V/A\n0,0.2,0.17\n1,0.18,0.21", ("index=0", "index=1")),
        ("mode,H/D,V/A\n#1,0.2,0.17\n#2,0.18,0.21", ("#1", "#2")),
        ("mode,H/D,V/A\nleft\x1b[0m,0.2,0.17\n,0.18,0.21", ("left[0m", "mode 2")),
        ("bias (V),H/D,V/A\n1,0.2,0.17\n2,0.18,0.21", ("bias (V)=1", "bias (V)=2")),
        (",Timing of receiver B\n" + PAPER + "Operator,Bob", ("mode 1", "mode 2")),
        ("t,H/D,V/A\n-,-,-\n1,0.2,0.17\n2,0.18,0.21", ("t=1", "t=2")),
        ("t,H/D,V/A\nns,%,%\n1,20,17\n2,18,21", ("t=1", "t=2")),
        ("t,H/D,V/A\nns,-,-\n1,0.2,0.17\n2,0.18,0.21", ("t=1", "t=2")),
    ],
)
def test_layouts_and_labels(save, text, labels):
    assert read_efficiency_table(save(text), "active")[:2] == (ACTIVE, labels)


@pytest.mark.parametrize(
    "text",
    [
        "a, Detector h ,eta_D,ηV\n0.4,0.1,0.3,0.2\n0,0,0,0",
        "antidiagonal,0.4,0\nH efficiency,0.1,0\nAPD D,0.3,0\nvertical,0.2,0",
        "Detectors H, V, D, A\nH,V,D,A\n0.1,0.2,0.3,0.4\n0,0,-0.0,0",
        "mode,H,V,D,A\na,0.1,0.2,0.3,0.4\nd,0,0,0,0",
    ],
)
def test_passive_names_in_any_order_and_dark_modes(save, text):
    assert read_efficiency_table(save(text), "passive").modes == ((0.1, 0.2, 0.3, 0.4), (0, 0, 0, 0))


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("1.2", r"outside \[0, 1\]; .*efficiency_unit: percent"),
        ("-0.1", "outside"),
        ("120%", "outside 0% to 100%"),
        ("1e999", "outside"),
        ("NaN", "not a number"),
        ("inf", "not a number"),
        ("0_1", "not a number"),
        ("0.1²", "not a number"),
        ("TRUE", "not a number"),
        ("#DIV/0!", "not a number"),
        ("", "the cell is empty"),
    ],
)
@pytest.mark.parametrize("text", [PAPER, SCAN], ids=["paper", "scan"])
def test_bad_cells_are_located(save, text, cell, message):
    with pytest.raises(InputError, match=rf"table\.csv, row 4, column 3: .*{message}"):
        read_efficiency_table(save("\n" + text.replace("0.21", cell)), "active")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "the file is empty"),
        ("H/D,V/A\n", "holds no efficiencies"),
        ("0.2,0.18\n0.17,0.21", "found no detector names"),
        (PAPER + "h/d,0.1,0.1", "row 4, column 1: detector H/D is given twice"),
        ("H/D,V/A,HD\n0.1,0.1,0.1", "row 1, column 3: detector H/D is given twice"),
        (PAPER.replace("V/A", "V/B"), 'missing detector V/A.*"V/B"'),
        (SCAN.replace("V/A", "V/B"), 'missing detector V/A.*"V/B"'),
        ("H,V,D\n0.1,0.1,0.1", r"missing detector V/A \(or a column for A\)"),
        *[
            (f"H/D,V/A,{name}\n0.2,0.2,0.01", "column 3: .*further detector")
            for name in ["H/D 2", "H/D.1", "V/A old", "H/D at 1310 nm", "dHD"]
        ],
        *[
            (f"detector,x,{name}\nH/D,0.2,0.8\nV/A,0.2,0.8", "column 3: .*does not look like a mode")
            for name in ["wavelength", "dark count", "mean", "mode", "dead time (µs)"]
        ],
        ("detector,mode 1,foo\nH/D,0.2,0.8\nV/A,0.2,0.8", "does not look like a mode"),
        ("foo,detector,x\n0.8,H/D,0.2\n0.8,V/A,0.2", "does not look like a mode"),
        ("0,H/D,0.2\n1,V/A,0.2", "before the names"),
        ("detector,x,y\nH/D,0.2,\nV/A,0.2,", 'column "y" is empty'),
        ("detector,x\nH/D,0,1\nV/A,0,1", "no heading.*decimal comma"),
        ("H/D,V/A\n0,1,0,1", "without a heading.*decimal comma"),
        (PAPER + ",0.1,0.1", "row 4.*no name"),
        ("0.2,0.1,0.1\n" + SCAN, "row 1: .*above the detectors' names"),
        (SCAN + "0.5", "row 4, column 2: the cell is empty"),
        (SCAN + "\nedge,n/a,", "row 5, column 2"),
        ("mode,H/D,V/A\nleft,0.1,0.1\nfar right side,,", "row 3, column 2: the cell is empty"),
        ("mode,H/D,V/A\nleft,-,-\nright,0.1,0.1", "row 2, column 2"),
        (SCAN + "Mean,0.19,0.19", "row 4.*summary"),
        (SCAN + "#0.5,0.1,0.1", 'row 4: .*marked "#"'),
        (SCAN + "angle,V/A,H/D\n0.5,0.1,0.2", "row 4.*not a number"),
        ("x,H/D,V/A,y\n0.1,0.1,0.1,0.1\n0.2,0.2,0.2", "row 3.*fewer cells"),
        ('H/D,V/A,note\n0.1,0.1,"\n0.2,0.2,"\n0.3,0.3,', "row 2: a quotation mark"),
        ("Efficiencies in %\n" + SCAN, "row 1.*may mean that the values are percent"),
        (PAPER + "All values in percent", "row 4.*may mean that the values are percent"),
        (",Efficiency (%),\n" + PAPER, "row 1.*may mean that the values are percent"),
        (PAPER + "unit,%,%", "row 4.*may mean that the values are percent"),
        ("H/D,V/A,unit\n0.5,0.6,%", "row 2.*may mean that the values are percent"),
        ("x,H/D,V/A\nH/D,1,0\nV/A,0,1", "both a row and a column"),
        ("a\0b" * 3 + "c" * 100, "not a text file"),
        (b"\xff\xfeH", "damaged UTF-16"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", r"old \.xls"),
    ],
)
def test_refused(save, text, message):
    with pytest.raises(InputError, match=message):
        read_efficiency_table(save(text), "active")


def test_messages_hold_no_control_characters(save):
    with pytest.raises(InputError) as caught:
        read_efficiency_table(save(SCAN.replace("0.21", "\x1b[2J\x07\x9b"), name="a\x1b.csv"), "active")
    assert str(caught.value).isprintable()


def test_unreadable_paths(tmp_path):
    for path, message in [
        (tmp_path / "no.csv", "no such file"),
        (tmp_path, "folder"),
        ("a\0", "cannot be read"),
    ]:
        with pytest.raises(InputError, match=message):
            read_efficiency_table(path, "active")


def test_largest_scan(save):
    text = "i,H/D,V/A\n" + "".join(f"{index},0.{index},1\n" for index in range(100_000))
    modes, labels = read_efficiency_table(save(text), "active")[:2]
    assert (len(modes), modes[-1], labels[-1]) == (100_000, (0.99999, 1), "i=99999")
    with pytest.raises(InputError, match="limit of 100,000"):
        read_efficiency_table(save(text + "0,0,0\n"), "active")


@pytest.mark.parametrize(
    ("unit", "repeats"), [("x", 32_000_001), ("\n", 1_200_000), (",", 6_000_000), ("H/D,V/A,", 100)]
)
def test_size_limits(save, unit, repeats):
    with pytest.raises(InputError, match="limit"):
        read_efficiency_table(save("H/D,V/A\n" + unit * repeats), "active")


def test_cache_follows_the_content(save):
    path = save(SCAN)
    before = path.stat()
    assert read_efficiency_table(path, "active") is read_efficiency_table(path, "active")
    with pytest.raises(InputError):
        read_efficiency_table(path, "passive")
    save(SCAN.replace("0.21", "0.22"))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert read_efficiency_table(path, "active").modes[1] == (0.18, 0.22)
