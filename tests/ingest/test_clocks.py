"""The clocks that cut spells, and the columns that take their place."""

from collections import Counter
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from fairltc.errors import ConfigError
from fairltc.ingest.codebook import Codebook
from fairltc.portfolio.batch import (
    ISSUE_YEAR,
    Covariate,
)
from tests.support.validation import BORN, DATED, POLICY, config_of, history, validate


def test_clocks_without_dates():
    config = config_of("age + duration + year", {"issue_year": "sold"})
    found = validate(config, "id,issue_age,sold\na,60.3,2010.75", history("healthy,dead,59,62.3"))
    assert found.spells("duration", "year") == [
        (0, -1, 59, 59.55, 0, 2009),
        (0, -1, 59.55, 60.55, 0, 2010),
        (0, -1, 60.55, 61.3, 0, 2011),
        (0, -1, 61.3, 61.55, 1, 2011),
        (0, 2, 61.55, 62.3, 1, 2012),
    ]
    assert found.batch.policies[ISSUE_YEAR][0] == 2010


def test_clocks_with_dates_agree_with_counting_days():
    def yearly(day, year):
        return (
            day.replace(year=year, day=28) if (day.month, day.day) == (2, 29) and year % 4 else day.replace(year=year)
        )

    def completed(since, day):
        return day.year - since.year - (yearly(since, day.year) > day)

    rng = np.random.default_rng(0)
    born = [date(1952, 2, 29), date(1950, 1, 1)] + [
        date(1950, 1, 1) + timedelta(int(n)) for n in rng.integers(3000, size=8)
    ]
    issued = [date(2010, 1, 1), date(2012, 2, 29)] + [
        date(2010, 1, 1) + timedelta(int(n)) for n in rng.integers(900, size=8)
    ]
    expected = Counter()
    for birth, issue in zip(born, issued, strict=True):
        for day in (issue + timedelta(n) for n in range(1500)):
            year = birth.year + completed(birth, day)
            expected[completed(issue, day), day.year] += 1 / (yearly(birth, year + 1) - yearly(birth, year)).days
    ends = [issue + timedelta(1500) for issue in issued]
    records = pd.DataFrame(
        {"id": range(10), "born": born, "issued": issued, "start": issued, "end": ends, "to": "dead"}
    )
    batch = validate(config_of("age + duration + year", DATED), records.assign(**{"from": "healthy"})).batch
    found = (
        (batch.spells["_end"] - batch.spells["_start"]).groupby([batch.spells["duration"], batch.spells["year"]]).sum()
    )
    assert found.to_dict() == pytest.approx(dict(expected))
    assert list(batch.policies[ISSUE_YEAR]) == [issue.year for issue in issued]
    assert (batch.spells["_to"] == 2).sum() == 10


def test_a_given_tables_clocks_cut_spells_too():
    found = validate(
        config_of(policies=DATED), BORN, history("healthy,,2010-01-01,2012-01-01"), clocks=frozenset({"year"})
    )
    assert found.spells("year") == [(0, -1, 60, 61, 2010), (0, -1, 61, 62, 2011)]
    assert (found.codebook.clocks, found.batch.policies[ISSUE_YEAR][0]) == ({"year"}, 2010)
    with pytest.raises(ConfigError, match=r"policies\.issue_year: a given table needs the calendar"):
        validate(config_of(), POLICY, history("healthy,,60,61"), clocks=frozenset({"year"}))


def test_a_column_takes_the_place_of_a_stays_clock_unless_a_saved_model_used_the_clock():
    config = config_of(
        "age + log(onset_age) + C(time_in_state)",
        model={"formula": "log(onset_age) + C(time_in_state)", "time_in_state": [1]},
    )
    policy, records = (
        "id,issue_age,onset_age\na,60,55",
        history("healthy,,60,61,2", header="from,to,start,end,time_in_state"),
    )
    found = validate(config, policy, records)
    assert found.codebook.covariates == {
        "onset_age": Covariate("number"),
        "time_in_state": Covariate("category", ("2",), True),
    }
    assert not found.codebook.clocks and sum("To use the clock" in note for note in found.notes) == 2
    later = validate(config, policy, records, codebook=Codebook({}))
    assert (later.codebook.covariates, later.codebook.clocks) == ({}, {"onset_age", "time_in_state"})


def test_only_a_table_reads_a_policy_column_named_duration():
    policy, records, asked = "id,issue_age,duration\na,60,5", history("healthy,,60,62"), frozenset({"duration"})
    assert list(validate(config_of("duration"), policy, records).batch.spells["duration"]) == [0, 1]
    found = validate(config_of(), policy, records, clocks=asked, replaceable=asked)
    assert (list(found.batch.policies["duration"]), len(found.spells()), found.codebook.clocks) == (["5"], 1, set())
    with pytest.raises(ConfigError, match="duration is a clock there, but a given table"):
        validate(config_of("duration"), policy, records, clocks=asked, replaceable=asked)
    with pytest.raises(ConfigError, match="duration is one of its clocks"):
        validate(config_of(audit={"attributes": ["duration"]}), policy, records, clocks=asked)
