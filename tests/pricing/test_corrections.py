"""Check figures are from Lindholm, Richman, Tsanakas and Wüthrich, Discrimination-free insurance pricing (2022)."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from fairltc.errors import FitError
from fairltc.fairness.postprocessing.mixture import Mixture
from fairltc.portfolio.batch import ELIGIBLE, ISSUE_AGE, Batch
from fairltc.portfolio.dataset import InMemory, add
from fairltc.pricing.corrections import correct, restore
from fairltc.pricing.premiums import premiums, quotes
from fairltc.pricing.tariff import tariffs
from fairltc.rates.tables.model import GivenTables
from tests.support.portfolios import CARE, as_policies, care_config

SEXES = [("woman",), ("man",)]
SMALL_CASE = {
    ("yes", "woman"): (32, 133),
    ("yes", "man"): (4, 24),
    ("no", "woman"): (28, 131),
    ("no", "man"): (48, 301),
}


class InHalves(InMemory):
    """Counts its passes, and adds up two batches as a cluster would."""

    passes = 0

    def total(self, kernel):
        type(self).passes += 1
        first = np.arange(self.size) < self.size // 2
        return add(kernel(self.batch.where(first)), kernel(self.batch.where(~first)))


def one_year_of_claims(costs, correction="none"):
    """Each claim moves a policy to the other of two states, so the price is cost × frequency."""
    graph = {"a": ["b"], "b": ["a"]}
    terms = {"interest": 0, "term": 1, "frequency": "continuous"}
    products = {name: {"on_entry": {"a": cost, "b": cost}, **terms} for name, cost in costs.items()}
    return care_config(
        "smoker", transitions=graph, products=products, sensitive="sex", fairness={"correction": correction}
    )


def frequencies(by_cell_and_age):
    rates = {(name, *key): rate for key, rate in by_cell_and_age.items() for name in ("a->b", "b->a")}
    return GivenTables.listed(["a->b", "b->a"], ["smoker", "sex"], rates)


def portfolio(cells, ages=40.0):
    people = pd.DataFrame(cells, columns=["smoker", "sex"]).astype("category")
    return InHalves(Batch(as_policies(people.assign(**{ISSUE_AGE: ages}))), {})


def small_case(correction, claims=SMALL_CASE):
    config = one_year_of_claims({"claims": 1}, correction)
    model = frequencies({(cell, 40): count / exposure for cell, (count, exposure) in claims.items()})
    data = portfolio([cell for cell, (_, exposure) in claims.items() for _ in range(exposure)])
    women = (data.batch.policies["sex"] == "woman").mean()
    return config, data, tariffs(config, {"discrimination_free": Mixture(model, ["sex"], SEXES, [women, 1 - women])})


@pytest.mark.parametrize(
    ("correction", "expected", "total", "digits"),
    [
        ("none", [0.200, 0.184], 110.77, 3),
        ("uniform", [0.20190, 0.18588], 112, 5),
        ("proportional", [0.20203, 0.18584], 112, 5),
        ("kl", [0.20240, 0.18570], 112, 5),
    ],
)
def test_the_small_case(correction, expected, total, digits):
    config, data, plain = small_case(correction)
    saved, notes = correct(config, data, plain)
    corrected = restore(plain, saved)
    prices = premiums(corrected, data.batch.policies)[0]
    assert prices[[0, -1]].round(digits).tolist() == expected
    assert prices.sum() == pytest.approx(total, abs=5e-3 if correction == "none" else 1e-9)
    assert len(notes) == (correction != "none")
    assert (premiums(restore(plain, json.loads(json.dumps(saved))), data.batch.policies) == prices).all()


def test_kl_moves_the_weight_on_women():
    saved, notes = correct(*small_case("kl"))
    assert round(saved["claims"]["weights"][0], 5) == 0.48335
    assert "woman 0.48335" in notes[0]


@pytest.mark.parametrize(
    ("smoker", "sex", "women", "published"),
    [
        ("no", "woman", None, [0.1737, 0.2381, 0.3063]),
        ("yes", "woman", None, [0.1903, 0.2571, 0.3247]),
        ("no", "man", None, [0.1451, 0.1699, 0.1979]),
        ("yes", "man", None, [0.1587, 0.1854, 0.2155]),
        ("no", "man", 0.45, [0.1579, 0.2006, 0.2276]),  # discrimination-free
        ("yes", "man", 0.45, [0.1729, 0.2177, 0.2441]),
        ("no", "man", 0.3, [0.1536, 0.1903, 0.2090]),  # unawareness: the share of women given smoking
        ("yes", "man", 0.8, [0.1840, 0.2427, 0.2954]),
    ],
)
def test_the_health_example(smoker, sex, women, published):
    ages, prices = range(15, 81), 0
    log_rates = {
        0.5: lambda age, smokes, woman: -40 + 38.5 * woman * (20 <= age <= 40),
        0.9: lambda age, smokes, woman: -2 + 0.004 * age + 0.1 * smokes + 0.2 * woman,
        0.1: lambda age, smokes, woman: -2 + 0.01 * age,
    }
    for cost, log_rate in log_rates.items():
        model = frequencies(
            {
                (cell, age): np.exp(log_rate(age, cell[0] == "yes", cell[1] == "woman"))
                for cell in SMALL_CASE
                for age in ages
            }
        )
        model = Mixture(model, ["sex"], SEXES, [women, 1 - women]) if women else model
        priced = tariffs(one_year_of_claims({"claims": cost}), {"method": model})
        prices += premiums(priced, portfolio([(smoker, sex)] * len(ages), ages).batch.policies)[0]
    assert np.round([prices.min(), prices.mean(), prices.max()], 4).tolist() == published


@pytest.mark.parametrize("correction", ["uniform", "proportional", "kl"])
def test_each_long_term_product_gets_its_own_total_over_eligible_policies(correction):
    rng, groups = np.random.default_rng(0), [("woman",), ("man",), ("other",), ("unweighted",)]
    care = {"while_in": {"disabled": 1}, "premium": {"while_in": "healthy"}, "interest": 0.03, "term": 9}
    products = {"care": care, "life": {"on_entry": {"dead": 1000}, "interest": 0.03, "term": 9}}
    config = care_config(
        "smoker", transitions=CARE, products=products, sensitive="sex", fairness={"correction": correction}
    )
    cells, names = [(smoker, *group) for smoker in ("yes", "no") for group in groups], config.states.transitions
    levels = {(name, cell): rng.uniform(0.05, 0.2) for name in names for cell in cells}
    model = GivenTables.listed(
        names, ["smoker", "sex"], {(*key, age): rate for key, rate in levels.items() for age in range(40, 49)}
    )
    data = portfolio([cells[each] for each in rng.choice([0, 0, 1, 2, 4, 5, 5, 6], 300)])
    data.batch.policies.loc[:160, ELIGIBLE] = False
    plain = tariffs(
        config, {"best_estimate": model, "discrimination_free": Mixture(model, ["sex"], groups, [0.5, 0.3, 0.2, 0])}
    )
    InHalves.passes = 0
    saved, _ = correct(config, data, plain)
    corrected = restore(plain, saved)
    totals = premiums(corrected, data.batch.policies[161:]).sum(1)
    assert_allclose(totals[1::2], totals[::2], rtol=1e-10)
    assert corrected[::2] == plain[::2]
    assert InHalves.passes <= (6 if correction == "kl" else 1)
    for product, change in saved.items() if correction == "kl" else ():
        tariff = next(each for each in plain[1::2] if each.product == product)
        alone = [replace(tariff, model=tariff.model.reweighted(row)) for row in np.eye(4)[:3]]
        slopes = np.diff(np.log(change["weights"][:3]) - np.log([0.5, 0.3, 0.2])) / np.diff(
            premiums(alone, data.batch.policies[161:]).sum(1)
        )
        assert slopes[0] == pytest.approx(slopes[1])
        assert change["weights"][3] == 0


# Each sex is mostly found where it is the cheaper one, so the best-estimate total is below that of either.
CROSSED = {("yes", "woman"): (0, 95), ("yes", "man"): (4.5, 5), ("no", "woman"): (1, 10), ("no", "man"): (0, 90)}


@pytest.mark.parametrize(
    ("correction", "message"), [("uniform", "negative. Use proportional"), ("kl", "runs from 10 to 90")]
)
def test_a_correction_that_cannot_be_made_is_an_error(correction, message):
    with pytest.raises(FitError, match=message):
        correct(*small_case(correction, CROSSED))


def test_a_saved_uniform_correction_never_quotes_a_negative_price():
    _, data, plain = small_case("uniform")
    quoted = quotes(restore(plain, {"claims": {"shift": -0.19}}), data.batch.policies.iloc[[0, -1]])
    assert quoted.premium[0, 0] > 0 and np.isnan(quoted.premium[0, 1])
    assert "makes its price negative" in quoted.reasons[0, 1]


@pytest.mark.parametrize("correction", ["uniform", "proportional", "kl"])
def test_prices_without_a_bias_stay_as_they_are(correction):
    for count in (0, 2):
        config, data, plain = small_case(correction, dict.fromkeys(SMALL_CASE, (count, 10)))
        assert_allclose(premiums(restore(plain, correct(config, data, plain)[0]), data.batch.policies), count / 10)
