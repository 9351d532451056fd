"""Settings with their reasons, written as YAML. Whatever a file holds stays text in it."""

import math
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import yaml

BLANK = "FILL_IN"  # stands for what the files do not show
_COMMENT_COLUMN = 36


class Guess(NamedTuple):
    value: Any
    why: str


class Offer(NamedTuple):
    """A setting that is written as a comment, for the user to choose."""

    value: Any
    why: str


def as_yaml(heading: str, settings: Mapping[str, Any]) -> str:
    """A mapping within `settings` is a section, and a setting that is None or empty is left out."""
    sections = ["\n".join(_lines({key: value}, "")) for key, value in settings.items()]
    return "\n\n".join(["\n".join(f"# {line}" for line in heading.splitlines()), *filter(None, sections)]) + "\n"


def _lines(settings: Mapping[str, Any], indent: str) -> Iterator[str]:
    for key, setting in settings.items():
        if isinstance(setting, Guess | Offer):
            is_offer = isinstance(setting, Offer)
            line = f"{indent}{'# ' * is_offer}{_scalar(key)}: {_inline(setting.value)}"
            mark = "" if is_offer else "fill in: " if setting.value == BLANK else "guess: "
            yield f"{line:{_COMMENT_COLUMN}}  # {mark}{_one_line(setting.why)}"
        elif isinstance(setting, Mapping):
            if inner := list(_lines(setting, indent + "  ")):
                yield from (f"{indent}{_scalar(key)}:", *inner)
        elif setting:
            yield f"{indent}{_scalar(key)}: {_inline(setting)}"


def _inline(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_scalar(key)}: {_inline(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_inline, value)) + "]"
    return _scalar(value) if isinstance(value, str) else str(value).lower()


def _scalar(text: str) -> str:
    if re.fullmatch(r"(\w|\.\.?/|/)[-\w./+ ]*(?<! )", text) and text.lower() != "null":
        return text
    return yaml.safe_dump(text, default_style='"', allow_unicode=True, width=math.inf).strip()


def _one_line(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)
