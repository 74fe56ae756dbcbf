"""Tables of counts of detectors that go dead, and of a receiver that swaps them."""

import io

import pandas as pd
import pytest
import xarray

from qkdcore._checker.premises import require_counts
from qkdcore._errors import InputError
from qkdcore._input import load_scenario, read_run

PASSIVE = {"scheme": "passive", "efficiency": dict.fromkeys("HVDA", 0.2)}
DEAD = PASSIVE | {"dead_time_ns": 50}
PULSING = DEAD | {"afterpulse_probability": 0.01}
ACTIVE = {"scheme": "active", "efficiency": {"H/D": 0.2, "V/A": 0.2}}
SWAPPING = ACTIVE | {"swap_detectors": True}
FULL = """alice,H,V,HV,D,A,DA,cross,none,followed,vetoed_clicks
H,900,10,1,450,460,2,3,98174,7,50
V,11,910,1,455,465,2,3,98153,9,60
D,440,470,1,920,12,2,3,98152,0,70
A,445,475,1,13,930,2,3,98131,0,80
"""
SIFTED = "basis,sent,detected,errors,Followed,vetoed clicks\nZ,200000,1800,21,16,260\nX,200000,1800,25,,0\n"
SWAPPED = """alice,H,V,HV,D,A,DA,none_Z,none_X,Hs,Vs,HsVs,Ds,As,DsAs,none_Zs,none_Xs
H,90,1,2,45,46,3,907,906,80,4,5,40,41,6,1011,913
V,1,90,2,45,46,3,907,906,4,80,5,40,41,6,1011,913
D,45,46,2,90,1,3,907,906,40,41,5,80,4,6,1014,910
A,45,46,2,1,90,3,907,906,40,41,5,4,80,6,1014,910
"""


def frame(text):
    return pd.read_csv(io.StringIO(text), index_col=0)


@pytest.fixture
def read(save):
    def counts(run, receiver=PULSING, options=None, **source):
        sections = {"receiver": receiver, "source": {"clock_rate_hz": 1e8} | source}
        scenario = load_scenario(sections | {"channel": {"loss_db": 0}, "finite": {"rounds": 4e5}})
        found = read_run(save(run) if isinstance(run, str) else run, scenario, options)
        require_counts(found, scenario)
        return found

    return counts


def forms(text):
    table = frame(text)
    long = table.stack().rename_axis(["alice", "outcome"]).rename("count").reset_index()
    array = xarray.DataArray(table, dims=("alice", "outcome"))
    return text, table.T.to_csv(), long.to_csv(index=False), table, long, array, table.to_dict("index")


def test_every_form_gives_the_totals_and_they_are_no_rounds(read):
    for run in forms(FULL):
        counts = read(run)
        assert (counts.followed, counts.vetoed_clicks, counts.sent) == ((16,), 260, (100000,) * 4)


@pytest.mark.parametrize("clicks", [0, 3])
def test_a_time_window_leaves_its_mark(read, clicks):
    assert read(FULL).outside_window is None
    for run in forms(frame(FULL).assign(outside_window=clicks).to_csv()):
        counts = read(run)
        assert (counts.outside_window, counts.sent) == (4 * clicks, (100000,) * 4)


def test_a_sifted_table(read):
    by_state = "alice,sent,detected,errors,followed,vetoed_clicks\n"
    by_state += "H,1e5,900,10,7,260\nV,1e5,900,11,9,0\nD,1e5,900,12,,0\nA,1e5,900,13,,0"
    for run in (SIFTED, frame(SIFTED), by_state):
        counts = read(run)
        assert (counts.followed, counts.vetoed_clicks) == ((16,), 260)
        assert counts.clicks == ((1779, 21), (1775, 25))


def test_each_key_basis_has_its_total(read):
    assert read(FULL.replace(",0,80", ",5,80"), key_bases="both").followed == (16, 5)
    with pytest.raises(InputError, match="basis X has no number for followed"):
        read(SIFTED, key_bases="both")


def test_without_afterpulses_the_vetoed_clicks_are_not_used(read):
    counts = read(FULL, DEAD)
    assert counts == read(frame(FULL).drop(columns="vetoed_clicks"), DEAD)
    assert (counts.followed, counts.vetoed_clicks) == ((16,), None)


@pytest.mark.parametrize("column", ["followed", "vetoed_clicks"])
def test_no_form_takes_a_missing_column_for_zero(read, column):
    for run in forms(frame(FULL).drop(columns=column).to_csv()):
        with pytest.raises(InputError, match=f'missing the column "{column}".*qkdcore tally'):
            read(run)


@pytest.mark.parametrize(
    ("text", "receiver", "message"),
    [
        (FULL.replace(",9,60", ",,60"), PULSING, "state V has no number for followed"),
        (FULL.replace(",0,70", ",0,"), PULSING, "state D has no number for vetoed_clicks"),
        (FULL.replace(",0,70", ",4,70"), PULSING, "this basis makes no key"),
        (FULL.replace(",9,60", ",-9,60"), PULSING, "-9"),
        (FULL.replace("vetoed_clicks", "vetoed"), PULSING, "Vetoed rounds count as rounds without a click"),
        (FULL.replace("followed", "followed (%)"), PULSING, "unknown outcome"),
        (FULL + "total,,,,,,,,,17,260", PULSING, "the total of followed"),
        (FULL, PASSIVE, "the receiver has no dead time"),
        (SIFTED, PASSIVE, "the receiver has no dead time"),
        (SWAPPED, ACTIVE, "needs receiver.swap_detectors"),
        (frame(SWAPPED).drop(columns="DsAs").to_csv(), SWAPPING, "missing outcomes DsAs"),
        (frame(SWAPPED).drop(columns="none_Xs").to_csv(), SWAPPING, "missing outcomes none_Xs"),
        (SWAPPED.replace("HsVs", "Hs/Vs"), SWAPPING, "unknown outcome"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "",
)
def test_refused(read, text, receiver, message):
    with pytest.raises(InputError, match=message):
        read(text, receiver)


def test_an_output_may_be_named_followed_without_a_dead_time(read):
    outputs = {"H": {"sees": "H", "key": True}, "followed": {"sees": "V"}}
    receiver = {"scheme": "custom", "outputs": outputs, "efficiency": dict.fromkeys(outputs, 0.2)}
    run = {state: {"H": 1, "followed": 2, "cross": 0, "none": 7} for state in "HVDA"}
    counts = read(run, receiver)
    assert (counts.clicks[0], counts.sent[0], counts.followed) == ((1, 2, 0), 10, None)


def test_a_swapping_receivers_own_outcomes(read):
    table = frame(SWAPPED)
    for run in forms(SWAPPED):
        counts = read(run, SWAPPING)
        assert len(counts.outcomes) == 12
        assert counts.clicks == tuple(map(tuple, table[list(counts.outcomes)].to_numpy().tolist()))
        assert (counts.sent, counts.key_basis_rounds) == ((4100,) * 4, (2100,) * 4)
    only_check = table.drop(columns=["none_Z", "none_Zs"]).assign(sent=4100)
    assert read(only_check, SWAPPING) == counts
    assert read(only_check.drop(columns="none_Xs"), SWAPPING).key_basis_rounds is None


def test_a_swapping_receivers_pooled_table_is_an_active_one(read):
    pooled = frame(SWAPPED).T.groupby(lambda name: name.replace("s", "")).sum().T.to_csv()
    for run in forms(pooled):
        assert read(run, SWAPPING) == read(pooled, ACTIVE)


def test_swapped_outcomes_follow_the_key_pair(read):
    circular = SWAPPED.translate(str.maketrans("HVDA", "RLHV")).replace("_Z", "_key").replace("_X", "_check")
    assert read(circular, SWAPPING, {"key_pair": "RL"}) == read(SWAPPED, SWAPPING)


def test_bits_name_detectors_and_so_no_outcomes_of_a_swapping_receiver(read):
    text = "alice,Z00,Z10,Z01,Z11,X00,X10,X01,X11\n" + "".join(f"{x},90,5,5,2,90,5,5,2\n" for x in "HVDA")
    with pytest.raises(InputError, match="does not say which polarization"):
        read(text, SWAPPING, {"detector_order": "H/D, V/A"})
