"""Spark ML's GeneralizedLinearRegression: Poisson, log link, log exposure as the offset."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pyarrow as pa
from pyspark.ml.functions import array_to_vector
from pyspark.ml.regression import GeneralizedLinearRegression
from pyspark.sql import functions as F

from fairltc.config.settings import Config
from fairltc.ingest.accepted import Portfolio
from fairltc.portfolio.batch import Batch
from fairltc.rates.glm.cells import Estimate, as_estimate, cells, features
from fairltc.rates.glm.regression import Regression
from fairltc.runtimes.spark.cache import Cache
from fairltc.runtimes.spark.errors import user_errors
from fairltc.runtimes.spark.rows import frame_of

_SCHEMA = pa.schema({"features": pa.list_(pa.float64()), "offset": pa.float64(), "label": pa.float64()})


def estimate(config: Config, regressions: Sequence[Regression], data: Portfolio) -> list[Estimate]:
    return [_estimate(config, regression, data) for regression in regressions]


def _rows(regression: Regression, batch: Batch) -> pa.Table:
    """The cells of one batch. Equal cells of other batches need not be merged: the likelihood is the same."""
    table = cells(regression, batch)
    matrix = features(regression, table)
    offsets = pa.array(np.arange(len(matrix) + 1) * matrix.shape[1], pa.int32())
    return pa.table({
        "features": pa.ListArray.from_arrays(offsets, pa.array(matrix.ravel())),
        "offset": np.log(table["_exposure"].to_numpy()),
        "label": table["_events"].to_numpy(),
    })  # fmt: skip


def _estimate(config: Config, regression: Regression, data: Portfolio) -> Estimate:
    rows = frame_of(data.rows(partial(_rows, regression), _SCHEMA))
    cache = Cache()
    try:
        with user_errors():
            frame = cache.keep(rows.select(array_to_vector(F.col("features")).alias("features"), "offset", "label"))
            # Spark scales its ridge by the sum of the working weights, which at the solution is the count of events.
            ridge = config.model.ridge and config.model.ridge / frame.agg(F.sum("label")).collect()[0][0]
            model = GeneralizedLinearRegression(
                family="poisson",
                link="log",
                offsetCol="offset",
                regParam=ridge,
                maxIter=config.model.max_iterations,
                tol=1e-7,
            ).fit(frame)
            iterations = model.summary.numIterations
    finally:
        cache.release()
    return as_estimate(regression, model.intercept, model.coefficients.toArray(), iterations)
