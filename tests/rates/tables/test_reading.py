"""Tables as a configuration gives them: what is combined, refused and warned of."""

import re

import numpy as np
import pytest

from fairltc.config.loading import load_config
from fairltc.errors import ConfigError, DataError
from fairltc.notes import cautions
from tests.support.tables import CLAIMS, configured, loaded, mortality, policies, recoveries, saved

BY_SEX = "sex,age,q\nF,60,0.01\nM,60,0.02\n"


def test_one_file_for_many_transitions_beside_a_table_for_one(tmp_path):
    shared = saved(tmp_path, "rates.csv", "transition,age,rate\nhealthy->disabled,60,0.1\ndisabled->healthy,60,0.2\n")
    own = {"disabled->healthy": saved(tmp_path, "own.csv", "rate\n0.5\n"), "healthy->disabled": shared}
    table, notes = loaded({"source": shared, "tables": own}, CLAIMS)
    assert table.rates(policies(issue_age=60), np.array([60])).ravel().tolist() == [0.1, 0.5]
    assert "its rates for disabled->healthy are not used" in notes[1]
    with pytest.raises(DataError, match="has no rates for healthy->dead"):
        loaded({"source": shared}, {"healthy": ["disabled", "dead"], "disabled": ["healthy"]})


@pytest.mark.parametrize(
    ("second", "message"),
    [
        ("age,rate\n60,0.1\n", "f.csv gives q by age, but m.csv gives rate by age"),
        ("duration,q\n0,0.1\n", "but m.csv gives q by duration"),
        ("sex,age,q\nM,60,0.1\n", "has a column sex of its own"),
    ],
)
def test_files_by_level_must_be_alike(tmp_path, second, message):
    sources = {"F": saved(tmp_path, "f.csv", "age,q\n60,0.1\n"), "M": saved(tmp_path, "m.csv", second)}
    with pytest.raises(DataError, match=message):
        loaded({"tables": {"alive->dead": {"by": "sex", "sources": sources}}})


@pytest.mark.parametrize("method", ["blind", "transport", "adversarial"])
def test_a_table_by_the_sensitive_attribute_cannot_serve_a_method_that_hides_it(tmp_path, method):
    model = {"kind": "glm", "formula": "income", "tables": {"alive->dead": saved(tmp_path, "t.csv", BY_SEX)}}
    assert loaded(model, sensitive="Sex", methods=["best_estimate", "discrimination_free"])[0].columns == {"Sex"}
    with pytest.raises(ConfigError, match=f"sensitive attribute Sex, so it cannot serve the method {method}"):
        loaded(model, sensitive="Sex", methods=["best_estimate", method])


def test_a_column_derived_from_the_sensitive_attribute_draws_a_warning(tmp_path):
    model = {"kind": "glm", "formula": "1", "tables": {"alive->dead": saved(tmp_path, "t.csv", BY_SEX)}}
    derive = {"initial": "left(Gender, 1)", "sex": "upper(initial)"}
    _, notes = loaded(model, sensitive="gender", policies={"issue_age": "entry", "derive": derive})
    assert "sex, is derived from the sensitive attribute gender" in cautions(notes)[0]


def test_there_is_nothing_to_average_without_the_attribute(tmp_path):
    with pytest.raises(ConfigError, match="discrimination_free averages rates over race"):
        model = {"tables": {"alive->dead": saved(tmp_path, "t.csv", BY_SEX)}}
        loaded(model, sensitive="race", methods=["best_estimate", "discrimination_free"])


@pytest.mark.parametrize(
    ("read", "content", "settings", "warning"),
    [
        (mortality, "age,rate\n60,6.0\n61,6.6\n", {}, "2 of 2 values .* per thousand"),
        (mortality, "age,q\n30,0.45\n31,0.48\n", {}, "per thousand"),
        (mortality, "age,rate\n60,6.0\n61,6.6\n", {"per": 1000}, None),
        (mortality, "age,rate\n80,0.05\n110,1.1\n120,4\n", {}, None),
        (recoveries, "time_in_state,rate\n0,30\n0.25,8\n", {}, None),
        (recoveries, "time_in_state,rate\n0,300\n0.25,180\n", {}, "per thousand"),
        (recoveries, "time_in_state,rate\n0,3\n3,2\n6,1\n12,0.5\n", {}, "They may be months"),
        (recoveries, "time_in_state,rate\n0,3\n3,2\n6,1\n12,0.5\n", {"time_unit": "year"}, None),
        (recoveries, "time_in_state,q\n0,0.3\n1,0.2\n", {"time_unit": "month"}, "may be for one month"),
        (recoveries, "time_in_state,q\n0,0.3\n1,0.2\n", {"time_unit": "month", "period": "year"}, None),
        (mortality, "age,q\n60,0.01\n", {"improvement": {"rate": 0.5, "from": 2000}}, "write 0.005"),
        (mortality, "issue_age,1,2\n60,0.01,0.02\n", {}, "2 select years and no ultimate"),
        (mortality, "sex,duration,q\nMale,0,0.1\nMale,1,0.1\nMale.,2,0.1\nMale,3,0.1\n", {}, "means 'Male'"),
        (mortality, "sex,duration,q\nMale,0,0.1\nMale,1,0.1\nMale,2,0.1\nFemale,0,0.1\n", {}, None),
        (mortality, "age,0,1\n60,0.01,0.02\n", {}, "as the age attained"),
        (mortality, "Age nearest birthday,q\n60,0.01\n", {}, "by age nearest birthday, but age_basis is last"),
    ],
)
def test_likely_mistakes_draw_a_warning(tmp_path, read, content, settings, warning):
    found = cautions(read(tmp_path, content, **settings)[1])
    assert [bool(re.search(warning or "", text)) for text in found] == [True] * bool(warning)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"tables": {"alive->ded": "t.csv"}}, "not a transition. Did you mean 'alive->dead'"),
        ({"tables": {"alive->dead": {"sources": {"F": "f.csv"}}}}, "sources needs by"),
        ({"tables": {"alive->dead": {"credibility": 5}}}, "give either source, or by and sources"),
        ({"tables": {"alive->dead": {"source": "t.csv", "credibility": 5}}}, "nothing is fitted"),
        (
            {"kind": "glm", "formula": "0", "tables": {"alive->dead": {"source": "t.csv", "credibility": 5}}},
            "nothing is fitted",
        ),
    ],
)
def test_settings_without_a_meaning_are_refused(model, message):
    with pytest.raises(ConfigError, match=message):
        configured(model)


def test_every_transition_needs_rates_and_improvement_needs_a_calendar():
    with pytest.raises(ConfigError, match="needs rates for disabled->healthy"):
        configured({"tables": {"healthy->disabled": "t.csv"}}, CLAIMS)
    table = {"source": "t.csv", "improvement": {"rate": 0.01, "from": 2000}}
    with pytest.raises(ConfigError, match="calendar year of issue"):
        configured({"tables": {"alive->dead": table}}, policies={"issue_age": "entry"})


def test_paths_are_relative_to_the_configuration_and_can_be_set(tmp_path):
    path = saved(
        tmp_path,
        "config.yaml",
        """
        policies: {source: policies.csv, issue_age: entry}
        transitions: {alive: [dead, lapsed]}
        model:
          kind: table
          tables:
            alive->dead: {by: plan, sources: {"1.5": a.xlsx, "2": "s3://bucket/b.csv"}}
            alive->lapsed: lapses.csv
        products: {life: {on_entry: {dead: 1}, interest: 0}}
        """,
    )
    changes = ["alive->dead.sources.1.5.sheet=Men", "alive->dead.sources.3=tables/c.xml", "alive->lapsed.per=100"]
    deaths, lapses = load_config(path, [f"model.tables.{change}" for change in changes]).model.tables.values()
    paths = [source.path for source in deaths.sources.values()]
    assert paths == [str(tmp_path / "a.xlsx"), "s3://bucket/b.csv", str(tmp_path / "tables/c.xml")]
    assert (deaths.sources["1.5"].sheet, lapses.source.path, lapses.per) == ("Men", str(tmp_path / "lapses.csv"), 100)
    with pytest.raises(ConfigError, match="in quotes"):
        load_config(path, ["model.tables.alive-"])
