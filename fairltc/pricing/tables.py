"""The `prices` and `reserves` tables, on Spark."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from fairltc.config.settings import Config
from fairltc.portfolio.batch import ELIGIBLE, ID, ISSUE_AGE, ISSUE_YEAR, KEY, WHOLE_ISSUE_AGE
from fairltc.pricing import reserves
from fairltc.pricing.premiums import interval, premiums_and_errors
from fairltc.pricing.tariff import Tariff
from fairltc.runtimes.spark.portfolio import Portfolio

_POLICIES_AT_ONCE = 200_000  # Arrow's batches are too small to fill a block for each issue age


def prices_table(portfolio: Portfolio, tariffs: Sequence[Tariff], config: Config) -> DataFrame:
    """A row for each eligible policy and tariff. Only the columns that prices depend on cross to Python."""
    names = {name for tariff in tariffs for name in tariff.columns}
    fields = [KEY, ISSUE_AGE, WHOLE_ISSUE_AGE, *[ISSUE_YEAR] * ("year" in config.clocks)]
    fields += map(portfolio.field, sorted(names.intersection(portfolio.covariates)))
    measures = ["premium", "std_error", "lower", "upper"] if config.intervals else ["premium"]
    outputs = [f"{measure}_{position}" for measure in measures for position in range(len(tariffs))]
    price = _pricer(list(tariffs), portfolio.decoder.policies, config.intervals, outputs)

    rows = [
        F.struct(
            F.lit(tariff.product).alias("product"),
            F.lit(tariff.method).alias("method"),
            *(F.col(f"priced.{measure}_{position}").alias(measure) for measure in measures),
        )
        for position, tariff in enumerate(tariffs)
    ]
    return (
        portfolio.select([ID, ELIGIBLE, *fields])
        .where(F.col(ELIGIBLE))
        .select(ID, F.col(WHOLE_ISSUE_AGE).cast("int").alias("age"), price(F.struct(*fields)).alias("priced"))
        .select(ID, "age", F.inline(F.array(*rows)))
        .select(ID, "product", "method", "age", *measures)
    )


def reserves_table(portfolio: Portfolio, tariffs: Sequence[Tariff]) -> DataFrame:
    """A row for each eligible policy in force and each tariff."""
    return portfolio.to_spark(partial(reserves.reserves, list(tariffs)), reserves.SCHEMA)


def _pricer(
    tariffs: list[Tariff], decode: Callable[[pd.DataFrame], pd.DataFrame], level: float | None, outputs: list[str]
) -> Callable[[Column], Column]:
    def price(batches: Iterator[pd.DataFrame]) -> Iterator[pd.DataFrame]:
        for fields in _joined(batches):
            premium, std_error = premiums_and_errors(tariffs, decode(fields), errors=level is not None)
            measures = [premium] if level is None else [premium, std_error, *interval(premium, std_error, level)]
            yield pd.DataFrame(np.concatenate(measures).T, columns=outputs)

    schema = ", ".join(f"{name} double" for name in outputs)
    # Marked so, it is never copied into a filter or run ahead of `eligible`.
    return F.pandas_udf(price, schema).asNondeterministic()  # type: ignore[call-overload]


def _joined(batches: Iterable[pd.DataFrame]) -> Iterator[pd.DataFrame]:
    waiting: list[pd.DataFrame] = []
    for batch in batches:
        waiting.append(batch)
        if sum(map(len, waiting)) >= _POLICIES_AT_ONCE:
            yield pd.concat(waiting, ignore_index=True)
            waiting = []
    if waiting:
        yield pd.concat(waiting, ignore_index=True)
