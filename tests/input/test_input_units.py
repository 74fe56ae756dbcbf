"""No reader passes over a unit, or takes a rounded number for a count."""

import io
import re

import pandas as pd
import pytest

from qkdcore._errors import InputError
from qkdcore._input import load_scenario, read_counts_table, read_efficiency_table, read_run

HEADER = "basis,sent,detected,errors,QBER"
ROWS = "Z,8000000,6400,66,1.03\nX,2000000,4000,41,1.03"
OUTCOMES = ["H", "V", "HV", "D", "A", "DA", "none"]
ACTIVE = {"scheme": "active", "efficiency": {"H/D": 0.5, "V/A": 0.5}}


def long_form(heading, extra=""):
    rows = (f"{state},{outcome},25{extra}" for state in "HVDA" for outcome in OUTCOMES)
    return "\n".join([f"alice,outcome,{heading}", *rows])


def with_sent(*sent):
    return f"basis,sent,detected,errors\nZ,{sent[0]},64,6\nX,{sent[-1]},40,4"


@pytest.mark.parametrize(
    ("text", "named"),
    [
        *((f"{HEADER}\n,{unit},,,\n{ROWS}", unit) for unit in ("x1000", "%", "kHz", "Mpulses", "×10³")),
        (f"{HEADER}\nunit,1e6,,,\n{ROWS}", "1e6"),
        (f"{HEADER}\n{ROWS}\nunit,,k,k,", "k"),
        (f"All counts in thousands\n{HEADER}\n{ROWS}", "in thousands"),
        (f"{HEADER}\n{ROWS}\n# values in counts/s", "counts/s"),
        (f"{HEADER.replace('detected', 'detected (%)')}\n{ROWS}", "missing|detected (%)"),
        ("basis,unit,Z,X\nsent,1e6,8000,2000\ndetected,,64,40\nerrors,,6,4", "unit"),
        ("basis,Z,X,unit\nsent,8000,2000,Mio\ndetected,64,40,\nerrors,6,4,", "Mio"),
        (long_form("rate (Hz)"), "rate (Hz)"),
        (long_form("counts (x1000)"), "counts (x1000)"),
        (long_form("count\n,,%"), "%"),
        (long_form("count,unit", ",kHz"), "kHz"),
    ],
    ids=lambda value: value[-20:],
)
def test_a_unit_of_counts_is_refused(save, text, named):
    with pytest.raises(InputError, match="|".join(map(re.escape, named.split("|")))):
        read_counts_table(save(text), "active")


@pytest.mark.parametrize(
    "text",
    [
        f"{HEADER}\n,pulses,[counts],#,%\n{ROWS}",
        f"3 x 100 s at 100 MHz on 1/10/2024 with dark counts of 90 cps\n{HEADER}\n{ROWS}\nQBER in %",
        f"dark counts (cps),90\n{HEADER}\n{ROWS}",
    ],
)
def test_other_remarks_are_passed_over(save, text):
    assert read_counts_table(save(text), "active").sent == (8_000_000, 2_000_000)


def test_a_count_of_ones_own_heading_is_renamed(save):
    counts = read_counts_table(save(long_form("Anzahl")), "active", options={"rename": {"Anzahl": "count"}})
    assert counts.sent == (175,) * 4


@pytest.mark.parametrize(
    "sent", ["3.15000E+10", "3.14999E+10", "3.15E+10", "3.142e+10", '"6,99989E+09"', "3.15000e10"]
)
def test_the_marks_of_rounding_are_refused(save, sent):
    with pytest.raises(InputError, match=r"row 2, column 2: .* looks rounded"):
        read_counts_table(save(with_sent(sent)), "active")


@pytest.mark.parametrize(
    "sent",
    [
        ("1e9", "3.15e10"),
        ("1.0e9", "2.835E9"),
        ("1e+09", "5.6e+09"),
        ("3.150000000000000000e+10", "1.23457E+05"),
        ("6.745391e+07", "6.7448875e+07"),
    ],
)
def test_typed_and_whole_exponents_are_exact(save, sent):
    assert read_counts_table(save(with_sent(*sent)), "active").sent == tuple(
        int(float(each)) for each in sent
    )


def test_a_sum_that_the_outcomes_confirm_is_exact(save):
    rows = [f"{state},1,1,1,1,1,1,999994,1.00E+06" for state in "HVDA"]
    text = "\n".join([",".join(["alice", *OUTCOMES, "sent"]), *rows])
    assert read_counts_table(save(text), "active").sent == (10**6,) * 4


def test_rounding_still_shows_after_pandas_has_read_it():
    scenario = load_scenario({"receiver": ACTIVE, "channel": {"loss_db": 0}})
    with pytest.raises(InputError, match="looks rounded"):
        read_run(pd.read_csv(io.StringIO(with_sent("3.15000E+12", "6.99989E+11"))), scenario)
    for sent in (("3.15e12", "7e11"), ("3150000000001.0", "699989000000.0")):
        assert read_run(pd.read_csv(io.StringIO(with_sent(*sent))), scenario).sent[1] == float(sent[1])


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("efficiency (dB),mode 1\nH/D,0.5\nV/A,0.6", "efficiency (dB)"),
        ("detector,mode 1 (‰)\nH/D,0.5\nV/A,0.6", "‰"),
        ("normalized efficiency,early,late\nH/D,0.5,1\nV/A,0.6,1", "normalized efficiency"),
        ("Efficiencies (x 1e-3)\nnm,H/D,V/A\n1550,0.5,0.6", "x 1e-3"),
        ("Values in dB\nnm,H/D,V/A\n1550,0.5,0.6", "in dB"),
        ("nm,H/D,V/A\n,dB,dB\n1550,0.5,0.6", "dB"),
        ("nm,H/D (‰),V/A (‰)\n1550,0.5,0.6", "‰"),
        ("nm,H/D,V/A,err (dB)\n1550,0.5,0.6,0.01", "err (dB)"),
    ],
)
def test_a_foreign_unit_of_efficiencies_is_named(save, text, named):
    with pytest.raises(InputError, match=re.escape(named)):
        read_efficiency_table(save(text), "active")


@pytest.fixture
def load_curves(save):
    def load(first, second="nm,efficiency", **keys):
        paths = [save(f"{text}\n1,0.5\n2,0.6", f"{n}.csv") for n, text in enumerate((first, second))]
        receiver = ACTIVE | {"efficiency": dict(zip(("H/D", "V/A"), paths, strict=True))} | keys
        return load_scenario({"receiver": receiver, "channel": {"loss_db": 0}}).receiver.modes

    return load


@pytest.mark.parametrize(
    "heading",
    ["responsivity (A/W)", "signal", "efficiency (a.u.)", "relative efficiency", "QE x1000", "eta (e/ph)"],
)
def test_a_curve_of_something_else_is_named(load_curves, heading):
    with pytest.raises(InputError, match=re.escape(heading)):
        load_curves(f"nm,{heading}")


def test_a_curve_may_be_told_to_be_plain(load_curves):
    expected = ((0.5, 0.5), (0.6, 0.6))
    assert load_curves("nm,signal", rename={"signal": "H/D"}) == expected
    assert load_curves("Not normalized\nx,y", efficiency_unit="fraction") == expected
    assert load_curves("Behind 3 dB\ndelay (nsec),PDE at 1550 nm", "delay_ns,SPAD 7") == expected


@pytest.mark.parametrize("axis", ["delay (nsec)", "delay (s)", "delay (bins)"])
def test_axes_in_other_units_are_never_paired(load_curves, axis):
    with pytest.raises(InputError, match="differ in their quantity or unit"):
        load_curves(f"{axis},efficiency", "delay (ps),efficiency")
