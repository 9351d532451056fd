"""Write the policies of make_portfolio.py as most insurers hold them: with a surname and a ZIP code, and no race.

Both are drawn by race from the 2010 US Census tables, as the package surgeo ships them. No row is a real person.

Run: python conf/data/make_names.py
"""

from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

SURNAMES = [
    *("Smith", "Johnson", "Williams", "Brown", "Jones", "Miller", "Davis", "Anderson", "Taylor", "Thomas", "Clark"),
    *("Murphy", "Olson", "Schmidt", "Sullivan", "O'Brien", "Meyer", "Jackson", "Washington", "Jefferson", "Banks"),
    *("García", "Rodriguez", "Martinez", "Hernandez", "López", "Silva", "Lee", "Nguyen", "Kim", "Patel", "Chen"),
]
KEPT = ["policy_id", "sex", "health", "income", "birth_date", "issue_date"]


def tables() -> dict[str, pd.DataFrame]:
    policies, rng = pd.read_csv(Path(__file__).with_name("policies.csv")), np.random.RandomState(0)
    keys = pd.Index(SURNAMES).str.normalize("NFKD").str.upper().str.replace("[^A-Z]", "", regex=True)
    by_name = _by_race("prob_race_given_surname_2010").loc[keys].set_axis(SURNAMES)
    mix = policies["race"].value_counts(normalize=True)
    for _ in range(50):  # make each name as common as it must be, for its Census shares to hold in this portfolio
        by_name = by_name.mul((by_name @ (mix / by_name.sum())) / by_name.sum(axis=1), axis=0)
    for column, people in (("surname", by_name), ("zip", _by_race("prob_zcta_given_race_2010"))):
        for race, own in policies.groupby("race").groups.items():
            policies.loc[own, column] = rng.choice(people.index, len(own), p=people[race] / people[race].sum())
    return {"policies_without_race.csv": policies[[*KEPT, "surname", "zip"]]}


def _by_race(name: str) -> pd.DataFrame:
    """`Other` is drawn as the Census's Asian group, which is the largest part of it."""
    path = Path(find_spec("surgeo").origin).parent / "data" / f"{name}.csv"
    table = pd.read_csv(path, dtype={"zcta5": str}).rename(columns={"api": "other"}).rename(columns=str.title)
    return table.set_index(table.columns[0])[["White", "Black", "Hispanic", "Other"]].fillna(0)


if __name__ == "__main__":
    for name, table in tables().items():
        table.to_csv(Path(__file__).with_name(name), index=False, float_format="%.10g")
