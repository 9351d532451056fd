"""The rates that a table gives."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given as for_all
from hypothesis import settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from fairltc.errors import ConfigError, DataError
from fairltc.rates.model import StateClocks
from fairltc.rates.saved import load_model
from fairltc.rates.tables import load_tables
from fairltc.rates.tables.grid import Entries
from fairltc.rates.tables.model import CERTAIN, GivenTables
from fairltc.rates.tables.table import TransitionTable
from tests.support.tables import CLAIMS, configured, loaded, mortality, policies, q_of, recoveries, saved

NAN = np.nan
RATES = "transition,Sex,age,rate\nalive->dead,F,60,0.01\nalive->dead,F,61,0.02\nAlive -> Dead,m,60,0.03\n"
SELECT = "issue_age,duration,age,q\n60,0,,0.01\n60,1,,0.02\n61,0,,0.015\n61,1,,0.025\n,,62,0.05\n,,63,0.06\n,,64,1\n"


def test_rates_are_matched_by_column_and_never_filled_in(tmp_path):
    table, _ = loaded({"source": saved(tmp_path, "rates.csv", RATES)}, sensitive="sex")
    people = policies(sex=["M", "f", "X"])
    expected = [[NAN, 0.03, NAN, NAN], [NAN, 0.01, 0.02, NAN], [NAN] * 4]
    assert_array_equal(table.rates(people, np.array([59, 60, 61, 110]))[:, :, 0], expected)
    assert_array_equal(table.rates(people, np.array([[60], [61], [60]])).ravel(), [0.03, 0.02, NAN])
    assert "(rates.csv) has no rate for alive->dead at age 61 for sex 'M'" in table.explain_gap(
        people[:1], np.array([60, 61])
    )
    assert "no rates for sex 'X'" in table.explain_gap(people[2:], np.array([60]))
    assert table.rates(people[:0], np.array([60])).shape == (0, 1, 1)


def test_levels_keep_their_case_where_the_policies_do(tmp_path):
    model = {"source": saved(tmp_path, "rates.csv", "transition,plan,rate\nalive->dead,a,0.1\nalive->dead,A,0.2\n")}
    table, _ = loaded(model, policies={"issue_age": "entry", "case_sensitive": ["plan"]})
    assert table.rates(policies(plan=["A", "a"]), np.array([60])).ravel().tolist() == [0.2, 0.1]


def test_a_table_saved_in_format_1_gives_the_same_rates():
    rows = [["a->b", ["60", "F", "1"], 61, 0.02], ["a->b", ["61.0", "F", "1"], 61, 0.01]]
    content = {"transitions": ["a->b"], "matched": ["issue_age", "sex", "duration"], "rates": rows}
    table = GivenTables.from_json(content)
    people = policies(issue_age=[61, 60, 59, 60], sex="f", duration=["1", "1.0", "1", "2"])
    assert_array_equal(table.rates(people, np.array([61])).ravel(), [0.01, 0.02, NAN, NAN])
    assert (table.columns, table.clocks) == ({"sex", "duration"}, set())
    assert load_model({"kind": "table", **content}).columns == table.columns


def test_a_select_table_gives_way_to_the_ultimate_and_a_q_of_one_holds_on(tmp_path):
    table, _ = mortality(tmp_path, SELECT)
    assert_allclose(q_of(table, range(60, 67), issue_age=60), [0.01, 0.02, 0.05, 0.06, 1, 1, 1])
    assert_allclose(q_of(table, range(61, 65), issue_age=61), [0.015, 0.025, 0.06, 1])
    assert_allclose(q_of(table, [59, 60, 62], issue_age=59), [NAN, NAN, 0.05])
    assert "at age 59 for issue_age 59 and duration 0" in table.explain_gap(policies(issue_age=59), np.array([59]))
    assert table.rates(policies(issue_age=60), np.array([110])).item() == CERTAIN


def test_nobody_is_issued_after_a_tables_last_age(tmp_path):
    table, _ = mortality(tmp_path, "age,q\n99,0.5\n100,1\n")
    assert_allclose(q_of(table, [101, 102], issue_age=[100, 101]), [[1, 1], [NAN, NAN]])
    assert "at age 101" in table.explain_gap(policies(issue_age=101), np.array([101]))


def test_a_table_with_no_age_holds_at_every_age_and_its_last_row_runs_on(tmp_path):
    table, _ = mortality(tmp_path, "duration,q\n0,0.05\n1,0.035\n3,0.025\n")
    assert_allclose(q_of(table, [30, 31, 32, 33, 90], issue_age=30), [0.05, 0.035, 0.035, 0.025, 0.025])
    assert_allclose(q_of(table, [30, 90], issue_age=30, duration=1), [0.035, 0.035])


def test_durations_counted_from_one_are_not_taken_in_silence(tmp_path):
    table, _ = mortality(tmp_path, "duration,q\n1,0.05\n2,0.035\n")
    assert "set its first_duration: 1" in table.explain_gap(policies(issue_age=30), np.array([30, 31]))
    for content, setting in (("duration", {"first_duration": 1}), ("Policy Year", {})):
        table, _ = mortality(tmp_path, f"{content},q\n1,0.05\n2,0.035\n", **setting)
        assert_allclose(q_of(table, [30, 31], issue_age=30), [0.05, 0.035])


def test_improvement_acts_on_q_and_leaves_certainty_alone(tmp_path):
    content = "age,q\n60,0.2\n61,0.9\n62,1\n"
    table, _ = mortality(tmp_path, content, improvement={"rate": 0.05, "from": 2000}, multiplier=0.9)
    assert table.clocks == {"year"}
    later, earlier = q_of(table, [60, 61, 62], issue_age=60, issue_year=[2010, 1990])
    assert_allclose(later, [0.18 * 0.95**10, 0.81 * 0.95**11, 1])
    assert_allclose(earlier, [0.18 / 0.95**10, 1, 1])
    assert_allclose(q_of(table, [60, 61], issue_age=60, year=2001), [0.18 * 0.95, 0.81 * 0.95])


def test_a_continuance_table_gives_its_own_bands(tmp_path):
    content = "onset_age,months_on_claim,q\n20,0,0.3\n20,3,0.1\n20,6,0.1\n50,0,0.2\n50,1,0.05\n"
    table, _ = recoveries(tmp_path, content, period="month")
    assert table.state_clocks == StateClocks((0, 1 / 12, 0.25), frozenset({1}), frozenset({1}))
    stays = policies(onset_age=[49, 49, 49, 50, 70, 19], time_in_state=[0, 0.24, 0.25, 0.08, 3, 0])
    monthly = -np.expm1(-table.rates(stays, np.array([75]))[:, 0, 1] / 12)
    assert_allclose(monthly, [0.3, 0.3, 0.1, 0.2, 0.05, NAN])


@pytest.mark.parametrize("healthy", ["0,0.1\nhealthy->disabled,50,1,0.1", ",0.1"])
def test_a_transition_whose_rates_do_not_vary_with_the_stay_is_markov(tmp_path, healthy):
    claims = (
        "disabled->healthy,50,0,2\ndisabled->healthy,50,0.5,1\ndisabled->healthy,60,0,2\ndisabled->healthy,60,0.5,1"
    )
    content = f"transition,onset_age,time_in_state,rate\nhealthy->disabled,50,{healthy}\n{claims}\n"
    table, _ = loaded({"source": saved(tmp_path, "rates.csv", content)}, CLAIMS)
    assert table.state_clocks == StateClocks((0, 0.5), frozenset({1}), frozenset())
    assert table.rates(policies(time_in_state=0.7), np.array([40])).ravel().tolist() == [0.1, 1]


@pytest.mark.parametrize("name", ["duration", "year", "time_in_state", "onset_age"])
def test_a_policy_column_takes_the_place_of_a_clock(tmp_path, name):
    model = {
        "source": saved(tmp_path, "rates.csv", f"transition,{name},rate\nalive->dead,short,0.1\nalive->dead,10,0.2\n")
    }
    assert load_tables(configured(model))[0].replaceable == {name}
    table, notes = loaded(model, covariates=[name])
    assert (table.columns, table.clocks, table.state_clocks.is_markov) == ({name}, set(), True)
    assert_array_equal(
        table.rates(pd.DataFrame({name: ["10", "short", "11"]}), np.array([60])).ravel(), [0.2, 0.1, NAN]
    )
    assert "does not advance" in notes[0]
    with pytest.raises(DataError, match=f"data row 1: {name} is 'short'"):
        loaded(model)


def test_no_policy_column_freezes_a_select_table(tmp_path):
    model = {"tables": {"alive->dead": saved(tmp_path, "select.csv", SELECT)}}
    assert not load_tables(configured(model))[0].replaceable
    with pytest.raises(ConfigError, match="follows the clock duration"):
        loaded(model, covariates=["duration"])


def test_a_transition_without_a_table_has_the_rate_one(tmp_path):
    tables = {"disabled->healthy": saved(tmp_path, "table.csv", "rate\n2\n")}
    table, _ = loaded({"kind": "glm", "formula": "1", "tables": tables}, CLAIMS)
    assert pickle.loads(pickle.dumps(table)).rates(policies(issue_age=40), np.array([40])).ravel().tolist() == [1, 2]


ROWS = st.dictionaries(
    st.tuples(st.sampled_from("FM"), st.integers(60, 62), st.integers(2000, 2002), st.integers(0, 2)),
    st.sampled_from([0.0, 0.1, 0.2]),
    min_size=1,
    max_size=25,
)


@settings(max_examples=40, deadline=None, derandomize=True)
@for_all(ROWS)
def test_every_way_of_asking_agrees_with_a_search_of_the_rows(rows):
    def search(sex, age, *readings):
        keys = [key for key in rows if key[:2] == (sex, age)]
        for position, reading in enumerate(readings, 2):
            latest = max((key[position] for key in keys if key[position] <= reading), default=None)
            keys = [key for key in keys if key[position] == latest]
        return rows[keys[0]] if keys else NAN

    sexes, *clocks = zip(*rows, strict=True)
    named = dict(zip(("age", "year", "duration"), np.array(clocks, float), strict=True))
    table = TransitionTable("a->b", "table", Entries(np.array(list(rows.values())), named, {"sex": list(sexes)}))
    book = [(sex, age, year) for sex in "FM" for age in (59, 60) for year in (1999, 2001)] * 3
    people = policies(**dict(zip(("sex", "issue_age", "issue_year"), zip(*book, strict=True), strict=True)))
    ages = np.arange(60, 64)
    expected = np.array([[search(sex, age, year + age - x, age - x) for age in ages] for sex, x, year in book])
    assert_array_equal(table.rates(people, ages), expected)
    assert_array_equal(table.rates(people, np.tile(ages[::-1], (len(book), 1))), expected[:, ::-1])
    own = np.arange(len(book)) % 4
    assert_array_equal(table.rates(people, ages[own, None])[:, 0], expected[np.arange(len(book)), own])
    curve, curves = table.curves(people)
    assert_array_equal(curves[curve][:, ages], expected)
