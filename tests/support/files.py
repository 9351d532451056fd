"""Small files in the forms that insurers keep them, and what every one of them should read as."""

import datetime as dt
import gzip

from fairltc.config.sources import Source
from fairltc.sources.parsing.values import read_dates, read_ids, read_numbers, read_text

CLEAN = (
    "id,born,amount,région\n007,1950-01-02,1234.5,Île-de-France\n8,1961-12-25,0.25,Cœur d’Alene\n9,9999-12-31,,None\n"
)
EXPECTED = [
    ("007", dt.date(1950, 1, 2), 1234.5, "Île-de-France"),
    ("8", dt.date(1961, 12, 25), 0.25, "Cœur d’Alene"),
    ("9", dt.date(9999, 12, 31), None, "None"),
]
EUROPEAN = (
    "Extrait du 31.12.2020;;;\r\n;;;\r\n ID ;Born;Amount;RÉGION\r\n007;02.01.1950;1.234,50 €;Île-de-France\r\n"
    "\r\n8;25.12.1961;0,25;Cœur d’Alene\r\n9;31.12.9999;#N/A;None\r\n;;;\r\n"
)
AMERICAN = (
    'Policies, as of 2020\n"id", "born", "amount", "région"\n"007", "1/2/1950 12:00 AM", "$1,234.50", "Île-de-France"\n'
    '"8", "12/25/1961", ".25", " Cœur d’Alene "\n"9", "12/31/9999", "", "None"'
)
NOTED = (
    'id,"a\nnote",born,amount,région\n007,"x\n\n1,2,3,4,5\n""y""",1950-01-02,1234.5,Île-de-France\n'
    '8,5" nail,1961-12-25,0.25,Cœur d’Alene\n9,,9999-12-31,,None\n'
)
TEXT_FILES = {
    "clean.csv": CLEAN.encode(),
    "bom.csv": CLEAN.encode("utf-8-sig"),
    "packed.csv.gz": gzip.compress(CLEAN.encode()),
    "a [1], {b}+%20.csv": CLEAN.encode(),
    "mac.txt": CLEAN.replace("\n", "\r").replace(",", "|").encode(),
    "unicode.txt": CLEAN.replace("\n", "\r\n").replace(",", "\t").encode("utf-16"),
    "unmarked.csv": CLEAN.encode("utf-16-be"),
    "wide.csv": CLEAN.encode("utf-32"),
    "european.csv": EUROPEAN.encode("cp1252"),
    "american.csv": AMERICAN.encode(),
    "noted.csv": NOTED.encode(),
    "trailing.csv": CLEAN.replace("\n", ",\n").replace("région,", "région").encode() + b"\x1a",
    "twice.csv": ("sep=,\n" + CLEAN.replace("\n8,", "\n\ufeffsep=,\nid,born,amount,région\n8,")).encode(),
}


def written(folder, name, content, **settings):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return Source(path=str(path), **settings)


def policies(source, table):
    """The table's rows as in EXPECTED. Fails if anything is malformed or unreadable."""
    ids, born, amount, region = (source.require(name, "test") for name in ("id", "born", "amount", "région"))
    spelling = source.spelling([amount], [born], ())
    days, numbers = read_dates(table[born], spelling), read_numbers(table[amount], spelling)
    assert not days.unreadable.any() and not numbers.unreadable.any()
    assert table["_malformed"].null_count == len(table)
    amounts = [None if number != number else number for number in numbers.values.tolist()]
    regions = read_text(table[region], spelling).to_pylist()
    return list(zip(read_ids(table[ids]).to_pylist(), days.values.tolist(), amounts, regions, strict=True))


# As an id may be written, and the id that it is.
IDS = {
    **{"1.0": "1", " 007.00": "007", "-3,0": "-3", "12345.000": "12345", "5.000000": "5", "1e+05": "100000"},
    **{"1.2e+07": "12000000", "1.2345678E7": "12345678", "9007199254740993": "9007199254740993"},
    **{text: text for text in ("1.000", "1.10", "A.0", "1.0.0", "1E7", "1.23456789E7", "0")},
}
