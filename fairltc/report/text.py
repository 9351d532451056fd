"""Numbers and names as a reader sees them. An undefined number is a dash, never 0."""

import math
from collections.abc import Callable, Iterable

UNDEFINED = "–"
CURRENT, BEST, BLIND, FREE = "current_tariff", "best_estimate", "blind", "discrimination_free"
GIVEN = "given_table"  # in `experience`, a table before any fitting
Format = Callable[[float], str]
_MAGNITUDES = ((1e9, "B"), (1e6, "M"), (1e3, "k"))

METHODS = {
    CURRENT: ("Today's tariff", "The premium recorded in the policy data."),
    "best_estimate": ("Best estimate", "Rates that use every factor given, including any sensitive attribute."),
    "blind": ("Blind", "Rates fitted without the sensitive attribute. Other factors can still stand in for it."),
    "discrimination_free": (
        "Discrimination-free",
        "Best-estimate rates averaged over the groups with fixed weights, so that no factor stands in for the group. "
        "Gaps remain where the groups differ in the other factors.",
    ),
    "transport": (
        "Transport",
        "Rates fitted to factors that were first moved to look more alike across the groups. A quote needs the "
        "applicant's group.",
    ),
    "adversarial": (
        "Adversarial",
        "One network for all transitions, trained to keep the group out of its summary of a policy.",
    ),
    "adversarial_separate": (
        "Adversarial, separate",
        "A network for each transition, trained to keep the group out of its summary of a policy.",
    ),
}


def method(name: str) -> str:
    return METHODS[name][0] if name in METHODS else {GIVEN: "Table as given"}.get(name, name)


def under(name: str) -> str:
    """A method inside a sentence, as `the blind method`."""
    special = {CURRENT: "today's tariff", "best_estimate": "the best estimate"}
    return special.get(name, f"the {' '.join(reversed(method(name).lower().split(', ')))} method")


def sentence_case(words: str) -> str:
    return words[:1].upper() + words[1:]


def transition(name: str) -> str:
    return name.replace("->", " → ")


def joined(items: Iterable[object], word: str = "and") -> str:
    *first, last = map(str, items)
    return f"{', '.join(first)} {word} {last}" if first else last


def counted(size: float, one: str, many: str) -> str:
    return f"{count(size)} {one if size == 1 else many}"


def first_of(shown: int, size: int, things: str) -> str:
    return f" The first {shown} of {size} {things} are shown." * (size > shown)


def interval(lower: str, upper: str) -> str:
    """It can break in one place only, before `to`."""
    return f"{lower} to\N{NO-BREAK SPACE}{upper}"


def fixed(decimals: int, *, signed: bool = False) -> Format:
    def write(value: float) -> str:
        if not math.isfinite(value):
            return UNDEFINED
        if abs(value) >= 1e15:
            return f"{value:.2e}".replace("-", "−")
        sign = "+" if signed and round(value, decimals) else ""
        return f"{value:{sign}z,.{decimals}f}".replace("-", "−")

    return write


def percent(decimals: int = 1, *, signed: bool = False) -> Format:
    return lambda value: fixed(decimals, signed=signed)(100 * value) + "%" * math.isfinite(value)


def like(typical: float, *, signed: bool = False) -> Format:
    """With the decimals that give `typical` four digits, so that the figures of a column line up."""
    size = math.floor(math.log10(abs(typical))) if typical and math.isfinite(typical) else 0
    return fixed(min(max(3 - size, 0), 12), signed=signed)


def significant(value: float) -> str:
    """Four digits, for figures that share no scale."""
    return like(value)(value)


def compact(value: float) -> str:
    """A large total in three digits, as 1.25M."""
    size, suffix = next((pair for pair in _MAGNITUDES if abs(value) >= pair[0]), (1, ""))
    return like(10 * value / size)(value / size) + suffix


def p_value(value: float) -> str:
    if math.isnan(value):
        return ""
    return ("p < 0.001" if value < 0.001 else f"p = {value:.3f}").replace(" ", "\N{NO-BREAK SPACE}")


def share(value: float) -> str:
    """Never 0% for some, nor 100% for nearly all."""
    if value and is_negligible(value):
        return "<0.1%"
    return ">99.9%" if value < 1 and is_negligible(1 - value) else percent()(value)


def is_negligible(change: float) -> bool:
    """Whether it would be written as 0.0%."""
    return abs(change) < 0.0005


def more_or_less(change: float) -> str:
    if is_negligible(change):
        return "about the same"
    return f"{percent()(abs(change))} {'less' if change < 0 else 'more'}"


def higher_or_lower(change: float) -> str:
    if abs(change) < 0.05:
        return "about the same"
    return f"{fixed(1)(abs(change))} {'lower' if change < 0 else 'higher'}"


count = fixed(0)
ratio = fixed(3)
change = percent(signed=True)
