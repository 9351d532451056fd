"""Lists of ages and of levels, as they are typed in options."""

import csv
import re
from collections.abc import Iterable

from fairltc.errors import ConfigError


def age_list(text: str) -> list[int]:
    """From ages and ranges, such as `45,50-80`. A range includes both its ends."""
    ages: list[int] = []
    for part in text.split(","):
        found = re.fullmatch(r"\s*(\d{1,3})\s*(?:-\s*(\d{1,3})\s*)?", part)
        if not found or not (own := range(int(found[1]), int(found[2] or found[1]) + 1)):
            raise ConfigError(f"--ages: {part!r} is not an age or a rising range. Write 50-80, or 55,60,65.")
        ages += own
    return ages


def level_lists(options: Iterable[str]) -> dict[str, list[str]]:
    """From `FACTOR=A,B`. A level with a comma in it goes in double quotes, as in CSV."""
    levels: dict[str, list[str]] = {}
    for option in options:
        name, _, text = option.partition("=")
        if not text or "\n" in text or "\r" in text:
            raise ConfigError(f"--level: {option!r} is not a factor and its levels on one line. Write sex=F,M.")
        values = next(csv.reader([text], skipinitialspace=True))
        if grouped := next((value for value in values[1:] if re.fullmatch(r"000(\.\d*)?", value)), None):
            raise ConfigError(
                f"--level: in {option!r}, commas separate the levels, so {grouped} would be one. Write numbers without "
                f"thousands separators. If it is a level, give it in a --level of its own."
            )
        levels.setdefault(name.strip(), []).extend(values)
    return levels
