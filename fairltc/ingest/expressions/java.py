"""Java's regular expressions, date formats and texts, as DuckDB must be given them to agree with Spark.

NotImplementedError names what has no counterpart.
"""

import math
import re
from collections.abc import Callable
from decimal import Decimal

# What Java and RE2 read alike: no looking around, back references, word boundaries or classes within classes.
_ESCAPE = r"\\[dDsSwWtnr\W_]"
_SHARED_PATTERN = re.compile(
    rf"(?:\(\?i\))?(?:{_ESCAPE}|\[\^?(?:{_ESCAPE}|(?!&&)[^][\\])+\]|\((?:\?:|(?!\?))"
    rf"|(?:[*+?]|\{{\d+(?:,\d*)?\}})(?!\+)|[^][\\({{*+?])*+"
)
_DATE_FIELDS = {
    "yyyy": ("%Y", r"\d{4}"),
    "MM": ("%m", r"\d\d"),
    "M": ("%-m", r"\d\d?"),
    "MMM": ("%b", "[A-Za-z]{3}"),
    "dd": ("%d", r"\d\d"),
    "d": ("%-d", r"\d\d?"),
}


def checked_pattern(pattern: str) -> re.Pattern[str]:
    """A regular expression that both engines read alike."""
    try:
        if _SHARED_PATTERN.fullmatch(pattern) and (pattern.isascii() or "(?i" not in pattern):
            return re.compile(pattern)
    except re.error:
        pass
    raise NotImplementedError(f"it uses the pattern {pattern!r}")


def checked_separator(pattern: str) -> str:
    """The engines split differently at an empty match and at an anchor."""
    if checked_pattern(pattern).match("") or re.search(r"(?<![\\[])\^", pattern):
        raise NotImplementedError(f"it splits at {pattern!r}")
    return pattern


def replacement(text: str, pattern: str) -> str:
    """With \\1 for Java's $1. The engines differ on an empty match that follows another match."""
    compiled = checked_pattern(pattern)
    if (text and compiled.match("")) or not re.fullmatch(r"(?s)(\\.|\$\d(?!\d)|[^\\$])*", text):
        raise NotImplementedError(f"it replaces {pattern!r} by {text!r}")
    if any(int(group or 0) > compiled.groups for group in re.findall(r"(?s)\\.|\$(\d)", text)):
        raise NotImplementedError(f"{text!r} names a group that {pattern!r} lacks")
    return re.sub(
        r"(?s)\\(.)|\$(\d)", lambda found: f"\\{found[2]}" if found[2] else found[1].replace("\\", r"\\"), text
    )


def date_format(pattern: str) -> tuple[str, str]:
    """The format for strftime, and a regular expression for the texts that Java would parse by it."""
    pieces = [found[0] for found in re.finditer(r"(?s)([A-Za-z])\1*|.", pattern)]
    if not all(piece in _DATE_FIELDS or piece in "-/., " for piece in pieces):
        raise NotImplementedError(f"it uses the date format {pattern!r}")
    fields = [_DATE_FIELDS.get(piece, (piece, f"[{piece}]")) for piece in pieces]
    return "".join(code for code, _ in fields), "".join(shape for _, shape in fields)


def double_text(number: float) -> str:
    """Java writes 1.0E7 and 1.0E-4, and plain decimals between those."""
    if not math.isfinite(number):
        return "NaN" if math.isnan(number) else "Infinity" if number > 0 else "-Infinity"
    if number == 0 or 1e-3 <= abs(number) < 1e7:
        return repr(number)
    digits, exponent = f"{Decimal(repr(number)).normalize():E}".split("E")
    return f"{digits if '.' in digits else digits + '.0'}E{int(exponent)}"


# By name: the type taken, and the function. DuckDB changes case letter for letter; Java, like Python, makes SS of ß.
TEXT_FUNCTIONS: dict[str, tuple[str, Callable[..., str]]] = {
    "java_upper": ("VARCHAR", str.upper),
    "java_lower": ("VARCHAR", str.lower),
    "java_text": ("DOUBLE", double_text),
}
