"""Every whole table on the page about input files can be read."""

import contextlib
import re
from pathlib import Path

import pytest

from qkdcore._errors import QkdcoreError
from qkdcore._input import load_scenario

PAGE = (Path(__file__).parents[2] / "docs/reference/input-files.md").read_text(encoding="utf-8")
TABLES = [text for language, text in re.findall(r"```(\w*)\n(.*?)```", PAGE, re.DOTALL) if not language]
LASER = {"intensities": {name: {"mean_photons": 0.1, "probability": 0.5} for name in ("signal", "decoy")}}


def scenarios(path):
    receivers = [
        {"scheme": "active", "efficiency": path},
        {"scheme": "passive", "efficiency": path},
        {"scheme": "active", "efficiency": {"H/D": path, "V/A": path}, "efficiency_unit": "percent"},
    ]
    yield from ({"receiver": receiver, "channel": {"loss_db": 0}} for receiver in receivers)
    measured = {
        "receiver": {"scheme": "active", "efficiency": {"H/D": 1, "V/A": 1}},
        "counts": {"file": path},
    }
    for source in ({}, LASER, LASER | {"states": {"H": 0, "V": 90, "D": 45}}):
        yield measured | {"source": source, "finite": {}}
    time_bin = {"scheme": "time_bin", "efficiency": {"data": 1, "monitor": 1}}
    yield measured | {"receiver": time_bin, "source": {"states": {"H": 0, "V": 90, "D": 45}}}
    yield {"receiver": time_bin, "channel": {"transmission": path}}
    yield {"receiver": time_bin | {"efficiency": path}, "channel": {"loss_db": 0}}
    dead = {"scheme": "passive", "efficiency": dict.fromkeys("HVDA", 1), "dead_time_ns": 50}
    yield measured | {"receiver": dead, "source": {"clock_rate_hz": 1e8}}
    passive = {"scheme": "passive", "efficiency": dict.fromkeys("HVDA", 0.5)}
    yield measured | {"alice": passive, "receiver": passive, "source": {"clock_rate_hz": 1e8}}


@pytest.mark.parametrize("table", TABLES, ids=lambda table: table[:20])
def test_an_example_fits_some_scenario(save, table):
    loaded = []
    for scenario in scenarios(save(table)):
        with contextlib.suppress(QkdcoreError):
            loaded.append(load_scenario(scenario))
    assert loaded
