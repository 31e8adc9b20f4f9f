import gzip
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from sagenn import Summaries
from sagenn.files.records import read_records
from sagenn.rows.typed import split_by_type, typed_frame
from sagenn.tables import read as reader

# Both a table and a file of rows.
CLEAN = 'site,n,cost_mean\n039,12,1250.5\nNA,1300,-7.25\n"Zürich, süd",8,1999.0\n'
EUROPEAN = "site;n;cost_mean\n039;12;1.250,5 €\nNA;1.300;-7,25 €\nZürich, süd;8;1.999,0 €\n"
EXPECTED = [["039", 12, 1250.5], ["NA", 1300, -7.25], ["Zürich, süd", 8, 1999]]
SAVED = {
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "windows lines": CLEAN.replace("\n", "\r\n").encode(),
    "old mac lines": CLEAN.replace("\n", "\r").encode(),
    "european": EUROPEAN.encode("cp1252"),
    "declared delimiter": f"sep=;\n{EUROPEAN}".encode(),
    "tabs": EUROPEAN.replace(";", "\t").replace("1.", "1\u202f").encode("utf-16"),
    "dollars": CLEAN.replace("1250.5", '"$1,250.50"')
    .replace("1300", '"1,300"')
    .replace("-7.25", "($7.25)")
    .encode(),
    "title and notes": f"Costs, 2024\n,,\n{CLEAN}\nSource: us, 2025\n* provisional\n".encode(),
    "spaces and case": CLEAN.replace("site,n,cost_mean", " Site , N ,COST_MEAN")
    .replace(",1", ", 1")
    .replace("\n", " \n\n")
    .encode(),
    "empty columns": "".join(f",{line},\n" for line in CLEAN.splitlines()).encode(),
    "forced text": CLEAN.replace("039", '="039"').encode(),
}


def as_table(path, **options):
    return Summaries.read(path, **options).to_frame().to_numpy().tolist()


def as_rows(path, **options):
    records, names = read_records(path, ["site"], **options), ["site", "n", "cost_mean"]
    return typed_frame(records, *split_by_type(records, names, []))[names].to_numpy().tolist()


def saved(data, name="file.csv"):
    Path(name).write_bytes(data)
    return name


@pytest.mark.parametrize("read", [as_table, as_rows])
class TestBothReaders:
    @pytest.mark.parametrize("way", SAVED)
    def test_gives_the_clean_files_result(self, read, way):
        assert read(saved(SAVED[way])) == EXPECTED

    @pytest.mark.parametrize("encoding", ["cp1251", "mac_roman", "cp850", "shift_jis"])
    def test_other_code_pages_ask_for_the_option(self, read, encoding):
        label = {"cp1251": "Москва", "shift_jis": "東京都"}.get(encoding, "Zürich")
        path = saved(CLEAN.replace("Zürich, süd", label).encode(encoding))
        with pytest.raises(ValueError, match="line 4.*encoding option"):
            read(path)
        assert read(path, encoding=encoding)[2][0] == label

    def test_an_ambiguous_number_asks_for_the_option(self, read):
        path = saved(b"site;n;cost_mean\na;5;1.250\nb;6;2.500\n")
        with pytest.raises(ValueError, match="could have a decimal mark.*decimal option"):
            read(path)
        assert [read(path, decimal=mark)[0][2] for mark in ".,"] == [1.25, 1250]

    def test_workbooks(self, read):
        book = openpyxl.Workbook()
        for row in [["Costs"], [], ["site", "n", "cost_mean"], [39, 12, 1250.5], *EXPECTED[1:]]:
            book.active.append(row)
        book.active["A4"].number_format = "000"
        book.create_sheet("Notes").append(["Read me"])
        book.save("file.xlsx")
        assert read("file.xlsx") == EXPECTED
        book.copy_worksheet(book.active)
        book.save("file.xlsx")
        with pytest.raises(ValueError, match="several sheets.*sheet option"):
            read("file.xlsx")
        assert read("file.xlsx", sheet="sheet") == EXPECTED

    @pytest.mark.parametrize(
        ("data", "message"),
        [
            (b"", "is empty"),
            (b"\x89PNG\r\n\x1a\n\0\0\0\r", "not a text file"),
            (b"PK\x03\x04broken", "damaged"),
            (b"\xd0\xcf\x11\xe0", "old or encrypted"),
            (SAVED["gzip"][:30], "damaged gzip"),
            (CLEAN.replace('süd"', "süd").encode(), "never closed"),
            (EUROPEAN.replace("-7,25", "7.25").encode(), "mixes decimal marks"),
            (CLEAN.replace('"', "").encode(), "row 4.*quotation marks"),
        ],
    )
    def test_bad_files(self, read, data, message):
        with pytest.raises(ValueError, match=message):
            read(saved(data))

    def test_a_misspelt_path(self, read):
        saved(CLEAN.encode())
        with pytest.raises(ValueError, match="Did you mean 'file.csv'"):
            read("flie.csv")


def test_size_limits_hold_for_what_a_file_unpacks_to(monkeypatch):
    monkeypatch.setattr(reader, "SIZE_LIMIT", 10**4)
    pd.DataFrame({"site": ["a"] * 500, "n": 1}).to_excel("large.xlsx")
    large = CLEAN.encode() * 1000
    for path in (saved(large), saved(gzip.compress(large), "file.gz"), "large.xlsx"):
        with pytest.raises(ValueError, match="more than the limit"):
            Summaries.read(path)


def test_parquet():
    pd.DataFrame(EXPECTED, columns=["site", "n", "cost_mean"]).to_parquet("file.parquet")
    assert as_rows("file.parquet") == EXPECTED


def test_missing_values_and_stray_text_among_numbers():
    records = read_records(saved(b"a,b\n" + b"1,2\n" * 10 + b"NA,45%\n,tbc\n3,4\n"))
    np.testing.assert_equal(records.numbers("A")[-3:], [np.nan, np.nan, 3])
    assert records.is_numeric("b")
    with pytest.raises(ValueError, match="row 13, column 'b': 'tbc'"):
        records.numbers("b")
