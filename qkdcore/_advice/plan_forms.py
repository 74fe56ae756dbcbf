"""What the form of a table costs under a plan, from the forecasts of the plan's own proofs."""

import contextlib
from collections.abc import Callable

from qkdcore._caveats import table_forms
from qkdcore._errors import CertificationError
from qkdcore._model.layout import SIFTED_CLICKS
from qkdcore._model.scenario import Scenario

_WORTH_WARNING = 0.97  # of the key that a full table gives


def stored_form_note(
    scenario: Scenario, form: tuple[str, ...], forecast_of: Callable[[tuple[str, ...], int], int]
) -> str | None:
    """For a run. `forecast_of(form, rounds)` is the plan's forecast in bits."""
    assert scenario.finite is not None
    layout, rounds = scenario.receiver.layout, scenario.finite.rounds
    own, full = forecast_of(form, rounds), forecast_of(layout.click_names, rounds)
    if own >= table_forms.WORTH_SAYING * full:
        return None
    witnessed = None
    if form == SIFTED_CLICKS and table_forms.has_witness(scenario):
        with contextlib.suppress(CertificationError):
            witnessed = forecast_of((*SIFTED_CLICKS, layout.sifted_witness), rounds) / full
    return table_forms.describe_cost(layout, own / full, witnessed)


def sifting_note(scenario: Scenario, forecasts: dict[tuple[str, ...], int], own: int) -> str | None:
    """For a plan whose forecast is `own`, if a later run would lose much by keeping only a sifted table."""
    sifted = forecasts.get(SIFTED_CLICKS, own)
    return table_forms.describe_sifting(scenario, sifted / own) if sifted < _WORTH_WARNING * own else None
