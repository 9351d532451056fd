"""A calendar trend and a select period, from dated records to coefficients."""

import numpy as np
import pandas as pd

import fairltc
from fairltc.config.loading import load_config

TRUTH = {"age": 0.07, "year": -0.03, "I(duration<2)": -0.7}


def dated_lives(size):
    """Deaths drawn week by week, with pandas' calendar."""
    rng = np.random.default_rng(0)
    issue = pd.Timestamp("1995-01-01") + pd.to_timedelta(rng.integers(15 * 365, size=size), "D")
    birth = issue - pd.to_timedelta(rng.integers(60 * 365, 85 * 365, size), "D")
    death = np.full(size, np.datetime64("NaT", "ns"))
    for day in pd.date_range("1995-01-01", "2019-12-25", freq="7D"):
        age, duration = (
            (day.to_datetime64() - since.to_numpy()) / np.timedelta64(1, "D") / 365.25 for since in (birth, issue)
        )
        effects = np.array([np.floor(age) - 75, np.full(size, day.year - 2005), duration < 2])
        dies = rng.random(size) < 0.05 * np.exp(list(TRUTH.values()) @ effects) * 7 / 365.25
        death[dies & (duration >= 0) & np.isnat(death)] = day
    return pd.DataFrame({"birth": birth, "issue": issue, "end": death, "to": np.where(np.isnat(death), "", "dead")})


def test_both_are_recovered(tmp_path):
    config = load_config({
        "policies": {"birth_date": "birth", "issue_date": "issue"},
        "history": {"start": "issue", "end": "end", "to": "to"},
        "study": {"end": "2019-12-31"},
        "transitions": {"alive": ["dead"]},
        "model": {"formula": " + ".join(TRUTH)},
        "products": {"life": {"on_entry": {"dead": 1}, "interest": 0}},
    })  # fmt: skip
    run = fairltc.run(config, tmp_path, policies=dated_lives(15_000))
    assert {"duration", "year"} <= set(run.table("exposure")) & set(run.table("cells"))
    for found, truth in zip(run.table("coefficients")[1:].itertuples(), TRUTH.values(), strict=True):
        assert abs(found.estimate - truth) < 3 * found.std_error < abs(truth) / 3, found
