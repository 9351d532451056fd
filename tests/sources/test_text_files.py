"""Delimited text."""

import bz2
import csv
import gzip
import io
import itertools
import re
import zipfile

import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fairltc.config import limits
from fairltc.config.sources import Source
from fairltc.errors import DataError
from fairltc.sources.files import survey
from fairltc.sources.files.dialects import Dialect
from fairltc.sources.files.grammar import Grammar, to_lines
from fairltc.sources.reading import read_local
from tests.support.files import CLEAN, EXPECTED, NOTED, TEXT_FILES, policies, written


def read(folder, content, name="p.csv", **settings):
    return read_local(written(folder, name, content, **settings), "source")


def rows(source):
    return [list(row.values()) for row in source.table.to_pylist()]


@pytest.mark.parametrize("name", TEXT_FILES)
def test_every_form_reads_as_the_clean_file(tmp_path, name):
    source = read(tmp_path, TEXT_FILES[name], name)
    assert policies(source, source.table) == EXPECTED
    assert source.sample == source.table


@settings(max_examples=80, derandomize=True, deadline=None)
@given(
    st.lists(st.lists(st.text('a ,;"\né', max_size=5), min_size=2, max_size=4), min_size=1, max_size=5),
    st.sampled_from(",;\t|§"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_cells_are_those_that_pythons_csv_module_wrote(table, delimiter, quoting):
    text, grammar = io.StringIO(), Grammar(delimiter)
    csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator="\n").writerows(table)
    records, unfinished = grammar.records(to_lines(text.getvalue()))
    assert (grammar.split(records).to_pylist(), unfinished) == (table, pa.array([], pa.string()))


def test_a_quoted_line_break_may_straddle_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr(survey, "_BLOCK_CHARACTERS", 1)
    source = read(tmp_path, NOTED)
    assert policies(source, source.table) == EXPECTED
    assert source.table["c1"][0].as_py() == 'x\n\n1,2,3,4,5\n"y"'


def test_short_and_long_rows_are_flagged_and_keep_their_cells(tmp_path):
    assert rows(read(tmp_path, "id,a,b\n1,x,y\n2,x\n3,1,5,\n4,,\n")) == [
        ["1", "x", "y", None],
        ["2", "x", None, "the row has too few fields"],
        ["3", "1", "5,", "the row has too many fields"],
        ["4", None, None, None],
    ]


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("Exported:,2020-12-31\nid,age\n1,65\n", ["id", "age"]),
        ("Policies, in force, 2020\nid,age,sex,race\n1,65,F,x\n", ["id", "age", "sex", "race"]),
        (",id,age\n0,A,65\n", ["", "id", "age"]),
        ("id,2019,2020\nA,1,2\n", ["id", "2019", "2020"]),
        ("id,sex\nA,F\nB,M\n", ["id", "sex"]),
        (",id,sex\na,A,F\nb,B,M\n", ["", "id", "sex"]),
        ("id,age,,\n1,65\n", ["id", "age"]),
        ("id,age,x,y,z\n1,65,,,\n", ["id", "age", "x", "y", "z"]),
        ("id;amount, gross\n1;1,5\n2;2,5\n", ["id", "amount, gross"]),
        ("id,codes\n1,a;b;c\n2,a;b;d\n", ["id", "codes"]),
        ("age\n65\n", ["age"]),
        ("id,age", ["id", "age"]),
    ],
)
def test_the_header_is_found(tmp_path, text, names):
    assert read(tmp_path, text).names == names


def test_settings_override_detection(tmp_path):
    source = read(tmp_path, "a¦b\nid¦nom\n1¦Łódź\n".encode("cp1250"), header_row=2, delimiter="¦", encoding="cp1250")
    assert (source.names, rows(source)) == (["id", "nom"], [["1", "Łódź", None]])


def test_a_code_page_is_found_far_past_the_sample_and_noted(tmp_path):
    source = read(tmp_path, ("id,town\n" + f"1,{'x' * 99}\n" * 45_000 + "2,Zürich\n").encode("cp1252"))
    assert source.table["c1"][-1].as_py() == "Zürich"
    assert "taken for cp1252, which gives 'ü'" in source.notes[0]


def test_a_code_page_that_is_not_latin(tmp_path):
    towns = ["Москва", "Санкт-Петербург", "Новосибирск", "Екатеринбург", "Нижний Новгород", "Красноярск"]
    assert read(tmp_path, "\n".join(["town", *towns]).encode("cp1251")).table["c0"].to_pylist() == towns


def test_bzip2(tmp_path):
    source = read(tmp_path, bz2.compress(CLEAN.encode()), "p.csv.bz2")
    assert policies(source, source.table) == EXPECTED


def zipped():
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr("p.csv", CLEAN)
    return content.getvalue()


@pytest.mark.parametrize(
    ("name", "content", "settings", "cause"),
    [
        ("p.csv", b"", {}, "it is empty"),
        ("p.csv", b"\xef\xbb\xbf\r\n", {}, "it is empty"),
        ("p.csv", ",,\n,,\n", {}, "it is empty"),
        ("p.csv", 'id,a\n1,"x\n2,y\n', {}, "quote is opened .* '1,\"x'"),
        ("p.csv", 'id,a\n1,"x\n2,y\n3,"z"\n', {}, "quote is opened .* '1,\"x'"),
        ("p.csv", CLEAN.encode() + b"10,,,caf\xe9\n", {}, "'10,,,caf.' is not utf-8"),
        ("p.csv", CLEAN.encode("cp1252"), {"encoding": "utf-8"}, "is not utf-8"),
        ("p.csv", CLEAN.encode("utf-16")[:-1], {}, "utf-16"),
        ("p.csv", CLEAN, {"encoding": "klingon"}, "'klingon' is unknown"),
        ("p.csv", CLEAN, {"header_row": 9}, "header_row is 9"),
        ("p.csv", CLEAN, {"delimiter": '"'}, "delimiter cannot be"),
        ("p.csv", "id\n" + "x" * (limits.LINE_BYTES + 1), {}, "longer than the limit"),
        ("p.csv", "x," * limits.FILE_COLUMNS + "x", {}, "more than 20,000 columns"),
        ("p.csv.gz", gzip.compress(b"id\n" + b"1\n" * 1_500_000 + b"x" * 20_000_000), {}, "longer than the limit"),
        ("p.csv.gz", gzip.compress(CLEAN.encode())[:-20], {}, "cannot be read"),
        ("p.zip", zipped(), {}, "Unpack it"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_what_cannot_be_read_is_refused_by_name(tmp_path, name, content, settings, cause):
    with pytest.raises(DataError, match=f"^source: .*{name}: .*{cause}"):
        read(tmp_path, content, name, **settings)


def test_real_extract_agrees_with_pythons_csv_module(shared):
    path = shared / "data/french_disability/sick_leave.csv.gz"
    table = read_local(Source(path=str(path)), "source").table
    with gzip.open(path, "rt", newline="") as file:
        expected = [row[1] or None for row in csv.reader(file)][1:]
    assert table["c1"].to_pylist() == expected and table["_malformed"].null_count == len(table)


@pytest.mark.parametrize(
    "titles", ["Policy,Policy,Cover,Cover", "Policy,Unnamed: 1,Cover,Unnamed: 3", "Key,Insured,Insured,Place"]
)
def test_the_header_is_found_under_a_full_row_of_group_titles(tmp_path, titles):
    source = read_local(written(tmp_path, "p.csv", f"{titles}\n{CLEAN}"), "source")
    assert policies(source, source.table) == EXPECTED
    assert source.notes == ["p.csv: took the column names from row 2."]


def test_a_first_record_of_words_is_not_taken_for_the_header(tmp_path):
    source = read_local(written(tmp_path, "p.csv", "id,note,note,age\nA,x,y,NA\nB,x,y,60\nC,x,y,61\n"), "source")
    assert (source.names[0], len(source.table)) == ("id", 3)


def test_a_name_in_the_row_below_the_header_is_pointed_out(tmp_path):
    source = read_local(written(tmp_path, "p.csv", f"Key,Birth,Sum,Place\n{CLEAN}"), "source")
    with pytest.raises(DataError, match=r"in the row below .* header_row"):
        source.require("born", "policies.birth_date")


@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    st.lists(st.lists(st.sampled_from(['"', '""', "a", " ", "é", "\ufeff", '"x,\ny"', '""""']), max_size=2), min_size=2)
)
def test_arrows_reader_gives_what_the_grammar_would(cells):
    dialect = Dialect("utf-8", ",", ("a", "b"), (), by_line=False)
    lines = ["".join(left) + "," + "".join(right) for left, right in itertools.pairwise(cells)]
    records = pa.array(
        [line for line in lines if re.search(Grammar(",").filled.replace(r"\x{2c}", ","), line)], "string"
    )
    if not Grammar(",").left_open(records).true_count:
        by_grammar = [column.to_pylist() for column in dialect._any_columns(records)]
        assert [column.to_pylist() for column in dialect.rows(records).columns] == by_grammar
        if "x" not in "".join(lines):  # no quoted line breaks
            assert [column.to_pylist() for column in dialect._rows_of_lines("\n".join(lines)).columns] == by_grammar
    assert dialect._regular_columns(pa.array(['names\n"a,""b",'])) is not None


def test_headings_and_empty_rows_are_dropped_from_any_stretch(tmp_path, monkeypatch, local):
    monkeypatch.setattr("fairltc.sources.files.survey._BLOCK_CHARACTERS", 30)
    rows = [f"{number},x" for number in range(200)]
    others = {50: "id,a", 90: ",", 120: " ,\xa0", 150: "", 170: '"",""', 199: "id,a"}
    text = "id,a\n" + "\n".join(row + f"\n{others[n]}" if n in others else row for n, row in enumerate(rows))
    found = local.rows(local.open(written(tmp_path, "p.csv", text), "source")).table()
    assert found["c0"].to_pylist() == list(map(str, range(200)))
