"""Tables in XTbML, the format of the Society of Actuaries' collection at mort.soa.org. They hold q."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from defusedxml import DefusedXmlException, ElementTree

from fairltc.config.limits import OLDEST_AGE
from fairltc.config.tables import Table
from fairltc.errors import DataError, listing
from fairltc.rates.tables.contents import Contents
from fairltc.rates.tables.grid import Entries

_LARGEST_BYTES = 20_000_000
_NOT_RATES = ("projection scale", "selection factors", "claim cost", "premium persistency")
_BASES = {
    "last": r"age last|last birthday|\bALB\b",
    "nearest": r"age nearest|nearest birthday|\bANB\b",
    "next": "age next|next birthday",
}
_BY_ATTAINED_AGE = re.compile(r"q\s*\[x\s*[-\u2013]\s*t\]\s*\+\s*t")


@dataclass(frozen=True)
class _Part:
    """One <Table>. A key of `values` has a number for each axis, and a blank is NaN."""

    description: str
    axes: tuple[str, ...]
    values: dict[tuple[int, ...], float]

    def along(self, axis: str) -> set[int]:
        return {key[self.axes.index(axis)] for key in self.values}


def read_xtbml(path: Path, settings: Table) -> Contents:
    """Errors give the cause and the cure, and leave the place to the caller."""
    root = _parse(path)
    content = root.findtext("{*}ContentClassification/{*}ContentType", "").strip()
    if content.casefold().startswith(_NOT_RATES):
        raise DataError(f"its content is {content!r}, not probabilities of a transition. Choose another table.")
    elements = root.findall("{*}Table")
    if not elements:
        raise DataError("it holds no <Table>. Download the table again.")
    if settings.part and settings.part > len(elements):
        raise DataError(f"part is {settings.part}, but it holds only {len(elements)}. Choose one of those.")
    parts = [_part(element, settings.per) for element in ([elements[settings.part - 1]] if settings.part else elements)]
    if re.search("claim termination|recovery", content, re.IGNORECASE) and any(part.axes != ("age",) for part in parts):
        raise _by_time_on_claim()
    titles = [root.findtext(f"{{*}}ContentClassification/{{*}}{tag}", "") for tag in ("TableName", "TableDescription")]
    entries = _entries(parts, settings.first_duration)
    if np.isnan(entries.values).all():
        raise DataError("it holds no values. Download the table again.")
    return Contents(path.name, entries, "q", _age_basis([*titles, *(part.description for part in parts)]))


def _parse(path: Path) -> Element:
    if path.stat().st_size > _LARGEST_BYTES:
        raise DataError(f"over {_LARGEST_BYTES:,} bytes is too long for a table in XTbML. Check the path.")
    try:
        root: Element = ElementTree.fromstring(_text(path.read_bytes()), forbid_dtd=True)
    except DefusedXmlException:
        raise DataError("it has a <!DOCTYPE>, which could define entities or reach other files. Remove it.") from None
    except (ParseError, LookupError, ValueError) as error:
        raise DataError(
            f"it is not well-formed XML ({error}). Download the table again, or save it as UTF-8."
        ) from None
    if root.tag.rpartition("}")[2] != "XTbML":
        raise DataError("it is XML, but not XTbML. Give a table from mort.soa.org, or one in CSV or Excel.")
    return root


def _text(content: bytes) -> str | bytes:
    """The parser cannot itself decode the code pages of East Asia, or pass over blank lines before the declaration."""
    content = content.lstrip(b" \t\r\n")
    declared = re.match(rb"<\?xml[^>]*encoding=[\"']((?!utf)[\w-]+)", content, re.IGNORECASE)
    return content.decode(declared[1].decode()) if declared else content


def _part(table: Element, per: float) -> _Part:
    scaling = table.findtext("{*}MetaData/{*}ScalingFactor", "").strip()
    if per == 1 and not re.fullmatch(r"0*([.,]0*)?", scaling):
        raise DataError(f"its ScalingFactor is {scaling}. Say what its values are divided by, with `per`.")
    definitions = table.findall("{*}MetaData/{*}AxisDef")
    axes = tuple(_axis(definition) for definition in definitions)
    # An axis with a single value may be left out of the nesting.
    lone = [_whole(each.findtext("{*}MinScaleValue")) for each in definitions[1:] if _is_single(each)]
    values: dict[tuple[int, ...], float] = {}
    for outer in table.iterfind("{*}Values/{*}Axis"):
        for entry in outer.iterfind(".//{*}Y"):
            inner = _whole(entry.get("t"))
            key = (_whole(outer.get("t")), inner) if "t" in outer.attrib else (inner, *lone)
            if len(key) != len(axes) or len(set(axes)) != len(axes):
                raise DataError(f"its values are not nested as its axes ({listing(axes)}) say. Give the table as CSV.")
            place = " and ".join(f"{axis} {number}" for axis, number in zip(axes, key, strict=True))
            if key in values:
                raise DataError(f"it lists {place} twice. Keep one.")
            values[key] = _probability((entry.text or "").strip(), per, place)
    if not values:
        raise DataError("one of its tables holds no values. Choose another with `part`.")
    return _Part(" ".join(table.findtext("{*}MetaData/{*}TableDescription", "").split()), axes, values)


def _axis(definition: Element) -> str:
    name = definition.findtext("{*}AxisName", "").strip().casefold()
    if name in ("age", "duration"):
        return name
    if name == "year" and _whole(definition.findtext("{*}MinScaleValue")) >= 1800:
        return name
    if name.removesuffix("s") in ("day", "week", "month", "year"):
        raise _by_time_on_claim(name)
    raise DataError(f"it has an axis {name!r}, and only Age, Duration and a calendar Year can be read. Give it as CSV.")


def _by_time_on_claim(axis: str = "duration") -> DataError:
    return DataError(
        f"it counts time by {axis}, and XTbML does not say from when, or how long a value lasts. Give a table by time "
        "on claim as CSV, with onset_age and time_in_state, and set its time_unit and period."
    )


def _is_single(definition: Element) -> bool:
    return definition.findtext("{*}MinScaleValue") == definition.findtext("{*}MaxScaleValue")


def _whole(text: str | None) -> int:
    if not re.fullmatch(r"\s*[0-9]{1,4}\s*", text or ""):
        raise DataError(f"an axis has the value {text or ''!r}. Give whole numbers from 0.")
    return int(text or 0)


def _probability(text: str, per: float, place: str) -> float:
    try:
        value = float(text) / per if text else math.nan
    except ValueError:
        raise DataError(f"at {place} it has {text!r}, which is not a number. Correct it.") from None
    if text and not 0 <= value <= 1:
        raise DataError(
            f"at {place} it has {text}, which is not a probability. If the table is per thousand, set per: 1000; "
            "if it counts survivors or money, choose another table."
        )
    return value


def _entries(parts: list[_Part], first_duration: int | None) -> Entries:
    *select, last = parts
    by_duration = [part for part in select or [last] if "duration" in part.axes]
    durations = {duration for part in by_duration for duration in part.along("duration")}
    first = int(0 not in durations) if first_duration is None else first_duration
    if select and not _is_select_and_ultimate(select, last, durations):
        choices = "; ".join(f"{number}: {part.description[-120:]}" for number, part in enumerate(parts[:6], 1))
        raise DataError(
            f"it holds {len(parts)} tables that are not select and ultimate. Choose one with `part` ({choices})."
        )
    if select and _ultimate_follows_each_row(select[-1], last, len(durations)):
        raise DataError(
            "its ultimate rates seem to be listed by issue age, not by the age attained. Give it as CSV, with the "
            "columns issue_age, 1, 2, ... and ultimate."
        )
    rows = [row for part in select or [last] for row in _rows(part, first)]
    if select or (last.axes == ("age", "duration") and min(durations) > first and len(durations) == 1):
        ultimate = [({"age": float(key[0])}, value) for key, value in last.values.items()]
        rows = rows + ultimate if select else ultimate
    names = dict.fromkeys(name for keys, _ in rows for name in keys)
    clocks = {name: np.array([keys.get(name, math.nan) for keys, _ in rows], float) for name in names}
    if "duration" in clocks and np.nanmin(clocks["duration"]) < 0:
        raise DataError("it lists duration 0, but first_duration is 1. Remove the setting.")
    if all(np.nanmin(clocks[name]) > OLDEST_AGE for name in clocks if name != "year"):
        raise DataError(f"it lists nothing up to {OLDEST_AGE} years. Choose another table.")
    return Entries(np.array([value for _, value in rows]), clocks)


def _is_select_and_ultimate(select: list[_Part], ultimate: _Part, durations: set[int]) -> bool:
    """The select table may come in several parts, each for other ages."""
    if any(part.axes != ("age", "duration") for part in select):
        return False
    ages = [age for part in select for age in part.along("age")]
    follows = ultimate.axes == ("age", "duration") and ultimate.along("duration") == {max(durations) + 1}
    return len(ages) == len(set(ages)) and (ultimate.axes == ("age",) or follows)


def _ultimate_follows_each_row(select: _Part, ultimate: _Part, years: int) -> bool:
    """Some files list, under age x, the ultimate rate of age x + n. At face value it would be far too high."""
    if ultimate.axes != ("age",) or ultimate.along("age") != select.along("age") or years < 5:
        return False
    last = max(select.along("duration"))
    steps = np.array(
        [
            [ultimate.values[age,] / value, ultimate.values[age + years,] / value]
            for (age, duration), value in select.values.items()
            if duration == last and value > 0 and (age + years,) in ultimate.values
        ]
    )
    if not len(steps):
        return False
    beside, attained = np.median(steps, axis=0)
    return bool(1 <= beside < 1.5 and attained > 1.5 * beside)


def _rows(part: _Part, first_duration: int) -> list[tuple[dict[str, float], float]]:
    """Beside a duration, the age is that at issue, unless the table says that it lists q[x-t]+t."""
    attained = _BY_ATTAINED_AGE.search(part.description)
    rows = []
    for key, value in part.values.items():
        keys: dict[str, float] = dict(zip(part.axes, key, strict=True))
        if "duration" in keys:
            keys["duration"] -= first_duration
            if "age" in keys and not attained:
                keys["issue_age"] = keys.pop("age")
        rows.append((keys, value))
    return rows


def _age_basis(texts: list[str]) -> str | None:
    """From the first text that names exactly one."""
    named = ([basis for basis, pattern in _BASES.items() if re.search(pattern, text, re.IGNORECASE)] for text in texts)
    return next((bases[0] for bases in named if len(bases) == 1), None)
