"""The `prices` table, a batch at a time, and the key columns that `reserves` shares with it."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from fairltc.arrays import Floats, Ints
from fairltc.portfolio.batch import ID, WHOLE_ISSUE_AGE, Batch
from fairltc.pricing.premiums import measure_names, priced
from fairltc.pricing.tariff import Tariff, eligible

KEY_FIELDS = [(ID, pa.string()), ("product", pa.string()), ("method", pa.string()), ("age", pa.int32())]


def prices_schema(tariffs: Sequence[Tariff], level: float | None) -> pa.Schema:
    return pa.schema([*KEY_FIELDS, *((name, pa.float64()) for name in measure_names(tariffs, level))])


def prices(tariffs: Sequence[Tariff], level: float | None, batch: Batch) -> pa.Table:
    """A row for each tariff, and each eligible policy that holds its product."""
    policies = eligible(batch.policies)
    return price_rows(tariffs, level, policies, priced(tariffs, policies, level))


def price_rows(
    tariffs: Sequence[Tariff], level: float | None, policies: pd.DataFrame, measures: Mapping[str, Floats]
) -> pa.Table:
    row, index, keys = row_keys(measures["premium"], tariffs, policies)
    values = [pa.array(measures[name][index, row], from_pandas=True) for name in measure_names(tariffs, level)]
    ages = policies[WHOLE_ISSUE_AGE].to_numpy(np.int32)[row]
    return pa.table([*keys, ages, *values], names=prices_schema(tariffs, level).names)


def row_keys(values: Floats, tariffs: Sequence[Tariff], policies: pd.DataFrame) -> tuple[Ints, Ints, list[pa.Array]]:
    """The policy and tariff of each value that is not NaN, policy by policy: as positions, and then as names."""
    row, index = np.divmod(np.flatnonzero(~np.isnan(values.T)).astype(np.int32), len(tariffs))
    names = [
        pa.DictionaryArray.from_arrays(row, pa.chunked_array([policies[ID]], pa.string()).combine_chunks()),
        pa.array([tariff.product for tariff in tariffs]).dictionary_encode().take(index),
        pa.array([tariff.method for tariff in tariffs]).dictionary_encode().take(index),
    ]
    return row, index, names
