"""A file or a mapping, with overrides, to a validated Config."""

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
_PATHS = {Source: ("path",), Output: ("path", "report")}


def load_config(config: ConfigLike, overrides: Iterable[str] = ()) -> Config:
    """Read and validate a configuration.

    Args:
        config: a YAML file, whose paths are relative to it; or a mapping of the same shape, whose paths are relative
            to the working folder; or an earlier result of this function.
        overrides: changes, each written `KEY=VALUE` with a dotted key and a YAML value.

    Returns:
        The settings, which cannot be changed. Each section is an attribute.

    Raises:
        FairltcError: if a setting is unknown, missing or wrong.

    Examples:
        >>> fairltc.load_config(config, ["age_basis=nearest"]).age_basis
        'nearest'
    """
    notes = list(config.notes) if isinstance(config, Config) else []
    if isinstance(config, Config | Mapping):
        settings = as_settings(config) if isinstance(config, Config) else _plain_copy(config)
        place, folder = "the configuration", Path.cwd()
    else:
        from fairltc.config.document import read_document  # quoting reads no YAML, and starts faster without it

        settings, place, folder = read_document(Path(config), notes), str(config), Path(config).absolute().parent
        if not isinstance(settings, dict):
            raise ConfigError(f"{place}: expected settings, such as `policies:` and `products:`. Check the file.")
    for override in overrides:
        _apply(override, settings)
    loaded = _anchored(_as_config(settings, place), folder)
    loaded.notes.extend(notes)
    return loaded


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
        Source, _plain_copy(source) if isinstance(source, Mapping) else {"path": os.fspath(source)}, "the source"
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


def _plain_copy(value: Any) -> Any:
    """A copy of a caller's settings, with paths as text."""
    if isinstance(value, Mapping):
        return {key: _plain_copy(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return [_plain_copy(inner) for inner in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _apply(override: str, settings: dict[str, Any]) -> None:
    from fairltc.config.document import parse_document

    key, equals, text = override.partition("=")
    parts = key.strip().split(".")
    if not (equals and parts[-1]):
        cure = " Put a key with -> in quotes: a shell takes > for a redirection." * key.endswith("-")
        raise ConfigError(f"--set {override}: write KEY=VALUE, as in --set model.engine=newton.{cure}")
    section, parent = settings, ""
    name, parts = _first_key(parts, section)
    while parts:
        inner = section.get(name) or {}
        if isinstance(inner, str) and parent == "tables":
            inner = {"source": inner}
        elif isinstance(inner, str) and (name == "source" or parts[0] in Source.model_fields):
            inner = {"path": inner}
        if not isinstance(inner, dict):
            raise ConfigError(f"--set {override}: {name} has no settings inside it. Set {name} as a whole.")
        section[name] = section = dict(inner)
        parent, (name, parts) = name, _first_key(parts, section)
    value = parse_document(text, f"--set {key}")
    if value is None:
        section.pop(name, None)
    else:
        section[name] = value


def _first_key(parts: list[str], section: Mapping[str, Any]) -> tuple[str, list[str]]:
    """The first name in a dotted key, and the rest. A name that the section has may itself hold dots."""
    length = next((length for length in range(len(parts), 1, -1) if ".".join(parts[:length]) in section), 1)
    return ".".join(parts[:length]), parts[length:]


def _anchored(setting: Any, folder: Path) -> Any:
    """The same setting, with the path of every source and output within it made absolute."""
    if isinstance(setting, dict):
        return {key: _anchored(inner, folder) for key, inner in setting.items()}
    if isinstance(setting, tuple):
        return tuple(_anchored(inner, folder) for inner in setting)
    if not isinstance(setting, Section):
        return setting
    paths = next((names for kind, names in _PATHS.items() if isinstance(setting, kind)), ())
    given = {name: getattr(setting, name) for name in setting.model_fields_set}
    return setting.model_copy(
        update={
            name: _absolute(value, folder) if name in paths and value else _anchored(value, folder)
            for name, value in given.items()
        }
    )


def _absolute(path: str, folder: Path) -> str:
    if is_uri(path):
        return path
    local = Path(path).expanduser()
    if not os.path.lexists(folder / local):  # written on Windows, or named on macOS
        local = Path(str(local).replace("\\", "/"))
        apart = Path(unicodedata.normalize("NFD", str(local)))
        local = apart if os.path.lexists(folder / apart) else local
    return os.path.normpath(folder / local)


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
