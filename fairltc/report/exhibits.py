"""Summaries of the big tables, so that the report never reads a policy's row."""

import pandas as pd

from fairltc.arrays import Json
from fairltc.rows import Batches, Rows

_KEYS = ["product", "method", "state"]


def reserve_summary(reserves: Rows) -> Json:
    """The exhibit `reserves`: policies in force and their total reserve, by product, method and state."""
    parts = [part for partition in reserves.collect(_totals) for part in partition]
    return {"rows": pd.concat(parts).groupby(_KEYS, as_index=False).sum().to_dict("records") if parts else []}


def _totals(batches: Batches) -> list[pd.DataFrame]:
    sums = (
        batch.to_pandas().groupby(_KEYS, observed=True)["reserve"].agg(policies="size", total="sum")
        for batch in batches
    )
    return [part.reset_index().astype(dict.fromkeys(_KEYS, str)) for part in sums]
