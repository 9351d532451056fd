"""The tables of `frames`, turned into what kernels take."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fairltc.arrays import Ints
from fairltc.portfolio.batch import ID, Batch, Covariate
from fairltc.portfolio.frames import PARTS, SPELLS, STAYS, one_array
from fairltc.portfolio.levels import look_up, numbered


@dataclass(frozen=True)
class Decoder:
    """It travels to executors."""

    covariates: Mapping[str, tuple[str, Covariate]]  # by field: the name, and the covariate

    def batch(self, table: pa.Table) -> Batch:
        flat = {name: one_array(table[name]) for name in table.column_names}
        policies = pd.DataFrame(
            dict(self._decoded(name, column) for name, column in flat.items() if not name.startswith((SPELLS, STAYS))),
            copy=False,
        )
        histories = {"spells": self._unnested(flat, SPELLS), "stays": self._unnested(flat, STAYS)}
        return Batch(policies, **{name: rows for name, rows in histories.items() if rows is not None})

    def _unnested(self, columns: Mapping[str, pa.Array], prefix: str) -> pd.DataFrame | None:
        arrays = {name.removeprefix(prefix): column for name, column in columns.items() if name.startswith(prefix)}
        if not arrays:
            return None
        rows = {"_policy": pc.list_parent_indices(arrays["start"]).to_numpy()}
        for part, column in arrays.items():
            name, values = self._decoded(part, column.flatten())
            if part in PARTS[prefix]:
                rows[f"_{part}"] = values.astype(np.int64) if part in ("state", "to") else values
            else:
                rows[name] = values if part in self.covariates else values.astype(float)
        return pd.DataFrame(rows, copy=False)

    def _decoded(self, field: str, column: pa.Array) -> tuple[str, Any]:
        if field == ID:
            return ID, pd.arrays.ArrowStringArray(column)
        name, covariate = self.covariates.get(field, (field, None))
        if covariate and covariate.kind == "category":
            return name, _categorical(_codes(column, covariate), covariate)
        return name, column.to_numpy(zero_copy_only=False)


def _codes(spellings: pa.Array, covariate: Covariate) -> Ints:
    """A batch is packed before the commonest spelling of each level is known, so it keeps its own."""
    encoded = pc.dictionary_encode(spellings)
    found = look_up(encoded.dictionary, numbered(covariate.levels), covariate.keeps_case)
    positions = pa.array(found, from_pandas=True).cast(pa.int16())
    return positions.take(encoded.indices).fill_null(-1).to_numpy()


def _categorical(codes: Ints, covariate: Covariate) -> pd.Categorical:
    return pd.Categorical.from_codes(codes, pd.Index(covariate.levels, dtype=object), validate=False)
