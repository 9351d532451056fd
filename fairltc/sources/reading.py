"""A source opened for reading, and sources read without a JVM.

Columns are named c0, c1, ... so that no name of the user's reaches SQL or Delta. `_malformed` is null, or says why a
row is broken. Empty rows are gone.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fairltc.addresses import is_uri
from fairltc.config.sources import Source
from fairltc.errors import DataError, suggest
from fairltc.sources.detection import Detector, add_day
from fairltc.sources.evidence import Evidence, Role, Sign, signs_in
from fairltc.sources.files.headers import loose_key, name_key
from fairltc.sources.files.opening import open_path, open_table
from fairltc.sources.files.parts import SAMPLE_ROWS, Columns, FileError, Opened
from fairltc.sources.files.places import existing_path
from fairltc.sources.files.typed import from_pandas
from fairltc.sources.parsing.values import Spelling

DATAFRAME = "the DataFrame"


class OpenSource(ABC):
    """A source whose header is known.

    `sample` has SAMPLE_ROWS of its first rows; if it has fewer, that is the whole source.
    """

    def __init__(self, source: Source | None, setting: str, opened: Opened) -> None:
        self.label = label_of(source)
        self._source, self._setting, self._opened = source, setting, opened
        self._columns = Columns(opened.parts)
        self.names = self._columns.names
        self.sample = self._columns.stack(zip(opened.parts, opened.samples, strict=False))[:SAMPLE_ROWS]
        self.notes: list[str] = []
        self._note(*opened.notes)
        self._spellings: dict[object, Spelling] = {}

    def find(self, name: str) -> str | None:
        """The column of that name, ignoring case and padding. Refuses one that is there twice, or not in every file.

        Failing that, accents are ignored too and spaces, dots and underscores count as alike, with a note.
        """
        matches = (self._matching(name, key) for key in (str.strip, name_key, loose_key))
        found = next(filter(None, matches), [])
        if len(found) == 1 and name_key(self.names[found[0]]) != name_key(name):
            self._note(f"took the column {self.names[found[0]]!r} for {name!r}.")
        with located(self._source, self._setting):
            if len(found) > 1:
                raise DataError(f"{len(found)} columns are named {name!r}. Rename or remove all but one.")
            if found and (file := self._columns.lacking.get(f"c{found[0]}")):
                raise FileError(
                    f"it lacks the column {name!r}, which other files have. Add it, or move the file.", file
                )
            if found and f"c{found[0]}" in self._columns.half_labelled:
                raise DataError(
                    f"{name!r} has value labels in some files and bare codes in others, so one level would count as "
                    "two. Label every value in every file, or in none."
                )
        return f"c{found[0]}" if found else None

    def require(self, name: str, setting: str) -> str:
        """The column that a setting names."""
        if column := self.find(name):
            return column
        advice = suggest(name, filter(None, self.names))
        first_row = [cell for row in self.sample[:1].to_pylist() for cell in row.values() if isinstance(cell, str)]
        if self._opened.settings and loose_key(name) in map(loose_key, first_row):
            advice = "That name is in the row below the one taken for the header. Set the source's header_row."
        elif self._opened.settings and not advice.startswith("Did"):
            advice += f" If these are not its column names, set the source's {self._opened.settings}."
        raise DataError(f"{setting}: {self.label} has no column {name!r}. {advice}")

    def spelling(
        self,
        numbers: Sequence[str],
        dates: Sequence[str],
        missing: Sequence[str],
        usual: Spelling | None = None,
        birth_date: str | None = None,
    ) -> Spelling:
        """How these columns are written. `usual` is how the policies of a saved run were.

        `birth_date` names the column whose days may all be long ago.
        Reads past the sample only where that leaves the decimal mark or the order of day and month open.
        """
        key = (*map(tuple, (numbers, dates, missing)), usual, birth_date)
        if key not in self._spellings:
            uses: tuple[tuple[Role, Sequence[str]], ...] = (("number", numbers), ("date", dates))
            roles = {column: role for role, columns in uses for column in columns if self._is_written(column, role)}
            self._refuse_periods(dates)
            births = next((c for c in dates if loose_key(self._name(c)) == loose_key(birth_date or "")), None)
            self._spellings[key] = self._detect(roles, tuple(missing), usual or Spelling(), births)
            self._note_zones(dates)
        return self._spellings[key]

    @abstractmethod
    def _all_signs(self, roles: Mapping[str, Role], missing: tuple[str, ...]) -> list[Sign]:
        """What all the rows show."""

    def _matching(self, name: str, key: Callable[[str], str]) -> list[int]:
        sought = key(name)
        return [index for index, known in enumerate(self.names) if known and key(known) == sought]

    def _is_written(self, column: str, role: Role) -> bool:
        """Whether a column's values depend on a spelling, as typed numbers and dates do not."""
        kind = self.sample.schema.field(column).type
        return kind == pa.string() or (role == "date" and not pa.types.is_temporal(kind))

    def _detect(
        self, roles: Mapping[str, Role], missing: tuple[str, ...], usual: Spelling, births: str | None
    ) -> Spelling:
        names = {column: self._name(column) for column in roles}
        first = Evidence(signs_in(self.sample, roles, missing), names)
        detector = Detector(self._source, self._opened, usual, births)

        def whole() -> Evidence:
            return first if len(self.sample) < SAMPLE_ROWS else Evidence(self._all_signs(roles, missing), names)

        with located(self._source, self._setting):
            spelling = detector.decide(first, whole, set(roles.values()), missing)
        self._note(*detector.notes)
        return spelling

    def _name(self, column: str) -> str:
        return self.names[int(column[1:])]

    def _refuse_periods(self, dates: Sequence[str]) -> None:
        for name in map(self._name, filter(self._columns.periods.__contains__, dates)):
            cure = add_day(name, "add_months('1960-01-15', {0})")
            with located(self._source, self._setting):
                raise DataError(f"{name} counts weeks, months or quarters, and has no day. {cure} That is for months.")

    def _note_zones(self, columns: Sequence[str]) -> None:
        for column in filter(self._columns.zoned.__contains__, columns):
            times = self.sample[column]
            if pa.types.is_timestamp(times.type) and pc.any(pc.not_equal(pc.hour(times), 0)).as_py():
                self._note(
                    f"{self._name(column)} holds instants, and each was read as its day in UTC. "
                    "If they stand for days in another time zone, convert them to dates first."
                )

    def _note(self, *notes: str) -> None:
        self.notes += [line for note in notes if (line := type(note)(f"{self.label}: {note}")) not in self.notes]


class LocalSource(OpenSource):
    """A source held whole in `table`."""

    def __init__(self, source: Source | None, setting: str, opened: Opened) -> None:
        super().__init__(source, setting, opened)
        self.table = self._columns.stack((part, rows) for part in opened.parts for rows in part.local_rows())

    def _all_signs(self, roles: Mapping[str, Role], missing: tuple[str, ...]) -> list[Sign]:
        return signs_in(self.table, roles, missing)


def read_local(source: Source | pd.DataFrame, setting: str) -> LocalSource:
    """Read a file, folder, glob or Delta table on this machine, or a pandas DataFrame. Errors name `setting`."""
    if isinstance(source, pd.DataFrame):
        with located(None, setting):
            return LocalSource(None, setting, open_table(from_pandas(source)))
    with located(source, setting):
        if source.path and (path := existing_path(source.path)):
            return LocalSource(source, setting, open_path(path, source))
        if source.path and (source.path.startswith("file:") or not is_uri(source.path)):
            raise no_such_path(source.path)
        raise DataError("only Spark can reach it. Copy it to a file on this machine, or pass a pandas DataFrame.")


def label_of(source: Source | None) -> str:
    if source is None:
        return DATAFRAME
    return source.table or str(source).rstrip("/").rpartition("/")[2] or str(source)


def no_such_path(path: str) -> DataError:
    absent = Path(path)
    beside = [file.name for file in absent.parent.glob("[!.]*")] if existing_path(str(absent.parent)) else []
    return DataError(
        f"there is no such file or folder. {suggest(absent.name, beside) if beside else 'Check the path.'}"
    )


@contextmanager
def located(source: Source | None, setting: str) -> Iterator[None]:
    """Put the setting, the source and the file at fault in front of an error's message."""
    try:
        yield
    except (DataError, OSError) as error:
        if str(error).startswith(f"{setting}: "):
            raise
        inner = error.name if isinstance(error, FileError) and error.name != label_of(source) else ""
        cause = f"it cannot be read ({error}). Check the path." if isinstance(error, OSError) else error
        raise DataError(f"{setting}: {source or DATAFRAME}{inner and f', file {inner}'}: {cause}") from None
