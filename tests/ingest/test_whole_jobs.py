"""One book, kept in different ways, gives one result."""

import numpy as np
import pandas as pd
import pytest

import fairltc
from tests.support.jobs import assert_same_rows, command
from tests.support.validation import CARE, DATED

CLAIMS = {"layout": "claims", "start": "first", "end": "last", "end_included": True, "exit": "exit", "exit_to": "why"}
SIZE = 400


@pytest.fixture(scope="module")
def book():
    """A row for each policy, with at most one claim, and a count."""
    rng = np.random.default_rng(0)
    issued = np.datetime64("2005-01-01") + rng.integers(1500, size=SIZE)
    lasts, claims, never = rng.integers(400, 3500, SIZE), rng.random(SIZE) < 0.6, np.datetime64("NaT")
    why = rng.choice(["D", "L", "A"], SIZE)
    return pd.DataFrame({
        "id": range(SIZE),
        "born": issued - rng.integers(21_000, 27_000, SIZE),
        "issued": issued,
        "exit": np.where(why == "A", never, issued + lasts),
        "why": why,
        "first": np.where(claims, issued + lasts // 3, never),
        "last": np.where(claims & (rng.random(SIZE) < 0.5), issued + lasts // 2, never),
        "sex": rng.choice(["F", "M"], SIZE),
        "plan": rng.choice(["a", "A"], SIZE),
        "lives": rng.integers(1, 4, SIZE),
        "daily": np.where(np.arange(SIZE) < 10, np.nan, 100),
    })  # fmt: skip


def settings(count="lives", **changes):
    return {
        "runtime": "local",
        "policies": {"id": "id", "count": count, "case_sensitive": ["plan"], **DATED},
        "history": CLAIMS | {"codes": {"D": "dead"}, "censored": ["L", "A"]},
        "transitions": CARE,
        "age_basis": "nearest",
        "study": {"end": "2019-12-31"},
        "model": {"formula": "age + duration + year + plan", "contributions": False},
        "sensitive": "sex",
        "methods": ["best_estimate", "discrimination_free"],
        "products": {
            "care": {"while_in": {"disabled": "daily"}, "interest": 0.03, "term": 10},
            "life": {"on_entry": {"dead": 1000}, "interest": 0.03, "term": 10},
        },
    } | changes


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("counted")


@pytest.fixture(scope="module")
def counted(book, folder):
    return fairltc.run(settings(), folder, policies=book)


def test_a_runs_own_cells_give_its_coefficients_and_prices(book, counted, folder, tmp_path):
    (tmp_path / "cells.csv").write_text(command("export", folder, "cells").out)
    history = {"layout": "cells", "source": str(tmp_path / "cells.csv")}
    again = fairltc.run(settings(history=history, study={}), tmp_path / "out", policies=book)
    for table in ("coefficients", "prices"):
        assert_same_rows(counted.table(table), again.table(table), rtol=1e-7)
    assert any("what needs individual histories: holdout" in note for note in again.notes)


def test_a_counted_row_gives_what_its_copies_do(book, counted, tmp_path):
    copies = book.loc[book.index.repeat(book["lives"])]
    ids = copies["id"] + SIZE * copies.groupby("id").cumcount()
    each = fairltc.run(settings(count=None), tmp_path, policies=copies.assign(id=ids))
    for table in ("cells", "coefficients"):
        assert_same_rows(counted.table(table), each.table(table), rtol=1e-7)
    prices = each.table("prices")
    assert_same_rows(counted.table("prices"), prices[prices["policy_id"].astype(int) < SIZE], rtol=1e-7)


def test_levels_that_differ_by_case_are_fitted_apart(counted):
    assert set(counted.table("cells")["plan"]) == {"a", "A"}


def test_a_blank_amount_costs_a_policy_only_the_products_that_use_it(counted):
    priced = counted.table("prices").dropna(subset="premium").groupby("product")["policy_id"].nunique()
    assert priced.to_dict() == {"care": SIZE - 10, "life": SIZE}
