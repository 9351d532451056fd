"""The files of one source as one table, their columns matched by name."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import pyarrow as pa

from fairltc.errors import DataError
from fairltc.sources.files.headers import name_key
from fairltc.sources.files.places import File, decompressed
from fairltc.sources.files.typed import common_type, convert, usable_type
from fairltc.sources.parsing.dates import Origin

SAMPLE_ROWS = 10_000
MALFORMED = "_malformed"
AS_LABELS, AS_CODES = {b"values": b"labels"}, {b"values": b"codes"}  # the metadata of a statistical file's columns
AS_PERIODS = {b"values": b"periods"}  # Stata's counts of weeks, months or quarters


class FileError(DataError):
    """A fault in one file. The source that holds the file adds its setting and name."""

    def __init__(self, message: str, name: str = "") -> None:
        super().__init__(message)
        self.name = name


@contextmanager
def blame(file: File) -> Iterator[None]:
    """Attribute to a file whatever goes wrong in reading it."""
    try:
        yield
    except DataError as error:
        raise FileError(str(error), file.name) from None
    except (OSError, pa.ArrowException) as error:
        raise FileError(f"it cannot be read ({error}). Check that it is whole, and its format.", file.name) from None


@dataclass(frozen=True)
class Stream:
    """Rows that come from no single file, such as those of a Delta table. Each call of `batches` starts again."""

    batches: Callable[[], Iterator[pa.Table]]
    expected_rows: int


@dataclass(frozen=True)
class Part:
    """One file, and either its rows or the way to read them.

    Rows have the columns of `schema`. Those of text have one more, which says why a row is malformed.
    """

    file: File
    schema: pa.Schema
    read: pa.Table | Stream | Callable[[pa.NativeFile], Iterable[pa.Table]]

    def rows(self, content: pa.NativeFile) -> Iterator[pa.Table]:
        assert callable(self.read)
        with blame(self.file):
            yield from self.read(decompressed(content, self.file.name))

    def local_rows(self) -> Iterator[pa.Table]:
        if isinstance(self.read, pa.Table):
            yield self.read
        elif isinstance(self.read, Stream):
            yield from self.read.batches()
        else:
            with pa.OSFile(self.file.path) as content:
                yield from self.rows(content)

    @property
    def folder_values(self) -> dict[str, str | None]:
        own = {name_key(name) for name in self.schema.names}
        return {name: value for name, value in self.file.folder_values.items() if name_key(name) not in own}

    @property
    def fields(self) -> list[pa.Field]:
        """Its own columns, then those of its folders."""
        return [*self.schema, *(pa.field(name, pa.string()) for name in self.folder_values)]


@dataclass(frozen=True)
class Opened:
    """A source's files once their headers are known."""

    parts: list[Part]
    samples: list[pa.Table]  # the first rows of the first parts, as `Part.read` gives them
    notes: list[str]
    small: bool  # all of it may be held on the driver
    points: bool = True  # with nothing else to go by, the text 1.234 has a decimal point
    commas: bool = False  # with nothing else to go by, the text 1,234 has a thousands separator
    origin: Origin | None = None  # where the files' own format counts days from
    settings: str = ""  # those of the source that decide which column names are found


class Columns:
    """The columns of all parts, named c0, c1, ... in the order in which they first occur."""

    def __init__(self, parts: Sequence[Part]) -> None:
        found: dict[tuple[str, int], list[pa.Field]] = {}
        keys = [_keys(part) for part in parts]
        for part, own in zip(parts, keys, strict=True):
            for key, field in zip(own, part.fields, strict=True):
                found.setdefault(key, []).append(field)
        self._keys = list(found)
        self.names = [fields[0].name.strip() for fields in found.values()]
        types = [common_type({usable_type(field.type) for field in fields}) for fields in found.values()]
        self.schema = pa.schema([*((f"c{index}", kind) for index, kind in enumerate(types)), (MALFORMED, pa.string())])
        self.lacking = {
            f"c{index}": next(part.file.name for part, own in zip(parts, keys, strict=True) if key not in own)
            for index, key in enumerate(found)
            if len(found[key]) < len(parts)
        }
        self.half_labelled = frozenset(
            f"c{index}"
            for index, fields in enumerate(found.values())
            if all(any(field.metadata == mark for field in fields) for mark in (AS_LABELS, AS_CODES))
        )
        self.periods = frozenset(
            f"c{index}" for index, fields in enumerate(found.values()) if fields[0].metadata == AS_PERIODS
        )
        self.zoned = frozenset(
            f"c{index}" for index, fields in enumerate(found.values()) if getattr(fields[0].type, "tz", None)
        )

    def positions(self, part: Part) -> list[int | None]:
        """For each column, its place among the part's fields."""
        places = {key: index for index, key in enumerate(_keys(part))}
        return [places.get(key) for key in self._keys]

    def arrange(self, part: Part, rows: pa.Table) -> pa.Table:
        """Rows of a part in the common columns."""
        nulls, width = pa.nulls(len(rows)), len(part.schema)
        folders = [pa.repeat(pa.scalar(value, pa.string()), len(rows)) for value in part.folder_values.values()]
        own = [*rows.columns[:width], *folders]
        columns = [nulls if place is None else own[place] for place in self.positions(part)]
        columns.append(rows.column(width) if rows.num_columns > width else nulls)
        return pa.table(list(map(convert, columns, self.schema.types)), schema=self.schema)

    def stack(self, pieces: Iterable[tuple[Part, pa.Table]]) -> pa.Table:
        return pa.concat_tables([self.schema.empty_table(), *(self.arrange(*piece) for piece in pieces)])


def _keys(part: Part) -> list[tuple[str, int]]:
    """Each field's name, and how often that name has occurred so far."""
    seen: Counter[str] = Counter()
    keys = []
    for field in part.fields:
        key = name_key(field.name)
        keys.append((key, seen[key]))
        seen[key] += 1
    return keys
