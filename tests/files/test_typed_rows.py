"""Rows from Stata, SPSS, SAS, R, Feather and old Excel files."""

import bz2
import gzip
import lzma
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata

from sagenn.files import records as module
from sagenn.files.records import read_records
from tests.tables.styles import Printed
from tests.tables.writers import word, xls

ROWS = pd.DataFrame({"site": ["039", "NA", "Zürich"], "cost": [1250.5, np.nan, -7.25]})
WRITERS = {
    "stata": lambda path: pyreadstat.write_dta(ROWS, path),
    "old stata": lambda path: ROWS.to_stata(path, version=114, write_index=False),
    "spss": lambda path: pyreadstat.write_sav(ROWS, path),
    "packed spss": lambda path: pyreadstat.write_sav(ROWS, path, compress=True),
    "sas": lambda path: pyreadstat.write_xport(ROWS, path),
    "feather": ROWS.to_feather,
    "rds": lambda path: rdata.write_rds(path, ROWS.astype({"site": "category"})),
    "xls": lambda path: Path(path).write_bytes(
        xls(Printed([["site", "cost"], ["039", "1250.5"], ["NA", ""], ["Zürich", "-7.25"]]))
    ),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_each_format_is_told_by_its_contents(kind):
    WRITERS[kind]("rows")
    found = read_records("rows")
    assert found.labels("site").tolist() == ["039", "NA", "Zürich"] and not found.is_numeric("site")
    np.testing.assert_equal(found.numbers("cost"), ROWS["cost"].to_numpy())
    Path("cut").write_bytes(Path("rows").read_bytes()[:150])
    with pytest.raises(ValueError, match="damaged|old or encrypted"):
        read_records("cut")


@pytest.mark.parametrize("packing", [gzip, bz2, lzma])
def test_packed_files(packing):
    Path("rows").write_bytes(packing.compress(b"a,b\n1,2\n"))
    assert read_records("rows").numbers("b").tolist() == [2]


@pytest.mark.parametrize("kind", ["dta", "sav"])
def test_value_labels_and_missing_codes(kind):
    rows = pd.DataFrame({"sex": [1, 2, 2], "age": [40, 999, 50], "income": [5.0, 7.0, -9.0]})
    options = {"missing_ranges": {"income": [-9.0]}}
    if kind == "dta":
        rows["income"], options = [5.0, 7.0, "a"], {"missing_user_values": {"income": ["a"]}}
    labels = {"sex": {1: "Male", 2: "Female"}, "age": {999: "Refused", 50: "50 or more"}}
    write = getattr(pyreadstat, f"write_{kind}")
    write(
        rows, "rows", column_labels={"age": "Age at entry"}, variable_value_labels=labels, **options
    )
    found = read_records("rows")
    assert found.labels("sex").tolist() == ["Male", "Female", "Female"]
    assert not found.is_numeric("sex") and found.numbers("sex").tolist() == [1, 2, 2]
    np.testing.assert_equal(found.numbers("age"), [40, np.nan, 50])
    np.testing.assert_equal(found.numbers("income"), [5, 7, np.nan])
    assert found.descriptions == {"age": "Age at entry"} and "999 (Refused)" in found.notes[0]


@pytest.mark.parametrize("kind", ["feather", "sav", "rds"])
def test_the_size_limit_holds_after_unpacking(kind, monkeypatch):
    monkeypatch.setattr(module, "SIZE_LIMIT", 20_000)
    zeros = pd.DataFrame({"a": np.zeros(30_000)})
    {
        "feather": lambda: zeros.to_feather("rows", compression="zstd"),
        "sav": lambda: pyreadstat.write_sav(zeros, "rows", compress=True),
        "rds": lambda: rdata.write_rds("rows", zeros),
    }[kind]()
    assert Path("rows").stat().st_size < 20_000
    with pytest.raises(ValueError, match="more than the limit"):
        read_records("rows")


def test_what_holds_no_rows_is_named():
    rdata.write_rds("list.rds", {"a": np.arange(3.0)})
    Path("table.docx").write_bytes(word(Printed([["a", "b"]])))
    Path("rows.json").write_text('[{"a": 1}]')
    for name, message in (
        ("list.rds", "one data frame"),
        ("table.docx", "a Word document"),
        ("rows.json", "is JSON"),
    ):
        with pytest.raises(ValueError, match=message):
            read_records(name)


@pytest.mark.parametrize(
    ("label", "is_missing"),
    [
        ("Don’t know", True),
        ("99. DK/Refused", True),
        ("Not sure", True),
        ("Missing teeth only", False),
    ],
)
def test_which_labelled_codes_are_missing(label, is_missing):
    frame = pd.DataFrame({"count": [3.0, 99.0]})
    pyreadstat.write_sav(frame, "rows", variable_value_labels={"count": {99: label}})
    assert np.isnan(read_records("rows").numbers("count")[1]) == is_missing


def test_labels_that_are_numbers_are_the_values():
    labels = {"dose": {1: "10", 2: "50"}}
    pyreadstat.write_dta(pd.DataFrame({"dose": [2, 1]}), "rows", variable_value_labels=labels)
    assert read_records("rows").numbers("dose").tolist() == [50, 10]


def test_a_labelled_column_with_a_missing_value_keeps_its_codes():
    pain = pd.Categorical(["severe", None, "mild"], ["mild", "severe"])
    pd.DataFrame({"pain": pain}).to_stata("rows", write_index=False)
    np.testing.assert_equal(read_records("rows").numbers("pain"), [1, np.nan, 0])


@pytest.mark.filterwarnings("ignore:Feather V1")
@pytest.mark.parametrize(
    "write",
    [
        lambda frame: frame.to_feather("rows", version=1),
        lambda frame: frame.set_index("age", drop=False).to_parquet("rows"),
        lambda frame: pyreadstat.write_por(frame, "rows"),
        lambda frame: pyreadstat.write_xport(frame, "rows", variable_format={"seen": "DTDATE9."}),
    ],
    ids=["old feather", "index that is a column too", "portable spss", "sas format for times"],
)
def test_sound_files_in_rarer_forms(write):
    write(pd.DataFrame({"age": [41.0, 67.0], "seen": [1.7e9, 2e9]}))
    found = read_records("rows")
    assert found.numbers(found.columns[0]).tolist() == [41, 67]


def test_the_encoding_of_a_sas_file_is_asked_for():
    pyreadstat.write_xport(pd.DataFrame({"site": ["Malm#"]}), "rows")
    Path("rows").write_bytes(Path("rows").read_bytes().replace(b"Malm#", b"Malm\xf6"))
    with pytest.raises(ValueError, match="encoding option"):
        read_records("rows")
    assert read_records("rows", encoding="cp1252").labels("site").tolist() == ["Malmö"]
