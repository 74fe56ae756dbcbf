import contextlib
import csv
import io

from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from qkdcore._errors import InputError
from qkdcore._input import load_scenario, read_counts_table, read_efficiency_table
from tests.oracles.names import ONE_BASIS_CLICKS

seeded = settings(max_examples=80, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
layouts = st.tuples(st.sampled_from(",;\t"), st.booleans(), st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]))


def saved(rows, layout):
    delimiter, transposed, encoding = layout
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows(zip(*rows, strict=True) if transposed else rows)
    return text.getvalue().encode(encoding)


@seeded
@given(
    modes=st.lists(st.tuples(*[st.floats(0, 1)] * 4), min_size=1, max_size=5),
    order=st.permutations(range(4)),
    decimal_mark=st.sampled_from(".,"),
    layout=layouts,
)
def test_efficiencies_come_back_exactly(save, modes, order, decimal_mark, layout):
    rows = [["angle", *("HVDA"[detector] for detector in order)]]
    for angle, mode in enumerate(modes):
        rows.append([angle, *(repr(mode[detector]).replace(".", decimal_mark) for detector in order)])
    assert read_efficiency_table(save(saved(rows, layout)), "passive").modes == tuple(modes)


@seeded
@given(
    clicks=st.tuples(*[st.tuples(*[st.integers(0, 9999) | st.integers(0, 10**17)] * 6)] * 4),
    mark=st.sampled_from(["", ",", ".", " "]),
    layout=layouts,
)
def test_counts_come_back_exactly_or_not_at_all(save, clicks, mark, layout):
    rows = [["", *ONE_BASIS_CLICKS, "none"]]
    for state, row in zip("HVDA", clicks, strict=True):
        rows.append([state, *(f"{count:,}".replace(",", mark) for count in row), 1])
    try:
        assert read_counts_table(save(saved(rows, layout)), "active").clicks == clicks
    except InputError as error:
        assert mark in (",", ".") and "thousands separator" in str(error)


CELLS = ["H/D", "V/A", "H", "V", "HV", "sent", "mode 1", "detector", "", "", "0.1", "1", "5%", "#", '"', "x"]


@seeded
@given(rows=st.lists(st.lists(st.sampled_from(CELLS) | st.text(max_size=3), max_size=4), max_size=5))
def test_any_table_is_read_or_refused(save, rows):
    path = save("\n".join(map(",".join, rows)))
    for read in (read_efficiency_table, read_counts_table):
        with contextlib.suppress(InputError):
            read(path, "active")


PIECES = ["receiver:", "scheme: active", "efficiency:", "dark_count:", "\n", "\n  ", " ", *"[]{},:*&!-?|1a\t"]


@seeded
@given(pieces=st.lists(st.sampled_from(PIECES), max_size=15))
def test_any_document_is_read_or_refused(save, pieces):
    with contextlib.suppress(InputError):
        load_scenario(save("".join(pieces), "a.yaml"))
