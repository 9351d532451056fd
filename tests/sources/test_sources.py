"""Names, folders and DataFrames, without a JVM."""

import datetime as dt
import subprocess
import sys
import unicodedata

import pandas as pd
import pytest

from fairltc.config.sources import Source
from fairltc.errors import DataError
from fairltc.sources.parsing.values import Spelling, read_dates, read_ids
from fairltc.sources.reading import read_local
from tests.support.files import EXPECTED, policies, written


def read(path, **settings):
    return read_local(Source(path=str(path), **settings), "source")


def test_names_match_in_any_case_padding_and_coding_of_accents(tmp_path):
    source = read_local(written(tmp_path, "p.csv", unicodedata.normalize("NFD", "N°. Police, Âge  Émis \n1,2\n")), "s")
    assert (source.find("n°. police"), source.find("ÂGE ÉMIS"), source.find("other")) == ("c0", "c1", None)
    assert not source.notes
    assert source.find("age_emis") == "c1" and source.notes[0].endswith(" for 'age_emis'.")
    with pytest.raises(DataError, match=r"^policies.id: p.csv has no column 'N. Police'. Did you mean"):
        source.require("N. Police", "policies.id")


def test_a_repeated_name_matters_only_if_used(tmp_path):
    source = read_local(written(tmp_path, "p.csv", "id,x,x,Age,age\n1,2,3,4,5\n"), "source")
    assert [source.find(name) for name in ("id", "Age", "age")] == ["c0", "c3", "c4"]
    with pytest.raises(DataError, match="2 columns are named 'x'"):
        source.find("x")


def test_a_folder_is_matched_by_name(tmp_path):
    folder = tmp_path / "extract [2020], final"
    written(folder, "year=01/a.csv", "id,age,extra\n1,65,x\n")
    written(folder, "year=02/b.csv", "AGE;ID\n70;2\n")
    for other in ("_SUCCESS", ".a.csv.crc", "_temporary/c.csv", "README.md"):
        written(folder, other, "other\n")
    written(folder, "empty.csv", "")
    for path in (folder, folder / "*/?.csv", folder.as_uri()):
        source = read(path)
        rows = source.table.select([source.find(name) for name in ("id", "age", "year")]).to_pylist()
        assert [list(row.values()) for row in rows] == [["1", "65", "01"], ["2", "70", "02"]]
    assert "left out README.md" in source.notes[0]
    with pytest.raises(DataError, match=r"file year=02/b.csv: it lacks the column 'extra'"):
        source.find("extra")


def test_a_folder_of_several_formats_needs_a_choice(tmp_path):
    written(tmp_path, "a.csv", "id\n1\n")
    written(tmp_path, "b.xlsx", "other")
    with pytest.raises(DataError, match=r"several formats \(csv, xlsx\)"):
        read(tmp_path)
    assert len(read(tmp_path, format="csv").table) == 1


def test_what_is_out_of_reach(tmp_path):
    written(tmp_path, "policies.csv", "id\n1\n")
    with pytest.raises(DataError, match=r"^source: .*polices.csv: there is no such .* Did you mean 'policies.csv'"):
        read(tmp_path / "polices.csv")
    for source in (Source(path="dbfs:/policies.csv"), Source(table="main.policies")):
        with pytest.raises(DataError, match="only Spark can reach it"):
            read_local(source, "source")


def test_a_dataframe_with_an_index_an_empty_row_and_categories():
    frame = pd.DataFrame([*EXPECTED, [None] * 4], columns=["id", "born", "amount", "région"])
    source = read_local(frame.astype({"région": "category"}).set_index("id"), "applicants")
    assert policies(source, source.table) == EXPECTED


def test_a_dataframe_keeps_long_ids_and_the_day_that_it_shows():
    at = pd.to_datetime(["2020-01-01"] * 2).tz_localize("Europe/Paris")
    table = read_local(pd.DataFrame({"id": [2**70 + 1, 2**53 + 1], "at": at}), "applicants").table
    assert read_ids(table["c0"]).to_pylist() == [str(2**70 + 1), str(2**53 + 1)]
    assert read_dates(table["c1"], Spelling()).values.tolist() == [dt.date(2020, 1, 1)] * 2


def test_reading_a_csv_file_imports_nothing_heavy(tmp_path):
    script = (
        "import sys; from fairltc.sources.reading import *; read_local(Source(path=sys.argv[1]), 's');"
        "print({'pyspark', 'deltalake', 'charset_normalizer', 'pyreadstat', 'scipy'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", script, written(tmp_path, "p.csv", "id\n1\n").path]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout == "set()\n"
