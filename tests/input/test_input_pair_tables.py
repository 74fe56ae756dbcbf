"""Tables of pairs in every layout. Each is written here from known numbers."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from qkdcore._checker.premises import require_counts
from qkdcore._errors import InputError
from qkdcore._input import load_scenario, read_run

PASSIVE = {"scheme": "passive", "efficiency": dict.fromkeys("HVDA", 0.5)}
ACTIVE = {"scheme": "active", "efficiency": {"H/D": 0.5, "V/A": 0.5}}
POOLED = ["none", "H", "V", "D", "A", "several"]
PATTERNS = [*POOLED[:5], "HV", "HD", "VD", "HVD", "HA", "VA", "HVA", "DA", "HDA", "VDA", "HVDA"]
BY_SETTING = ["none_Z", "none_X", "H", "V", "D", "A", "HV", "DA"]


def table(hers=POOLED, his=POOLED):
    numbers = np.random.default_rng(1).integers(1, 900, (len(hers), len(his)))
    numbers[0, 0] = 10**9
    return pd.DataFrame(numbers, pd.Index(hers, name="alice"), his)


def devices(alice=PASSIVE, bob=PASSIVE, **source):
    return {"source": {"clock_rate_hz": 1e8} | source, "alice": alice, "bob": bob}


def planned(alice=PASSIVE, bob=PASSIVE, **source):
    simulated = {"channel": {"loss_db": 10}, "finite": {"rounds": 10**9}}
    return load_scenario(devices(alice, bob, pairs_per_round=0.1, **source) | simulated)


def as_cells(counts):
    cells = {}
    for (_, hers), clicks, sent in zip(counts.rows, counts.clicks, counts.sent, strict=True):
        cells |= {(hers, his): count for his, count in zip(counts.outcomes, clicks, strict=True)}
        cells[hers, "none"] = sent - sum(clicks)
    return cells


def summed(frame, pools):
    def group(name):
        return "none" if name.startswith("none") else "several" if pools and len(name) > 1 else name

    return frame.groupby(group).sum().T.groupby(group).sum().T.stack().to_dict()


def long(frame):
    return frame.rename_axis(columns="bob").stack().rename("count").reset_index()


def log(frame, heading="{}_{}", names_stations=True):
    """In three exposures."""
    cells = {heading.format(*pair): count for pair, count in frame.stack().items()}
    if names_stations and (plain := "V_V") in cells:
        cells["alice_V_bob_V"] = cells.pop(plain)
    thirds = {
        name: [count // 3, count - count // 3 - count // 4, count // 4] for name, count in cells.items()
    }
    return pd.DataFrame({"time": [0, 10, 20]} | thirds)


FORMS = {
    "matrix": lambda frame: frame.to_csv(),
    "titled": lambda frame: "Run 7 of Alice and Bob\n" + frame.to_csv(sep=";"),
    "bob's rows": lambda frame: frame.T.rename_axis("Bob \\ Alice").to_csv(),
    "her columns": lambda frame: frame.T.add_prefix("alice ").to_csv(),
    "named sides": lambda frame: frame.add_prefix("bob_").rename_axis(None).to_csv(),
    "sent": lambda frame: frame.assign(sent=frame.sum(axis=1)).filter(regex="^(?!none)").to_csv(),
    "totals": lambda frame: frame.assign(total=frame.sum(axis=1)).to_csv(),
    "long": lambda frame: long(frame).sample(frac=1, random_state=1).to_csv(index=False),
    "long, bob first": lambda frame: long(frame)[["bob", "alice", "count"]].to_csv(),
    "log": lambda frame: log(frame).to_csv(index=False),
    "log, bob first": lambda frame: log(frame, "bob {1} alice {0}").to_csv(index=False),
    "frame": lambda frame: frame,
    "long frame": long,
    "mappings": lambda frame: frame.to_dict("index"),
    "mappings with intensity": lambda frame: {"pairs": frame.to_dict("index")},
    "array": lambda frame: xr.DataArray(frame.rename_axis(columns="bob")).T,
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("alice", "hers", "his", "pools"),
    [
        (PASSIVE, POOLED, POOLED, True),
        (ACTIVE, BY_SETTING, PATTERNS, False),
        (PASSIVE, PATTERNS, POOLED, True),
    ],
)
def test_every_form_gives_the_same_cells(save, form, alice, hers, his, pools):
    frame, scenario = table(hers, his), planned(alice)
    written = FORMS[form](frame)
    counts = read_run(save(written) if isinstance(written, str) else written, scenario)
    require_counts(counts, scenario)
    assert as_cells(counts) == summed(frame, pools)


def test_cross_clicks_own_names_circular_bases_and_workbooks(save, save_workbook):
    frame = table(his=[*POOLED[:5], "HV", "DA", "cross"])
    wanted = summed(frame, pools=True)
    circular = {"D": "R", "A": "L", "DA": "RL"}
    own = frame.rename(index=circular | {"H": "Ch1"}, columns=circular | {"V": "Ch6"})
    options = {"rename": {"Ch1": "H", "Ch6": "V"}, "key_pair": "HV"}
    assert as_cells(read_run(save(own.to_csv()), planned(), options)) == wanted
    sheet = [["alice", *frame.columns], *([name, *row.tolist()] for name, row in frame.iterrows())]
    assert as_cells(read_run(save_workbook([["notes"]], sheet), planned())) == wanted


def test_the_key_pair_decides_which_outcomes_make_the_key(save):
    frame = table()
    for text in (frame.to_csv(), log(frame).to_csv(index=False)):
        cells = as_cells(read_run(save(text), planned(), {"key_pair": "DA"}))
        assert (cells["H", "V"], cells["D", "none"]) == (frame.loc["D", "A"], frame.loc["H", "none"])


def test_time_slots_are_named_by_their_outputs(save):
    time_bin = {"scheme": "time_bin", "efficiency": {"data": 0.5, "monitor": 0.5}}
    frame = table(his=["none", "early", "late", "before", "between", "after", "several"])
    for text in (frame.rename_axis(None).to_csv(), log(frame).to_csv(index=False)):
        assert as_cells(read_run(save(text), planned(bob=time_bin))) == frame.stack().to_dict()


@pytest.mark.parametrize("form", ["matrix", "long"])
def test_no_missing_cell_is_taken_for_zero(save, form):
    scenario = planned()
    for pair in product(["none", "V", "several"], ["none", "D", "several"]):
        frame = table().astype("Int64")
        frame.loc[pair] = pd.NA
        with pytest.raises(InputError, match="missing"):
            read_run(save(FORMS[form](frame)), scenario)


def test_the_rounds_of_a_run_are_never_taken_from_its_plan_or_its_duration(save):
    text, rounds = table().to_csv().replace("1000000000", ""), 2 * 10**9

    def in_scenario(more, **sections):
        return sum(load_scenario(devices() | {"counts": {"file": save(text + more)}} | sections).data.sent)

    assert in_scenario("", finite={"rounds": rounds}) == in_scenario("seconds,20\n") == rounds
    assert in_scenario("duration (ms),2e4\n", finite={"rounds": 10**12}) == rounds
    assert sum(read_run(save(text + "rounds,2e9\n"), planned()).sent) == rounds
    with pytest.raises(InputError, match="how many rounds"):
        in_scenario("")
    with pytest.raises(InputError, match="but only 10 rounds"):
        in_scenario("rounds,10\n")
    for more in ("", "seconds,20\n"):
        with pytest.raises(InputError, match="not taken from the plan"):
            read_run(save(text + more), planned())


def test_key_rounds_and_each_stations_followed_ones():
    dead = PASSIVE | {"dead_time_ns": 50}
    sides = {"followed": [0, 1, 2, 3, 4, 0], "alice_followed": [0, 10, 20, 30, 40, 0]}
    frame = table().assign(key=[0, 500, 600, 700, 800, 0], outside_window=2, **sides)
    counts = read_run(frame, scenario := planned(dead, dead, key_bases="both"))
    require_counts(counts, scenario)
    assert (counts.key, counts.followed, counts.outside_window) == (
        (500, 600, 700, 800, 0, 0),
        (3, 7, 30, 70),
        12,
    )
    assert sum(counts.sent) == table().to_numpy().sum() + 2600
    only_hers = table().assign(alice_followed=[None, 10, 20, None, None, None])
    assert read_run(only_hers, planned(alice=dead)).followed == (0, 30)
    with pytest.raises(InputError, match='missing the column "followed"'):
        read_run(only_hers, planned(dead, dead))
    with pytest.raises(InputError, match=r"state alice\.dead_time_ns"):
        read_run(only_hers, planned())


def test_a_remark_takes_no_exposure_out_of_a_log_and_a_total_adds_none(save):
    rows = log(table()).assign(status=["ok", "error", "max"])
    text = rows.to_csv(index=False) + ",".join(["total", *map(str, rows.iloc[:, 1:-1].sum())])
    assert as_cells(read_run(save(text), planned())) == table().stack().to_dict()


def with_row(frame, row):
    return pd.concat([frame, row.to_frame().T]).to_csv(index=False)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table(his=POOLED[:5]).to_csv(), "missing Bob's outcome several.*learn every bit"),
        (table(hers=POOLED[:5]).to_csv(), "missing Alice's outcome several"),
        (table(hers=PATTERNS[:-1]).to_csv(), "missing Alice's HVDA"),
        (table(his=[*POOLED, "HV"]).to_csv(), "may count another's rounds again"),
        (table(hers=POOLED[1:]).to_csv(), "missing the row none"),
        (table(hers=[*POOLED, "H"]).to_csv(), "given twice"),
        (table(hers=[*POOLED, "Q"]).to_csv(), 'row 8, column 1: unknown outcome "Q"'),
        (table(his=[*POOLED, "accidentals"]).to_csv(), 'unknown outcome "accidentals"'),
        (table().assign(sent=5).to_csv(), "sent is 5"),
        (table().assign(total=5).to_csv(), "the total is 5"),
        (table().assign(key=5).to_csv(), "only her H, V have key rounds"),
        (table().assign(intensity="decoy").to_csv(), "an entangled link has none"),
        (table().to_csv() + "rounds,5\n", "states 5 rounds"),
        ("counts per second\n" + table().to_csv(), "may be a unit"),
        (table().add_prefix("alice ").to_csv(), "unclear whether the rows"),
        (table().rename_axis(None).to_csv(), "unclear whether the rows"),
        ("Run of Alice and Bob\n" + table().rename_axis(None).assign(sent=None).to_csv(), "unclear whether"),
        (log(table(), names_stations=False).to_csv(index=False), "unclear whether Alice's outcome"),
        ("basis,sent,detected,errors\nZ,900,90,1\nX,900,90,1\n", "not enough for an entangled link"),
        (log(table()).assign(visibility=0.9).to_csv(index=False), 'unknown column "visibility"'),
        (with_row(log(table()), log(table()).iloc[1]), "given twice, with the same time"),
        (with_row(log(table()), log(table()).sum()), "the sum of those above"),
        (pd.concat([log(table())] * 2).cumsum().to_csv(index=False), "never reset"),
    ],
    ids=lambda value: value[:30] if "\n" not in value else "",
)
def test_a_table_with_two_readings_is_refused(save, text, message):
    with pytest.raises(InputError, match=message):
        read_run(save(text), planned())
