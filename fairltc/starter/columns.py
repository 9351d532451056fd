"""What the columns of a file look like, and which of them a role's usual names point to."""

import re
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fairltc.arrays import Floats
from fairltc.config import limits
from fairltc.config.sources import Source
from fairltc.errors import DataError
from fairltc.runtimes.local.sources import open_source
from fairltc.sources.files.headers import loose_key
from fairltc.sources.parsing.dates import FIRST_SERIAL
from fairltc.sources.parsing.values import Spelling, detect_kind, read_dates, read_numbers, read_text

MOST_LEVELS = 12
_MOST_CELLS = 30_000_000  # of a larger file, only the first rows are looked at
_DATE_WORDS = "date dt day dob dod birth* born issued terminated ended closed died datum fecha"


@dataclass(eq=False)
class Column:
    name: str
    raw: pa.ChunkedArray
    kind: str
    spelling: Spelling

    def is_named(self, words: str) -> bool:
        """Whether a word of its name is among `words`, where birth* stands for any word that starts so."""
        own = re.findall(r"[a-z]+", loose_key(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", self.name)))
        return any(re.fullmatch(words.replace(" ", "|").replace("*", ".*"), word) for word in own)

    @cached_property
    def texts(self) -> pa.Array:
        return read_text(self.raw, self.spelling)

    @cached_property
    def numbers(self) -> Floats:
        """NaN where there is no value. A date is its days from 1970."""
        if self.kind != "date":
            return read_numbers(self.raw, self.spelling).values
        days = read_dates(self.raw, self.spelling).values
        return np.where(np.isnat(days), np.nan, days.astype(float))

    @cached_property
    def typical(self) -> float:
        known = self.numbers[~np.isnan(self.numbers)]
        return float(np.median(known)) if len(known) else np.inf

    @cached_property
    def distinct(self) -> int:
        return pc.count_distinct(self.texts).as_py()

    @cached_property
    def levels(self) -> Counter[str]:
        """How often each value occurs. Empty for dates, and for a column with many values."""
        if self.kind == "date" or self.distinct > MOST_LEVELS:
            return Counter()
        return Counter({row["values"]: row["counts"] for row in pc.value_counts(self.texts.drop_null()).to_pylist()})

    @property
    def blank_share(self) -> float:
        return self.texts.null_count / len(self.texts)

    @property
    def could_be_age(self) -> bool:
        return self.kind == "number" and 0 < self.typical <= limits.OLDEST_AGE

    @property
    def in_sql(self) -> str:
        return "`" + self.name.replace("`", "``") + "`"


@dataclass
class Sheet:
    """A file's columns. Each is given one role at most."""

    columns: list[Column]
    notes: list[str]
    counts_as_sas: bool = False  # its day numbers are not plausible as Excel's
    taken: set[Column] = field(default_factory=set)

    @property
    def rows(self) -> int:
        return len(self.columns[0].raw)

    @property
    def free(self) -> list[Column]:
        return [column for column in self.columns if column not in self.taken]

    def times(self, dated: bool) -> list[Column]:
        """The free columns that could hold a history's times, the earliest first."""
        found = [column for column in self.free if (column.kind == "date" if dated else column.could_be_age)]
        return sorted(found, key=lambda column: column.typical)

    @property
    def coded(self) -> list[Column]:
        """The free columns with few values."""
        return [column for column in self.free if column.levels]

    def take(self, candidates: Iterable[Column], *names: str) -> Column | None:
        """The first candidate that has one of the words in each of `names`."""
        found = next((column for column in candidates if all(map(column.is_named, names))), None)
        self.taken |= {found} if found else set()
        return found


def look_at(path: str) -> Sheet:
    source = open_source(Source(path=path), "init")
    tables, cells = [], 0
    for table in source.tables():
        tables.append(table)
        if (cells := cells + table.num_columns * len(table)) > _MOST_CELLS:
            break
    if not cells:
        raise DataError(f"init: {path} has no rows. Check the path and the export.")
    table, repeats = pa.concat_tables(tables), Counter(name.casefold() for name in source.names)
    columns = {
        f"c{index}": Column(name, table[index], detect_kind(source.sample[index], Spelling()) or "", Spelling())
        for index, name in enumerate(source.names)
        if name and repeats[name.casefold()] == 1
    }
    if not columns:
        raise DataError(f"init: {path} has no column with a name of its own. Give it a row of column names.")
    for column in columns.values():
        column.kind = column.kind or detect_kind(column.raw, Spelling()) or ""
        column.kind = "date" if _holds_numeric_dates(column) else column.kind
    of_kind = {kind: [key for key, column in columns.items() if column.kind == kind] for kind in ("number", "date")}
    try:
        spelling, notes = source.spelling(of_kind["number"], of_kind["date"], ()), []
    except DataError as error:  # `check` will ask, if the column is one that the run uses
        spelling, notes = Spelling(dates="dmy"), [str(error).removeprefix("init: ")]
        with suppress(DataError):
            as_sas = source.spelling(of_kind["number"], of_kind["date"], (), Spelling(dates="sas"))
            spelling, notes = as_sas, []
    fresh = [Column(column.name, column.raw, column.kind, spelling) for column in columns.values()]
    return Sheet(fresh, notes, spelling.dates == "sas" and not path.lower().endswith((".dta", ".sas7bdat", ".xpt")))


def _holds_numeric_dates(column: Column) -> bool:
    """As 20200131, or as day numbers under a name that says so."""
    if column.kind != "number":
        return False
    if 18_000_000 < column.typical < 1e8:
        return bool(read_dates(column.raw[:1_000], Spelling(origin=None)).unreadable.mean() < 0.05)
    is_year = 1850 <= column.typical < FIRST_SERIAL and column.distinct <= 200
    return (
        column.is_named(_DATE_WORDS)
        and np.nanmax(np.abs(column.numbers), initial=0) > 366
        and column.typical < 1e5
        and not is_year
    )
