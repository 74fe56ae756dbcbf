"""Spaces, the long form, circular bases and bit strings give what the plain table gives."""

import itertools

import numpy as np
import pytest

from qkdcore._errors import InputError
from qkdcore._input import load_scenario, read_counts_table, read_efficiency_table
from qkdcore._model.scenario import Intensity, Source
from tests.oracles.names import OUTCOMES

LASER = Source((Intensity("h", 0.5, 0.5, (0.5,) * 4, None), Intensity("l", 0.5, 0.5, (0.1,) * 4, None)))


def counts(scheme, source=None):
    """Every count differs from all others."""
    numbers = itertools.count(21)
    return {row: {name: next(numbers) for name in OUTCOMES[scheme]} for row in (source or Source()).rows()}


def wide(scheme, heading=str, state=str, delimiter=",", transposed=False):
    rows = [["alice", *map(heading, OUTCOMES[scheme])]]
    rows += [[state(row[1]), *map(str, cells.values())] for row, cells in counts(scheme).items()]
    return "".join(delimiter.join(row) + "\n" for row in (zip(*rows, strict=True) if transposed else rows))


def long(scheme, form="{1},{2},{3}", heading=str, source=None):
    table = counts(scheme, source)
    return "".join(
        form.format(*row, heading(name), count) + "\n" for row in table for name, count in table[row].items()
    )


@pytest.fixture
def read(save):
    def counts_of(text, scheme="active", source=None, **options):
        return read_counts_table(save(text), scheme, source=source or Source(), options=options)

    return counts_of


@pytest.mark.parametrize("delimiter", [" ", "\t", ","])
@pytest.mark.parametrize(
    "header", ["t H/D V/A", "t,H/D,V/A", "Run 7 of 9\ndelay (ps) eta H/D eta V/A", "gate delay  H/D  V/A"]
)
def test_savetxt(tmp_path, header, delimiter):
    np.savetxt(tmp_path / "scan.txt", [[-1, 0.2, 0.17], [1, 0.18, 0.21]], header=header, delimiter=delimiter)
    assert read_efficiency_table(tmp_path / "scan.txt", "active").modes == ((0.2, 0.17), (0.18, 0.21))


@pytest.mark.parametrize(
    "text",
    [
        "detector  mode 1  mode 2\nH/D  0.2  0.18\nV/A  0.17  0.21",
        "detector mode 1 mode 2\nH/D 0,2 0,18\nV/A 0,17 0,21",
        "   H/D   V/A\n0  0.20  0.17\n1  0.18  0.21",
        "% t H/D (%) V/A [%]\n1 20 17\n% checked\n2 18 21\nThe end",
        '"gate delay" "H/D" "V/A"\n1 0.2 0.17\n2 0.18 0.21',
    ],
)
def test_spaced_efficiencies(save, text):
    assert read_efficiency_table(save(text), "active").modes == ((0.2, 0.17), (0.18, 0.21))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t H/D V/A\n1 0.2 0.1\n2 0.2 0.1\n3     0.2", "row 4: 2 cells, where other rows have 3"),
        ("t H/D V/A\n1     0.2\n2 0.2 0.1\n3 0.2 0.1", "row 2"),
        ("t H/D V/A\n1 0.2 0.1\n# 2 0.2 0.1", 'row 3: this row is marked "#"'),
        ("gate delay H/D V/A\n1 0.2 0.1", "row 1: these headings cannot be matched with the 3 columns"),
        ("t H/D V/A\n1 550 0.2 0.1", "cannot be matched with the 4 columns"),
    ],
)
def test_spaces_that_may_hide_a_cell(save, text, message):
    with pytest.raises(InputError, match=message):
        read_efficiency_table(save(text), "active")


@pytest.mark.parametrize("scheme", ["active", "passive"])
def test_spaced_and_long_counts(read, scheme):
    lines = long(scheme).splitlines(keepends=True)
    for text in (
        "# " + wide(scheme, delimiter=" "),
        wide(scheme, delimiter="   ", transposed=True),
        "alice,outcome,count\n" + long(scheme),
        "".join(sorted(lines, key=lambda line: line[2:])),
        "# N Bob Alice\n" + long(scheme, "{3} {2} {1}"),
        ",state,bob,n\n" + "".join(f"{index},{line}" for index, line in enumerate(lines)),
        "".join(line if ",none" in line and "X" not in line else line[1:] for line in lines),
    ):
        assert read(text, scheme) == read(wide(scheme), scheme)


def test_long_form_with_intensities_bases_and_sent(read):
    table = read("intensity,alice,bob,count\n" + long("active", "{},{},{},{}", source=LASER), source=LASER)
    assert table.sent == tuple(sum(row.values()) for row in counts("active", LASER).values())

    def with_basis(name):
        return f"{'Z' if name in OUTCOMES['active'][:4] else 'X'},{name.partition('_')[0]}"

    assert read(long("active", heading=with_basis)) == read(wide("active"))
    clicks = [line for line in long("active", "{1},{2},{3},900").splitlines() if "none" not in line]
    assert read("\n".join(["alice,bob,count,sent", *clicks])).sent == (900,) * 4


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (long("active").replace("V,HV,32\n", ""), "state V has no row for HV; none is taken for zero"),
        (long("active") + "V,VH,1", "row 33.*HV of state V is given twice"),
        (long("active") + "V,both,1", 'row 33, column 2: unknown outcome "both"'),
        (long("active") + "Q,H,1", 'row 33, column 1: "Q" is not one of'),
        (long("active").replace("V,HV,32", "V,HV,"), "HV"),
        (long("active").replace("V,HV,32", "V,HV,1,032"), "further column of numbers"),
        ("alice,bob,count,seconds\n" + long("active", "{1},{2},{3},10"), "column 4: a further column"),
        ("alice,bob,count,sent\n" + long("active", "{1},{2},{3},{3}"), 'sent is "22", but was "21"'),
    ],
    ids=lambda value: value[-20:],
)
def test_refused_long_forms(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def in_letters(letters):
    def name(ours):
        pair = {"none_Z": "HV", "none_X": "DA"}.get(ours)
        return f"none_{name(pair)}" if pair else ours.translate(str.maketrans("HVDA", letters))

    return name


@pytest.mark.parametrize("scheme", ["active", "passive"])
@pytest.mark.parametrize("letters", ["HVRL", "RLHV", "RLDA", "DAHV", "DARL"])
def test_any_pair_may_make_the_key(read, scheme, letters):
    name = in_letters(letters)
    for text in (wide(scheme, name, name), wide(scheme, name, name, transposed=True)):
        assert read(text, scheme, key_pair=letters[:2]) == read(wide(scheme), scheme)


@pytest.mark.parametrize(
    ("text", "key_pair", "message"),
    [
        (wide("active", in_letters("DARL"), in_letters("DARL")), None, "name the one that makes the key"),
        (wide("active"), "RL", "but the names here are H, V, D and A"),
        (wide("active"), "DA", 'in "none_Z", Z may be the key basis or the H/V basis'),
        (wide("active") + "R,1,2,3\nL,1,2,3", None, '"R" is not one of Alice'),
        (wide("active", state=in_letters("HVRL")), None, "Alice's state"),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_unclear_pairs(read, text, key_pair, message):
    with pytest.raises(InputError, match=message):
        read(text, key_pair=key_pair)


def test_the_key_pair_renames_the_whole_scenario(save):
    def scenario(letters, **keys):
        name = in_letters(letters)
        efficiency = save(
            ",".join([*letters, *(f"{letter} err" for letter in letters)]) + "\n0.1,0.2,0.3,0.4,0,0.01,0,0",
            "eta.csv",
        )
        means = dict(zip(letters, (0.1, 0.2, 0.3, 0.4), strict=True))
        return {
            "source": {
                "states": dict(zip(letters, (1, 90, 45, 135), strict=True)),
                "intensities": {"signal": {"mean_photons": means}},
            },
            "receiver": {"scheme": "passive", "efficiency": efficiency, "dark_count": means},
            "counts": {"file": save(wide("passive", name, name))} | keys,
        }

    expected = load_scenario(scenario("HVDA"))
    for letters in ("HVRL", "RLHV", "DAHV"):
        loaded = load_scenario(scenario(letters, key_pair=letters[:2]))
        assert loaded == expected
        assert sum(f"{letters[0]} and {letters[1]} make the key" in note for note in loaded.notes) == 2
    mixed = scenario("HVDA", key_pair="RL")
    save(wide("passive", in_letters("RLHV"), in_letters("RLHV")))
    with pytest.raises(InputError, match=r"receiver\.key_pair: HV if H and V stand for R and L"):
        load_scenario(mixed)
    mixed["receiver"]["key_pair"] = "HV"
    assert load_scenario(mixed) == expected


@pytest.mark.parametrize("efficiency", [{"R/H": 0.1, "L/V": 0.2}, {"V/A": 0.2, "H/D": 0.1}])
def test_an_active_detector_is_the_same_under_any_key_pair(efficiency):
    receiver = {"scheme": "active", "efficiency": efficiency, "key_pair": "RL"}
    assert load_scenario({"receiver": receiver, "channel": {"loss_db": 0}}).receiver.modes == ((0.1, 0.2),)


def bits(order, form="{}"):
    return lambda name: form.format("".join("01"[detector in name] for detector in order))


@pytest.mark.parametrize("order", ["HVDA", "ADVH", "DHAV"])
def test_bit_strings(read, order):
    for text in (
        wide("passive", bits(order)),
        wide("passive", bits(order), transposed=True),
        wide("passive", bits(order, "n_{}"), delimiter=" "),
        wide("passive", bits(order, "0b{}"), delimiter=";"),
        wide("passive", lambda name: str(int(bits(order)(name)))),
        "alice,pattern,count\n" + long("passive", heading=bits(order)),
    ):
        assert read(text, "passive", detector_order=order) == read(wide("passive"), "passive")
        with pytest.raises(InputError, match=r"state the detector of each bit.*counts\.detector_order"):
            read(text, "passive")


def test_bit_strings_of_an_active_or_circular_receiver(read):
    patterns = dict(
        zip(OUTCOMES["active"], ["Z00", "Z01", "Z10", "Z11", "X00", "X01", "X10", "X11"], strict=True)
    )
    assert read(wide("active", patterns.get), detector_order=["V/A H/D"]) == read(wide("active"))
    with pytest.raises(InputError, match="a pattern is four bits"):
        read(wide("active", patterns.get), detector_order="HVDA")
    text = wide("passive", bits("DAHV"), in_letters("RLHV"))
    assert read(text, "passive", detector_order=list("HVRL"), key_pair="RL") == read(
        wide("passive"), "passive"
    )
    with pytest.raises(InputError, match="detector_order: expected the detector of each bit"):
        read(text, "passive", detector_order="HHDA")
