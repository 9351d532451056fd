"""Expected paid days on real claims, against Kaplan-Meier with late entry: python -m benchmarks.sick_leave FOLDER

FOLDER holds sick_leave.csv.gz, which is `freptftempdis` of the R package CASdatasets written as CSV.
Age and sex are left out, so that fairltc and Kaplan-Meier describe the same average claim. Pay stops after three years.
"""

import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import fairltc
from fairltc.arrays import Floats

BANDS = ([0.25, 1, 2], "auto", [0.085, 0.17, 0.25, 0.5, 1, 2])  # the last are 1, 2, 3, 6, 12 and 24 months
MODELS: dict[str, dict[str, Any]] = {
    "Markov": {"formula": "1"},
    **{f"time_in_state: {bands}": {"formula": "C(time_in_state)", "time_in_state": bands} for bands in BANDS},
}
WAITS, YEAR_OLD, TERM, DAYS_A_YEAR = (30, 90, 180), 365, 3, 365.25
DATES = ["BirthDate", "OccurDate", "EntryDate", "ExitDate"]


def main(folder: Path) -> None:
    claims = read_claims(folder / "sick_leave.csv.gz")
    ending = daily_chances(claims)
    observed = paid_days(np.cumprod(1 - ending))
    print(f"Expected paid days on {len(claims):,} claims, and their ratios to Kaplan-Meier's\n")
    print(f"| | {' | '.join(f'after {wait} days' for wait in WAITS)} | a year-old claim |\n" + "|---" * 5 + "|")
    print(f"| Kaplan-Meier | {' | '.join(f'{days:.2f}' for days in observed)} |")
    # Fitted rates tend to Nelson-Aalen as bands narrow. It differs from Kaplan-Meier where many claims end on one day.
    rows = {"Nelson-Aalen": paid_days(np.exp(-np.cumsum(ending)))}
    rows |= {name: by_fairltc(claims, model) for name, model in MODELS.items()}
    for name, row in rows.items():
        pairs = zip(row, observed, strict=True)
        print(f"| {name} | {' | '.join(f'{days:.2f} ({days / seen:.3f})' for days, seen in pairs)} |")


def read_claims(path: Path) -> pd.DataFrame:
    """Without those that are seen before they began, or whose birth dates are not of working lives."""
    claims = pd.read_csv(path, usecols=[*DATES, "JobComebackType"], parse_dates=DATES[1:])
    born = claims["BirthDate"].str[:4].astype(int)
    claims = claims[(claims["EntryDate"] >= claims["OccurDate"]) & born.between(1945, 1987)]
    return claims.assign(BirthDate=pd.to_datetime(claims["BirthDate"])).reset_index(drop=True)


def daily_chances(claims: pd.DataFrame) -> Floats:
    """Of ending on each day on claim. One that ends on the day when it is first seen is at risk for a day."""
    entry, leaving = ((claims[name] - claims["OccurDate"]).dt.days.to_numpy() for name in ("EntryDate", "ExitDate"))
    ends = (claims["JobComebackType"] != "on-going").to_numpy()
    leaving, days = np.maximum(leaving, entry + ends), np.arange(1, round(TERM * DAYS_A_YEAR))
    at_risk = np.searchsorted(np.sort(entry), days) - np.searchsorted(np.sort(leaving), days)
    return np.bincount(leaving[ends])[days] / at_risk


def paid_days(outlasting: Floats) -> Floats:
    """From the share of claims that outlast each day."""
    still_open = np.append(1, outlasting)
    return np.array([*(still_open[wait:].sum() for wait in WAITS), still_open[YEAR_OLD:].sum() / still_open[YEAR_OLD]])


def by_fairltc(claims: pd.DataFrame, model: dict[str, Any]) -> Floats:
    """The single premiums of 1 a day, and the reserve of the claims that were a year old when last seen."""
    terms = {"while_in": {"sick": DAYS_A_YEAR}, "frequency": "continuous", "term": TERM, "interest": 0}
    history = {"start": "EntryDate", "end": "ExitDate", "since": "OccurDate", "to": "JobComebackType"}
    with tempfile.TemporaryDirectory() as folder:
        config = {
            "policies": {"birth_date": "BirthDate", "issue_date": "OccurDate"},
            "history": {"layout": "spells", "censored": ["on-going"], **history},
            "transitions": {"sick": ["recovered", "disabled"]},
            "model": model,
            "eligible": f"JobComebackType = 'on-going' and datediff(ExitDate, OccurDate) = {YEAR_OLD}",
            "products": {f"after_{wait}": terms | {"elimination": wait / DAYS_A_YEAR} for wait in WAITS},
            "valuation": "latest",
            "audit": {"holdout": 0},
            "runtime": "local",
            "output": {"path": folder, "skip": ["exposure", "cells"]},
        }
        run = fairltc.run(config, policies=claims)
        premiums = run.table("prices").groupby("product")["premium"].mean()
        return np.array([*(premiums[f"after_{wait}"] for wait in WAITS), run.table("reserves")["reserve"].mean()])


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
