"""The records of one or two sources in one DataFrame, with each policy's records side by side."""

import functools
from collections.abc import Mapping

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from fairltc.ingest.fields import HISTORY, POLICIES
from fairltc.ingest.plan import Plan
from fairltc.ingest.validation.records import FROM_HISTORY, NO_ID, OWNER
from fairltc.runtimes.spark.sources import ROW, SparkSource
from fairltc.sources.files.parts import MALFORMED, SAMPLE_ROWS
from fairltc.sources.parsing.values import ID_WITH_EXPONENT, ID_WITH_ZEROS

_WHITESPACE = "".join(filter(str.isspace, map(chr, range(0x3001))))  # all that Arrow trims
_NOT_FLAT = ("array", "map", "struct", "variant", "interval", "void")


def records_of(source: SparkSource, origin: str, *, numbered: bool) -> DataFrame:
    """A source's columns, named for their origin. Where rows are `numbered`, the number is the id."""
    frame = source.numbered() if numbered else source.frame
    types = dict(frame.dtypes)

    def column(number: int) -> Column:
        raw = F.col(f"c{number}")
        if types[f"c{number}"] == "binary":
            return F.hex(raw)
        return raw.cast("string") if types[f"c{number}"].startswith(_NOT_FLAT) else raw

    columns = [column(number).alias(f"{origin}{number}") for number in range(len(source.names))]
    return frame.select(*columns, MALFORMED, *([F.col(ROW).cast("string").alias(OWNER)] if numbered else []))


def by_policy(records: Mapping[str, DataFrame], sources: Mapping[str, SparkSource], plan: Plan) -> DataFrame:
    """Whole policies in each partition, sorted by OWNER."""
    # For sources that fit in their samples, a shuffle or a second task costs more than the work.
    small = all(len(source.sample) < SAMPLE_ROWS for source in sources.values())
    if not plan.ids:
        frame = records[POLICIES]
        return frame.coalesce(1) if small else frame.repartition(OWNER) if _is_one_stream(frame) else frame
    parts = [_owned(frame, origin, plan) for origin, frame in records.items()]
    frame = functools.reduce(lambda left, right: left.unionByName(right, allowMissingColumns=True), parts)
    return (frame.coalesce(1) if small else frame.repartition(OWNER)).sortWithinPartitions(OWNER)


def _is_one_stream(frame: DataFrame) -> bool:
    """Whether one task may have to read it all: a single file, or rows from elsewhere."""
    return len(frame.inputFiles()) < 2


def _owned(frame: DataFrame, origin: str, plan: Plan) -> DataFrame:
    field = plan.ids[origin]
    raw = [F.coalesce(F.col(f"{origin}{n}").cast("string"), F.lit("")) for n in range(len(plan.headers[origin].names))]
    # Records without an id are spread by their content, so that they neither crowd one task nor part from a copy.
    nobody = F.concat(F.lit(NO_ID), F.xxhash64(*raw).cast("string"))
    frame = frame.withColumn(OWNER, F.coalesce(id_text(F.col(field.column), dict(frame.dtypes)[field.column]), nobody))
    return frame.withColumn(FROM_HISTORY, F.lit(origin == HISTORY)) if HISTORY in plan.headers else frame


def id_text(column: Column, kind: str) -> Column:
    """`values.read_ids` as an expression."""
    if kind.startswith(("float", "double", "decimal")):
        whole = column.try_cast("decimal(38,0)")
        text = F.when(whole == column, whole.cast("string")).otherwise(column.cast("string"))
        return F.when(~F.isnan(column), text)
    text = F.btrim(column.cast("string"), F.lit(_WHITESPACE))
    number = F.when(text.rlike(ID_WITH_EXPONENT), text).try_cast("double")
    whole = F.when(number == F.floor(number), F.floor(number).cast("string"))
    # Most ids have none of these marks, and are spared the patterns.
    is_marked = text.contains(".") | text.contains(",") | text.contains("+")
    return F.when(is_marked, F.coalesce(whole, F.regexp_replace(text, ID_WITH_ZEROS, "$1$2"))).when(text != "", text)
