"""Counts in memory are read as the same counts in a file are."""

import io
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from qkdcore._errors import InconsistentDataError, InputError
from qkdcore._input import load_scenario, read_run

PASSIVE = {"scheme": "passive", "efficiency": dict.fromkeys("HVDA", 0.5)}
ACTIVE = {"scheme": "active", "efficiency": {"H/D": 0.5, "V/A": 0.5}}
INTENSITIES = {
    "signal": {"mean_photons": 0.5, "probability": 0.5},
    "decoy": {"mean_photons": 0.1, "probability": 0.3},
    "vacuum": {"mean_photons": 0, "probability": 0.2, "key_basis_probability": 0},
}


def planned(receiver, **source):
    return load_scenario(
        {"source": source, "receiver": receiver, "channel": {"loss_db": 3}, "finite": {"rounds": 1e9}}
    )


LASER = planned(PASSIVE, intensities=INTENSITIES)
SINGLE = planned(ACTIVE)


def drawn(scenario=LASER, seed=0):
    labels = {
        "intensity": [each.name for each in scenario.source.intensities],
        "alice": list("HVDA"),
        "outcome": list(scenario.receiver.layout.names),
    }
    values = np.random.default_rng(seed).integers(1, 10**7, [len(each) for each in labels.values()])
    values[2:, :2] = 0  # the vacuum is never sent in the key basis
    return xr.DataArray(values, labels, name="count")


def nested(array):
    if array.ndim == 1:
        return array.to_series().to_dict()
    return {label.item(): nested(part) for label, part in zip(array[array.dims[0]], array, strict=True)}


def wide(array):
    return array.to_series().unstack("outcome")


def as_csv(array):
    return io.StringIO(wide(array).to_csv())


FORMS = {
    "array": lambda array: array,
    "turned": lambda array: array.transpose("outcome", "intensity", "alice")[::-1, ::-1, ::-1],
    "floats": lambda array: array.astype(float),
    "mappings": nested,
    "indexed frame": wide,
    "transposed frame": lambda array: wide(array).T,
    "read_csv": lambda array: pd.read_csv(as_csv(array)),
    "shuffled": lambda array: pd.read_csv(as_csv(array)).sample(frac=1, random_state=1),
    "no header": lambda array: pd.read_csv(as_csv(array), header=None),
    "saved index": lambda array: pd.read_csv(io.StringIO(wide(array).reset_index().to_csv())),
    "nullable": lambda array: pd.read_csv(as_csv(array)).convert_dtypes(),
    "long frame": lambda array: array.to_dataframe(),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_counts_of_each_block(form, save):
    for seed in (0, 1):
        array = drawn(seed=seed)
        counts = read_run(FORMS[form](array), LASER)
        rows = [array.loc[row] for row in LASER.source.rows()]
        assert counts.sent == tuple(int(row.sum()) for row in rows)
        assert counts.clicks == tuple(tuple(row.loc[list(counts.outcomes)].values) for row in rows)
    assert counts == read_run(save(wide(array).to_csv()), LASER)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("value", "cause"), [(1.5, "not a whole number"), (np.nan, "NaN"), (-1, "negative"), (np.inf, "inf")]
)
def test_every_form_refuses_what_is_no_count(form, value, cause):
    array = drawn().astype(float)
    array.loc["decoy", "V", "HD"] = value
    with np.errstate(invalid="ignore"), pytest.raises(InputError, match=cause):
        read_run(FORMS[form](array), LASER)


@pytest.mark.parametrize("form", ["array", "mappings", "read_csv", "long frame"])
def test_every_form_refuses_wrong_labels_and_rounds_never_sent(form):
    array, convert = drawn(), FORMS[form]
    faulty = {
        "missing outcomes HV": array.drop_sel(outcome="HV"),
        "missing Alice's state A": array.drop_sel(alice="A"),
        '"Q" is not one of': array.assign_coords(alice=list("HVDQ")),
        '"weak" is neither': array.assign_coords(intensity=["signal", "weak", "vacuum"]),
        'unknown outcome "both"': array.assign_coords(outcome=[*array.outcome.values[:-1], "both"]),
    }
    for cause, counts in faulty.items():
        with pytest.raises(InputError, match=cause):
            read_run(convert(counts), LASER)
    with pytest.raises(InconsistentDataError, match="never sent"):
        read_run(convert(array + 1), LASER)


def test_a_receiver_with_outputs_of_its_own(save):
    scenario = planned({"scheme": "time_bin", "efficiency": {"data": 0.5, "monitor": 0.5}})
    array = drawn(scenario)
    expected = read_run(save(wide(array).to_csv()), scenario)
    assert expected.sent == tuple(array.sum("outcome").values[0])
    assert read_run(array, scenario) == read_run(nested(array), scenario) == expected


def test_single_photons_need_no_intensity():
    array = drawn(SINGLE)
    forms = (array[0], array[0].drop_vars("intensity"), nested(array), nested(array[0]), array[0].to_pandas())
    assert {read_run(form, SINGLE) for form in forms} == {read_run(array, SINGLE)}


def test_a_sifted_table_with_key_rounds_and_a_rate():
    text = "basis,sent,detected,errors,key,QBER\nZ,8000000,6400,66,633600,0.0103\nX,2000000,40000,410,,0.01\n"
    frame = pd.read_csv(io.StringIO(text), index_col=0)
    rows = {basis: row.dropna().to_dict() for basis, row in frame.iterrows()}
    for form in (frame, frame.reset_index(), rows, xr.DataArray(frame.fillna(0), dims=("alice", "outcome"))):
        counts = read_run(form, SINGLE)
        assert (counts.clicks, counts.key) == (((6334, 66), (39590, 410)), (633600, 0))


def test_a_frame_may_have_means_merged_cells_and_own_headings(save):
    text = "mu,basis,Pulses out,detected,errors\n0.5,Z,900,90,1\n,X,800,80,2\n"
    text += "0.1,Z,700,7,3\n,X,600,6,4\n0,X,500,5,2"
    options = {"rename": {"Pulses out": "sent"}}
    counts = read_run(pd.read_csv(io.StringIO(text)), LASER, options)
    assert counts.sent == (900, 800, 700, 600, 500)
    assert counts == read_run(save(text), LASER, options)


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        (True, "type bool"),
        (np.True_, "type bool"),
        ("12", "type str"),
        (None, "missing"),
        ({"H": 1}, "type dict"),
        (2.0**53, r"2\*\*53"),
        (np.float32(2**24), r"2\*\*24"),
        (10**18 + 1, "limit"),
        pytest.param(10**5000, "limit", id="vast"),
    ],
)
def test_a_faulty_value_is_named_by_its_labels(value, cause):
    counts = nested(drawn())
    counts["decoy"]["V"]["HD"] = value
    with pytest.raises(InputError, match=rf"counts at \[decoy, V, HD\].*{cause}"):
        read_run(counts, LASER)


def test_integers_stay_exact_and_narrow_floats_are_refused():
    array = drawn(SINGLE)
    array.loc["single", "H", "none_Z"] = 2**53 + 1
    for form in (array, nested(array), wide(array).assign(H=lambda frame: frame.H.astype(float))):
        assert read_run(form, SINGLE).sent[0] == int(array[0, 0].sum())
    narrow = (drawn(SINGLE) * 10).astype("float32")
    for form in (narrow, wide(narrow)):
        with pytest.raises(InputError, match=r"2\*\*24"):
            read_run(form, SINGLE)


@pytest.mark.parametrize(
    ("counts", "cause"),
    [
        (np.ones((4, 8), int), "bare NumPy array.*DataArray"),
        ([[1, 2]], "type list.*nested mappings"),
        (None, "type NoneType"),
        (drawn().to_dataset(), "type Dataset"),
        (drawn().rename(alice="state"), "found intensity, state, outcome"),
        (drawn().drop_vars("outcome"), "outcome has no labels"),
        (drawn() > 0, "type bool"),
        (wide(drawn()) > 0, "not a number"),
        (drawn()[:0], "empty"),
        (pd.DataFrame(), "empty"),
        ({}, "empty"),
        ({"H": 3}, r"at \[H\]: found the type int"),
        (nested(drawn()) | {"weak": {}}, r"at \[weak\]: found nothing"),
        (nested(drawn()) | {"weak": {"Q": {"H": 5}}}, r"at \[weak, Q, H\]"),
    ],
)
def test_what_is_no_table_is_told_what_to_pass(counts, cause):
    with pytest.raises(InputError, match=cause):
        read_run(counts, LASER)


def test_threads_keep_their_own_counts():
    arrays = [drawn(seed=seed) for seed in range(40)]
    with ThreadPoolExecutor(4) as pool:
        totals = list(pool.map(lambda array: sum(read_run(array, LASER).sent), arrays))
    assert totals == [int(array.sum()) for array in arrays]


@pytest.mark.slow
def test_mappings_import_neither_pandas_nor_xarray():
    code = (
        "import sys; from qkdcore._input.tables.memory import grid_of; grid_of({'H': {'H': 1}}); "
        "sys.exit('pandas' in sys.modules or 'xarray' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
