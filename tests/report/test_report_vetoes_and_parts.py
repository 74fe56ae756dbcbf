"""The page of a link with a dead time, with key from both bases, or with a column for each output."""

import pytest

import qkdcore
from qkdcore._pipeline.simulate import simulated_table
from tests.support.cases import laser_scenario, paper_receiver, with_counts
from tests.support.report_pages import budget, figure_texts, report, section, text

CHANNEL = {"transmission": 0.1, "depolarization": 0.02}
DEAD = {
    "source": {"clock_rate_hz": 1e8},
    "receiver": paper_receiver("passive", eta2=0.2, modes=1, dead_time_ns=50),
    "channel": CHANNEL,
}


def run_page(folder, scenario):
    """The length of a simulated run, and its page."""
    plan = qkdcore.key_rate(scenario, certificate=folder / "plan.h5")
    (run := folder / "run.csv").write_text(simulated_table(scenario, 1, None))
    leak = round(1.1 * plan.leak * scenario["finite"]["rounds"])
    qkdcore.report(folder / "plan.h5", folder / "page.html", run=run, leak=leak)
    return qkdcore.key_length(folder / "plan.h5", run, leak), (folder / "page.html").read_text("utf-8")


def adds_up(parts):
    return sum(bits for name, bits in parts.items() if name != "Key") == parts["Key"]


@pytest.mark.slow
@pytest.mark.parametrize("finite", [{}, {"finite": {"rounds": 1e10}}])
def test_a_followed_round_costs_two_bits_behind_an_even_splitter(tmp_path, finite):
    page = report(tmp_path, DEAD | finite)[1]
    parts, followed = budget(page), 1 - (1 - 0.1 * 0.2 / 2) ** 5
    assert adds_up(parts) and -parts["Dead time"] / parts["Key rounds"] == pytest.approx(
        2 * followed, rel=0.01
    )
    assert -parts["Phase errors"] / parts["Key rounds"] == pytest.approx(0.0808, abs=2e-3)  # h(1%)
    assert "50 ns: a veto of 5 rounds" in text(section(page, "devices"))


@pytest.mark.slow
def test_vetoes_that_take_all_the_key_leave_the_phase_errors_as_they_are(tmp_path):
    page = report(tmp_path, DEAD | {"receiver": DEAD["receiver"] | {"dead_time_ns": 1000}})[1]
    parts = budget(page)
    assert adds_up(parts) and parts["Key"] == 0 and "the dead time" in text(section(page, "result"))
    assert -parts["Phase errors"] / parts["Key rounds"] == pytest.approx(0.0808, abs=2e-3)


@pytest.mark.slow
def test_a_runs_page_has_its_own_price_of_the_vetoes(tmp_path):
    length, page = run_page(tmp_path, DEAD | {"finite": {"rounds": 1e9}})
    parts = budget(page)
    assert adds_up(parts) and parts["Key"] == length.key_length > 0 and not length.warnings
    assert -parts["Dead time"] == pytest.approx(length.veto_cost, abs=1)


@pytest.mark.slow
def test_both_bases_with_no_sample_have_twice_the_budget_of_one(tmp_path):
    one = {
        "receiver": paper_receiver("active", eta2=0.2, modes=1),
        "channel": CHANNEL,
        "finite": {"rounds": 1e10},
    }
    both = one | {"source": {"key_bases": "both", "side_channels": {"state": 1e-9}}}
    length, page = run_page(tmp_path, both)
    alone, parts = budget(report(tmp_path, one)[1]), budget(page)
    assert adds_up(parts) and parts["Key"] == length.key_length
    for name in ("Key rounds", "Phase errors"):
        assert parts[name] == pytest.approx(2 * alone[name], rel=0.03)
    assert "chain_rule" in section(page, "assumptions") and "no result" not in section(page, "costs")
    counted = report(tmp_path, with_counts(both, tmp_path / "run.csv"), "counted.h5")[1]
    assert adds_up(budget(counted))


@pytest.mark.slow
def test_both_bases_without_a_key_say_why(tmp_path):
    link = laser_scenario(
        modes=1, source={"key_bases": "both"}, channel={"depolarization": 0.3}, finite={"rounds": 1e9}
    )
    assert "In the basis Z alone" in text(section(report(tmp_path, link)[1], "result"))


@pytest.mark.slow
def test_each_column_of_efficiencies_is_shown(tmp_path):
    efficiency = {"H": [0.2, 0.1], "H/D": [0.2, 0.19], "V/A": [0.2, 0.2]}
    page = report(tmp_path, {"receiver": {"scheme": "active", "efficiency": efficiency}, "channel": CHANNEL})[
        1
    ]
    assert "H/D, output H 0.1 to 0.2" in text(section(page, "devices"))
    assert "H has 50.0% of the efficiency of V/A" in text(section(page, "detectors"))
    assert "H V/A H/D" in figure_texts(section(page, "detectors"))[0]
