"""What Rows promise, on each runtime."""

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fairltc.errors import FitError, StoreError
from fairltc.rows import whole_groups

SCHEMA = pa.schema({"key": pa.string(), "value": pa.int64()})


def numbered(runtime, fail_at=None):
    """Three partitions of 1,000 rows. Values count up from 0, a key is its value modulo 7, and every tenth is null."""

    def fill(batches):
        for partition in (number for batch in batches for number in batch["id"].to_pylist()):
            if partition == fail_at:
                raise FitError("Too thin.")
            values = np.arange(1000) + 1000 * partition
            keys = pa.array(values % 7).cast(pa.string()).dictionary_encode()
            yield pa.record_batch({"key": keys, "value": pa.array(values, mask=values % 10 == 0)})

    return runtime.numbers(3).mapped(fill, SCHEMA)


@pytest.fixture(params=["in memory", "on disk"])
def sorting(request, monkeypatch):
    monkeypatch.setattr("fairltc.runtimes.local.rows.PARTITION_ROWS", 500)
    if request.param == "on disk":
        monkeypatch.setattr("fairltc.runtimes.local.buckets.HELD_BYTES", 20_000)


def assert_grouped(rows):
    partitions = rows.grouped("key").collect(
        lambda batches: [key for batch in batches for key in batch["key"].to_pylist()]
    )
    runs = [key for keys in partitions for at, key in enumerate(keys) if not at or keys[at - 1] != key]
    assert sorted(runs) == list("0123456") and sum(map(len, partitions)) == 3000


def test_a_keys_rows_come_side_by_side_in_one_partition(runtime):
    assert_grouped(numbered(runtime))


def test_so_they_do_wherever_they_are_held(local, sorting):
    assert_grouped(numbered(local))


def test_a_keys_rows_keep_their_order_and_nothing_stays_on_disk(local, sorting, tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    rows = numbered(local).present({"value": "value", "key": "key"}).grouped("key").table().to_pandas()
    assert len(rows) == 2700 and rows.groupby("key")["value"].is_monotonic_increasing.all()
    assert not list(tmp_path.iterdir())


def test_a_disk_that_cannot_take_the_rows_is_named(local, tmp_path, monkeypatch):
    monkeypatch.setattr("fairltc.runtimes.local.buckets.HELD_BYTES", 1)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "absent"))
    with pytest.raises(StoreError, match=r"Could not group the records in .*absent.*set TMPDIR"):
        numbered(local).grouped("key").table()


def test_a_kernels_error_passes_through_a_sort_as_itself(local, sorting):
    with pytest.raises(FitError, match=r"^Too thin\.$"):
        numbered(local, fail_at=2).grouped("key").table()


def test_a_kernels_error_is_raised_as_itself(runtime):
    with pytest.raises(FitError, match=r"^Too thin\.$"):
        numbered(runtime, fail_at=1).collect(list)


def test_rows_are_chosen_joined_and_ordered(runtime):
    rows = numbered(runtime).kept().present({"value": "number", "key": "rest"})
    assert rows.table().num_rows == 2700
    first = rows.joined(rows).first(3, ["rest", "number"])
    assert first.to_pydict() == {"number": [7, 7, 14], "rest": ["0"] * 3}


@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.lists(st.integers(0, 9), max_size=40).map(sorted), st.integers(1, 9), st.integers(1, 9))
def test_whole_groups_keep_every_row_and_split_no_key(keys, batch_rows, size):
    batches = pa.table({"key": pa.array(keys, pa.int64())}).to_batches(batch_rows)
    tables = [table["key"].to_pylist() for table in whole_groups(batches, "key", size)]
    assert [key for table in tables for key in table] == keys
    assert sum(len(set(table)) for table in tables) == len(set(keys))
