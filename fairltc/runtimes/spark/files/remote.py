"""Looking into files through Spark, where this process cannot open them or they are too large to pass over alone."""

import io
import re
from collections.abc import Iterator
from dataclasses import astuple, fields
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from fairltc.runtimes.spark.errors import user_errors
from fairltc.runtimes.spark.files import paths
from fairltc.runtimes.spark.files.scans import Locate, raw_lines, spark_schema
from fairltc.runtimes.spark.files.tables import BLOCK, FILE, place
from fairltc.sources.files.parts import blame
from fairltc.sources.files.places import File, is_hidden
from fairltc.sources.files.survey import Findings, survey

_FINDINGS = pa.schema(
    {"file": pa.string(), **{field.name: pa.scalar(field.default).type for field in fields(Findings)}}
)


def list_remote(spark: SparkSession, path: str) -> list[File]:
    """The files at a path or under a glob, in the order of their paths. A path that exists is taken as written."""
    for pattern in dict.fromkeys((paths.literal(path), path)):
        if found := _listing(spark, pattern):
            fixed = path.rstrip("/") if pattern != path or not re.search(r"[\[{*?]", path) else _before_glob(path)
            files = [File(name, _relative(name, fixed), size) for name, size in sorted(found)]
            return [file for file in files if not is_hidden(file.name)]
    return []


def is_remote_delta(spark: SparkSession, path: str) -> bool:
    try:
        log = spark.read.format("binaryFile").load(f"{paths.literal(path.rstrip('/'))}/_delta_log/*.json")
        return bool(log.inputFiles())
    except AnalysisException as error:
        if error.getCondition() != "PATH_NOT_FOUND":
            raise
        return False


def download(spark: SparkSession, files: list[File], folder: Path) -> None:
    """Copy files into a folder, each under its `name`."""
    names = {paths.key(file): file.name for file in files}
    contents = spark.read.format("binaryFile").load(paths.addresses(files))
    for key, content in contents.select(paths.file_key(), "content").collect():
        copy = folder / names[key]
        copy.parent.mkdir(parents=True, exist_ok=True)
        copy.write_bytes(content)


class SparkAccess:
    """Looks into text files on the executors, with one job a question."""

    def __init__(self, spark: SparkSession, locate: Locate) -> None:
        self._spark, self._locate = spark, locate

    def heads(self, files: list[File], size: int) -> dict[File, bytes]:
        def first_bytes(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
            taken: dict[str, int] = {}
            for key, text in _stretches(batches, b"\n"):
                if (lacking := size - taken.get(key, 0)) > 0:
                    taken[key] = taken.get(key, 0) + len(text)
                    yield pa.record_batch({"file": [key], "head": [text[:lacking]]})

        lines = self._lines(files, b"\n").where(F.col(BLOCK) == 0)
        heads = dict.fromkeys(map(paths.key, files), b"")
        for key, head in lines.mapInArrow(first_bytes, "file string, head binary").collect():
            heads[key] += head
        return {file: _without_last_end(heads[paths.key(file)], size) for file in files}

    def survey(self, files: list[File], encoding: str, delimiter: str) -> dict[File, Findings]:
        by_key, locate, line_end = {paths.key(file): file for file in files}, self._locate, "\n".encode(encoding)

        def look(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
            found: dict[str, Findings] = {}
            for key, text in _stretches(batches, line_end):
                with locate(), blame(by_key[key]):
                    found[key] = found.get(key, Findings()) | survey(io.BytesIO(text), encoding, delimiter)
            for key, findings in found.items():
                yield pa.record_batch([[value] for value in (key, *astuple(findings))], schema=_FINDINGS)

        results = dict.fromkeys(files, Findings())
        lines = self._lines(files, None if line_end == b"\n" else line_end)
        with user_errors():
            for key, undecodable, *flags in lines.mapInArrow(look, spark_schema(_FINDINGS)).collect():
                results[by_key[key]] |= Findings(bytes(undecodable), *flags)
        return results

    def _lines(self, files: list[File], line_end: bytes | None) -> DataFrame:
        return raw_lines(self._spark, files, line_end).select(F.col("value").cast("binary").alias("line"), *place())


def _stretches(batches: Iterator[pa.RecordBatch], line_end: bytes) -> Iterator[tuple[str, bytes]]:
    """Each file's lines in each batch, put together again."""
    for batch in batches:
        for key in pc.unique(batch[FILE]):
            lines = batch["line"].filter(pc.equal(batch[FILE], key))
            joined = pc.binary_join(pa.ListArray.from_arrays([0, len(lines)], lines), pa.scalar(line_end, lines.type))
            yield key.as_py(), joined[0].as_py() + line_end


def _without_last_end(head: bytes, size: int) -> bytes:
    """The line feed put after a file's last line may not have been there, which matters in UTF-16."""
    return head if len(head) == size else head[:-1]


def _listing(spark: SparkSession, pattern: str) -> list[tuple[str, int]]:
    try:
        found = spark.read.format("binaryFile").option("recursiveFileLookup", True).load(pattern)
        return [(row.path, row.length) for row in found.select("path", "length").collect()]
    except AnalysisException as error:
        if error.getCondition() != "PATH_NOT_FOUND":
            raise
        return []


def _before_glob(path: str) -> str:
    return re.sub(r"/[^/]*[\[{*?].*", "", path)


def _relative(path: str, folder: str) -> str:
    inside = paths.without_origin(path).removeprefix(paths.without_origin(folder))
    return inside.lstrip("/") or path.rpartition("/")[2]
