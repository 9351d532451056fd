"""Whole runs in memory, for tests of the audit and the report."""

import html
import json
import pickle
import re
from dataclasses import replace
from datetime import UTC, datetime
from functools import reduce

import numpy as np
import pandas as pd

from fairltc.audit.experience import measure_experience
from fairltc.audit.holdout import score
from fairltc.audit.table import audit_prices
from fairltc.config.loading import as_settings
from fairltc.fairness.method import Wrapper
from fairltc.fairness.methods import fit_methods
from fairltc.portfolio.dataset import InMemory, add
from fairltc.pricing.premiums import premiums
from fairltc.pricing.tariff import tariffs

KEY = ["product", "method", "attribute", "group", "reference_age", "measure", "term"]


def pricer_for(config):
    return lambda model, policies: premiums(tariffs(config, {"any": model}), policies)


def fitted_tariffs(config, data):
    fits = fit_methods(config, data, pricer_for(config))
    return tariffs(config, {method: fits[method].model for method in config.priced_methods})


class KnownRates(Wrapper):
    """A model's rates, without their error."""

    covariances = None

    def __init__(self, model):
        self.model = model

    @property
    def mixing(self):
        mixing = self.model.mixing
        return mixing and mixing._replace(model=KnownRates(mixing.model))

    to_json = from_json = None


def with_known_rates(tariffs):
    return [replace(tariff, model=KnownRates(tariff.model)) for tariff in tariffs]


class InParts(InMemory):
    """Sends the kernel away as a cluster would, to batches of which one is empty."""

    def total(self, kernel):
        sent, part = pickle.loads(pickle.dumps(kernel)), np.arange(self.size) % 3
        return reduce(add, (pickle.loads(pickle.dumps(sent(self.batch.where(part == each)))) for each in range(4)))


def finder(rows):
    """Looks up a row of `audit`; by default of the product `care`, as charged."""
    index = {tuple(row[name] for name in KEY): row for row in rows}

    def find(method, measure, attribute=None, group=None, *, age=None, term=None, product="care"):
        return index.get((product, method, attribute, group, age, measure, term))

    return find


def run_in_memory(config, data, **run):
    """A row of `runs`, and the tables that the report reads."""
    fits = fit_methods(config, data, pricer_for(config))
    models = {method: fits[method].model for method in config.priced_methods}
    holdout = score(config, data, pricer_for(config))
    audit = audit_prices(config, data, tariffs(config, models), holdout.deviance)
    experience = measure_experience(config, data, models)
    exhibits = audit.exhibits | experience.exhibits
    rows = {
        "audit": audit.rows,
        "exhibits": [{"name": name, "content": json.dumps(content)} for name, content in exhibits.items()],
        "experience": experience.rows,
        "holdout": holdout.rows,
        "contributions": [vars(row) for fit in fits.values() for row in fit.contributions],
        **{
            table: [{"method": method, **vars(row)} for method, fit in fits.items() for row in getattr(fit, field)]
            for table, field in (("fits", "transitions"), ("coefficients", "coefficients"), ("training", "training"))
        },
    }
    defaults = {
        "run_id": "a-run",
        "started": datetime(2026, 1, 2, 3, 4, tzinfo=UTC),
        "config": json.dumps(as_settings(config)),
        **dict.fromkeys(["rows_read", "rows_accepted", "policies_accepted"], data.size),
        **dict.fromkeys(["rows_left_out", "rows_duplicate", "rows_rejected", "policies_rejected"], 0),
        "policies_eligible": audit.exhibits["groups"]["policies"],
        "notes": audit.notes,
        "reasons": {},
        "version": "1.0",
        "versions": {"numpy": "2.1"},
        "seconds": {"fit": 1.0, "price": 0.5},
    }
    return defaults | run, {name: pd.DataFrame(table) for name, table in rows.items()}


def with_exhibit(tables, name, content):
    others = tables["exhibits"][tables["exhibits"]["name"] != name]
    return tables | {"exhibits": pd.concat([others, pd.DataFrame([{"name": name, "content": json.dumps(content)}])])}


def with_figures(run, *changes):
    """A run in which each (measure, method, group, figures) is set, for premiums as charged."""
    row, tables = run
    audit = tables["audit"].copy()
    for measure, method, group, figures in changes:
        where = (audit["measure"] == measure) & (audit["method"] == method) & audit["reference_age"].isna()
        where &= audit["group"].isna() if group is None else audit["group"] == group
        assert where.any()
        audit.loc[where, list(figures)] = list(figures.values())
    return row, tables | {"audit": audit}


def exhibit(tables, name):
    return json.loads(tables["exhibits"].set_index("name")["content"][name])


def without_scripts(page):
    """The page less the charting library and the code that drives it, which come last."""
    return page.split("<script>", 1)[0]


def visible(markup):
    """The words of a page, or of a part of it, with single spaces between them."""
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", without_scripts(markup).split("</style>")[-1])).split())


def page_rows(page, title):
    """The rows of the first table after a heading, each as the words of its cells."""
    table = page.split(f">{title}</", 1)[1].split("</table>", 1)[0]
    rows = re.findall(r"<tr.*?</tr>", table)
    return [[visible(cell) for cell in re.findall(r"<t[hd][ >].*?</t[hd]>", row)] for row in rows]
