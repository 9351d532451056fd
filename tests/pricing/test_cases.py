"""The kernels against reference cases, whose values were computed elsewhere."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from fairltc.config.loading import load_config
from fairltc.portfolio.batch import ID, NOT_IN_FORCE, VALUATION_STATE
from fairltc.pricing.book.reserves import reserves
from fairltc.pricing.contracts.checks import check_products
from fairltc.pricing.premiums import premiums
from fairltc.pricing.projection import project
from fairltc.pricing.tariff import tariffs
from fairltc.rates.tables.model import GivenTables
from tests.support.portfolios import as_policies
from tests.support.pricing import Gompertz, in_force, people, tariff_of


def read_case(folder):
    config = load_config(folder / "config.yaml")
    check_products(config)
    rows = pd.read_csv(config.model.source.path)
    matched = [name for name in rows if name not in ("transition", "age", "rate")]
    rates = {(row["transition"], tuple(row[matched]), row["age"]): row["rate"] for _, row in rows.iterrows()}
    given = pd.read_csv(folder / "policies.csv", dtype={"id": str})
    model = GivenTables.listed(config.states.transitions, matched, rates)
    return tariffs(config, {"best_estimate": model}), as_policies(given).assign(**{ID: given["id"]})


@pytest.mark.parametrize("case", ["life_table", "published_rates", "contract_terms", "in_force", "sickness_death"])
def test_prices(shared, case):
    priced, policies = read_case(shared / "cases" / case)
    found = pd.DataFrame(premiums(priced, policies), [tariff.product for tariff in priced], policies[ID])
    expected = pd.read_csv(shared / "cases" / case / "expected/prices.csv", dtype={ID: str})
    assert len(expected) > 0
    for row in expected.to_dict("records"):
        assert found.loc[row["product"], row[ID]] == pytest.approx(row["premium"], rel=row.get("tolerance", 1e-10))


@pytest.mark.parametrize("case", ["in_force", "between_anniversaries"])
def test_reserves(shared, case):
    folder = shared / "cases" / case
    priced, policies = read_case(folder)
    spells, number = pd.read_csv(folder / "spells.csv"), priced[0].states.states.index
    stays, issued = {name: [] for name in policies[ID]}, policies.set_index(ID)["issue_age"]
    for name, origin, target, start, end in spells.itertuples(index=False):
        start, end = start - issued[name], end - issued[name]
        stays[name] += [(number(origin), start, end)] + ([(number(target), end, end)] if pd.notna(target) else [])
    batch = in_force(policies, list(stays.values()))
    batch.policies.loc[batch.policies[VALUATION_STATE] == number("dead"), VALUATION_STATE] = NOT_IN_FORCE
    found, expected = (
        frame.sort_values([ID, "product"], ignore_index=True)
        for frame in (pd.DataFrame(reserves(priced, batch).to_pydict()), pd.read_csv(folder / "expected/reserves.csv"))
    )
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, rtol=1e-10, atol=0)


def test_expected_years_of_the_published_models(shared):
    folder = shared / "data/hrs_published"
    published, expected = pd.read_csv(folder / "three_state.csv"), pd.read_csv(folder / "expected_years.csv")
    assert len(expected) == 8
    for row in expected.itertuples():
        fit = published[(published["study"] == row.study) & (published["model"] == row.model)]
        fit = fit.set_index(["from_state", "to_state"]).loc[[("H", "F"), ("H", "D"), ("F", "H"), ("F", "D")]]
        # Age is in decades from 65, and time in decades from 1997. The start is in 1998.
        at_60 = fit["intercept"] - fit["age"] / 2 + fit["time"] * (61 - row.start_age) / 10
        model = Gompertz(np.column_stack([np.exp(at_60), (fit["age"] + fit["time"]) / 10, fit["female"]]))
        policy = people(row.start_age, risk=[float(row.sex == "Female")])
        chances = project(tariff_of(model=model, while_in={"disabled": 1}), policy).probabilities
        years = chances.sum() - chances.iloc[0] / 2  # the authors' convention
        recomputed = [row.recomputed_healthy_years, row.recomputed_disabled_years]
        assert_allclose(years[["healthy", "disabled"]], recomputed, atol=5e-5, rtol=0)
