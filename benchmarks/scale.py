"""One million and ten million policies with every table, on both runtimes. Each is run once."""

import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pyarrow.parquet as pq

from benchmarks.harness import Comparison, Figure, timed
from benchmarks.jobs import Usage, measure, simulated
from fairltc.store.files import FileWriter
from fairltc.threads import cores

RUNTIMES = ("local", "spark")
_LARGE_TABLES = {"ingest": (), "fit": (), "exposure": ("exposure", "cells"), "price": ("prices",), "audit": ()}


def run() -> Iterator[Comparison | Figure]:
    with simulated(1_000_000) as config:
        small = _on_both(config)
        yield _local_against_spark("a million policies", small, target=2)
        yield _memory("a million policies, local", small["local"], 3)
        yield from _floors(config, small["local"])
    with simulated(10_000_000) as config:
        large = _on_both(config)
    yield _local_against_spark("ten million policies", large, target=1)
    for runtime, usage in large.items():
        work = f"ten million policies, {runtime}"
        yield Comparison(work, "one million", usage.seconds, small[runtime].seconds, at_most=11)
        yield _memory(work, usage, 6)
        yield Comparison(
            f"`audit` stage, {work}", "`price` stage", usage.stages["audit"], usage.stages["price"], at_most=1
        )


def _on_both(config: Path) -> dict[str, Usage]:
    found = {runtime: measure(config, f"runtime={runtime}") for runtime in RUNTIMES}
    found["local"].assert_same_results(found["spark"])
    return found


def _local_against_spark(work: str, found: dict[str, Usage], target: float) -> Comparison:
    local, spark = (found[runtime] for runtime in RUNTIMES)
    remark = f"local: {local.remark}; Spark: {spark.remark}; rows: {local.rows}"
    return Comparison(f"{work}, local", "`runtime: spark`", local.seconds, spark.seconds, target, remark=remark)


def _memory(work: str, usage: Usage, most: float) -> Figure:
    return Figure(f"memory, {work}", f"{usage.memory:.1f} GB", f"under {most} GB", usage.memory < most)


def _floors(config: Path, usage: Usage) -> Iterator[Comparison]:
    """The least that each stage could take: Arrow reads the portfolio, and writes the stage's tables ready made."""
    reading, _ = timed(lambda: [pq.read_table(source) for source in config.parent.glob("*.parquet")])
    for stage, tables in _LARGE_TABLES.items():
        files = [file for table in tables for file in (usage.output / table).glob("run_id=*/*.parquet")]
        with ThreadPoolExecutor(cores()) as threads:
            floor = reading + sum(threads.map(_seconds_to_write, files)) / cores()
        yield Comparison(f"`{stage}` stage, a million policies, local", "its floor", usage.stages[stage], floor)


def _seconds_to_write(file: Path) -> float:
    texts = [field.name for field in pq.read_schema(file) if field.type == "string"]
    table = pq.ParquetFile(file, read_dictionary=texts).read()
    started = time.perf_counter()
    FileWriter.as_given(file.with_suffix(".again"), pq.read_schema(file)).write(table)
    return time.perf_counter() - started
