"""The `prices` and `reserves` tables, a batch at a time."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from fairltc.arrays import Floats, Ints
from fairltc.portfolio.batch import ID, VALUATION_AGE, VALUATION_STATE, WHOLE_ISSUE_AGE, Batch
from fairltc.pricing.book.reserves import in_force, reserve_values
from fairltc.pricing.premiums import measure_names, priced
from fairltc.pricing.tariff import Tariff, eligible

_KEYS = [(ID, pa.string()), ("product", pa.string()), ("method", pa.string()), ("age", pa.int32())]
RESERVES = pa.schema([*_KEYS, ("state", pa.string()), ("reserve", pa.float64())])


def prices_schema(tariffs: Sequence[Tariff], level: float | None) -> pa.Schema:
    return pa.schema([*_KEYS, *((name, pa.float64()) for name in measure_names(tariffs, level))])


def prices(tariffs: Sequence[Tariff], level: float | None, batch: Batch) -> pa.Table:
    """A row for each tariff, and each eligible policy that holds its product."""
    policies = eligible(batch.policies)
    return price_rows(tariffs, level, policies, priced(tariffs, policies, level))


def price_rows(
    tariffs: Sequence[Tariff], level: float | None, policies: pd.DataFrame, measures: Mapping[str, Floats]
) -> pa.Table:
    row, index, keys = _keys(measures["premium"], tariffs, policies)
    values = [pa.array(measures[name][index, row], from_pandas=True) for name in measure_names(tariffs, level)]
    ages = policies[WHOLE_ISSUE_AGE].to_numpy(np.int32)[row]
    return pa.table([*keys, ages, *values], names=prices_schema(tariffs, level).names)


def reserves(tariffs: Sequence[Tariff], batch: Batch) -> pa.Table:
    """A row for each tariff, and each eligible policy in force that holds its product, unless the term has run out."""
    batch = in_force(batch)
    return reserve_rows(tariffs, batch.policies, reserve_values(tariffs, batch))


def reserve_rows(tariffs: Sequence[Tariff], policies: pd.DataFrame, values: Floats) -> pa.Table:
    row, index, keys = _keys(values, tariffs, policies)
    states = pa.DictionaryArray.from_arrays(policies[VALUATION_STATE].to_numpy(np.int32)[row], tariffs[0].states.states)
    ages = policies[VALUATION_AGE].to_numpy(np.int32)[row]
    return pa.table([*keys, ages, states, values[index, row]], names=RESERVES.names)


def _keys(values: Floats, tariffs: Sequence[Tariff], policies: pd.DataFrame) -> tuple[Ints, Ints, list[pa.Array]]:
    """The policy and tariff of each value that is not NaN, policy by policy: as positions, and then as names."""
    row, index = np.divmod(np.flatnonzero(~np.isnan(values.T)).astype(np.int32), len(tariffs))
    names = [
        pa.DictionaryArray.from_arrays(row, pa.chunked_array([policies[ID]], pa.string()).combine_chunks()),
        pa.array([tariff.product for tariff in tariffs]).dictionary_encode().take(index),
        pa.array([tariff.method for tariff in tariffs]).dictionary_encode().take(index),
    ]
    return row, index, names
