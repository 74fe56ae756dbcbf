"""Tables with intensities, three states, sifted rows and key rounds."""

from dataclasses import replace

import pytest

from qkdcore._errors import InconsistentDataError, InputError
from qkdcore._input import load_scenario, read_counts_table, read_run
from qkdcore._model.scenario import Counts, Intensity, Source
from tests.oracles.names import ONE_BASIS_CLICKS

RECEIVER = {"scheme": "active", "efficiency": {"H/D": 0.2, "V/A": 0.2}}
SECTION = {
    "intensities": {
        "signal": {"mean_photons": 0.5, "probability": 0.5},
        "Weak decoy": {"mean_photons": 0.15, "probability": 0.5},
    }
}
SIGNAL = Intensity("signal", 0.5, 0.5, (0.5,) * 4, None)
DECOY = Intensity("Weak decoy", 0.5, 0.5, (0.15,) * 4, None)
LASER = Source((SIGNAL, DECOY))

HEADER = ["intensity", "alice", *ONE_BASIS_CLICKS, "sent"]
BODY = [
    [name, state, *range(20 + 10 * row, 26 + 10 * row), 9000 + row]
    for row, (name, state) in enumerate(LASER.rows())
]
FULL = Counts(
    ONE_BASIS_CLICKS, tuple(tuple(row[2:8]) for row in BODY), tuple(range(9000, 9008)), rows=LASER.rows()
)
SIFTED_TEXT = """intensity,basis,sent,detected,errors,double
signal,Z,9000,500,5,3
signal,X,9001,400,4,2
Weak decoy,Z,9002,300,3,1
Weak decoy,X,9003,200,2,0
"""
SIFTED = Counts(
    ("correct", "error", "double"),
    ((495, 5, 3), (396, 4, 2), (297, 3, 1), (198, 2, 0)),
    (9000, 9001, 9002, 9003),
    rows=LASER.rows(coarse=True),
)


def text(rows, transposed=False):
    return "".join(
        ",".join(map(str, row)) + "\n" for row in (zip(*rows, strict=True) if transposed else rows)
    )


def with_column(table, heading, *cells):
    return "".join(
        f"{line},{cell}\n" for line, cell in zip(table.splitlines(), (heading, *cells), strict=True)
    )


def blocks(body):
    padding = [""] * 7
    return [
        [body[0][0], *padding],
        HEADER[1:],
        *(row[1:] for row in body[:4]),
        [body[4][0], *padding],
        HEADER[1:],
        *(row[1:] for row in body[4:]),
    ]


MEANS = {"signal": "0.50", "Weak decoy": "1.5e-1"}
TOTALS = ["total", "", *map(sum, zip(*(row[2:] for row in BODY), strict=True))]
LAYOUTS = {
    "plain": [HEADER, *BODY],
    "any order": [HEADER, *sorted(BODY, key=lambda row: row[1])],
    "intensity last": [[*row[1:], row[0]] for row in (HEADER, *BODY)],
    "no heading": [["", "", *HEADER[2:]], *BODY],
    "merged cells": [HEADER, *([row[0] * (row[1] == "H"), *row[1:]] for row in BODY)],
    "other spelling": [HEADER, *([row[0].upper().replace(" ", "_"), *row[1:]] for row in BODY)],
    "means": [["μ", *HEADER[1:]], *([MEANS[row[0]], *row[1:]] for row in BODY)],
    "names and means": [["mu", *HEADER], *([MEANS[row[0]], *row] for row in BODY)],
    "one label": [HEADER[1:], *([f"{row[0]} {row[1]}", *row[2:]] for row in BODY)],
    "blocks": blocks(BODY),
    "totals": [HEADER, *BODY, TOTALS],
}


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_full_layouts(save, layout, transposed):
    assert read_counts_table(save(text(LAYOUTS[layout], transposed)), "active", source=LASER) == FULL


def test_workbooks(save_workbook):
    efficiencies = [["H/D", "V/A"], [0.2, 0.2]]
    path = save_workbook(efficiencies, [[cell or None for cell in row] for row in LAYOUTS["merged cells"]])
    assert read_counts_table(path, "active", source=LASER) == FULL
    path = save_workbook(efficiencies, [line.split(",") for line in SIFTED_TEXT.splitlines()])
    assert read_counts_table(path, "active", source=LASER) == SIFTED


def test_one_letter_names_are_not_taken_for_states(save):
    source = Source((replace(SIGNAL, name="d"), replace(DECOY, name="v")))
    table = text([HEADER, *BODY]).replace("signal", "d").replace("Weak decoy", "v")
    assert read_counts_table(save(table), "active", source=source) == replace(FULL, rows=source.rows())


@pytest.mark.parametrize(
    "table",
    [
        SIFTED_TEXT,
        text([line.split(",") for line in SIFTED_TEXT.splitlines()], transposed=True),
        SIFTED_TEXT.replace(",Z", ",H/V").replace(",X", ",D/A"),
        SIFTED_TEXT.replace(",Z", ",H/V").replace(",X", ",R/L"),
        SIFTED_TEXT.replace(",Z", ",key").replace(",X", ",check basis"),
        SIFTED_TEXT.replace("sent,detected,errors,double", "Pulses sent,Detections,Bit errors,Double clicks"),
        with_column(SIFTED_TEXT, "QBER (%)", 1.0, 1.0, 1.0, 1.0),
        with_column(SIFTED_TEXT, "correct", 495, 396, 297, 198),
    ],
)
def test_sifted_forms(save, table):
    assert read_counts_table(save(table), "active", source=LASER) == SIFTED


@pytest.mark.parametrize(
    "table",
    [
        "basis,sent,detected,errors\nX,80,30,3\nZ,90,40,4",
        "intensity,basis,sent,correct,errors\nsingle,Z,90,36,4\nsingle,X,80,27,3",
        "alice,sent,detected,errors\nH,45,20,1\nV,45,20,3\nD,41,10,3\nA,39,20,0",
    ],
)
def test_sifted_single_photons(save, table):
    expected = Counts(("correct", "error"), ((36, 4), (27, 3)), (90, 80), rows=Source().rows(coarse=True))
    assert read_counts_table(save(table), "passive") == expected


@pytest.mark.parametrize("nothing", [None, [0] * 7, [""] * 7, ["-"] * 7])
def test_what_is_never_sent_may_be_left_out(save, nothing):
    source = Source((SIGNAL, replace(DECOY, key_basis_probability=0)), (0, 90, 45))
    sent = [row for row in BODY if tuple(row[:2]) in source.rows()]
    empty = [[*row[:2], *nothing] for row in BODY if nothing and row not in sent]
    counts = read_counts_table(save(text([HEADER, *empty, *sent])), "active", source=source)
    assert counts.rows == (("signal", "H"), ("signal", "V"), ("signal", "D"), ("Weak decoy", "D"))
    assert counts.sent == (9000, 9001, 9002, 9006)


@pytest.mark.parametrize(
    ("source", "table", "message"),
    [
        (
            replace(LASER, angles=(0, 90, 45)),
            text([HEADER, *BODY]),
            'row 5: state A of "signal".*source.states',
        ),
        (
            Source((SIGNAL, replace(DECOY, key_basis_probability=1))),
            SIFTED_TEXT,
            "row 5: basis X .*Weak decoy.key_basis_probability is 1",
        ),
        (
            Source((SIGNAL, replace(DECOY, makes_key=False))),
            with_column(SIFTED_TEXT, "key", 7, 0, 7, 0),
            "row 4: .*Weak decoy.makes_key is false",
        ),
    ],
)
def test_rounds_that_the_source_never_sends(save, source, table, message):
    with pytest.raises(InconsistentDataError, match=message):
        read_counts_table(save(table), "active", source=source)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (text([HEADER, *BODY[:-2]]), 'missing Alice\'s state D of "Weak decoy"; state A of'),
        (text([HEADER, *BODY, BODY[0]]), 'row 10.*state H of "signal" is given twice'),
        (text(row[1:] for row in (HEADER, *BODY)), "row 2: this row needs the name of its intensity"),
        (text([HEADER, ["", *BODY[0][1:]], *BODY[1:]]), "row 2: this row needs the name"),
        (SIFTED_TEXT.replace("Weak decoy", "vacuum"), 'row 4, column 1: "vacuum" is neither.*Weak decoy'),
        (with_column(SIFTED_TEXT, "mu", 0.5, 0.5, 0.2, 0.2), 'row 4, column 7: "0.2" is neither'),
        (SIFTED_TEXT.replace("500,5", "500,501"), "row 2, column 5: .*more than the 500 detected"),
        (SIFTED_TEXT.replace("9000", "502"), "fewer than the 503 clicks"),
        (SIFTED_TEXT.replace("500,5", "500,0.01"), "not a whole number"),
        (SIFTED_TEXT.replace("errors", "QBER"), 'missing the column "errors"; an error rate is rounded'),
        (SIFTED_TEXT.replace("errors", "error (%)"), 'missing the column "errors"'),
        (SIFTED_TEXT.replace("sent", "gain"), 'missing the column "sent"'),
        (SIFTED_TEXT.replace("double", "cross"), "not an outcome of the active scheme"),
        (SIFTED_TEXT.replace("double", "triple"), 'unknown column "triple"'),
        (SIFTED_TEXT.replace(",X", ",Y"), "row 3, column 2: .*not one of Alice's bases"),
        (with_column(SIFTED_TEXT, "Bob", *"ZXZX"), "named a second time"),
        (with_column(SIFTED_TEXT, "correct", 495, 396, 297, 199), "detected less errors is 198"),
        (with_column(SIFTED_TEXT, "key", 7, 7, 7, 0), "row 3, column 7: .*only the key basis"),
        (with_column(SIFTED_TEXT, "key", 7, "", "", ""), "row 4, column 7: the cell is empty"),
        (with_column(SIFTED_TEXT, "key", 8500, 0, 0, 0), "fewer than the 9003 clicks, key rounds among them"),
    ],
    ids=lambda value: value[:25],
)
def test_refused(save, table, message):
    with pytest.raises(InputError, match=message):
        read_counts_table(save(table), "active", source=LASER)


@pytest.mark.parametrize("table", [text([HEADER, *BODY[:4]]), SIFTED_TEXT])
def test_a_lasers_table_is_never_read_as_single_photons(save, table):
    with pytest.raises(InputError, match=r"describe a laser under source\.intensities"):
        read_counts_table(save(table), "active")


def test_key_rounds_are_among_the_rounds_but_not_the_clicks(save):
    table = "alice,H,V,HV,D,A,DA,none_Z,none_X,key\n" + "".join(
        f"{state},1,2,3,4,5,6,100,200,{key}\n" for state, key in zip("HVDA", (50, 60, "", 0), strict=True)
    )
    assert read_counts_table(save(table), "active") == Counts(
        ONE_BASIS_CLICKS,
        ((1, 2, 3, 4, 5, 6),) * 4,
        (371, 381, 321, 321),
        (156, 166, 106, 106),
        key=(50, 60, 0, 0),
    )


def test_key_rounds_need_a_finite_section(save):
    scenario = {
        "source": SECTION,
        "receiver": RECEIVER,
        "counts": {"file": save(with_column(SIFTED_TEXT, "key", 7, "", 6, 0))},
    }
    with pytest.raises(InputError, match="add a `finite` section"):
        load_scenario(scenario)
    loaded = load_scenario(scenario | {"finite": None})
    assert (loaded.data, loaded.finite.rounds) == (replace(SIFTED, key=(7, 0, 6, 0)), 36006)
    save(with_column(SIFTED_TEXT, "key", 0, "", 0, 0))
    assert load_scenario(scenario).data == SIFTED


def test_a_run_is_read_for_the_plans_source(save):
    sections = {"source": SECTION, "receiver": RECEIVER, "channel": {"loss_db": 3}, "finite": {"rounds": 1e6}}
    plan = load_scenario(sections)
    assert read_run(save(SIFTED_TEXT), plan, {"key_pair": None}) == SIFTED
    circular = save(SIFTED_TEXT.replace(",Z", ",R/L").replace(",X", ",H/V"))
    assert read_run(circular, plan, {"key_pair": "r/l"}) == SIFTED
    with pytest.raises(InputError, match="name the one that makes the key"):
        read_run(circular, plan)
    with pytest.raises(InputError, match="key_pair: should be"):
        read_run(circular, plan, {"key_pair": "XY"})
