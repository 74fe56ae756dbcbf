"""The forms that a table of counts may have, and what they cost, in words."""

from collections.abc import Iterator

from qkdcore._model.layout import POOLED_CROSS, SIFTED_CLICKS, Layout
from qkdcore._model.records import record_table
from qkdcore._model.scenario import Scenario

WORTH_SAYING = 0.99  # of the key that a full table gives: a form that keeps less gets a note


def has_witness(scenario: Scenario) -> bool:
    """Whether the receiver can show what the optional column of a sifted table counts."""
    return bool(
        record_table(scenario, (*SIFTED_CLICKS, scenario.receiver.layout.sifted_witness)).members[:, 2].any()
    )


def _witness(layout: Layout) -> str:
    if layout.sifted_witness == POOLED_CROSS:
        return "the clicks in both of Bob's bases at once, as the column `cross`"
    return "the double clicks with Bob in the other basis, as the column `double`"


def _forms(scenario: Scenario) -> Iterator[str]:
    layout = scenario.receiver.layout
    if layout.is_station:
        yield from ("all patterns of clicks", "the single clicks and `several`")
        return
    yield "full"
    if layout.names_in("both"):
        yield "full but for one column `cross`"
    if layout.twins:
        yield "full but without the swaps"
    if has_witness(scenario):
        yield f"sifted with the column `{layout.sifted_witness}`"
    yield "sifted"


def scorable_forms(scenario: Scenario) -> list[str]:
    """Of a plan; the finest first."""
    forms = list(_forms(scenario))
    if scenario.finite and scenario.finite.test_fraction:
        return [f"{form}, and with the column `key`" for form in forms]
    return forms


def describe_cost(layout: Layout, own: float, witnessed: float | None) -> str:
    """Both are shares of the key that a full table gives."""
    cost = f"costs about {1 - own:.0%} of the key" if own else "costs all of the key"
    text = f"The form of this table {cost}, on a simulated link like this one."
    if layout.is_station:
        return f"{text} A table with every pattern of clicks, in place of `several`, gets all of it."
    if witnessed is not None and witnessed > own + 0.005:
        text += f" Count {_witness(layout)}, to get about {min(witnessed, 1):.0%} of it."
    return (
        f"{text} A full table, with a row for each state and a column for each outcome, gets all of it. A "
        "plan from counts needs the finer table too."
    )


def describe_sifting(scenario: Scenario, share: float) -> str:
    left = f"only about {share:.0%} of the forecast" if share else "no key"
    # Where no output watches for a check state's right answer, a sifted table lacks more than a witness.
    is_watched = record_table(scenario, SIFTED_CLICKS).members[2:, 0].any()
    advice = (
        f"Count {_witness(scenario.receiver.layout)}, or keep"
        if has_witness(scenario) and is_watched
        else "Keep"
    )
    return (
        f"Under this plan, a sifted table with only `sent`, `detected` and `errors` would give {left}. "
        f"{advice} a full table."
    )
