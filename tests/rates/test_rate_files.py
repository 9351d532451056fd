"""The file of given rates, however it is saved."""

import pytest

from fairltc.errors import DataError
from fairltc.rates.tables.reading import read_rate_table
from fairltc.sources.reading import read_local
from tests.support.files import written
from tests.support.validation import config_of

CLEAN = "transition,issue_age,age,rate\nhealthy->disabled,60,61,0.025\n"


def read(folder, content):
    source = written(folder, "rates.csv", content)
    config = config_of(model={"kind": "table", "source": source}, transitions={"healthy": ["disabled"]})
    return read_rate_table(config, read_local(source, "model.source"))


def test_a_european_export_with_other_spellings_of_the_names(tmp_path):
    saved = "Barème 2020\r\n\r\nTransition;Issue Age;AGE;Rate\r\nHealthy -> Disabled;60;61;2,5%\r\n".encode("cp1252")
    assert read(tmp_path, saved).to_json() == read(tmp_path, CLEAN).to_json()


def test_a_rate_of_no_value_is_shown_as_written(tmp_path):
    with pytest.raises(DataError, match="data row 1: rate is 'n/a'"):
        read(tmp_path, CLEAN.replace("0.025", "n/a"))
