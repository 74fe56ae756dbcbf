"""A channel that changes in time."""

import datetime
import re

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


def pass_of(header, times, form="{},{}"):
    return "\n".join([header, *(form.format(*row) for row in zip(times, (10, 20, 30), strict=True))])


CLOCK = ("01:56:40", "01:57:40", "01:59:40")


@pytest.mark.parametrize(
    "text",
    [
        pass_of("time (msec),loss (dB)", (0, 60e3, 180e3)),
        pass_of("t_us,Link loss [dB]", (0, 60e6, 180e6)),
        pass_of("seconds of day,loss", (0, 60, 180)),
        pass_of("Mission time (min),dB", (0, 1, 3)),
        pass_of("minutes since 12:00,attenuation", (0, 1, 3)),
        pass_of("time,loss\nmin,dB", (0, 1, 3)),
        pass_of("time (s),SNR (dB),T,min,loss (dB)", (0, 60, 180), "{},7,21,4,{}"),
        pass_of("time,elevation (deg),loss (dB)", CLOCK, "{},12.3,{}"),
        pass_of("Sample,Time (UTC),T,Loss (dB)", CLOCK, "{1},{0},{1},{1}"),
        pass_of("", CLOCK),
        pass_of("2024-03-01 12:00:00", (0, 60, 180)),
        pass_of("Time (UTC),loss", CLOCK, "1 Mar 2024 {}.000,{}"),
        pass_of("date;time;loss", CLOCK, "01.03.2024;{},5;{}"),
        pass_of("UTC,loss", ("23:59:00", "00:00:00", "00:02:00")),
        pass_of("time,loss", ("12:58:00 PM", "12:59:00 PM", "1:01:00 PM")),
        pass_of("time (hh:mm),loss", ("1:58", "1:59", "2:01")),
        pass_of("time (mm:ss),loss", ("0:00.0", "1:00.0", "3:00.0")),
        pass_of("timestamp,loss", ("2024-02-29T23:59:00Z", "2024-03-01 01:00:00+01:00", "2024-03-01T00:02Z")),
    ],
    ids=lambda text: text[:30],
)
def test_the_usual_units_and_clock_times_are_read(load, text):
    curve = load(text, "loss_db").data.curve
    assert np.array(curve) == pytest.approx(np.array([[60, 0.1], [90, 0.01], [120, 0.001]]))


def test_clock_times_count_from_the_first_row_also_in_a_workbook(load, save_workbook):
    assert load(pass_of("time,loss", CLOCK), "loss_db", window=[60, 100]).data.curve == ((90, 0.01),)
    rows = [["time", "loss"], [datetime.time(1, 56, 40), 10], [datetime.time(1, 57), 20]]
    scenario = load_scenario({"receiver": RECEIVER, "channel": {"loss_db": save_workbook([["Notes"]], rows)}})
    assert scenario.data.curve == ((20, 0.1), (20, 0.01))


@pytest.mark.parametrize(
    ("header", "named"),
    [
        *((f"{time},loss (dB)", time) for time in ("time (ks)", "time (100 ms)", "time (UTC)", "time_ticks")),
        *((f"{time},loss (dB)", time) for time in ("Sample", "x", "time (min:s)", "time in milli seconds")),
        *((f"time (s),{loss}", loss) for loss in ("throughput", "SNR (dB)", "link budget", "loss (dB/km)")),
        ("time (s),pointing loss (dB)", "pointing loss (dB)"),
        ("time,SNR\ns,dB", "SNR (dB)"),
        (",throughput", "throughput"),
    ],
)
def test_an_unknown_heading_is_named(load, header, named):
    with pytest.raises(InputError, match=re.escape(named)):
        load(pass_of(header, (0, 60, 180)), "loss_db")


@pytest.mark.parametrize("heading", ["transmission (‰)", "transmission x1000", "detector efficiency", "y"])
def test_an_unknown_transmission_is_named(load, heading):
    with pytest.raises(InputError, match=re.escape(heading)):
        load(f"time,{heading}\n{CURVE}")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (pass_of("time,loss", ("1:58", "1:59", "2:01")), "hours and minutes, or minutes and seconds"),
        (pass_of("time,loss", CLOCK[::-1]), "goes back"),
        (pass_of("time,loss", (*CLOCK[:2], 180)), "no clock time"),
        (pass_of("time,loss", (0, *CLOCK[1:])), "row 2, column 1.*no clock time"),
        (pass_of("date,time,loss", CLOCK, "2024-03-{1},{0},{1}"), "date changes"),
        (pass_of("exposure time (s),UTC,loss", CLOCK, "{1},{0},{1}"), "expected one column"),
        (pass_of("time,loss", (45352.9997, 45352.9998, 45353)), "may be days"),
        (pass_of("time,loss", (0.081, 0.0811, 0.0812)), "may be days"),
        ("time,loss\n01:56:40,NaN\n01:56:50,3\n01:57:00,3", 'row 2, column 2.*"NaN" is not a number'),
        ("time,loss\n01:56:40,\n01:56:50,3\n01:57:00,3", "row 2, column 2.*empty"),
        (pass_of("timestamp,loss", (1.7e12, 1.7e12 + 1, 1.7e12 + 2)), "too large to be seconds"),
    ],
    ids=lambda value: value[:20],
)
def test_unclear_times_are_refused(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text, "loss_db")


def test_no_forecast_outlasts_the_curve_unnoticed(load):
    source = {"clock_rate_hz": 1e6}  # 2.7e8 rounds, of which 0.13% are key rounds
    assert load(CURVE, source=source, finite={"key_rounds": 3e5}).finite.rounds < 2.7e8
    with pytest.raises(InputError, match=r"finite\.key_rounds.*lasts only 2\.7e\+08"):
        load(CURVE, source=source, finite={"key_rounds": 4e5})
    assert "300 such curves" in load(CURVE, source=source, finite={"rounds": 8.1e10}).warnings[0]


@pytest.mark.parametrize(
    ("finite", "rounds"),
    [
        ({"key_rounds": 10}, 10**6),
        ({"key_rounds": 60_000}, 2 * 10**6),
        ({"key_rounds": 10**6, "max_rounds": 3.5e6}, 3 * 10**6),
    ],
)
def test_a_run_for_some_key_rounds_ends_at_an_allowed_stop(finite, rounds):
    link = {"receiver": RECEIVER, "channel": {"transmission": 1}}  # one round in 20 is a key round
    assert load_scenario(link | {"finite": finite | {"frame_rounds": 1e6}}).finite.rounds == rounds


def test_stated_rounds_before_the_first_stop_get_a_warning():
    finite = {"rounds": 1e5, "frame_rounds": 1e6, "max_rounds": 1e7}
    scenario = load_scenario({"receiver": RECEIVER, "channel": {"transmission": 1}, "finite": finite})
    assert "no run may stop" in scenario.warnings[0]
