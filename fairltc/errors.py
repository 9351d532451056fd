"""The errors a user can cure. Each message names the place, the cause and the cure; the command exits 2."""

import difflib
import importlib.util
from collections.abc import Iterable


class FairltcError(Exception):
    """Base of every error that fairltc raises on purpose."""


class ConfigError(FairltcError):
    """A setting is wrong."""


class NeedsSpark(ConfigError):
    """Only Spark can do what is asked. Under `runtime: auto`, Spark then takes the run."""


class DataError(FairltcError):
    """A file, table, column or value cannot be used."""


class FitError(FairltcError):
    """The data do not support the model."""


class StoreError(FairltcError):
    """A run cannot be written or read."""


class SetupError(FairltcError):
    """Java, Delta's JARs or an optional package is missing."""


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists them."""
    names = {option.casefold(): option for option in known}
    if nearest := difflib.get_close_matches(name.casefold(), names, n=1):
        return f"Did you mean {names[nearest[0]]!r}?"
    return f"Choose from: {listing(names.values(), 30)}."


def listing(items: Iterable[object], most: int = 8) -> str:
    """Items separated by commas, cut short after `most`."""
    texts = [str(item) for item in items]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most:,} more" if len(texts) > most else "")


def is_installed(module: str) -> bool:
    return importlib.util.find_spec(module) is not None


def require(module: str, extra: str, purpose: str) -> None:
    """Refuse, with the install command, unless an optional package is there. Imports nothing."""
    if not is_installed(module):
        raise SetupError(
            f"{purpose} needs the package {module}, which is not installed. Run: pip install 'fairltc[{extra}]' "
            f"(in a checkout: pip install '.[{extra}]')"
        )
