"""A portfolio whose rates no straight line fits."""

import numpy as np

from fairltc.portfolio.batch import ISSUE_AGE
from fairltc.rates.fitting import fit_rates
from tests.support.portfolios import as_dataset, care_config, draw_people, draw_spells, true_rates


def bent_rates(people, age):
    bends = 0.15 * np.abs(people["bmi"] - 27) + 0.8 * ((age >= 66) & (age < 78))
    crossed = np.where(people["sex"] == "M", 0.5, -0.5) * np.sign(people["income"])
    return true_rates((bends + crossed).to_numpy() - 0.5, age)


def bent_portfolio(size):
    people = draw_people(size)
    spells = draw_spells(people[ISSUE_AGE].to_numpy(), lambda rows, age: bent_rates(people.iloc[rows], age))
    return as_dataset(people, spells)


def fit_boosted(data, formula="age + sex + income + bmi", **model):
    policies = {"id": "id", "issue_age": "issue_age", "issue_year": "issued"}
    config = care_config(formula, policies=policies, model={"kind": "boosted", **model})
    return fit_rates(config, data, {"blind": config.formulas(sensitive=False)})["blind"]
