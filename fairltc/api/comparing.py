"""What changed between two stored runs."""

import json
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from fairltc.api.display import Part, Shown
from fairltc.api.summary import group_means
from fairltc.arrays import Json
from fairltc.config.loading import as_settings, changed_keys, restored_config
from fairltc.store.runs import Store

_COEFFICIENTS_SHOWN = 15
_ROUNDING = 1e-9
_STEPS = (0.01, 0.05, 0.1, 0.2)
_SIZES = [
    f"by under {_STEPS[0]:.0%}",
    *(f"by {low:.0%} to {high:.0%}" for low, high in pairwise(_STEPS)),
    f"by {_STEPS[-1]:.0%} or more",
]
MOVES = [
    "only in the earlier",
    *(f"down {size}" for size in reversed(_SIZES)),
    "unchanged",
    *(f"up {size}" for size in _SIZES),
    "only in the later",
]


@dataclass(frozen=True, eq=False)
class Comparison(Shown):
    """Two runs side by side. Printed or displayed, it is a short summary.

    Attributes:
        earlier: the first run's id.
        later: the second's.
        settings: each setting that differs, with its `earlier` and `later` values as JSON.
        counts: rows and policies, with their `change`.
        coefficients: by method, transition and term. `std_errors` is the change, in the earlier run's standard errors.
        premiums: each group's mean premium by product and method, with its relative `change`.
        moves: by product and method, how many `policies` made each `move`, such as "up by 1% to 5%", with
            their total premium in the `earlier` and the `later` run. A row of several policies counts once.
    """

    earlier: str
    later: str
    settings: pd.DataFrame
    counts: pd.DataFrame
    coefficients: pd.DataFrame
    premiums: pd.DataFrame
    moves: pd.DataFrame

    def _parts(self) -> list[Part]:
        settings = (
            ("Settings that differ", self.settings) if len(self.settings) else ("The settings are the same.", None)
        )
        parts: list[Part] = [(f"From run {self.earlier} to run {self.later}", None), settings]
        parts += [("Data", _formatted(self.counts, ",.0f", change="+,.0f")), self._coefficient_part()]
        if len(self.premiums):
            places = ",.2f" if self.premiums["earlier"].min() >= 100 else ",.4f"
            means = _formatted(self.premiums, places, change="+.2%")
            parts.append(("Mean premiums, of each run's own policies", means))
        for product, rows in self.moves.groupby("product", sort=False):
            table = rows.pivot(index="move", columns="method", values="policies").rename_axis(index=None, columns=None)
            shown = _formatted(table.loc[[move for move in MOVES if move in table.index]].fillna(0), ",.0f")
            totals = rows.dropna().groupby("method")[["earlier", "later"]].sum().reindex(shown.columns)
            change = (totals["later"] / totals["earlier"] - 1).rename("change").to_frame()
            shown.loc["total premium of those in both"] = _formatted(change, "+.2%")["change"]
            parts.append((f"Policies of {product}, by the move in their premium", shown))
        return parts

    def _coefficient_part(self) -> Part:
        moved = self.coefficients[~np.isclose(self.coefficients["earlier"], self.coefficients["later"], _ROUNDING, 0)]
        if moved.empty:
            return "The coefficients are the same.", None
        # Terms that only one run has come last, so that they cannot crowd out those that moved.
        order = np.argsort(-moved["std_errors"].abs().fillna(0).to_numpy(), kind="stable")
        scope = f": the {_COEFFICIENTS_SHOWN} that moved most, of {len(moved):,}" * (len(moved) > _COEFFICIENTS_SHOWN)
        return f"Coefficients{scope}", _formatted(moved.iloc[order[:_COEFFICIENTS_SHOWN]], ".5g", std_errors="+.2f")


def compare_runs(store: Store, earlier: str, later: str) -> Comparison:
    rows = [store.run(earlier), store.run(later)]
    configs = [restored_config(row["config"]) for row in rows]

    def tables(name: str) -> Iterator[pd.DataFrame]:
        return (store.read(name, run_id).read_all().to_pandas() for run_id in (earlier, later))

    then, now = (
        dict(_flat(as_settings(own) | {"model_run_id": row["model_run_id"]}))
        for own, row in zip(configs, rows, strict=True)
    )
    changed = {key: [then.get(key, ""), now.get(key, "")] for key in changed_keys(then, now)}
    settings = pd.DataFrame(changed.values(), list(changed), ["earlier", "later"])

    counts = _side_by_side(*(pd.Series(_counts(row)) for row in rows))
    counts["change"] = counts["later"] - counts["earlier"]

    before, after = (table.set_index(["method", "transition", "term"]) for table in tables("coefficients"))
    coefficients = _side_by_side(before["estimate"], after["estimate"])
    coefficients["std_errors"] = (coefficients["later"] - coefficients["earlier"]) / before["std_error"].reindex(
        coefficients.index
    )

    means = (
        group_means(*pair).query("measure == 'mean_premium'") for pair in zip(configs, tables("audit"), strict=True)
    )
    premiums = _side_by_side(*(own.set_index(["product", "method", "group"])["value"] for own in means))
    premiums["change"] = premiums["later"] / premiums["earlier"] - 1
    return Comparison(earlier, later, settings, counts, coefficients, premiums, _moves(store, earlier, later))


def _flat(settings: Json, prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in settings.items():
        if isinstance(value, dict) and key != "transitions":  # whose order has a meaning
            yield from _flat(value, f"{prefix}{key}.")
        elif value is not None:
            yield prefix + key, json.dumps(value, ensure_ascii=False)


def _counts(row: Json) -> dict[str, int]:
    return {name: count for name, count in row.items() if name.startswith(("rows_", "policies_"))}


def _side_by_side(earlier: pd.Series, later: pd.Series) -> pd.DataFrame:
    keys = earlier.index.append(later.index).unique()
    return pd.DataFrame({"earlier": earlier.reindex(keys), "later": later.reindex(keys)})


def _moves(store: Store, earlier: str, later: str) -> pd.DataFrame:
    """Policies are matched by id. DuckDB spills to disk what does not fit in memory."""
    import duckdb

    gap = "abs(b.premium - a.premium)"
    size = " + ".join(f"({gap} >= {step - _ROUNDING} * a.premium)::int" for step in _STEPS)
    query = f"""
        SELECT product, method, CASE
            WHEN b.premium IS NULL THEN 0
            WHEN a.premium IS NULL THEN {len(MOVES) - 1}
            WHEN {gap} <= {_ROUNDING} * a.premium THEN {MOVES.index("unchanged")}
            ELSE {MOVES.index("unchanged")} + sign(b.premium - a.premium) * (1 + {size})
        END AS move, count(*) AS policies, sum(a.premium) AS earlier, sum(b.premium) AS later
        FROM a FULL JOIN b USING (policy_id, product, method) GROUP BY ALL ORDER BY ALL
    """
    with tempfile.TemporaryDirectory() as spill, duckdb.connect(config={"temp_directory": spill}) as engine:
        engine.register("a", store.read("prices", earlier))
        engine.register("b", store.read("prices", later))
        moves = engine.sql(query).df()
    return moves.assign(move=[MOVES[move] for move in moves["move"]])


def _formatted(table: pd.DataFrame, usual: str, **formats: str) -> pd.DataFrame:
    def text(value: Any, name: str) -> str:
        if pd.isna(value):
            return "-"
        return format(value, formats.get(name, usual)) if value else "0"

    return pd.DataFrame({name: [text(value, name) for value in table[name]] for name in table}, table.index)
