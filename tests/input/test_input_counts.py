import pytest

from qkdcore._errors import InputError
from qkdcore._input import read_counts_table
from qkdcore._model.scenario import Counts
from tests.oracles.names import CROSS_CLICKS, ONE_BASIS_CLICKS, click_outcomes

CLICKS = {
    "H": [23512, 1219, 12001, 11001],
    "V": [1603, 23000, 11002, 12002],
    "HV": [31, 32, 33, 34],
    "D": [12870, 11003, 23003, 1004],
    "A": [11584, 12004, 1005, 23005],
    "DA": [29, 0, 27, 26],
}
SENT = [60_000_000, 60_000_001, 60_000_002, 60_000_003]
KEY_ROUNDS = [30_000_000, 30_000_010, 30_000_020, 30_000_030]


def minus(totals, columns, names):
    return [total - sum(columns[name][state] for name in names) for state, total in enumerate(totals)]


NONE = minus(SENT, CLICKS, CLICKS)
NONE_Z = minus(KEY_ROUNDS, CLICKS, ["H", "V", "HV"])
NONE_X = [none - none_z for none, none_z in zip(NONE, NONE_Z, strict=True)]
ACTIVE = CLICKS | {"none_Z": NONE_Z, "none_X": NONE_X}
ROWS = tuple(zip(*CLICKS.values(), strict=True))
EXPECTED = Counts(ONE_BASIS_CLICKS, ROWS, tuple(SENT), tuple(KEY_ROUNDS))
NINE = {name: [number] * 4 for number, name in enumerate(CROSS_CLICKS)}
CROSS = {"cross": [36] * 4}


def table(columns, delimiter=",", spell=str, states="HVDA", transposed=False):
    rows = [["alice", *columns]]
    rows += [
        [state, *(spell(column[row]) for column in columns.values())] for row, state in enumerate(states)
    ]
    return "".join(delimiter.join(row) + "\n" for row in (zip(*rows, strict=True) if transposed else rows))


def without(columns, *names):
    return {name: column for name, column in columns.items() if name not in names}


def grouped(mark, decimals=""):
    return lambda count: f"{count:,}".replace(",", mark) + decimals


RENAMED = {"H": "N_h", "HV": "V+H", "DA": "a d", "none_Z": "no click (Z)", "none_X": "X NONE"}
FORMS = {
    "plain": {},
    "tabs": {"delimiter": "\t"},
    "floats": {"spell": "{:.1f}".format},
    "three decimals": {"spell": "{:.3f}".format},
    "exponents": {"spell": "{:.9e}".format},
    "decimal commas": {"delimiter": ";", "spell": "{},0".format},
    "thousands commas": {"spell": '"{:,}"'.format},
    "thousands commas and decimals": {"spell": '"{:,.2f}"'.format},
    "thousands points": {"delimiter": ";", "spell": grouped(".")},
    "thousands points and decimals": {"delimiter": ";", "spell": grouped(".", ",000")},
    "thousands spaces": {"spell": grouped("\u202f")},
    "thousands apostrophes": {"spell": grouped("’")},
    "state names": {"states": ["Alice H", "|v>", "sent D", " antidiagonal "]},
    "outcome names": {"columns": {RENAMED.get(name, name): ACTIVE[name] for name in reversed(ACTIVE)}},
    "sent as well": {"columns": ACTIVE | {"sent": SENT}},
    "sent for none_X": {"columns": without(ACTIVE, "none_X") | {"rounds": SENT}},
    "sent for none_Z": {"columns": without(ACTIVE, "none_Z") | {"sent": SENT}},
    "key states marked": {"columns": ACTIVE | {"key": ["yes", "yes", "no", "no"]}},
    "totals and notes": {"columns": ACTIVE | {"Total": SENT, "notes": ["fine", "", "", "drift"]}},
}


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("form", FORMS)
def test_saved_forms(save, form, transposed):
    text = table(**{"columns": ACTIVE, **FORMS[form]}, transposed=transposed)
    assert read_counts_table(save(text), "active", 1e-10) == EXPECTED
    assert read_counts_table(save(f"Run 7\n\n{text}\nEnd of run", encoding="utf-16"), "active") == EXPECTED


def test_states_in_any_order_with_an_index_and_totals(save):
    header, *rows = table(ACTIVE).splitlines()
    totals = ",total," + ",".join(str(sum(column)) for column in ACTIVE.values())
    lines = [f",{header}", *(f"{index},{row}" for index, row in enumerate(reversed(rows))), totals]
    assert read_counts_table(save("\n".join(lines)), "active") == EXPECTED


def test_row_of_units(save):
    assert (
        read_counts_table(save(table(ACTIVE).replace("\n", "\n" + ",-" * 8 + "\n", 1)), "active") == EXPECTED
    )


def test_workbook_beside_efficiencies(save_workbook):
    rows = [["alice", *ACTIVE], *zip("HVDA", *ACTIVE.values(), strict=True)]
    path = save_workbook([["H", "V", "D", "A"], [0.1, 0.1, 0.1, 0.1]], rows)
    assert read_counts_table(path, "active") == EXPECTED


@pytest.mark.parametrize("rounds", [{"sent": SENT}, {"none": NONE}])
def test_active_without_rounds_by_basis(save, rounds):
    counts = read_counts_table(save(table(CLICKS | rounds)), "active", 1e-3)
    assert counts == Counts(ONE_BASIS_CLICKS, ROWS, tuple(SENT), None, 1e-3)


def test_failure_probability_is_not_cached(save):
    path = save(table(ACTIVE))
    assert [read_counts_table(path, "active", p).failure_probability for p in (0.1, 0.2)] == [0.1, 0.2]


@pytest.mark.parametrize(
    ("cross", "outcomes"),
    [
        (NINE, click_outcomes("passive")),
        (NINE | CROSS, click_outcomes("passive")),
        (CROSS, (*ONE_BASIS_CLICKS, "cross")),
    ],
)
@pytest.mark.parametrize("rounds", [{"sent": SENT}, {"none": [none - 36 for none in NONE]}])
def test_passive(save, cross, outcomes, rounds):
    clicks = tuple(zip(*((CLICKS | cross)[name] for name in outcomes), strict=True))
    counts = read_counts_table(save(table(cross | CLICKS | rounds)), "passive")
    assert counts == Counts(outcomes, clicks, tuple(SENT))


def test_large_counts_are_exact(save):
    sent = ["6e7", "999999999999999999", "1e18", "9.00719925474099301e17"]
    counts = read_counts_table(save(table(CLICKS | {"sent": sent})), "active")
    assert counts.sent == (60_000_000, 10**18 - 1, 10**18, 900719925474099301)


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("-1", "negative"),
        ("16.5", "not a whole number"),
        ("1e-3", "not a whole number"),
        ("1.1e18", "limit"),
        ("1e9999", "limit"),
        ("nan", "not a number"),
        ("5%", "not a number"),
        ("16 03", "not a number"),
        ("", "empty"),
        ("1.603", "decimal mark or a thousands separator"),
        ('"1,000"', "decimal mark or a thousands separator"),
    ],
)
@pytest.mark.parametrize(("transposed", "place"), [(False, "row 2, column 3"), (True, "row 3, column 2")])
def test_bad_cells_are_located(save, cell, message, transposed, place):
    with pytest.raises(InputError, match=rf"table\.csv, {place}: .*{message}"):
        read_counts_table(save(table(ACTIVE, transposed=transposed).replace("1603", cell)), "active")


PASSIVE = CLICKS | {"sent": SENT}


@pytest.mark.parametrize(
    ("scheme", "text", "message"),
    [
        ("active", table(without(ACTIVE, "HV", "DA")), "missing outcomes HV, DA;"),
        ("active", table(without(ACTIVE, "none_X")), 'missing outcomes none_X;.*"sent"'),
        ("active", table(CLICKS | {"total": SENT}), "missing outcomes none_Z, none_X"),
        ("active", table(without(CLICKS, "HV", "DA")), "missing outcomes HV, DA, none_Z, none_X"),
        ("passive", table(PASSIVE), 'missing outcomes HD, VD, .*HVDA;.*"cross"'),
        ("passive", table(CLICKS | CROSS), "missing outcomes none;"),
        ("passive", table(PASSIVE | CROSS | without(NINE, "VA")), "missing outcomes VA;"),
        ("passive", table(PASSIVE | NINE | {"cross": [36, 37, 36, 36]}), "row 3.*add up to 36"),
        ("passive", table(PASSIVE | without(NINE, "HD") | {"H/D": [0] * 4}), "detector, not an outcome"),
        ("passive", table(ACTIVE | CROSS), "not an outcome of the passive scheme"),
        ("active", table(ACTIVE | CROSS), "not an outcome of the active scheme"),
        ("active", table(ACTIVE | {"VH": [0] * 4}), "HV is given twice"),
        ("active", table(ACTIVE | {"doubles": [0] * 4}), 'column 10: unknown outcome "doubles"'),
        ("active", table(ACTIVE, states="HVD"), "missing Alice's state A"),
        ("active", table(ACTIVE, states="HVDD"), "row 5.*state D is given twice"),
        ("active", table(ACTIVE) + "decoy,1,2,3", "row 6.*not one of Alice's states"),
        ("active", table(ACTIVE) + "total,1,2,3", "row 6.*not the sum"),
        ("active", table({name: [1, 1, 0, 1] for name in ACTIVE}), "row 4: state D has no rounds"),
        ("active", table(CLICKS | {"sent": [100] * 4}), "row 2, column 8: .*fewer than the 49629 clicks"),
        ("active", table(ACTIVE | {"sent": [10**8] * 4}), "add up to 60000000"),
        ("active", table(without(ACTIVE, "none_X") | {"sent": [10**6] * 4}), "add up to"),
        ("active", table(ACTIVE | {"none": SENT}), "by basis add up to"),
        ("active", table(ACTIVE | {"total": [5] * 4}), "total is 5"),
        ("active", table({name: [10**18] * 4 for name in ACTIVE}), "more rounds than the limit"),
        ("active", table(ACTIVE, spell="{:,}".format), "no heading.*thousands separator"),
        ("active", table(ACTIVE | {"note": [""] * 4}).replace("1603", "1,603"), 'unknown outcome "note"'),
        ("active", table(ACTIVE, ";", lambda n: f"{n / 1000:.3f}"), "not a whole number"),
        ("active", "1,2\n3,4", "found no outcomes"),
        ("active", table(ACTIVE) + "x\n" * 1000, "limit"),
    ],
    ids=lambda value: value[:30],
)
def test_refused(save, scheme, text, message):
    with pytest.raises(InputError, match=message):
        read_counts_table(save(text), scheme)
