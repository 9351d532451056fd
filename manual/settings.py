"""The page of settings."""

import json
from collections.abc import Iterator
from typing import Any, Literal, get_args, get_origin

from pydantic.fields import FieldInfo
from pydantic_core import to_jsonable_python

from fairltc.config.base import Section
from fairltc.config.settings import Config
from fairltc.config.sources import Source
from manual.markdown import table


def blocks() -> Iterator[str]:
    yield "# Settings"
    yield (
        "This page lists every setting of a run, with its default. A dotted name such as `model.kind` is the key "
        "`kind` inside the section `model`, and NAME stands for a name of your own. "
        "[Writing a configuration](configuration.md) covers the file itself."
    )
    yield from _section(Config, "", "The top level")
    yield from _section(Source, "", "A source")


def _section(section: type[Section], prefix: str, title: str) -> Iterator[str]:
    yield f"## {title}"
    if section is not Config:
        yield " ".join((section.__doc__ or "").split("\n\n")[0].split())
    fields = {prefix + (field.alias or name): field for name, field in section.model_fields.items()}
    yield table(("Setting", "Default", "Meaning"), [_row(name, field) for name, field in fields.items()])
    for name, field in fields.items():
        if (inner := _inner_section(field)) and inner is not Source:
            path = name + ".NAME" * (get_origin(field.annotation) is dict)
            yield from _section(inner, f"{path}.", f"`{path}`")


def _row(name: str, field: FieldInfo) -> tuple[str, str, str]:
    if not field.description:
        raise ValueError(f"The setting {name} has no description.")
    meaning = field.description
    choices = [value for kind in _kinds(field.annotation) if get_origin(kind) is Literal for value in get_args(kind)]
    if len(choices) > 1 and not all(str(choice) in meaning for choice in choices):
        meaning += f" The choices are {', '.join(f'`{choice}`' for choice in choices)}."
    if _inner_section(field) is Source:
        meaning += " See [A source](#a-source)."
    return f"`{name}`", _default(field), meaning


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    if field.default_factory or field.default in (None, (), {}) or isinstance(field.default, Section):
        return ""
    return f"`{json.dumps(to_jsonable_python(field.default))}`".replace('"', "")


def _inner_section(field: FieldInfo) -> type[Section] | None:
    kinds = (kind for kind in _kinds(field.annotation) if isinstance(kind, type) and get_origin(kind) is None)
    return next((kind for kind in kinds if issubclass(kind, Section)), None)


def _kinds(annotation: Any) -> Iterator[Any]:
    yield annotation
    for argument in get_args(annotation):
        yield from _kinds(argument)
