"""On random tags, in blocks of any size, the table is that of a plain loop."""

import math
from collections import Counter
from fractions import Fraction
from unittest.mock import patch

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from qkdcore._model.scenario import Channel, Finite, Intensity, Receiver, Scenario, Source
from qkdcore._tags import columns
from qkdcore._tags.clock import Clock
from qkdcore._tags.counting import Count
from qkdcore._tags.request import Request
from qkdcore._tags.tallied import table_of
from tests.oracles import time_tags as oracle

PORTS = {"passive": oracle.PASSIVE, "active": oracle.ACTIVE, "time_bin": oracle.TIME_BIN}
INTENSITIES = (Intensity("signal", 0.5), Intensity("decoy", 0.5, makes_key=False))


def drawn_slots(rng, ports, ticks):
    """A window for all, or slots that may adjoin and need not begin together."""
    if ports is not oracle.TIME_BIN:
        window = (int(rng.integers(ticks // 3)), ticks - int(rng.integers(ticks // 3)))
        return {port.name: window for port in ports} if rng.random() < 0.7 else {}
    slots = {}
    for own in (ports[:2], ports[2:]):
        edges = sorted(rng.choice(ticks + 1, len(own) + 1, replace=False).tolist())
        for port, first, end in zip(own, edges, edges[1:], strict=False):
            slots[port.name] = (first, int(rng.integers(max(first + 1, end - 2), end + 1)))
    return slots


def alice_arguments(rng, choices, clicked_rounds, has_sample):
    listed = range(len(choices)) if rng.random() < 0.5 else clicked_rounds
    alice = {
        "intensity": np.array([choices[r].intensity for r in listed], str),
        "state": np.array(["AHVD".index(choices[r].state) for r in listed], np.uint8),
    }
    if has_sample:
        alice["sample"] = np.array([choices[r].in_sample for r in listed], bool)
    if listed is not clicked_rounds:
        return {"alice": alice}
    sent = Counter(choice[:2] for choice in choices)
    totals = {each.name: {state: sent[each.name, state] for state in "HVDA"} for each in INTENSITIES}
    return {"alice": {**alice, "round": np.array(listed, int)}, "alice_totals": totals}


@settings(max_examples=100, deadline=None, derandomize=True, database=None)
@given(
    seed=st.integers(0, 2**32),
    scheme=st.sampled_from(["passive", "passive", "time_bin", "active"]),
    clock_hz=st.sampled_from([1e8, 7.6e7, 1e9 / 13]),
    tick_ps=st.sampled_from(["1000", "78.125"]),
    start=st.sampled_from([0, -500, 2**53 + 1, 2**63 - 10**6]),
    block=st.sampled_from([2, 7, 30, 1000]),
)
def test_the_table_is_that_of_a_plain_loop(seed, scheme, clock_hz, tick_ps, start, block):
    rng, ports, rounds = np.random.default_rng(seed), PORTS[scheme], 40
    veto = 0 if scheme == "active" else int(rng.integers(0, 5))
    has_sample, both_bases = bool(rng.integers(2)), scheme != "time_bin" and bool(rng.integers(2))
    period = 10**12 / Fraction(repr(clock_hz)) / Fraction(tick_ps)
    dead_time_ns = max(veto - 0.5, 0) * 1e9 / clock_hz
    receiver = Receiver(scheme, (), (), dead_time_ns=dead_time_ns, afterpulse_probability=0.01)
    source = Source(INTENSITIES, clock_rate_hz=clock_hz, both_bases=both_bases)
    scenario = Scenario(
        receiver, Channel(1.0), source=source, finite=Finite(rounds, test_fraction=has_sample / 3)
    )
    choices = [
        oracle.Choice(
            "signal" if rng.random() < 0.8 else "decoy",
            "HVDA"[rng.integers(4)],
            ports[rng.integers(len(ports))].setting,
            has_sample and rng.random() < 0.3,
        )
        for _ in range(rounds)
    ]
    detectors = list(dict.fromkeys(port.detector for port in ports))
    ticks = math.ceil(period)
    delays = {name: int(rng.integers(-3 * ticks, 3 * ticks)) for name in detectors}
    times = rng.integers(-6 * ticks, (rounds + rng.integers(8)) * ticks, rng.integers(3, 25))
    times = np.concatenate([times, times[::2] + rng.choice([0, ticks // 3, ticks], len(times[::2]))])
    tags = [(int(time), detectors[rng.integers(len(detectors))]) for time in times]
    tags = sorted((start + time + delays[name], name) for time, name in tags)
    slots = drawn_slots(rng, ports, ticks)

    channels = {name: number - 1 for number, name in enumerate(detectors)}
    if rng.random() < 0.5:
        held = {"channel": [channels[name] for _, name in tags], "time": [time for time, _ in tags]}
    else:
        held = {channels[name]: np.array([t for t, own in tags if own == name], int) for name in detectors}
    clicked_rounds = sorted({time // period for time in times.tolist()} & set(range(rounds)))
    request = Request(
        held,
        start,
        rounds,
        tick_ps=tick_ps,
        rename={number: name for name, number in channels.items()},
        delays=delays,
        slots=slots,
        codes={"state": list("AHVD")},
        settings={"setting": [choice.setting for choice in choices]} if scheme == "active" else None,
        **alice_arguments(rng, choices, clicked_rounds, has_sample),
    )
    with patch.object(columns, "BLOCK", block):
        found = table_of(Count(scenario, request))

    expected = oracle.count_by_loop(
        tags,
        choices,
        ports,
        start=start,
        period=period,
        veto=veto,
        delays=delays,
        slots=slots or {port.name: (0, period) for port in ports},
        key_rows={("signal", state): state in "HV" for state in ("HVDA" if both_bases else "HV")},
        has_sample=has_sample,
    )
    found.pop("outside_window", None)
    hidden = expected.pop("hidden")
    if veto:
        assert found.pop("vetoed_clicks").sum() == hidden
    if scheme == "active":
        found["none"] = found.pop("sent") - sum(found.values())
    cells = {
        (INTENSITIES[i].name, "HVDA"[x], name): int(count)
        for name, column in found.items()
        for (i, x), count in np.ndenumerate(column)
        if count
    }
    assert cells == {
        (*row, name.replace("+", receiver.layout.joiner)): count
        for (*row, name), count in expected.items()
        if veto or name != "followed"
    }


@settings(max_examples=100, deadline=None, derandomize=True, database=None)
@given(
    q=st.integers(1, 2**50),
    p=st.integers(0, 2**62),
    near=st.lists(st.integers(-(2**61), 2**61), min_size=1, max_size=5),
)
def test_a_round_is_exact_at_its_very_edges_for_any_period_and_time(q, p, near):
    period = Fraction(p + q, q)
    times = [math.ceil(time // period * period) + step for time in near for step in (-1, 0, 1)] + near
    times = [time for time in times if abs(time) <= 2**61]
    rounds, phases = Clock(0, 1, Fraction(1), period, 0).place(np.array(times))
    assert rounds.tolist() == [time // period for time in times]
    assert phases.tolist() == [math.floor(time % period) for time in times]
