"""The columns that settings name, found in a source and read by their use."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fairltc.arrays import Bools
from fairltc.config.limits import OLDEST_AGE
from fairltc.config.settings import Config
from fairltc.ingest.codebook import Codebook
from fairltc.ingest.expressions import program_of
from fairltc.ingest.expressions.program import Input
from fairltc.ingest.faults import CONTRARY, Faults
from fairltc.portfolio.levels import look_up, numbered
from fairltc.portfolio.packing import one_array
from fairltc.sources.parsing.values import (
    Kind,
    Parsed,
    Spelling,
    detect_kind,
    read_booleans,
    read_codes,
    read_dates,
    read_numbers,
    read_text,
)
from fairltc.sources.reading import OpenSource

# The first letter of a column's internal name says where it comes from.
POLICIES, HISTORY, DERIVED = "c", "h", "d"
_PARSERS = {"number": read_numbers, "date": read_dates, "boolean": read_booleans}
_WORDS = {"number": "a number", "date": "a date", "boolean": "true or false"}
_GLANCE = 200  # rows
_SETTINGS = {"number": "decimal", "date": "dates"}


class Field(NamedTuple):
    name: str  # as the user wrote it
    column: str
    kind: Kind


@dataclass(frozen=True)
class Reader:
    """Reads the fields of a table, and records what it cannot read."""

    table: pa.Table
    spellings: Mapping[str, Spelling]  # of each source
    faults: Faults
    _parsed: dict[tuple[str, Kind], Parsed] = dataclasses.field(default_factory=dict)
    _codes: dict[str, pa.DictionaryArray] = dataclasses.field(default_factory=dict)

    def raw(self, field: Field) -> pa.Array:
        return one_array(self.table[field.column])

    def text(self, field: Field) -> pa.DictionaryArray:
        """Trimmed, and null where missing."""
        if field.column[0] == DERIVED:  # 'NA' is meant, if an expression gives it
            return self.codes(field)
        return _by_distinct(self.raw(field), lambda distinct: read_text(distinct, self._spelling(field)))

    def codes(self, field: Field) -> pa.DictionaryArray:
        """Trimmed, and null only where blank."""
        if field.column not in self._codes:
            self._codes[field.column] = _by_distinct(self.raw(field), read_codes)
        return self._codes[field.column]

    def parsed(self, field: Field) -> Parsed:
        """Numbers, dates or booleans. A column that several settings name is parsed once."""
        key = field.column, field.kind
        if key not in self._parsed:
            self._parsed[key] = _PARSERS[field.kind](self.raw(field), self._spelling(field))
        return self._parsed[key]

    def values(self, field: Field, rows: Bools | bool = True) -> NDArray[Any]:
        """As `parsed`, and one of `rows` that is unreadable is a fault."""
        parse, raw, spelling = _PARSERS[field.kind], self.raw(field), self._spelling(field)
        values, unreadable = self.parsed(field)
        faulty = np.flatnonzero(unreadable & rows)
        if len(faulty) and _SETTINGS.get(field.kind) in spelling.detected:
            contrary = faulty[~parse(raw.take(faulty), spelling.reversed).unreadable]
            self.faults.add(contrary, f"{field.name} {CONTRARY[_SETTINGS[field.kind]]}", raw)
        self.faults.add(faulty, f"{field.name} is not {_WORDS[field.kind]}", raw)
        return values

    def required(self, field: Field, rows: Bools | bool = True) -> NDArray[Any]:
        """As `values`, and one that is missing is a fault too."""
        values = self.values(field, rows)
        self.faults.add(np.isnan(values) & rows, f"{field.name} has no value")
        return values

    def _spelling(self, field: Field) -> Spelling:
        return self.spellings.get(field.column[0]) or replace(self.spellings[POLICIES], missing=())


def _by_distinct(column: pa.Array, read: Callable[[pa.Array], pa.Array]) -> pa.DictionaryArray:
    """Each distinct value is read once."""
    if not (pa.types.is_string(column.type) or pa.types.is_integer(column.type) or pa.types.is_float64(column.type)):
        return read(column).dictionary_encode()
    written = column.dictionary_encode()
    distinct = read(written.dictionary).dictionary_encode()
    return written if distinct.dictionary.equals(written.dictionary) else distinct.take(written.indices)


def sql_input(column: pa.Array, source: Input, spelling: Spelling) -> pa.Array:
    """A column as SQL sees it: null where missing or unreadable."""
    if source.kind != "text":
        values = _PARSERS[source.kind](column, spelling).values
        return pa.array(values == 1 if source.kind == "boolean" else values, mask=np.isnan(values))
    texts = read_text(column, spelling)
    if not source.literals:
        return texts
    # A text that the expression asks for is a value, even if it is one like NA.
    matches = look_up(read_codes(column), numbered(source.literals), source.keeps_case)
    matched = pa.array(source.literals).take(pa.array(matches, from_pandas=True).cast(pa.int32()))
    return pc.coalesce(matched, texts)


class Columns:
    """Finds fields in one source, and remembers which hold numbers and dates.

    `look_further(column)` gives values from beyond the sample, for a column that is blank there.
    """

    def __init__(
        self, source: OpenSource, origin: str, config: Config, look_further: Callable[[str], pa.Array] | None = None
    ) -> None:
        self.source, self.origin = source, origin
        self._missing, self._look_further = config.policies.missing, look_further
        self._types = {name.casefold(): kind for name, kind in config.policies.types.items()}
        self._birth_date = config.policies.birth_date
        self._detected: dict[str, Kind] = {}
        self._used: set[tuple[str, Kind]] = set()

    def has(self, name: str) -> bool:
        return self.source.find(name) is not None

    def field(self, name: str, kind: Kind | None, setting: str) -> Field:
        """A column's kind is that of its use, or else of `policies.types`, or else detected."""
        column = self.source.require(name, setting)
        kind = kind or self._types.get(name.casefold()) or self._detect(column)
        self._used.add((column, kind))
        return Field(name, self.origin + column[1:], kind)

    def spelling(self, usual: Spelling | None = None) -> Spelling:
        """How the source writes the fields found so far."""

        def of_kind(wanted: Kind) -> list[str]:
            return sorted(column for column, kind in self._used if kind == wanted)

        return self.source.spelling(of_kind("number"), of_kind("date"), self._missing, usual, self._birth_date)

    def holds_small_numbers(self, field: Field) -> bool:
        """Whether a column is mostly numbers that could be ages or months of a life, and no count of days to a date."""
        column = self._glance(field)
        if pa.types.is_temporal(column.type):
            return False
        numbers, unreadable = read_numbers(column, Spelling(missing=self._missing))
        small = (numbers >= 0) & (numbers <= 12 * OLDEST_AGE)  # a few zeros among dates stand for no date
        return bool(
            (small & (numbers > 0)).any() and small.sum() > 9 * (unreadable | (~small & ~np.isnan(numbers))).sum()
        )

    def holds_dates(self, field: Field) -> bool:
        return detect_kind(self._glance(field), Spelling(missing=self._missing)) == "date"

    def _glance(self, field: Field) -> pa.ChunkedArray:
        """The first values of a source's own column."""
        if field.column[0] == DERIVED:
            return pa.chunked_array([], pa.string())
        return self.source.sample[POLICIES + field.column[1:]].drop_null()[:_GLANCE]

    def _detect(self, column: str) -> Kind:
        if column not in self._detected:
            spelling = Spelling(missing=self._missing)
            kind = detect_kind(self.source.sample[column], spelling)
            if kind is None and self._look_further:
                kind = detect_kind(self._look_further(column), spelling)
            self._detected[column] = kind or "text"
        return self._detected[column]

    @property
    def detections(self) -> list[str]:
        """A note on the kinds that were detected."""
        names: dict[Kind, list[str]] = {}
        for column, kind in self._detected.items():
            names.setdefault(kind, []).append(self.source.names[int(column[1:])])
        found = "; ".join(f"{', '.join(columns)} as {kind}" for kind, columns in names.items())
        return [f"{self.source.label}: read {found}. policies.types overrides this."] if found else []


class PolicyColumns(Columns):
    """The policies' source, with the columns that `derive` adds. A saved codebook's kinds come before all others."""

    def __init__(
        self,
        source: OpenSource,
        config: Config,
        codebook: Codebook | None,
        look_further: Callable[[str], pa.Array] | None = None,
    ) -> None:
        super().__init__(source, POLICIES, config, look_further)
        self.kinds: dict[str, Kind] = {}
        self._saved = codebook.kinds if codebook else {}
        known = (lambda name: name.casefold() in self._saved) if codebook else super().has
        self.program = program_of(config, known, self._kind_in_sql)

    def has(self, name: str) -> bool:
        """Whether a column is there, or can be derived."""
        step = self.program.derived.get(name.casefold())
        return self.can_run(step) if step else super().has(name)

    def can_run(self, step: str) -> bool:
        return all(self.source.find(name) for name in self.program.reads(step))

    def field(self, name: str, kind: Kind | None, setting: str) -> Field:
        """A derived column of no given kind is text until `Plan.typed` learns better."""
        if step := self.program.derived.get(name.casefold()):
            return Field(name, step, kind or self._types.get(name.casefold(), "text"))
        return super().field(name, kind, setting)

    def is_untyped(self, field: Field) -> bool:
        return field.column[0] == DERIVED and field.name.casefold() not in self._types

    def inputs(self, steps: Iterable[str]) -> dict[str, Field]:
        """The fields behind those steps, by their names in the program."""
        program = self.program.only(steps)
        settings = {name: step.setting for step in reversed(program.steps.values()) for name in step.needs}
        return {
            name: Columns.field(self, source.name, source.kind, settings[name])
            for name, source in program.inputs.items()
        }

    def _kind_in_sql(self, name: str, by_use: Kind | None, setting: str) -> Kind:
        key = name.casefold()
        if by_use:
            self.kinds.setdefault(key, by_use)
            return by_use
        self.kinds[key] = self._saved.get(key) or Columns.field(self, name, None, setting).kind
        return self.kinds[key]
