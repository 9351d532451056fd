"""A counted row gives what its copies would, and grouped experience what its histories would."""

import numpy as np
import pytest

from fairltc.errors import FitError
from fairltc.portfolio.batch import CELL_EVENTS, COUNT, Batch
from fairltc.portfolio.dataset import InMemory
from fairltc.rates.design.quantiles import quantiles
from tests.support.boosting import bent_portfolio
from tests.support.portfolios import care_portfolio
from tests.support.regressions import as_cells, assert_same_fit, assert_trained_on_the_glms_data, fit

DATA = care_portfolio(700)
CELLS = as_cells(DATA, ["sex", "group"])


def counted_and_copied(data):
    """Copies keep their key, so that they are held out together."""
    policies, spells = data.batch.policies, data.batch.spells
    lives = np.where(policies["bmi"] > 29, 4, 1 + (policies["sex"] == "M"))
    copies = policies.loc[policies.index.repeat(lives)].reset_index(names="original")
    copied = copies[["original"]].reset_index(names="_policy").merge(spells.rename(columns={"_policy": "original"}))
    batches = Batch(policies.assign(**{COUNT: lives}), spells), Batch(copies, copied.drop(columns="original"))
    return [InMemory(batch, data.covariates) for batch in batches]


@pytest.mark.parametrize(
    ("formula", "model"),
    [
        ("age * sex + bmi + age:income", {"contributions": True}),
        ("age + group + bmi", {"ridge": 50}),
        ("age + bmi", {"ridge": 50, "engine": "statsmodels"}),
        ("age + bmi", {"sample": 300}),
        ("age + s(bmi, k=6)", {"kind": "gam"}),
    ],
    ids=str,
)
def test_counts_give_the_estimates_and_errors_of_copies(formula, model):
    assert_same_fit(*(fit(data, formula, **model) for data in counted_and_copied(DATA)))


def test_counts_grow_the_trees_that_copies_do():
    data, model = bent_portfolio(3000), {"kind": "boosted", "boosted": {"trees": 10}}
    counted, copied = (fit(each, "age + bmi", **model).model for each in counted_and_copied(data))
    ours, theirs, line = (
        np.log(each.rates(data.batch.policies, np.array([70]))[:, 0, 0]) for each in (counted, copied, copied.base)
    )
    assert (ours - theirs).std() < 1e-4 * (theirs - line).std()


@pytest.mark.parametrize(
    ("formula", "model"),
    [
        ("age * sex + group", {"contributions": True}),
        ("age + sex", {"engine": "statsmodels"}),
        ("age + sex", {"sample": 200}),
    ],
    ids=str,
)
def test_cells_give_the_fit_of_their_histories(formula, model):
    assert_same_fit(fit(CELLS, formula, **model), fit(DATA, formula, **model))


@pytest.mark.parametrize("data", [CELLS, counted_and_copied(DATA)[0]], ids=["cells", "counts"])
def test_trees_and_networks_weigh_each_row_as_the_glm_does(data):
    assert_trained_on_the_glms_data(data, fit(data, "age + sex"))


def test_a_level_whose_cells_have_no_events_is_named():
    policies, spells = CELLS.batch.policies, CELLS.batch.spells
    none = spells.assign(**{CELL_EVENTS: spells[CELL_EVENTS].mask(policies["group"] == "B", 0)})
    with pytest.raises(FitError, match="has no events where group is 'B'"):
        fit(InMemory(Batch(policies, none), CELLS.covariates), "age + group")


def test_quantiles_are_those_of_the_repeated_values():
    rng, shares = np.random.default_rng(0), np.linspace(0, 1, 23)
    values, lives = rng.normal(size=40), rng.integers(0, 5, 40)
    lives[values.argmax()] = 1
    np.testing.assert_allclose(quantiles(values, lives, shares), np.quantile(np.repeat(values, lives), shares))
