"""The `prices` and `reserves` tables, a batch at a time."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from fairltc.portfolio.batch import ELIGIBLE, ID, WHOLE_ISSUE_AGE, Batch
from fairltc.pricing.premiums import interval, premiums_and_errors
from fairltc.pricing.tariff import Tariff

_KEYS = [(ID, pa.string()), ("product", pa.string()), ("method", pa.string()), ("age", pa.int32())]
RESERVES = pa.schema([*_KEYS, ("state", pa.string()), ("reserve", pa.float64())])


def prices_schema(tariffs: Sequence[Tariff], level: float | None) -> pa.Schema:
    measures = ["premium", "std_error", "lower", "upper"] if level else ["premium"]
    return pa.schema([*_KEYS, *((name, pa.float64()) for name in measures)])


def prices(tariffs: Sequence[Tariff], level: float | None, batch: Batch) -> pa.Table:
    """A row for each eligible policy and tariff."""
    policies = batch.policies[batch.policies[ELIGIBLE].to_numpy(bool)].reset_index(drop=True)
    premium, std_error = premiums_and_errors(tariffs, policies, errors=level is not None)
    measures = [premium] if level is None else [premium, std_error, *interval(premium, std_error, level)]
    row, position = np.divmod(np.arange(premium.size, dtype=np.int32), len(tariffs))
    keys = [
        pa.DictionaryArray.from_arrays(row, pa.chunked_array([policies[ID]], pa.string()).combine_chunks()),
        pa.array([tariff.product for tariff in tariffs]).dictionary_encode().take(position),
        pa.array([tariff.method for tariff in tariffs]).dictionary_encode().take(position),
        policies[WHOLE_ISSUE_AGE].to_numpy(np.int32)[row],
    ]
    values = [pa.array(measure.T.ravel(), from_pandas=True) for measure in measures]
    return pa.table([*keys, *values], names=prices_schema(tariffs, level).names)
