"""Age-split rows built the slow, plain way, and shorthands for fits."""

import itertools
import math
from dataclasses import astuple

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf

from fairltc.config.kinds import Boosted
from fairltc.portfolio.batch import CELL_EVENTS, CELL_EXPOSURE, ENTERED, ISSUE_AGE, ONSET_AGE, TIME_IN_STATE
from fairltc.rates.fitting import fit_rates
from fairltc.rates.networks.minibatches import Observed
from fairltc.rates.tables import load_tables
from fairltc.rates.trees.inputs import RowMaker
from tests.support.portfolios import as_dataset, care_config

EDGES = [(0, 1), (0, 2), (1, 0), (1, 2)]


def split_rows(data, state=0, target=1, bands=(0,)):
    rows = []
    for spell in data.batch.spell_rows(state).to_dict("records"):
        start, end, entered = spell["_start"], spell["_end"], spell.get(ENTERED, spell["_start"])
        ticks = [*range(math.floor(start), math.ceil(end)), *(entered + edge for edge in bands)]
        for low, high in itertools.pairwise(sorted({start, end, *(tick for tick in ticks if start < tick < end)})):
            band = max(edge for edge in bands if edge < (low + high) / 2 - entered)
            clocks = {"age": math.floor(low), "time_in_state": band, "onset_age": math.floor(entered)}
            events = int(high == end and spell["_to"] == target)
            rows.append({**spell, **clocks, "exposure": high - low, "events": events})
    rows = pd.DataFrame(rows)
    return rows.assign(**{TIME_IN_STATE: rows["time_in_state"], ONSET_AGE: rows["onset_age"]})


def by_statsmodels(formula, rows, table=1.0):
    """The fit, with its log-likelihood as `fits` defines it."""
    model = smf.glm(f"events ~ {formula}", rows, family=sm.families.Poisson(), exposure=rows["exposure"] * table)
    result = model.fit(tol=1e-12)
    return result, result.llf - (rows["events"] * np.log(rows["exposure"])).sum()


def rates_of_rows(model, rows, transition=0):
    seen = rows.drop(columns=["time_in_state", "onset_age"], errors="ignore")
    return model.rates(seen, rows[["age"]].to_numpy())[:, 0, transition]


def as_cells(data, keys, bands=(0,)):
    """The same experience, grouped by transition, age and `keys`."""
    tables = []
    for state, target in EDGES:
        rows = split_rows(data, state, target, bands)
        sums = rows.groupby(["age", *keys], observed=True)[["exposure", "events"]].sum().reset_index()
        tables.append(sums.assign(_state=state, _to=target))
    cells = pd.concat(tables, ignore_index=True)
    columns = [key for key in keys if key in data.covariates]
    people = cells[columns].astype(data.batch.policies.dtypes[columns]).assign(**{ISSUE_AGE: cells["age"] * 1.0})
    spells = cells[["_state", "_to", *(key for key in keys if key not in columns)]].assign(
        _policy=cells.index,
        _start=cells["age"] * 1.0,
        _end=cells["age"] + 1.0,
        **{CELL_EXPOSURE: cells["exposure"], CELL_EVENTS: cells["events"] * 1.0},
    )
    return as_dataset(people, spells)


def fit(data, formula, sensitive=(), **model):
    config = care_config(formula, sensitive=sensitive, model=model, policies={"issue_age": "age", "issue_year": "sold"})
    given = load_tables(config)[0]
    given = given and given.among(data.covariates)[0]
    return fit_rates(config, data, {"best_estimate": config.formulas(sensitive=True)}, given)["best_estimate"]


def coefficients(fitted, transition="healthy->disabled"):
    return pd.DataFrame(map(vars, fitted.coefficients)).query("transition == @transition").set_index("term")


def assert_same_fit(left, right, rtol=1e-6):
    for part in ("coefficients", "transitions", "contributions"):
        ours, theirs = (pd.DataFrame(map(vars, getattr(each, part))) for each in (left, right))
        kept = ours.columns.difference(["engine", "iterations", "policies"])
        pd.testing.assert_frame_equal(ours[kept], theirs[kept], rtol=rtol, atol=1e-7)


def assert_trained_on_the_glms_data(data, glm):
    """The rows that trees and networks learn from hold the GLM's events, and it expects as many in them."""
    states, events = care_config().states, [row.events for row in glm.transitions]
    rows = [RowMaker.learn(glm.model, states, at, data.batch, Boosted())(data.batch) for at in range(len(events))]
    np.testing.assert_allclose([[own.events.sum(), own.expected.sum()] for own in rows], np.c_[events, events], 1e-6)
    observed = Observed(data.batch, states, glm.model)
    for ours, theirs in zip(observed.fits(glm.model, 0, True), glm.transitions, strict=True):
        np.testing.assert_allclose(astuple(ours)[2:5], astuple(theirs)[2:5], rtol=1e-8)
    everything = np.ones(len(observed.policy), bool), np.zeros((1, len(observed.rows)))
    batches = observed.minibatches(*everything, observed.expected(glm.model), {}, np.random.default_rng(0))
    for laid_out in (batches.events, batches.expected):
        np.testing.assert_allclose(laid_out.sum(axis=(0, 2, 3), dtype=float), events, rtol=1e-5)
