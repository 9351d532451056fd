"""A file or a mapping, with overrides, to a validated Config."""

import copy
import json
import os
import re
import unicodedata
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from fairltc.addresses import is_uri
from fairltc.config.base import Section
from fairltc.config.output import Output
from fairltc.config.rules import RULES
from fairltc.config.settings import Config
from fairltc.config.sources import Source
from fairltc.errors import ConfigError

S = TypeVar("S", bound=Section)
ConfigLike = Config | Mapping[str, Any] | str | os.PathLike[str]


def load_config(config: ConfigLike, overrides: Iterable[str] = ()) -> Config:
    """Read and validate a configuration: a YAML file, or a mapping of the same shape.

    Paths are relative to the file; those of a mapping, to the working folder.
    Each override is `KEY=VALUE`, with a dotted key and a YAML value, as in `model.engine=spark_ml`.
    """
    if isinstance(config, Config | Mapping):
        settings = as_settings(config) if isinstance(config, Config) else copy.deepcopy(dict(config))
        place, folder = "the configuration", Path.cwd()
    else:
        from fairltc.config.document import read_document  # quoting reads no YAML, and starts faster without it

        settings, place, folder = read_document(Path(config)), str(config), Path(config).absolute().parent
        if not isinstance(settings, dict):
            raise ConfigError(f"{place}: expected settings, such as `policies:` and `products:`. Check the file.")
    for override in overrides:
        _apply(override, settings)
    _anchor_paths(settings, folder)
    return _as_config(settings, place)


def as_settings(config: Config) -> dict[str, Any]:
    """Every setting, defaults included, as JSON data that `load_config` reads back."""
    return config.model_dump(mode="json", by_alias=True, exclude_none=True)


def changed_keys(then: Mapping[str, Any], now: Mapping[str, Any]) -> list[str]:
    """The keys at which two sets of settings differ."""
    return [key for key in {**then, **now} if then.get(key) != now.get(key)]


def restored_config(text: str) -> Config:
    """The configuration that a run stored as JSON. It is validated like any other, and its paths are left alone."""
    try:
        return _as_config(json.loads(text), "the run's configuration")
    except ValueError as error:
        raise ConfigError(f"the run's configuration is damaged: {error}. Restore the `runs` table.") from None


def as_output(place: Mapping[str, Any]) -> Output:
    return _validated(Output, dict(place), "the place")


def as_source(source: Mapping[str, Any] | str | os.PathLike[str]) -> Source:
    """A path, or a mapping with `path` and the settings of a source."""
    return _validated(
        Source, dict(source) if isinstance(source, Mapping) else {"path": os.fspath(source)}, "the source"
    )


def _as_config(settings: dict[str, Any], place: str) -> Config:
    config = _validated(Config, settings, place)
    try:
        for rule in RULES:
            rule(config)
    except ValueError as error:
        raise ConfigError(f"{place}: {error}") from None
    return config


def _validated(section: type[S], settings: dict[str, Any], place: str) -> S:
    try:
        return section.model_validate(settings)
    except ValidationError as error:
        raise ConfigError(f"{place}: {_describe(error, settings)}") from None


def _apply(override: str, settings: dict[str, Any]) -> None:
    from fairltc.config.document import parse_document

    key, equals, text = override.partition("=")
    *parents, last = key.strip().split(".")
    if not (equals and last):
        raise ConfigError(f"--set {override}: write KEY=VALUE, as in --set model.engine=newton.")
    section = settings
    for name in parents:
        inner = section.get(name) or {}
        if name == "source" and isinstance(inner, str):
            inner = {"path": inner}
        if not isinstance(inner, dict):
            raise ConfigError(f"--set {override}: {name} has no settings inside it. Set {name} as a whole.")
        section[name] = section = dict(inner)
    value = parse_document(text, f"--set {key}")
    if value is None:
        section.pop(last, None)
    else:
        section[last] = value


def _anchor_paths(settings: dict[str, Any], folder: Path) -> None:
    def anchor(section: Any, key: str) -> None:
        path = section.get(key) if isinstance(section, dict) else None
        if isinstance(path, str | os.PathLike) and str(path).strip() and not is_uri(str(path)):
            local = Path(path).expanduser()
            if not os.path.lexists(folder / local):  # written on Windows, or named on macOS
                local = Path(str(local).replace("\\", "/"))
                apart = Path(unicodedata.normalize("NFD", str(local)))
                local = apart if os.path.lexists(folder / apart) else local
            section[key] = os.path.normpath(folder / local)

    for name in ("policies", "history", "model"):
        if isinstance(section := settings.get(name), dict):
            anchor(section, "source")
            anchor(section.get("source"), "path")
    anchor(settings.get("output"), "path")
    anchor(settings.get("output"), "report")


def _describe(error: ValidationError, settings: dict[str, Any]) -> str:
    """One line per wrong setting. A setting that may take several forms lists what each form wants."""
    problems: dict[str, list[str]] = {}
    given: dict[str, str] = {}
    for detail in error.errors():
        absent = detail["type"] == "missing"
        key = _dotted_key(detail["loc"], settings, absent)
        if detail["type"] == "value_error":
            problem = detail["msg"].removeprefix("Value error, ")
        elif absent:
            problem = "this setting is required. Add it."
        else:
            problem = _plain(detail["msg"])
            given[key] = "; found nothing." if detail["input"] is None else f"; found {str(detail['input'])[:60]!r}."
        problems.setdefault(key, []).append(problem)
    lines = [
        f"{key}: " * bool(key) + ", or ".join(dict.fromkeys(wants)) + given.get(key, "")
        for key, wants in problems.items()
    ]
    return "\n  ".join(lines[:20])


def _plain(message: str) -> str:
    message = re.sub(r"^(Input|String|Tuple|Dictionary|Value) should", "it should", message)
    message = re.sub(r", unable to .*| or instance of \w+| after validation", "", message)
    return message.replace("valid tuple", "list").replace("valid dictionary", "mapping").replace("valid string", "name")


def _dotted_key(location: tuple[int | str, ...], settings: Any, absent: bool) -> str:
    """The part of pydantic's location that the user wrote; the rest names members of unions."""
    parts = []
    for part in location:
        if (isinstance(settings, dict) and part in settings) or (isinstance(settings, list) and isinstance(part, int)):
            parts.append(str(part))
            settings = settings[part]  # type: ignore[index]
    return ".".join([*parts, str(location[-1])] if absent else parts)
