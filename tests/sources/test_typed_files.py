"""Workbooks, statistical packages, Parquet and Delta."""

import datetime as dt
from decimal import Decimal

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
from deltalake import DeltaTable, write_deltalake

from fairltc.config.sources import Source
from fairltc.errors import DataError
from fairltc.runtimes.local.sources import open_source
from fairltc.sources.parsing.values import Spelling, read_dates, read_ids, read_text
from fairltc.sources.reading import read_local
from tests.support.files import EXPECTED, policies, written

NAMES = ["id", "born", "amount", "région"]
FRAME = pd.DataFrame(EXPECTED, columns=NAMES)


def read(path, **settings):
    return read_local(Source(path=str(path), **settings), "source")


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_with_a_title_and_cells_of_mixed_types(tmp_path):
    body = [["007", dt.datetime(1950, 1, 2, 9), "1,234.50", EXPECTED[0][3]], [], [8, "25DEC1961", *EXPECTED[1][2:]]]
    path = workbook(tmp_path / "p.xlsx", Empty=[], Data=[[], ["Extract"], NAMES, *body, EXPECTED[2]], Key=[["a"], [1]])
    source = read(path)
    assert policies(source, source.table) == EXPECTED
    assert "read the sheet 'Data', not Key" in source.notes[0] and "row 3" in source.notes[1]
    assert read(path, sheet="key").names == ["a"]
    with pytest.raises(DataError, match="set the source's sheet"):
        source.require("zzz", "setting")
    with pytest.raises(DataError, match=r"no sheet 'Dta'. Did you mean 'Data'"):
        read(path, sheet="Dta")


def test_a_long_id_typed_as_a_number_in_a_workbook_is_refused(tmp_path):
    with pytest.raises(DataError, match="may share it"):
        read_ids(read(workbook(tmp_path / "p.xlsx", Data=[["id"], ["A"], [1.2345678901234567e18]])).table["c0"])


@pytest.mark.parametrize(("write", "name"), [(pyreadstat.write_dta, "p.dta"), (pyreadstat.write_sav, "p.sav")])
def test_stata_and_spss(tmp_path, write, name):
    frame = FRAME.assign(région=[1, 2, 3], age=[50, 60, 99])
    labels = {"région": {code: row[3] for code, row in enumerate(EXPECTED, 1)}, "age": {99: "Refused"}}
    write(frame, str(tmp_path / name), variable_value_labels=labels)
    source = read(tmp_path / name)
    assert policies(source, source.table) == EXPECTED
    assert source.table["c4"].to_pylist() == [50, 60, 99]
    assert "value labels of région" in source.notes[0] and "kept the codes of age" in source.notes[1]


def test_a_column_that_only_some_files_label_is_refused_if_used(tmp_path):
    for name, codes in (("a.dta", [1, 2]), ("b.dta", [1, 9])):
        frame = pd.DataFrame({"sex": codes, "smoker": [1, 2]})
        labels = {"sex": {1: "Male", 2: "Female"}, "smoker": {1: "Yes", 2: "No"}}
        pyreadstat.write_dta(frame, str(tmp_path / name), variable_value_labels=labels)
    source = read(tmp_path)
    assert source.table[source.find("smoker")].to_pylist() == ["Yes", "No"] * 2
    with pytest.raises(DataError, match="'sex' has value labels in some files and bare codes in others"):
        source.find("sex")


def test_special_missing_values_are_null(tmp_path):
    stata, spss = pd.DataFrame({"id": [1, 2], "x": [1.5, "d"]}), pd.DataFrame({"id": [1, 2], "x": [1.5, -9]})
    pyreadstat.write_dta(stata, str(tmp_path / "p.dta"), missing_user_values={"x": ["d"]})
    pyreadstat.write_sav(spss, str(tmp_path / "p.sav"), missing_ranges={"x": [-9]})
    assert (
        read(tmp_path / "p.dta").table["c1"].to_pylist()
        == read(tmp_path / "p.sav").table["c1"].to_pylist()
        == [1.5, None]
    )


def days_in(source, column="c0"):
    return read_dates(source.table[column], source.spelling([], [column], ())).values.tolist()


@pytest.mark.parametrize(
    ("name", "formats", "per_day", "zero"),
    [
        ("p.dta", ["%td", "%tdDD/NN/CCYY", "%-tdMon_dd,_CCYY", "%dD_m_Y", "%9.0g"], 1, dt.date(1960, 1, 1)),
        ("p.dta", ["%tc", "%tcDDmonCCYY_HH:MM", "%tC"], 86_400_000, dt.date(1960, 1, 1)),
        (
            "p.xpt",
            ["DATE9.", "DDMMYYS10.", "YYMMDDN8.", "WORDDATE18.", "E8601DA10.", "BEST12."],
            1,
            dt.date(1960, 1, 1),
        ),
        ("p.xpt", ["DATETIME22.3", "E8601DT19.", "DTDATE9."], 86_400, dt.date(1960, 1, 1)),
        ("p.sav", ["DATE11", "ADATE10", "MOYR8", "DATETIME20"], 86_400, dt.date(1582, 10, 14)),
    ],
)
def test_dates_count_from_their_packages_origin_whatever_their_format(tmp_path, name, formats, per_day, zero):
    days = [dt.date(1950, 1, 2), dt.date(2010, 1, 1), dt.date.max]
    shown = {f"v{number}": text for number, text in enumerate(formats)}
    frame = pd.DataFrame(dict.fromkeys(shown, [float((day - zero).days * per_day) for day in days] + [None]))
    write = {"p.dta": pyreadstat.write_dta, "p.xpt": pyreadstat.write_xport, "p.sav": pyreadstat.write_sav}[name]
    write(frame.assign(id=1), str(tmp_path / name), variable_format=shown)
    source = read(tmp_path / name)
    assert [days_in(source, source.find(column)) for column in shown] == [[*days, None]] * len(shown)


@pytest.mark.parametrize(
    ("values", "shown", "cause"),
    [
        ([43_016.0], "%9.0g", "`dates: excel`"),
        ([1950.0], "%ty", "holds years"),
        ([65.0], "%9.0g", "such as ages"),
        ([600.0], "%tm", "add_months"),
    ],
)
def test_numbers_in_a_stata_file_that_are_not_its_days_are_refused(tmp_path, values, shown, cause):
    pyreadstat.write_dta(pd.DataFrame({"born": values}), str(tmp_path / "p.dta"), variable_format={"born": shown})
    with pytest.raises(DataError, match=cause):
        days_in(read(tmp_path / "p.dta"))


def test_a_workbook_may_say_that_it_counts_from_1904(tmp_path):
    book = openpyxl.Workbook()
    book.epoch = openpyxl.utils.datetime.CALENDAR_MAC_1904
    for row in (["issued"], [42_369]):
        book.active.append(row)
    book.save(tmp_path / "p.xlsx")
    assert days_in(read(tmp_path / "p.xlsx")) == [dt.date(2020, 1, 1)]


@pytest.mark.parametrize("int96", [False, True])
def test_parquet_with_decimals_and_timestamps_known_by_its_content(tmp_path, int96):
    born = pa.array([dt.datetime.combine(day, dt.time(23)) for day in FRAME.born])
    amounts = [Decimal("1234.50"), Decimal("0.25"), None]
    table = pa.table([FRAME.id, born, amounts, FRAME.région], names=NAMES)
    pq.write_table(table, tmp_path / "extract", use_deprecated_int96_timestamps=int96)
    if pq.read_table(tmp_path / "extract", coerce_int96_timestamp_unit="us")[1].to_pylist() != born.to_pylist():
        pytest.skip("This pyarrow writes a malformed INT96 for a time of day before 1970")
    source = read(tmp_path / "extract")
    assert policies(source, source.table) == EXPECTED


def test_a_column_may_have_another_type_in_each_file(tmp_path):
    for name, ids in {"a": [2**63 - 1], "b": ["007"], "c": [3.0]}.items():
        pq.write_table(pa.table({"id": ids}), tmp_path / f"{name}.parquet")
    assert read_ids(read(tmp_path).table["c0"]).to_pylist() == [str(2**63 - 1), "007", "3"]


@pytest.mark.parametrize("configuration", [None, {"delta.enableDeletionVectors": "true"}])
def test_delta_gives_its_latest_version(tmp_path, configuration):
    write_deltalake(tmp_path, pa.table({"id": [1, 2], "k": ["a", "b"]}), partition_by="k", configuration=configuration)
    DeltaTable(tmp_path).delete("id = 1")
    source = read(tmp_path)
    assert read_text(source.table[source.find("k")], Spelling()).to_pylist() == ["b"]
    for files in ("*/*.parquet", "k=b", "k=b/*.parquet"):
        with pytest.raises(DataError, match="is a Delta table"):
            read(tmp_path / files)


@pytest.mark.parametrize("kind", ["xlsx", "stata", "sas", "spss", "parquet", "delta"])
def test_a_file_of_another_format_is_refused(tmp_path, kind):
    with pytest.raises(DataError, match=r"^source: .*p.bin: it cannot be read"):
        read_local(written(tmp_path, "p.bin", "id,age\n1,65\n", format=kind), "source")


@pytest.mark.parametrize("configuration", [None, {"delta.enableDeletionVectors": "true"}])
def test_delta_is_streamed_from_the_version_that_was_opened(tmp_path, configuration):
    write_deltalake(tmp_path, pa.table({"id": range(150_000)}), configuration=configuration)
    source = open_source(Source(path=str(tmp_path)), "source")
    write_deltalake(tmp_path, pa.table({"id": [-1]}), mode="append")
    sizes = [len(rows) for rows in source._opened.parts[0].local_rows()]
    assert sum(sizes) == source.expected_rows == 150_000 and max(sizes) < 70_000


def test_an_empty_delta_table_has_its_columns(tmp_path):
    DeltaTable.create(tmp_path, pa.schema({"id": pa.int64()}))
    assert (read(tmp_path).names, len(read(tmp_path).table)) == (["id"], 0)
