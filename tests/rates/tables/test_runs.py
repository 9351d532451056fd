"""Whole runs on given tables, against prices worked out directly."""

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose

from tests.support.jobs import command
from tests.support.tables import CLAIMS, LIFE, saved, xtbml

ANNUITY = {"while_in": {"alive": 1}, "interest": 0}
BOOK = "id,entry,sold,sex\na,60.4,2010.1,F\nb,60.9,2020.5,M\n"


def run(folder, model, book=BOOK, transitions=LIFE, **settings):
    saved(folder, "policies.csv", book)
    config = {
        "policies": {"source": "policies.csv", "id": "id", "issue_age": "entry", "issue_year": "sold"},
        "transitions": transitions,
        "model": {"kind": "table"} | model,
        "products": {"annuity": ANNUITY},
        "runtime": "local",
        "output": {"path": "out"},
    } | settings
    outcome = command("run", saved(folder, "config.yaml", yaml.safe_dump(config, sort_keys=False)))
    assert outcome.status == 0, outcome.err
    return outcome


def premiums(folder):
    return command("export", folder / "out", "prices").table.sort_values(["product", "policy_id"])["premium"].to_numpy()


def annuity(q):
    return 1 + np.cumprod(1 - np.array(q)).sum()


def test_select_tables_with_improvement_are_quoted_without_their_files(tmp_path):
    select = (("Age", "Duration"), {60: {1: 0.1, 2: 0.2}})
    files = {
        "F": saved(tmp_path, "f.xml", xtbml(select, (("Age",), {62: 0.3, 63: 1}))),
        "M": saved(tmp_path, "m.xml", xtbml((("Age",), {60: 0.4, 61: 0.5, 62: 1}), title="Male, ANB")),
    }
    table = {"by": "sex", "sources": {"F": "f.xml", "M": "m.xml"}, "improvement": {"rate": 0.02, "from": 2010}}
    outcome = run(tmp_path, {"tables": {"alive->dead": table}})
    assert "m.xml is by age nearest birthday" in outcome.out + outcome.err
    expected = [annuity([0.1, 0.2 * 0.98, 0.3 * 0.98**2]), annuity([0.4 * 0.98**10, 0.5 * 0.98**11])]
    assert_allclose(premiums(tmp_path), expected, rtol=1e-12)
    for file in files.values():
        file.unlink()
    quoted = command("quote", tmp_path / "out", tmp_path / "policies.csv").table
    assert_allclose(quoted["premium"], expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("frequency", "expected"), [(12, (0.5 ** (np.arange(13) / 12)).sum() / 12), ("continuous", 0.5 / np.log(2))]
)
def test_a_q_of_one_ends_every_life_at_once(tmp_path, frequency, expected):
    saved(tmp_path, "table.csv", "age,q\n60,0.5\n61,1\n")
    life = {"on_entry": {"dead": 1}, "interest": 0}
    products = {name: terms | {"frequency": frequency} for name, terms in (("annuity", ANNUITY), ("life", life))}
    run(tmp_path, {"tables": {"alive->dead": "table.csv"}}, products=products)
    assert_allclose(premiums(tmp_path), [expected, expected, 1, 1], rtol=1e-10)


def test_the_settings_that_describe_a_file(tmp_path):
    saved(tmp_path, "deaths.csv", "Alter;lx;F;M\n60;9;100;200\n61;8;300;400\n")
    deaths = {"source": "deaths.csv", "columns": {"age": "Alter"}, "ignore": ["lx"], "across": "sex", "holds": "rate"}
    saved(tmp_path, "lapses.xml", xtbml((("Duration",), {1: 0.9}), (("Duration",), {1: 0.2, 2: 0.1})))
    saved(tmp_path, "transfers.csv", "duration,q\n1,0.01\n2,0.02\n")
    tables = {
        "alive->dead": deaths | {"per": 1000, "multiplier": 0.5, "age_basis": "last"},
        "alive->lapsed": {"source": "lapses.xml", "part": 2},
        "alive->moved": {"source": "transfers.csv", "first_duration": 1, "period": "month"},
    }
    products = {"annuity": ANNUITY | {"term": 2}}
    run(tmp_path, {"tables": tables}, transitions={"alive": ["dead", "lapsed", "moved"]}, products=products)
    assert_allclose(premiums(tmp_path), 1 + np.exp([-0.05, -0.1]) * 0.8 * 0.99**12, rtol=1e-12)


def test_a_policy_column_named_duration_does_not_advance(tmp_path):
    saved(tmp_path, "rates.csv", "transition,duration,q\nalive->dead,0,0.1\nalive->dead,1,0.2\n")
    book = "id,entry,sold,duration\na,60,2010,0\nb,60,2010,1\n"
    outcome = run(tmp_path, {"source": "rates.csv"}, book, products={"annuity": ANNUITY | {"term": 3}})
    assert "does not advance" in outcome.out + outcome.err
    assert_allclose(premiums(tmp_path), [annuity([0.1, 0.1]), annuity([0.2, 0.2])], rtol=1e-12)


def test_credibility_draws_the_fitted_ratio_towards_the_table(tmp_path):
    saved(tmp_path, "table.csv", "age,rate\n60,0.1\n61,0.2\n")
    book = "id,entry,sold,start,end,to\na,60,2010,60,62,\nb,60,2010,60,61.5,dead\nc,60,2010,60,60.5,dead\n"
    model = {"kind": "glm", "formula": "1", "tables": {"alive->dead": {"source": "table.csv", "credibility": 5}}}
    history = {"start": "start", "end": "end", "to": "to"}
    run(tmp_path, model, book, history=history, products={"annuity": ANNUITY | {"term": 2}})
    expected_deaths = 2.5 * 0.1 + 1.5 * 0.2
    assert_allclose(premiums(tmp_path), 1 + np.exp(-0.1 * (5 + 2) / (5 + expected_deaths)), rtol=1e-8)


def test_a_continuance_table_in_months(tmp_path):
    saved(tmp_path, "claims.csv", "rate\n0.1\n")
    saved(tmp_path, "recoveries.csv", "onset_age,0,6\n20,0,0.5\n61,0,0.9\n")
    recoveries = {"source": "recoveries.csv", "time_unit": "month", "period": "month"}
    products = {"care": {"while_in": {"disabled": 1}, "interest": 0, "term": 2}}
    tables = {"healthy->disabled": "claims.csv", "disabled->healthy": recoveries}
    run(tmp_path, {"tables": tables}, transitions=CLAIMS, products=products)
    # The chance of being on claim a year after issue: a first claim that lasts, or a second too late to end.
    onset = (np.arange(100_000) + 0.5) / 100_000
    density, on_claim = 0.1 * np.exp(-0.1 * onset), np.maximum(0.5 - onset, 0)
    recovery = 12 * np.log(2)
    healthy_again = recovery * (np.exp(-0.1 * on_claim) - np.exp(-recovery * on_claim)) / (recovery - 0.1)
    assert_allclose(premiums(tmp_path), np.mean(density * (1 - healthy_again)), rtol=1e-3)
