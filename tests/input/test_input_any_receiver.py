"""Tables of receivers that are not the two lettered ones, and tables under a lab's own headings."""

import random

import pytest

from qkdcore._errors import InputError
from qkdcore._input import load_scenario

TIME_BIN = {"scheme": "time_bin", "efficiency": {"data": 0.6, "monitor": 0.5}}
ACTIVE = {"scheme": "active", "efficiency": {"H/D": 0.2, "V/A": 0.2}}
PASSIVE = {"scheme": "passive", "efficiency": dict.fromkeys("HVDA", 0.2)}
SIX = {
    "scheme": "custom",
    "settings": {"X": 0.25, "Z": 0.5, "Y": 0.25},
    "outputs": {
        name: {"sees": name, "setting": setting, "detector": f"port {1 + place % 2}", "key": setting == "Z"}
        for place, (name, setting) in enumerate(zip("HVDARL", "ZZXXYY", strict=True))
    },
    "efficiency": {"port 1": 0.2, "port 2": 0.2},
}
THREE = {"states": {"H": "H", "V": "V", "plus": "D"}}
SIX_STATES = {"states": {name: name for name in "HVDARL"}}
LASER = {"intensities": {name: {"mean_photons": 0.1, "probability": 0.5} for name in ("signal", "decoy")}}
LINKS = [(TIME_BIN, THREE), (TIME_BIN, THREE | LASER), (SIX, SIX_STATES | LASER), (PASSIVE, SIX_STATES)]


@pytest.fixture
def efficiencies(save):
    def read(text, receiver=TIME_BIN, **keys):
        section = receiver | {"efficiency": save(text)} | keys
        return load_scenario({"receiver": section, "channel": {"loss_db": 0}}).receiver

    return read


@pytest.fixture
def counts(save):
    def read(text, receiver=TIME_BIN, source=THREE, **keys):
        sections = {"receiver": receiver, "source": source, "finite": {"test_fraction": 0.1}}
        return load_scenario(sections | {"counts": {"file": save(text)} | keys}).data

    return read


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("detector,mode 1,mode 2\nmonitor,0.5,0.4\nData,0.6,0.7", {}),
        ("delay (ps);Monitor (%);eta_data\n1;50;0,6\n2;40;0,7", {}),
        ("# t data monitor\n1 0.6 0.5\n2 0.7 0.4", {}),
        ("delay data,delay monitor,data,monitor\n1,2,0.6,0.4\n2,1,0.7,0.5", {}),
        ("t,SPAD 7 (%),spad_71\n1,50,0.6\n2,40,0.7", {"rename": {"SPAD 7": "monitor", "SPAD 71": "data"}}),
        (
            "det\tmode 1\tmode 2\nAPD 1\t0.6\t0.7\nAPD 2\t0.5\t0.4",
            {"rename": {"APD 1": "data", "APD 2": "monitor"}},
        ),
        ("t,3,4\n1,0.5,0.6\n3,0.4,0.7", {"rename": {3: "monitor", 4: "data"}}),
        ("monitor,0.6,0.7\ndata,0.5,0.4", {"rename": {"data": "monitor", "monitor": "data"}}),
        ("Ch2,Ch1\n0.5,0.6\n0.4,0.7", {"receiver": ACTIVE, "rename": {"Ch1": "H/D", "Ch2": "V/A"}}),
    ],
)
def test_efficiency_tables(efficiencies, text, keys):
    assert efficiencies(text, **keys).modes == ((0.6, 0.5), (0.7, 0.4))


def test_error_bars_and_labels_follow_their_detectors(efficiencies):
    table = "port 1,port 2,port 2 err,σ(port 1)\n0.2,0.3,0.02,0.01"
    assert efficiencies(table, SIX, error_bar_multiple=1).efficiency_errors == ((0.01, 0.02),)
    renamed = efficiencies(table, ACTIVE, error_bar_multiple=1, rename={"port 2": "H/D", "port 1": "V/A"})
    assert (renamed.efficiency_errors, renamed.detector_names) == (((0.02, 0.01),), ("port 2", "port 1"))


def test_a_curve_for_each_detector(save):
    files = {"Ch2": save("nm,Ch2\n1,0.5\n3,0.3", "m.csv"), "data": save("1,0.6\n2,0.7\n3,0.6", "d.csv")}
    receiver = TIME_BIN | {"efficiency": files, "rename": {"Ch2": "monitor"}}
    scenario = {"receiver": receiver, "channel": {"loss_db": 0}}
    assert load_scenario(scenario).receiver.modes == ((0.6, 0.5), (0.7, 0.4), (0.6, 0.3))
    files["data"] = files["Ch2"]
    with pytest.raises(InputError, match='curve of "monitor", but is given for data'):
        load_scenario(scenario)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("t,Ch1,Ch2\n1,0.5,0.6", {}, r'"Ch1", "Ch2"\. .* receiver\.rename: \{HEADING: data'),
        (
            "t,Ch1,Ch2\n1,0.5,0.6",
            {"rename": {"Ch1": "data"}},
            r'missing detector monitor.*"Ch2".*after receiver',
        ),
        ("data,monitor,monitor2\n0.5,0.5,0.5", {}, "further detector"),
        ("det,1,2\n1,0.5,0.6\n2,0.4,0.7", {"rename": {1: "data", 2: "monitor"}}, "several rows or columns"),
        ("a,b\n0.5,0.6", {"rename": {"a": "data", "A": "monitor"}}, "could not tell"),
    ],
)
def test_refused_efficiencies(efficiencies, text, keys, message):
    with pytest.raises(InputError, match=message):
        efficiencies(text, **keys)


def as_text(rows):
    return "\n".join(",".join(map(str, row)) for row in rows)


@pytest.mark.parametrize("form", ["wide", "transposed", "long"])
@pytest.mark.parametrize("pooled", [False, True])
@pytest.mark.parametrize(("receiver", "source"), LINKS)
def test_counts_in_any_order(counts, receiver, source, pooled, form):
    link = load_scenario({"receiver": receiver, "source": source, "channel": {"loss_db": 0}})
    layout, rows, chance = link.receiver.layout, link.source.rows(), random.Random(form)
    events = layout.table_forms[1 if pooled and layout.names_in("both") else 0]
    truth = {
        row: {name: chance.randrange(1, 999) for name in events + layout.names_in("none")} for row in rows
    }
    columns, shuffled = (
        chance.sample(list(truth[rows[0]]), len(truth[rows[0]])),
        chance.sample(rows, len(rows)),
    )
    written = [" + ".join(reversed(name.split("+"))) for name in columns]
    table = [["intensity", "alice", *written], *([*row, *map(truth[row].get, columns)] for row in shuffled)]
    if form == "long":
        table = [
            [*line[:2], name, count]
            for line in table[1:]
            for name, count in zip(written, line[2:], strict=True)
        ]
    read = counts(as_text(zip(*table, strict=True) if form == "transposed" else table), receiver, source)
    assert (read.rows, read.outcomes) == (rows, events)
    assert read.clicks == tuple(tuple(truth[row][name] for name in events) for row in rows)
    assert read.sent == tuple(sum(truth[row].values()) for row in rows)
    in_z = tuple(sum(truth[row].get(name, 0) for name in ("H", "V", "H+V", "none_Z")) for row in rows)
    assert read.key_basis_rounds == (in_z if receiver is SIX else None)


def test_a_sifted_time_bin_table(counts):
    read = counts("basis,sent,hits,errors,cross\nZ,900,90,1,2\nX,100,9,3,0", rename={"hits": "detected"})
    assert (read.outcomes, read.clicks) == (("correct", "error", "cross"), ((89, 1, 2), (6, 3, 0)))


def lettered(header, labels="HVDA", key=()):
    return as_text([header.split(), *([label, 1, 2, 3, 4, 5, 6, 100, *key] for label in labels)])


@pytest.mark.parametrize(
    ("header", "labels", "rename"),
    [
        (
            "alice Ch1 Ch2 Ch1+Ch2 Ch3 Ch4 Ch4Ch3 sent",
            "HVDA",
            {"Ch1": "H", "Ch2": "V", "Ch3": "D", "Ch4": "A"},
        ),
        ("alice D A DA H V HV sent", "DAHV", {"H": "D", "V": "A", "D": "H", "A": "V"}),
        (
            "alice H V HV D A DA Pulse",
            ["e", "l", "+", "-"],
            {"e": "H", "l": "V", "+": "D", "-": "A", "Pulse": "sent"},
        ),
        ("alice H V HV D A DA sent", [10, 11, 12, 13], {10: "H", 11: "V", 12: "D", 13: "A"}),
    ],
)
def test_renamed_counts(counts, header, labels, rename):
    plain = counts(lettered("alice H V HV D A DA sent"), ACTIVE, {})
    assert counts(lettered(header, labels), ACTIVE, {}, rename=rename) == plain


@pytest.mark.parametrize("columns", ["D A DA", "R L RL"])
def test_circular_states_on_a_lettered_receiver(counts, columns):
    receiver = ACTIVE | {"optics": {"D": "R", "A": "L"}}
    source = {"states": {name: name for name in "HVRL"}}
    read = counts(lettered(f"alice H V HV {columns} sent", "HVRL"), receiver, source)
    assert ([label for _, label in read.rows], read.clicks[3]) == (list("HVRL"), (1, 2, 3, 4, 5, 6))


def test_key_rounds_of_the_second_basis_are_in_the_other_setting(counts):
    table = lettered("alice H V HV D A DA none_Z none_X key", key=(200, 1000))
    read = counts(table, ACTIVE, {"key_bases": "both"})
    assert (read.key, read.key_basis_rounds) == ((1000,) * 4, (1106, 1106, 106, 106))
    assert (
        counts(
            table.replace("none_Z", "x").replace("100,200", "200,1321").replace("x,none_X", "none_X,sent"),
            ACTIVE,
            {"key_bases": "both"},
        )
        == read
    )
    with pytest.raises(InputError, match=r"unless source.key_bases is both"):
        counts(table, ACTIVE, {})


@pytest.mark.parametrize(
    ("header", "keys", "message"),
    [
        ("early late before between after Ch9 sent", {}, r'"Ch9".*counts\.rename: .*--rename HEADING=early'),
        ("early late before between after early+late sent", {}, "only the first that clicks"),
        ("early late before between after monitor sent", {}, "is a detector, not an outcome"),
        ("early late before between after early+after sent", {}, r"missing outcomes early\+before"),
        ("early late before between after cross sent", {"key_pair": "RL"}, "belongs to the scheme active"),
    ],
)
def test_refused_counts(counts, header, keys, message):
    with pytest.raises(InputError, match=message):
        counts(lettered(f"alice {header}", ["H", "V", "plus"]), **keys)


TRUE_COUNTS = [[9871, 13, 0, 4999, 5003, 1], [17, 9902, 2, 5010, 4980, 0], [5001, 4973, 1, 9911, 11, 0]]


def frequencies(form, sent, divisor=None):
    rows = [
        [state, *(form(n / (divisor or sent)) for n in row), sent]
        for state, row in zip(["H", "V", "plus"], TRUE_COUNTS, strict=True)
    ]
    return as_text([["alice", "H", "V", "HV", "D", "A", "DA", "sent"], *rows])


@pytest.mark.parametrize("form", [repr, "{:.18e}".format, "{:.8f}".format, "{:.7g}".format])
@pytest.mark.parametrize("sent", [1_000_003, 1_000_000])
def test_frequencies_that_fix_their_counts(counts, form, sent):
    assert counts(frequencies(form, sent), ACTIVE).clicks == tuple(map(tuple, TRUE_COUNTS))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (frequencies("{:.4f}".format, 1_000_000), "too few digits"),
        (frequencies("{:.2e}".format, 1_000_000), "too few digits"),
        (frequencies(repr, 1_000_000, divisor=19_887), "not a whole number"),
    ],
)
def test_frequencies_that_do_not(counts, table, message):
    with pytest.raises(InputError, match=message):
        counts(table, ACTIVE)


@pytest.mark.parametrize("rows", [200, 2000, 120_000])
def test_a_list_of_clicks_is_told_how_to_be_added_up(counts, rows):
    with pytest.raises(InputError, match=r"list of single clicks.*qkdcore tally"):
        counts("\n".join(f"{731 * row}\t{row % 4 + 2}" for row in range(rows)), ACTIVE)
