"""Tables in XTbML."""

import random

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fairltc.errors import ConfigError, DataError
from fairltc.notes import cautions
from tests.support.tables import loaded, mortality, q_of, saved, xtbml

NAN = np.nan
SELECT = (("Age", "Duration"), {60: {1: 0.01, 2: 0.02}, 61: {1: "", 2: 0.025}})
ULTIMATE = (("Age",), {61: 0.04, 62: 0.05, 63: 1})
PLAIN = xtbml(ULTIMATE)


def read(folder, content, **settings):
    return mortality(folder, content, "table.xml", **settings)


def test_select_rates_are_by_issue_age_and_policy_year_from_one(tmp_path):
    table, notes = read(tmp_path, xtbml(SELECT, ULTIMATE))
    assert_allclose(q_of(table, range(60, 65), issue_age=60), [0.01, 0.02, 0.05, 1, 1])
    assert_allclose(q_of(table, range(61, 64), issue_age=61), [NAN, 0.025, 1])
    assert not notes


def test_a_table_that_lists_duration_zero_counts_from_there(tmp_path):
    table, _ = read(tmp_path, xtbml((("Age", "Duration"), {60: {0: 0.01, 1: 0.02}}), ULTIMATE))
    assert_allclose(q_of(table, range(60, 63), issue_age=60), [0.01, 0.02, 0.05])


def test_a_select_table_that_says_so_is_by_attained_age(tmp_path):
    table, _ = read(tmp_path, xtbml(SELECT, ULTIMATE, description="values of q[x-t]+t"))
    assert_allclose(q_of(table, range(60, 63), issue_age=60), [0.01, 0.025, 0.05])


def test_an_ultimate_table_listed_by_issue_age_is_refused(tmp_path):
    def law(age):
        return 0.001 * 1.1 ** (age - 40)

    ages = range(40, 60)
    select = (("Age", "Duration"), {age: {year: law(age + year - 1) for year in range(1, 11)} for age in ages})
    table, _ = read(tmp_path, xtbml(select, (("Age",), {age: law(age) for age in ages})))
    assert_allclose(q_of(table, [49, 50], issue_age=40), [law(49), law(50)])
    with pytest.raises(DataError, match="listed by issue age"):
        read(tmp_path, xtbml(select, (("Age",), {age: law(age + 10) for age in ages})))


def test_one_sex_may_have_a_select_period_and_the_other_none(tmp_path):
    sources = {"F": saved(tmp_path, "f.xml", PLAIN), "M": saved(tmp_path, "m.xml", xtbml(SELECT, ULTIMATE))}
    table, _ = loaded({"tables": {"alive->dead": {"by": "sex", "sources": sources}}})
    assert_allclose(q_of(table, [61, 62], issue_age=[61, 60], sex=["F", "M"]), [[0.04, 0.05], [0.02, 0.05]])


def test_one_of_several_tables_must_be_chosen(tmp_path):
    content = xtbml((("Duration",), {1: 0.2, 2: 0.1}), (("Duration",), {1: 0.3, 2: 0.15}))
    with pytest.raises(DataError, match="2 tables that are not select and ultimate"):
        read(tmp_path, content)
    assert_allclose(q_of(read(tmp_path, content, part=2)[0], [40, 41, 70], issue_age=40), [0.3, 0.15, 0.15])


@pytest.mark.parametrize(
    "content",
    [
        PLAIN.encode("utf-8-sig"),
        PLAIN.encode("utf-16"),
        f'<?xml version="1.0" encoding="GBK"?><!-- 生命表 -->{PLAIN}'.encode("gbk"),
        f'\n <?xml version="1.0" encoding="windows-1252"?><!-- é -->{PLAIN}'.encode("cp1252"),
        PLAIN.replace("<XTbML>", '<XTbML xmlns="urn:example">').replace(">0.04<", ">\n 4E-2 <"),
    ],
)
def test_however_it_is_saved_or_named(tmp_path, content):
    assert_allclose(q_of(mortality(tmp_path, content, "download.txt")[0], [61, 62], issue_age=61), [0.04, 0.05])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (f'<!DOCTYPE XTbML [<!ENTITY q "0.04">]>{PLAIN.replace("0.04", "&q;")}', "DOCTYPE"),
        (f'<!DOCTYPE XTbML SYSTEM "beside.dtd">{PLAIN}', "DOCTYPE"),
        (PLAIN[:-30], "not well-formed"),
        ("<html></html>", "not XTbML"),
        (PLAIN.replace("0.04", "40"), "at age 61 it has 40, which is not a probability"),
        (PLAIN.replace("0.04", "nan"), "not a probability"),
        (PLAIN.replace("0.04", "0,04"), "not a number"),
        (PLAIN.replace('t="62"', 't="61"'), "lists age 61 twice"),
        (PLAIN.replace("Factor>0", "Factor>3"), "ScalingFactor is 3"),
        (xtbml(ULTIMATE, content="Projection Scale"), "'Projection Scale', not probabilities"),
        (xtbml((("Month", "Age"), {4: {40: 0.1}})), "counts time by month"),
        (xtbml(SELECT, content="Claim Termination"), "by time on claim"),
    ],
)
def test_what_is_not_a_table_of_q_is_refused(tmp_path, content, message):
    with pytest.raises(DataError, match=f"model.tables.alive->dead: .*table.xml: .*{message}"):
        read(tmp_path, content)


def test_settings_for_headings_are_refused(tmp_path):
    with pytest.raises(ConfigError, match="has no headings"):
        read(tmp_path, PLAIN, holds="rate")


@pytest.mark.parametrize(
    ("title", "settings", "warns"),
    [
        ("2001 Male, ANB", {}, True),
        ("Basis: Age Next Birthday", {}, True),
        ("Basis: Age Last Birthday", {}, False),
        ("Albanian lives", {}, False),
        ("2001 Male, ANB", {"age_basis": "last"}, False),
        ("No word of it", {"age_basis": "nearest"}, True),
    ],
)
def test_another_age_basis_draws_a_warning(tmp_path, title, settings, warns):
    _, notes = read(tmp_path, xtbml(ULTIMATE, title=title), **settings)
    assert ["but age_basis is last" in note for note in cautions(notes)] == [True] * warns


def test_a_sample_of_published_tables_is_read_as_pymort_reads_it():
    pytest.importorskip("pymort")
    from benchmarks.xtbml import AGREES, BY_PART, DIFFERS, FILES, outcome

    known = {"t1076": AGREES, "t1449": AGREES, "t2362": AGREES, "t2372": AGREES, "t359": AGREES, "t2192": BY_PART}
    chosen = [*random.Random(0).sample(FILES, 10), *(path for path in FILES if path.stem in known)]
    outcomes = {path.stem: outcome(path) for path in chosen}
    assert DIFFERS not in outcomes.values()
    assert known.items() <= outcomes.items()
