"""What may differ between the run that fitted the models and a run that prices with them."""

import json
from pathlib import Path

import pytest

from fairltc.config.loading import as_settings, load_config, restored_config
from fairltc.errors import ConfigError
from fairltc.ingest.codebook import Codebook
from fairltc.job.approved import Approved
from fairltc.job.request import Request
from fairltc.portfolio.batch import Covariate
from fairltc.runtimes.places import open_store

STORE = Path(__file__).parents[1] / "fixtures/format_1"


def approve(*overrides):
    store = open_store(STORE)
    return Approved.load(store, "gam", load_config(restored_config(store.run("gam")["config"]), overrides))


def test_products_eligibility_and_new_columns_may_differ():
    approved = approve("products.ltc.interest=0.05", "eligible=not old", "policies.derive.old=issue_age > 70")
    assert approved.basis.models["best_estimate"].columns == {"bmi", "race"}


@pytest.mark.parametrize(
    "override", ["policies.derive.BMI=bmi * 2", "model.sensitive_terms=race:age", "age_basis=next", "seed=1"]
)
def test_what_gives_the_models_their_meaning_may_not(override):
    with pytest.raises(ConfigError, match=f"^{override.partition('=')[0]}: run gam was fitted with"):
        approve(override)


def test_a_table_of_rates_keeps_the_levels_that_its_first_portfolio_lacked():
    codebook = Codebook({"region": Covariate("category", ("North",))}).with_levels({"region": {"NORTH", "East"}})
    assert codebook.covariates["region"].levels == ("East", "North")


@pytest.mark.parametrize(
    ("override", "named"),
    [
        ("transitions={disabled: [healthy, dead], healthy: [disabled, dead]}", "order of states"),
        ("policies.derive={heavy: bmi > 30, bmi: bmi + 1}", "order of derived columns"),
    ],
)
def test_a_retry_differs_where_the_order_of_settings_has_a_meaning(override, named):
    stored = restored_config(open_store(STORE).run("gam")["config"])
    first = load_config(stored, ["policies.derive={bmi: bmi + 1, heavy: bmi > 30}"])
    assert Request(load_config(first, [override])).differences(json.dumps(as_settings(first)), None) == [named]
