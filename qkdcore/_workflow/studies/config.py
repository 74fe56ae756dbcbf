"""The workflow's config as pydantic models. Values in scenario sections are checked point by point."""

import json
import re
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import AliasChoices, BeforeValidator, Field, create_model, field_validator, model_validator

from qkdcore._input.scenario.schema import (
    About,
    AnalysisSection,
    AnyCase,
    ChannelSection,
    CountsSection,
    FiniteSection,
    Integer,
    Number,
    ReadingOptions,
    ReceiverSection,
    Section,
    SourceSection,
)
from qkdcore._input.scenario.values import TablePath
from qkdcore._input.text import quoted

SECTIONS: dict[str, type[Section]] = {
    "source": SourceSection,
    "receiver": ReceiverSection,
    "alice": ReceiverSection,
    "channel": ChannelSection,
    "counts": CountsSection,
    "analysis": AnalysisSection,
    "finite": FiniteSection,
}
MAX_TEXT = 200


def _text(value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError("expected text; put it in quotation marks")
    text = " ".join(str(value).split())
    if not text.isprintable() or len(text) > MAX_TEXT:
        raise ValueError(f"expected at most {MAX_TEXT} printable characters")
    return text


Text = Annotated[str, BeforeValidator(_text)]
Scale = Annotated[Literal["linear", "log"], AnyCase]


def _partial(section: type[Section]) -> type[Section]:
    """The section with every key optional, as a study or a curve may give the rest."""
    keys: dict[str, Any] = dict.fromkeys(section.model_fields, (Any, None))
    return create_model(section.__name__.removesuffix("Section"), __base__=Section, **keys)


if TYPE_CHECKING:
    Source = Section
    Receiver = Section
    Channel = Section
    Counts = Section
    Analysis = Section
    Finite = Section
else:
    Source, Receiver, Channel, Counts, Analysis, Finite = map(_partial, dict.fromkeys(SECTIONS.values()))


class Layer(Section):
    """What the whole config, a study and a curve can each say about a scenario. The innermost wins."""

    parameters: dict[str, Number] = Field(default_factory=dict)
    source: Source | None = None
    alice: Receiver | None = None
    receiver: Receiver | None = Field(default=None, validation_alias=AliasChoices("receiver", "bob"))
    channel: Channel | None = None
    counts: Counts | None = None
    analysis: Analysis | None = None
    finite: Finite | None = None
    optimize: dict[str, Any] | None = None
    about: About = Field(default_factory=dict)

    @field_validator("finite", "optimize", mode="before")
    @classmethod
    def _switch(cls, section: object) -> object:
        """`true`, or nothing after the colon, asks for the defaults. `false` becomes None."""
        word = str(section).lower() if isinstance(section, bool | str | None) else ""
        return {"true": {}, "none": {}, "false": None}.get(word, section)

    @field_validator("parameters")
    @classmethod
    def _check_names(cls, parameters: dict[str, float]) -> dict[str, float]:
        for name in parameters:
            if not name.isidentifier():
                raise ValueError(f"{quoted(name)} is no name: use a letter, then letters, digits and _")
        return parameters

    def sections(self) -> dict[str, Any]:
        """Only the keys that were written, and `False` for a section that is switched off."""
        written = self.model_dump(include={*SECTIONS, "optimize", "about"}, exclude_unset=True)
        switches = {name: False for name in ("finite", "optimize") if name in written}
        return switches | {name: keys for name, keys in written.items() if keys is not None}


class Curve(Layer):
    label: Text
    panel: Text = ""


class Figure(Section):
    x_label: Text | None = None
    y_label: Text | None = None
    x_scale: Scale = "linear"
    y_scale: Scale = "linear"
    squashing_line: bool = False


class MinimaPlot(Section):
    witness: Annotated[Literal["double_click", "effective_error", "cross_click", "triple_click"], AnyCase]
    max_photons: Annotated[Integer, Field(ge=1, le=30)]


class Runs(ReadingOptions):
    plan: TablePath
    folder: TablePath
    leaks: TablePath


class Study(Layer):
    title: Text | None = None
    sweep: dict[str, Any] = Field(default_factory=dict)
    grid: dict[str, Any] = Field(default_factory=dict)
    minima: MinimaPlot | None = None
    runs: Runs | None = None
    curves: list[Curve] = Field(default_factory=list)
    figure: Figure = Field(default_factory=Figure)

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        layers: list[Layer] = [self, *self.curves]
        observes = any(part.channel or part.counts for part in layers)
        if self.minima and (self.sweep or self.grid or self.figure.squashing_line or observes):
            raise ValueError(
                "minima depend on the receiver alone: drop sweep, grid, channel, counts and squashing_line"
            )
        if self.runs and (others := self.model_fields_set - {"runs", "title"}):
            raise ValueError(f"runs are scored by their plan alone: drop {', '.join(sorted(others))}")
        if both := self.sweep.keys() & self.grid.keys():
            raise ValueError(f"{quoted(min(both))} is in both sweep and grid")
        seen = set()
        for curve in self.curves:
            if (curve.panel, curve.label) in seen:
                raise ValueError(f"two curves have the label {quoted(curve.label)}")
            seen.add((curve.panel, curve.label))
        return self


class Config(Layer):
    studies: dict[str, Study]

    @field_validator("studies", mode="before")
    @classmethod
    def _check_study_names(cls, studies: object) -> object:
        if not studies:
            raise ValueError("there is no study, and so nothing to build")
        if not isinstance(studies, dict):
            return studies
        seen: dict[str, str] = {}
        for name in studies:
            if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}", name)):
                raise ValueError(
                    f"{quoted(name)} cannot name a study, as it names files: use up to 64 of a-z, A-Z, 0-9, "
                    "_ and -, starting with a letter or digit. Its title may be any text"
                )
            if seen.setdefault(name.lower(), name) != name:
                raise ValueError(f"{seen[name.lower()]} and {name} would be one file on some systems")
        return {name: {} if study is None else study for name, study in studies.items()}


if __name__ == "__main__":  # prints config/config.schema.json
    print(json.dumps(Config.model_json_schema(), indent=1))
