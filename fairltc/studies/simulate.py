"""The simulated portfolio on Spark, as DataFrames or as a folder that is ready to run."""

import logging
import math
from collections.abc import Iterator
from numbers import Integral
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.pandas.types import from_arrow_schema

from fairltc.errors import ConfigError, StoreError
from fairltc.runtimes.spark.session.choice import get_spark
from fairltc.studies.folder import StudyFolder
from fairltc.studies.simulation import CONFIG, draw

_SOURCES = ("policies.parquet", "spells.parquet")
_POLICIES_PER_BLOCK = 50_000
_BLOCKS_PER_PARTITION = 10


def simulate_frames(spark: SparkSession, policies: int, seed: int = 0) -> tuple[DataFrame, DataFrame]:
    """Policies numbered from 1, and their spells. Run them with `studies.simulation.settings()`."""
    _check(policies, seed)
    return _frame(spark, policies, seed, 0), _frame(spark, policies, seed, 1)


def simulate(folder: str | Path, policies: int, seed: int = 0, spark: SparkSession | None = None) -> Path:
    """Write the portfolio as Parquet, with a config.yaml to run it, and return the path of the config."""
    _check(policies, seed)
    target = StudyFolder(folder, "simulate", _SOURCES)
    frames = simulate_frames(get_spark(spark, delta=False), policies, seed)
    logging.getLogger(__name__).info("Simulating %s policies", f"{policies:,}")
    with target.writing(f"# A simulated care portfolio: {policies:,} policies, seed {seed}.\n{CONFIG}"):
        for name, frame in zip(_SOURCES, frames, strict=True):
            frame.write.parquet(str(target.path / name))
            if not (target.path / name).exists():
                raise StoreError(
                    f"{target.path}: Spark wrote {name} to a file system that this process does not see. "
                    "Give a folder that both share."
                )
    return target.config


def _check(policies: int, seed: int) -> None:
    if not isinstance(policies, Integral) or policies < 1:
        raise ConfigError(f"policies: {policies!r} is not a number of policies. Give a whole number from 1.")
    if not isinstance(seed, Integral) or not 0 <= seed < 2**31:
        raise ConfigError(f"seed: {seed!r} is out of range. Give a whole number from 0 to {2**31 - 1}.")


def _frame(spark: SparkSession, policies: int, seed: int, which: int) -> DataFrame:
    """One of the two tables of `draw`. Spark hands out the first id of each block, not every id."""

    def draw_blocks(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for first in (first for batch in batches for first in batch["id"].to_pylist()):
            ids = np.arange(first, min(first + _POLICIES_PER_BLOCK, policies + 1))
            yield from draw(ids, seed)[which].to_batches()

    partitions = math.ceil(policies / (_POLICIES_PER_BLOCK * _BLOCKS_PER_PARTITION))
    blocks = spark.range(1, int(policies) + 1, _POLICIES_PER_BLOCK, partitions)
    return blocks.mapInArrow(draw_blocks, from_arrow_schema(draw(np.arange(1), seed)[which].schema))
