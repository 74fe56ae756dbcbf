"""A channel that changes in time."""

import numpy as np
import pytest

from qkdcore._errors import InputError
from qkdcore._input import load_scenario

RECEIVER = {"scheme": "active", "efficiency": {"H/D": 0.2, "V/A": 0.2}}
CURVE = "0,0.1\n60,0.01\n180,0.001"


@pytest.fixture
def load(save):
    def read(text, key="transmission", window=None, **sections):
        channel = {key: save(text), "time_range": window}
        return load_scenario({"receiver": RECEIVER, "channel": channel} | sections)

    return read


@pytest.mark.parametrize(
    ("key", "text"),
    [
        ("transmission", CURVE),
        (
            "transmission",
            "# Time (s), Elevation Angle (rad),Link Efficiency,,\n180,1,1E-03,,\n60,2,0.01,,\n0,1,0.1,,",
        ),
        ("transmission", "Transmission (%);t (min)\n10;0\n0,1;3\n1;1"),
        ("transmission", "time (ms),0,60000,180000\ntransmission,0.1,0.01,0.001"),
        ("transmission", ",time,loss (dB),transmittance\n0,0,10,0.1\n1,60,20,0.01\n2,180,30,0.001"),
        ("loss_db", ",time,loss (dB),transmittance\n0,0,10,0.1\n1,60,20,0.01\n2,180,30,0.001"),
        ("loss_db", "# time link (dB)\n0 -10\n60 -20.0\n180 -30"),
    ],
)
def test_each_row_lasts_until_halfway_to_its_neighbours(load, key, text):
    channel = load(text, key).data
    assert np.array(channel.curve) == pytest.approx(np.array([[60, 0.1], [90, 0.01], [120, 0.001]]))
    assert (channel.transmission, channel.loss_db) == (None, None)


def test_a_window_picks_rows_and_their_duration_gives_the_rounds(load):
    scenario = load(CURVE, window=[0, 60], source={"clock_rate_hz": 1000}, finite={})
    assert (scenario.data.curve, scenario.finite.rounds) == (((60, 0.1), (90, 0.01)), 150_000)
    assert scenario.notes == ()
    assert load(CURVE, source={"clock_rate_hz": 1000}, finite={"rounds": 7}).finite.rounds == 7
    with pytest.raises(InputError, match=r"finite\.rounds.*source\.clock_rate_hz"):
        load(CURVE, finite={})


def test_notes(load):
    assert "reaches beyond the curve" in load(CURVE, window=[0, 1000]).notes[0]
    assert "a gap of 97 s" in load("1,1\n2,1\n3,1\n100,1").notes[0]


@pytest.mark.parametrize(
    ("text", "key", "window", "message"),
    [
        ("time,loss (dB)\n0,0.5\n1,0.6", "transmission", None, "give this file as channel.loss_db"),
        ("time,transmission\n0,0.5\n1,0.6", "loss_db", None, "give this file as channel.transmission"),
        ("time,loss (%)\n0,0.5\n1,0.6", "transmission", None, "not the one that is lost"),
        ("0,30\n1,31", "transmission", None, "for dB, give the file as channel.loss_db"),
        ("0,-3\n1,3", "loss_db", None, "some losses are negative"),
        ("elevation,transmission\n10,0.5\n20,0.6", "transmission", None, "expected one column"),
        ("distance (km),transmission\n10,0.5\n20,0.6", "transmission", None, "expected one column"),
        ("time,eta up,eta down\n0,0.5,0.5\n1,0.6,0.6", "transmission", None, "expected one column"),
        ("0,10,0.5\n1,20,0.6", "transmission", None, "not all with a heading"),
        ("times are in minutes\n0,0.5\n1,0.6", "transmission", None, "may give a unit"),
        ("0,0.5\n0,0.6", "transmission", None, "given twice"),
        ("0,0.5\n1,\n2,0.5", "transmission", None, "never taken for zero"),
        ("time,angle,eta\nNaN,1,0.5\n1,2,0.5\n2,3,0.5", "transmission", None, "row 2, column 1"),
        ("0,0.5", "transmission", None, "at least two rows"),
        (CURVE, "transmission", [1, 59], "no row lies within"),
        ("\n".join(f"{second},0.5" for second in range(10_001)), "transmission", None, "limit of 10,000"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_refused(load, text, key, window, message):
    with pytest.raises(InputError, match=message):
        load(text, key, window)
