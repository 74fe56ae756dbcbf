"""Validation of sections that speaks in key paths."""

import difflib
from collections.abc import Iterator, Mapping
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, ValidationError

from qkdcore._errors import InputError
from qkdcore._input.scenario.conversions import conversion
from qkdcore._input.scenario.plain import plain_copy
from qkdcore._input.scenario.values import described
from qkdcore._input.stations import STATION_KEYS, said_of
from qkdcore._input.text import printable

_MAX_REPORTED = 8
# Outside their own section, these keys more likely mean something else than that they are misplaced.
_OF_SEVERAL_MEANINGS = ("state", "intensity", "attenuation_db")

Model = TypeVar("Model", bound=BaseModel)


class Section(BaseModel):
    """Base of every section: immutable, with unknown keys forbidden."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)


def validate(model: type[Model], data: object, source: str | None = None, at: str = "") -> Model:
    """`data` as a `model`, or one InputError with a line for each fault.

    `source` is the file that `data` came from, and `at` the key path at which it stands there.
    """
    source = printable(source, 1000) if source else None
    try:
        return model.model_validate(plain_copy(data, source or at or "input"))
    except ValidationError as error:
        faults = error.errors(include_url=False)
    lines = [
        ": ".join(filter(None, (source, _key_path(at, fault["loc"]), _explain(model, fault))))
        for fault in sorted(faults, key=lambda fault: fault["type"] != "extra_forbidden")[:_MAX_REPORTED]
    ]
    if len(faults) > _MAX_REPORTED:
        lines.append(f"and {len(faults) - _MAX_REPORTED} more")
    raise InputError("\n".join(lines))


def _key_path(start: str, location: tuple[int | str, ...]) -> str:
    steps = (f"[{step}]" if isinstance(step, int) else f".{printable(step, 60)}" for step in location)
    return (start + "".join(steps)).removeprefix(".")


def _explain(model: type[BaseModel], fault: Mapping[str, Any]) -> str:
    kind = fault["type"]
    if kind == "extra_forbidden":
        return "unknown key" + _suggestion(model, fault["loc"])
    if kind == "missing":
        return "this key is required"
    if kind == "value_error":
        message = printable(fault["ctx"]["error"], 1000)
        section = next((step for step in fault["loc"][:1] if step in STATION_KEYS), "receiver")
        return said_of(section, message)
    if kind in ("model_type", "dict_type"):
        return f"expected a section of `key: value` lines, got {described(fault['input'])}"
    message = printable(fault["msg"]).replace("Input should", "should")
    return f"{message}, got {described(fault['input'])}"


def _models_in(annotation: object) -> Iterator[type[BaseModel]]:
    arguments = get_args(annotation)
    if not arguments and isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in arguments:
        yield from _models_in(argument)


def _fields(models: list[type[BaseModel]]) -> dict[str, list[type[BaseModel]]]:
    """Each key of the models, with the models that it can hold."""
    return {
        field.alias or name: list(_models_in(field.annotation))
        for model in models
        for name, field in model.model_fields.items()
    }


def _suggestion(root: type[BaseModel], location: tuple[int | str, ...]) -> str:
    known = parent = _fields([root])
    for written in location[:-1]:
        step = "receiver" if written == "bob" else written
        # Other steps are list indices, keys of free mappings and members of unions.
        if isinstance(step, str) and known.get(step):
            parent, known = known, _fields(known[step])
    key = str(location[-1])[:100].strip().lower()
    if key not in known and key not in _OF_SEVERAL_MEANINGS:
        if homes := [section for section, models in (parent | known).items() if key in _fields(models)]:
            return f"; it belongs under {' or '.join(home for home in homes if home != 'alice')}"
        if key in parent:
            return "; it is indented too far"
    if key not in known and (advice := conversion(key)):
        return f"; {advice}"
    nearest = difflib.get_close_matches(key, known, n=1) or [name for name in known if key and key in name]
    return f'; did you mean "{nearest[0]}"?' if nearest else f"; the known keys are {', '.join(known)}"
