"""What a network reads, and how histories are laid out for it. Nothing here trains."""

import numpy as np
import pytest

from fairltc.config.formula import CLOCKS
from fairltc.config.formula_parser import parse_formula
from fairltc.errors import FitError
from fairltc.rates.glm.fitting import fit_log_linear
from fairltc.rates.networks.inputs import Inputs, split_formula
from fairltc.rates.networks.minibatches import Observed
from tests.support.portfolios import care_config, care_portfolio


@pytest.fixture(scope="module")
def data():
    return care_portfolio(1500)


@pytest.mark.parametrize(
    ("formula", "covariates", "timing"),
    [
        ("age * sex + log(bmi)", "sex + log(bmi)", "age"),
        ("s(age) + s(bmi, k=5) + s(log(income), k=5) + bmi", "bmi + I(log(income))", "age"),
        ("I(age * bmi) + C(sex) + C(duration)", "sex + bmi", "duration + age"),
        ("log(age) + I(age * bmi)", "bmi", "log(age)"),
        ("1", "1", "1"),
    ],
)
def test_a_formula_splits_into_covariates_and_timing(formula, covariates, timing):
    assert split_formula(parse_formula(formula), CLOCKS) == (parse_formula(covariates), parse_formula(timing))


def test_inputs_ignore_units_and_a_wild_value(data):
    def scaled(income):
        batch = type(data.batch)(data.batch.policies.assign(income=income))
        return Inputs.learn([parse_formula("income")], data.covariates, batch).values(batch.policies)[0]

    income = data.batch.policies["income"].to_numpy()
    np.testing.assert_allclose(scaled(1e6 * income + 1e9), scaled(income), atol=1e-9)
    wild = scaled(np.r_[1e9, income[1:]])
    np.testing.assert_allclose(wild[1:], scaled(income)[1:], atol=0.01)
    assert wild[0] < 50


def test_an_undefined_input_is_refused(data):
    with pytest.raises(FitError, match=r"log\(income\) is not a finite number"):
        Inputs.learn([parse_formula("bmi + log(income)")], data.covariates, data.batch)


def test_the_likelihood_of_the_pieces_is_the_glms(data):
    config = care_config()
    glm = fit_log_linear(config, data, {"glm": config.formulas(sensitive=False)})["glm"]
    for ours, theirs in zip(Observed(data.batch, config.states).fits(glm.model, 1, True), glm.transitions, strict=True):
        assert ours.events == theirs.events
        assert (ours.exposure, ours.log_likelihood) == pytest.approx((theirs.exposure, theirs.log_likelihood))


@pytest.mark.parametrize("column", ["income", "_start"], ids=["fixed", "varying by spell"])
def test_minibatches_keep_each_piece_with_its_own_inputs_and_age(data, column):
    observed = Observed(data.batch, care_config().states)
    inputs, exposure = observed.rows[column].to_numpy()[None], observed.lives * observed.pieces.exposure
    chosen = observed.policy % 3 > 0
    laid = observed.minibatches(chosen, inputs, exposure, {"age": (0, 100)}, np.random.default_rng(0))
    marks, laid_marks = inputs[:, observed.pieces.spell] * observed.pieces.age, laid.inputs[:, None] * 50
    laid_marks = laid_marks * (laid.positions + 1)
    for values, original in ((laid.expected, exposure), (laid.events, observed.events)):
        totals = (values.astype(float) * laid_marks).sum(axis=(0, 2, 3))
        np.testing.assert_allclose(totals, (original * marks)[:, chosen].sum(axis=1), rtol=1e-4)
