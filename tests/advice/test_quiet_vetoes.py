"""A table with too few clicks in its vetoes gets a warning, and an honest one does not."""

from dataclasses import replace

import pytest

from qkdcore._advice.stand_in import expected_table
from qkdcore._caveats.quiet_vetoes import veto_warnings
from qkdcore._input import load_scenario
from qkdcore._model.layout import SIFTED_CLICKS
from qkdcore._observations import observe
from tests.support.cases import decoys

RECEIVERS = {
    "passive": {"efficiency": dict.fromkeys("HVDA", 0.5), "key_basis_probability": 0.8},
    "time_bin": {"efficiency": {"data": 0.6, "monitor": 0.5, "monitor2": 0.5}, "monitor_ports": 2},
}


@pytest.mark.parametrize("is_sifted", [False, True])
@pytest.mark.parametrize("loss_db", [3, 25])
@pytest.mark.parametrize("scheme", RECEIVERS)
def test_a_logger_that_misses_most_of_a_veto_is_named(scheme, loss_db, is_sifted):
    receiver = RECEIVERS[scheme] | {"scheme": scheme, "dead_time_ns": 50, "afterpulse_probability": 0.001}
    link = load_scenario(
        {"source": decoys() | {"clock_rate_hz": 1e8}, "receiver": receiver, "channel": {"loss_db": loss_db}}
    )
    form = SIFTED_CLICKS if is_sifted else link.receiver.layout.click_names
    honest = expected_table(link, observe(link), form, 10**12)
    (followed,) = honest.followed

    def warnings(**counts):
        return list(veto_warnings(link, replace(honest, **counts)))

    assert warnings() == warnings(followed=(followed // 2,)) == []
    (few,), (none,) = warnings(followed=(followed // 10,)), warnings(vetoed_clicks=0)
    assert f"{followed // 10:,} followed key rounds in the basis Z" in few and "0 clicks in vetoed" in none
