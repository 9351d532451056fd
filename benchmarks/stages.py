"""The `fit` and `price` stages on Spark, against Spark ML and against a loop in a pandas UDF."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from benchmarks.harness import Comparison, timed
from benchmarks.pricing import expm_loop, generators_of
from benchmarks.studies import simulated_job
from fairltc import pipeline
from fairltc.config.loading import load_config
from fairltc.job.state import Job
from fairltc.portfolio.batch import ELIGIBLE, ID, KEY, WHOLE_ISSUE_AGE
from fairltc.pricing.tariff import Tariff
from fairltc.runtimes.spark.portfolio import Portfolio

LOOPED = 12_000  # policies


def run() -> Iterator[Comparison]:
    yield fit_stage(200_000)
    yield price_stage(1_000_000)


def fit_stage(policies: int) -> Comparison:
    with simulated_job(policies, "methods=[best_estimate]") as job:
        pipeline.read_portfolio(job)
        config, whole = job.config, job.portfolio

        def fit(engine: str) -> list[float]:
            job.config = load_config(config, [f"model.engine={engine}"])
            job.portfolio = Portfolio(whole.packed, whole.layout, whole.size)  # forgets its sample
            pipeline.fit(job)
            return [row["estimate"] for row in job.record.tables["coefficients"]]

        seconds, ours = timed(lambda: fit("newton"))
        peer_seconds, theirs = timed(lambda: fit("spark_ml"))
    np.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=1e-9)
    work = f"`fit` stage, {policies:,} policies"
    return Comparison(work, "Spark ML's GLM", seconds, peer_seconds, at_least=20, remark="four transitions")


def price_stage(policies: int) -> Comparison:
    with simulated_job(policies) as job:
        pipeline.read_portfolio(job)
        pipeline.fit(job)
        seconds, _ = timed(lambda: pipeline.price(job))
        fields = [ID, KEY, ELIGIBLE, WHOLE_ISSUE_AGE, *map(job.portfolio.field, job.portfolio.covariates)]
        eligible = job.portfolio.select(fields).where(ELIGIBLE)
        sample = job.cache.keep(eligible.where(F.pmod(KEY, F.lit(policies // LOOPED)) == 0).repartition(2))
        share = sample.count() / job.record.counts["policies_eligible"]
        loop_seconds, looped = timed(lambda: _looped(job, sample).toPandas())
        ours = job.writer.frame("prices").join(sample.select(ID), ID).toPandas()
    found = ours.pivot(index=ID, columns="method", values="premium").loc[looped[ID], list(job.config.priced_methods)]
    np.testing.assert_allclose(found, np.stack(looped["premiums"]), rtol=1e-10)
    remark = f"three methods; ours also writes Delta; loop timed on {len(looped):,} policies"
    work, peer = f"`price` stage, {policies:,} policies", "that loop in a pandas UDF"
    return Comparison(work, peer, seconds, loop_seconds / share, at_least=100, remark=remark)


def _looped(job: Job, policies: DataFrame) -> DataFrame:
    """Rates are worked out a batch at a time, as ours are. Only the exponentials and the recursion loop."""
    tariffs, decode = job.basis.tariffs(job.config), job.portfolio.decoder.policies

    def by_loop(tariff: Tariff, batch: pd.DataFrame) -> list[float]:
        cases = zip(generators_of(tariff, batch), batch[WHOLE_ISSUE_AGE], strict=True)
        return [expm_loop(tariff, generators[age:], 1) for generators, age in cases]

    def premiums(rows: pd.DataFrame) -> pd.Series:
        return pd.Series(np.transpose([by_loop(tariff, decode(rows)) for tariff in tariffs]).tolist())

    return policies.select(
        ID, F.pandas_udf(premiums, "array<double>")(F.struct(*policies.drop(ID).columns)).alias("premiums")
    )
