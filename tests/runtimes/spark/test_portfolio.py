"""A portfolio on Spark gives what the same policies give in memory, however it is partitioned."""

import pickle

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyspark.sql import functions as F

from fairltc.errors import FitError
from fairltc.ingest.reading import ingest
from fairltc.portfolio.batch import ID, ISSUE_AGE, KEY
from fairltc.portfolio.hashing import policy_keys
from fairltc.portfolio.packing import PACKED, pack, unpack
from fairltc.runtimes.spark.cache import Cache
from fairltc.runtimes.spark.portfolio import Portfolio
from tests.support.validation import config_of

SIZE = 12_000  # enough to be shuffled
IDS = [f"p{number}" for number in range(SIZE)]
LENGTH = np.arange(SIZE) % 7
SEX = np.where(np.arange(SIZE) % 3, "F", "M")


@pytest.fixture(scope="module")
def ingested(spark):
    policies = pd.DataFrame({"id": IDS, "issue_age": 60, "sex": SEX})
    history = pd.DataFrame({"id": IDS, "from": "healthy", "to": "", "start": 60, "end": 60 + LENGTH})
    with Cache() as cache:
        yield ingest(spark, config_of("age + sex"), cache, policies=policies, history=history[::-1])


def repartitioned(ingested, partitions):
    def in_small_batches(rows):
        for batch in unpack(rows):
            for start in range(0, len(batch), 2500):
                yield pa.record_batch({PACKED: pack(pa.table(batch[start : start + 2500]))})

    packed = ingested.portfolio.packed.mapInArrow(in_small_batches, f"{PACKED} binary")
    return Portfolio(packed.repartition(partitions), ingested.layout, SIZE)


@pytest.mark.parametrize("partitions", [1, 4])
def test_totals_and_samples_do_not_depend_on_partitioning(ingested, partitions):
    def years_by_sex(batch):
        rows = batch.spell_rows(0)
        return len(batch), (rows["_end"] - rows["_start"]).groupby(rows["sex"], observed=False).sum()

    portfolio = repartitioned(ingested, partitions)
    size, years = portfolio.total(years_by_sex)
    assert (size, years.to_dict()) == (SIZE, {sex: LENGTH[sex == SEX].sum() for sex in "FM"})
    smallest = np.argsort(policy_keys(pa.array(IDS), 0))[:100]
    sample = portfolio.sample(100)
    assert list(sample.policies[ID]) == [IDS[row] for row in smallest]
    assert list(sample.spells["_end"] - 60) == [length for length in LENGTH[smallest] if length]
    assert sample.policies[KEY].is_monotonic_increasing


def test_once_the_sample_is_everything_spark_is_not_needed(ingested):
    portfolio = repartitioned(ingested, 2)
    portfolio.sample(10**6)
    women = portfolio.mapped(lambda batch: batch.where((batch.policies["sex"] == "F").to_numpy()))
    portfolio.packed = women.packed = None
    assert (portfolio.total(len), women.total(len), len(portfolio.sample(5))) == (SIZE, SIZE * 2 // 3, 5)


def test_a_mapped_portfolio_gives_spark_rows(ingested):
    men = ingested.portfolio.mapped(lambda batch: batch.where((batch.policies["sex"] == "M").to_numpy()))
    ids = men.to_spark(lambda batch: pa.table({ID: pa.array(list(batch.policies[ID]))}), "policy_id string")
    assert {row[0] for row in ids.collect()} == set(IDS[::3])


def test_a_kernels_error_is_raised_as_itself(ingested):
    def refuse(batch):
        raise FitError("Too thin.")

    with pytest.raises(FitError, match=r"^Too thin\.$"):
        repartitioned(ingested, 1).total(refuse)


def test_the_decoder_makes_policies_of_a_udfs_columns(ingested):
    portfolio, sex = ingested.portfolio, ingested.portfolio.field("sex")
    men = portfolio.select([ISSUE_AGE, sex]).where(F.col(sex) == 1)
    policies = pickle.loads(pickle.dumps(portfolio.decoder)).policies(men.limit(2).toPandas())
    assert (list(policies["sex"].cat.categories), list(policies["sex"].cat.codes)) == (["F", "M"], [1, 1])
    assert list(policies[ISSUE_AGE]) == [60, 60]
    assert ID not in policies
