"""A receiver that is written out: its settings and its outputs."""

from typing import Annotated

from pydantic import BeforeValidator, Field

from qkdcore._input import names
from qkdcore._input.scenario.polarization_section import AnalyserSection
from qkdcore._input.scenario.validation import Section
from qkdcore._input.scenario.values import Flag, Name, as_fraction, described, distinct_names
from qkdcore._input.tables.cells import looks_numeric
from qkdcore._input.text import quoted
from qkdcore._model import presets
from qkdcore._model.layout import MAX_OUTCOMES, MAX_OUTPUTS, Layout, Output

Share = Annotated[float, Field(gt=0, le=1), BeforeValidator(as_fraction)]

_RECORD_WORDS = ("any", "other", "alice")  # results and tables use them beside the outcomes


class OutputSection(Section):
    sees: AnalyserSection
    share: Share = 1.0
    detector: Name | None = None
    setting: Name | None = None
    key: Flag = False


def named_outputs(value: object) -> dict[str, object]:
    if not isinstance(value, dict) or not value:
        example = "early: {sees: H, share: 0.9, key: true}"
        raise ValueError(f"expected a name for each output, as `{example}`, got {described(value)}")
    if len(value) > MAX_OUTPUTS:
        raise ValueError(f"{len(value)} outputs are more than the limit of {MAX_OUTPUTS}")
    outputs = distinct_names(value)
    for name in outputs:
        if looks_numeric(name) or not any(map(str.isalpha, name)):
            raise ValueError(f"a table would take the name {quoted(name)} for a count; use a word, as out1")
        if names.OUTCOME_JOINER.search(name):
            raise ValueError(
                f"{quoted(name)} cannot name an output, as + and & join outputs that click together"
            )
        is_taken = names.folded(name).startswith("none") or names.folded(name) in _RECORD_WORDS
        if is_taken or names.is_column_word(name):
            raise ValueError(f"{quoted(name)} cannot name an output, as it means something else in a table")
    return dict(zip(outputs, value.values(), strict=True))


def named_settings(value: object) -> dict[str, object]:
    if not isinstance(value, dict) or not value:
        raise ValueError(
            f"expected a probability for each setting, as {{Z: 0.8, X: 0.2}}, got {described(value)}"
        )
    return dict(zip(distinct_names(value), value.values(), strict=True))


def as_outputs(sections: dict[str, OutputSection]) -> tuple[Output, ...]:
    return tuple(
        Output(name, each.sees.sees(), each.share, each.detector or name, each.setting or "", each.key)
        for name, each in sections.items()
    )


def check_outputs(outputs: tuple[Output, ...], settings: dict[str, float]) -> None:
    _check_settings(outputs, settings)
    layout = presets.custom(outputs, tuple(settings.items()))
    distinct_names(layout.detectors)
    _check_arms(layout)
    if layout.outcome_count > MAX_OUTCOMES:
        raise ValueError(
            f"these outputs can click in {layout.outcome_count} patterns, which is more than the limit of "
            f"{MAX_OUTCOMES}; each further detector in a setting at least doubles that setting's patterns"
        )


def _check_settings(outputs: tuple[Output, ...], settings: dict[str, float]) -> None:
    for output in outputs:
        if output.setting and not settings:
            raise ValueError(
                f"{quoted(output.name)} names a setting, so receiver.settings must give the probability "
                "of each, as {Z: 0.8, X: 0.2}"
            )
        if settings and output.setting not in settings:
            raise ValueError(f"{quoted(output.name)} needs a setting from {', '.join(settings)}")
    if empty := [name for name in settings if all(output.setting != name for output in outputs)]:
        raise ValueError(f"no output belongs to the setting {quoted(empty[0])}")


def _check_arms(layout: Layout) -> None:
    if not layout.key_settings:
        raise ValueError("no output has key: true, so no round would make key")
    for slots in (slots for setting in layout.slots for slots in setting):
        outputs = [layout.outputs[slot] for slot in slots]
        if len({output.key for output in outputs}) > 1:
            raise ValueError(
                f"the detector {quoted(outputs[0].detector)} has both key outputs and others "
                f"({', '.join(output.name for output in outputs)}). Only its first click in a round is seen, "
                "which could hide a click in the other arm, so its time slots must be all key outputs or none"
            )
