"""Whole jobs on a book with names and ZIP codes, in which few policies state a group."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import fairltc
from fairltc.errors import DataError
from fairltc.portfolio.batch import ID
from tests.support.jobs import assert_same_rows
from tests.support.unknown_groups import GROUPS, SHARES, as_frames, job_settings, known_book

RACES = ["White", "Black", "Hispanic"]
SURNAMES, ZIPS = ["Quillfeather", "Oyelaran", "Zubizarreta"], ["48201", "73160", "96813"]
CHANCES = np.full((3, 3), 0.1) + 0.7 * np.eye(3)  # of each surname, and of each ZIP code, in each group
PRIVATE = ["surname", "zip"]


@pytest.fixture(scope="module")
def book():
    policies, spells = as_frames(known_book(2000))
    group, rng = policies["group"].map(GROUPS.index), np.random.default_rng(0)
    for column, values in zip(PRIVATE, (SURNAMES, ZIPS), strict=True):
        policies[column] = np.take(values, (rng.random((len(group), 1)) > CHANCES.cumsum(axis=1)[group]).sum(axis=1))
    policies.loc[1, PRIVATE] = "Unlistedname", "00000"
    policies["group"] = pd.Series(np.take(RACES, group)).where(policies.index % 5 == 0)
    return {"policies": policies, "history": spells}


@pytest.fixture(scope="module")
def settings(tmp_path_factory):
    folder, bisg = tmp_path_factory.mktemp("tables"), {}
    for column, values in zip(PRIVATE, (SURNAMES, ZIPS), strict=True):
        pd.DataFrame(CHANCES.T * SHARES * 1000, values, RACES).to_csv(folder / f"{column}.csv", index_label="key")
        bisg |= {column: column, f"{column}_table": str(folder / f"{column}.csv")}
    fairness = {"unknown": "infer", "bisg": bisg, "pool": {"Hispanic": ["Asian", "Native", "Multiple"]}}
    model = {"formula": "age + income", "sample": 1500}  # so that the last steps are passes over the runtime's batches
    return job_settings(fairness=fairness | {"reference_ages": [65]}, model=model, intervals=0.95)


@pytest.fixture(scope="module")
def place(tmp_path_factory):
    return tmp_path_factory.mktemp("local")


@pytest.fixture(scope="module")
def run(book, settings, place):
    return fairltc.run(settings, place, **book)


def test_each_runtime_gives_the_same_tables_and_quotes_equal_prices(runtime_name, run, book, settings, tmp_path):
    own = run if runtime_name == "local" else fairltc.run(settings | {"runtime": runtime_name}, tmp_path, **book)
    assert own.counts["policies_accepted"] == 2000 and not own.warnings
    for table in ("coefficients", "memberships", "prices"):
        assert_same_rows(own.table(table), run.table(table), rtol=1e-6)
    assert_same_rows(own.quote(book["policies"]).prices, own.table("prices"))


def test_memberships_give_the_weights_of_the_audit(run, book):
    table = run.table("memberships").astype({ID: int})
    prior, chance = (table.pivot(index=ID, columns="group", values=name)[RACES] for name in ("prior", "probability"))
    policies = book["policies"]
    stated = policies["group"].dropna()
    np.testing.assert_array_equal(chance.loc[stated.index], pd.get_dummies(stated)[RACES])
    np.testing.assert_allclose(chance.sum(axis=1), 1)
    by_bayes = SHARES * CHANCES[SURNAMES.index(policies.surname[2])] * CHANCES[ZIPS.index(policies.zip[2])]
    assert prior.loc[2].to_numpy() == approx(by_bayes / by_bayes.sum())
    assert prior.loc[1].to_numpy() == approx(SHARES, abs=0.03)

    blind = run.table("prices").query("method == 'blind'").astype({ID: int}).set_index(ID)["premium"]
    means = run.table("audit").query("method == 'blind' and measure == 'mean_premium' and reference_age.isna()")
    assert means.set_index("group")["value"][RACES].to_numpy() == approx((blind @ chance / chance.sum()).to_numpy())


def test_no_name_or_zip_code_is_stored(run, place):
    files = [path for path in place.rglob("*") if path.is_file()]
    tables = [pd.read_parquet(path).select_dtypes(object).to_csv() for path in files if path.suffix == ".parquet"]
    others = [path.read_text(encoding="utf-8") for path in files if path.suffix != ".parquet"]
    assert any("by_membership" in text for text in tables) and any("<html" in text for text in others)
    words = pd.Series([*tables, *others]).str.contains(
        rf"(?i)(?<![\w.])(?:{'|'.join([*SURNAMES, *ZIPS, 'Unlistedname'])})\b"
    )
    assert not words.any()


def test_the_report_says_what_was_inferred_from_what_and_on_which_assumptions(run, place):
    [page] = (path.read_text(encoding="utf-8") for path in place.rglob("report.html"))
    for words in (
        "For 1,600 of 2,000 policies, group is not known. It was inferred from names and places",
        "a name and a place say nothing of health, or of the rating factors",
        "How well the priors are calibrated",
        "Surname blank, or not in the table",
    ):
        assert words in page


def test_only_the_best_estimate_reads_a_name_a_place_or_a_group(run, book):
    applicants = book["policies"][:20].assign(group=None)
    named = run.quote(applicants).prices
    bare = run.quote(applicants[["id", "issue_age", "income"]])
    assert bare.refused.empty and "from their rating factors alone" in " ".join(bare.notes)
    unchanged = (named["premium"] == bare.prices["premium"]).groupby(named["method"]).all()
    assert unchanged.to_dict() == {"best_estimate": False, "blind": True, "discrimination_free": True}


def test_probabilities_with_no_column_for_the_group_and_memberships_skipped(book, tmp_path):
    output = {"format": "parquet", "skip": ["exposure", "cells", "memberships"]}
    settings = job_settings(output=output, audit={"holdout": 0.2})
    settings["fairness"] = settings["fairness"] | {"correction": "kl"}
    run = fairltc.run(settings, tmp_path, **book | {"policies": book["policies"].drop(columns="group")})
    assert any("group was inferred for 2,000 of 2,000 policies, from priors in p_A" in note for note in run.notes)
    assert not list(tmp_path.rglob("memberships*")) and set(run.table("holdout")["method"]) == set(
        run.config.priced_methods
    )
    totals = run.table("prices").groupby("method")["premium"].sum()
    assert totals["discrimination_free"] == approx(totals["best_estimate"])


def test_no_priors_and_nobody_stated_is_refused(book, tmp_path):
    nobody = book | {"policies": book["policies"].assign(group="")}
    with pytest.raises(DataError, match="no policy states its group, and there are no priors"):
        fairltc.run(job_settings(fairness={"unknown": "infer"}), tmp_path, **nobody)
