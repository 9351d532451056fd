"""Training across a cluster with xgboost.spark, which needs a classic session and barrier scheduling."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from fairltc.config.kinds import Boosted
from fairltc.config.settings import Config
from fairltc.ingest.accepted import Portfolio
from fairltc.portfolio.batch import Batch
from fairltc.rates.trees.fitting import Unavailable, early_stopping, parameters
from fairltc.rates.trees.inputs import RowMaker, input_types
from fairltc.runtimes.spark.rows import frame_of
from fairltc.runtimes.spark.session.choice import is_connect

if TYPE_CHECKING:
    from pyspark.sql import SparkSession
    from xgboost import Booster

_SCHEMA = pa.schema(
    {"inputs": pa.list_(pa.float32()), "events": pa.float64(), "margin": pa.float64(), "held_out": pa.bool_()}
)
_HELD_OUT_ROWS_PER_WORKER = 500  # a worker left without any would stall the rest


def train(config: Config, data: Portfolio, sample: Batch, makers: Mapping[int, RowMaker]) -> dict[int, "Booster"]:
    """One booster per transition, trained on every policy."""
    frames = {number: frame_of(data.rows(partial(_table, maker), _SCHEMA)) for number, maker in makers.items()}
    workers = count_workers(next(iter(frames.values())).sparkSession, config.model.boosted)
    from xgboost.spark import SparkXGBRegressor

    boosters = {}
    for number, maker in makers.items():
        held_out_rows = int(maker(sample).held_out.sum()) * data.size // len(sample)
        estimator = SparkXGBRegressor(
            features_col="inputs",
            label_col="events",
            base_margin_col="margin",
            validation_indicator_col="held_out",
            feature_types=input_types(maker.design),
            num_workers=max(1, min(workers, held_out_rows // _HELD_OUT_ROWS_PER_WORKER)),
            force_repartition=True,
            n_estimators=config.model.boosted.trees,
            callbacks=[early_stopping(config, held_out_rows)],
            verbose=False,
            **parameters(config),
        )
        boosters[number] = estimator.fit(frames[number]).get_booster()
    return boosters


def count_workers(spark: "SparkSession", settings: Boosted) -> int:
    """How many tasks can run at once. Asking a barrier stage for more would make it wait, then fail."""
    if is_connect(spark):
        raise Unavailable("XGBoost cannot train across a Spark Connect session")
    if str(spark.conf.get("spark.dynamicAllocation.enabled", None)).lower() == "true":
        raise Unavailable("XGBoost cannot train across a cluster with spark.dynamicAllocation.enabled")
    if settings.workers:
        return settings.workers
    for setting in ("spark.default.parallelism", "spark.sql.leafNodeDefaultParallelism"):
        if spark.conf.get(setting, None):
            raise Unavailable(f"{setting} hides how many tasks can run at once, and model.boosted.workers is not set")
    from pyspark.sql import functions

    # A range has one partition per core.
    cores = spark.range(100_000).select(functions.spark_partition_id()).distinct().count()
    return max(1, cores // int(spark.conf.get("spark.task.cpus", None) or 1))


def _table(maker: RowMaker, batch: Batch) -> pa.Table:
    rows = maker(batch)
    offsets = np.arange(len(rows.inputs) + 1, dtype=np.int32) * rows.inputs.shape[1]
    inputs = pa.ListArray.from_arrays(offsets, rows.inputs.ravel())
    return pa.table(
        {"inputs": inputs, "events": rows.events, "margin": np.log(rows.expected), "held_out": rows.held_out}
    )
