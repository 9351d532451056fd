"""Looking rates up in a select table with improvement, against joining the same table in pandas."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from benchmarks.harness import Comparison, in_turn
from fairltc.portfolio.batch import ISSUE_YEAR, WHOLE_ISSUE_AGE
from fairltc.rates.tables.grid import Entries
from fairltc.rates.tables.table import TransitionTable

POLICIES = 100_000
AGES = np.arange(60, 100)


def run() -> Iterator[Comparison]:
    rng = np.random.default_rng(0)
    index = pd.MultiIndex.from_product([["F", "M"], range(30, 61), range(70)], names=["sex", "issue_age", "duration"])
    q = pd.Series(rng.uniform(0.001, 0.2, len(index)), index)
    rows = index.to_frame()
    clocks = {name: rows[name].to_numpy(float) for name in ("issue_age", "duration")}
    entries = Entries(q.to_numpy(), clocks, {"sex": rows["sex"].tolist()})
    table = TransitionTable("alive->dead", "table", entries, "q", improvement=0.01, base_year=2000)
    sex = pd.Categorical.from_codes(rng.integers(2, size=POLICIES), ["F", "M"])
    issue_age, issue_year = rng.integers(30, 61, POLICIES), rng.integers(2000, 2020, POLICIES)
    policies = pd.DataFrame({"sex": sex, WHOLE_ISSUE_AGE: issue_age, ISSUE_YEAR: issue_year})

    def joined() -> np.ndarray:
        duration = AGES - issue_age[:, None]
        wanted = pd.MultiIndex.from_arrays([sex.repeat(len(AGES)), issue_age.repeat(len(AGES)), duration.ravel()])
        listed = q.reindex(wanted).to_numpy().reshape(duration.shape)
        return -np.log1p(-listed * 0.99 ** (issue_year[:, None] + duration - 2000))

    np.testing.assert_allclose(table.rates(policies, AGES), joined(), rtol=1e-12)
    seconds = in_turn(lambda: table.rates(policies, AGES), joined)
    yield Comparison(f"select rates of {POLICIES:,} policies at {len(AGES)} ages", "a join in pandas", *seconds)
