"""A portfolio on Spark gives what the same policies give in memory, however it is partitioned."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from fairltc.errors import FitError
from fairltc.ingest.accepted import Portfolio
from fairltc.ingest.reading import ingest
from fairltc.notes import cautions
from fairltc.portfolio.batch import ID, KEY
from fairltc.portfolio.hashing import policy_keys
from fairltc.portfolio.packing import PACKED, pack, unpack
from tests.support.validation import config_of

SIZE = 12_000  # enough to be shuffled
IDS = [f"p{number}" for number in range(SIZE)]
LENGTH = np.arange(SIZE) % 7
SEX = np.where(np.arange(SIZE) % 3, "F", "M")


@pytest.fixture(scope="module")
def ingested(on_spark):
    policies = pd.DataFrame({"id": IDS, "issue_age": 60, "sex": SEX})
    history = pd.DataFrame({"id": IDS, "from": "healthy", "to": "", "start": 60, "end": 60 + LENGTH})
    history.loc[0, "id"] = "P0"
    return ingest(on_spark, config_of("age + sex"), policies=policies, history=history[::-1])


def repartitioned(ingested, partitions):
    from fairltc.runtimes.spark.rows import SparkRows

    def in_small_batches(rows):
        for batch in unpack(rows):
            for start in range(0, len(batch), 2500):
                yield pa.record_batch({PACKED: pack(pa.table(batch[start : start + 2500]))})

    packed = ingested.portfolio.packed
    frame = packed.mapped(in_small_batches, packed.schema).frame
    return Portfolio(SparkRows(frame.repartition(partitions)), ingested.codebook, SIZE)


def only(sex):
    return lambda batch: batch.where((batch.policies["sex"] == sex).to_numpy())


@pytest.mark.parametrize("partitions", [1, 3])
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
    portfolio = Portfolio(ingested.portfolio.packed, ingested.codebook, SIZE)
    portfolio.sample(10**6)
    women = portfolio.mapped(only("F"))
    portfolio.packed = women.packed = None
    assert (portfolio.total(len), women.total(len), len(portfolio.sample(5))) == (SIZE, SIZE * 2 // 3, 5)


def test_a_mapped_portfolio_gives_rows(ingested):
    men = ingested.portfolio.mapped(only("M"))
    ids = men.rows(lambda batch: pa.table({ID: list(batch.policies[ID])}), pa.schema({ID: pa.string()}))
    assert set(ids.table()[ID].to_pylist()) == set(IDS[::3])


def test_a_kernels_error_is_raised_as_itself(ingested):
    def refuse(batch):
        raise FitError("Too thin.")

    with pytest.raises(FitError, match=r"^Too thin\.$"):
        ingested.portfolio.total(refuse)


def test_an_id_that_nearly_matches_is_found_in_whichever_partition_holds_it(ingested):
    (caution,) = cautions(ingested.notes)
    assert "but for case, as 'P0' does 'p0'" in caution
