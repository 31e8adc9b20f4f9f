"""What is special to each format: several tables, spans, footnote marks, and what is never run."""

import base64
import io
import json
import sys
import zipfile
import zlib
from pathlib import Path

import docx
import pytest

from sagenn import Summaries
from sagenn.tables import read as reader
from tests.tables import writers
from tests.tables.styles import Printed

ROWS = [
    ["Characteristic", "North (n=140)", "South (n=160)"],
    ["Age, mean (SD)", "61.3 (9.4)", "63.8 (10.2)"],
    ["Smoker, n (%)", "35 (25.0)", "48 (30.0)"],
]
EXPECTED = [["North", 140, 61.3, 9.4, 0.25], ["South", 160, 63.8, 10.2, 0.3]]
EFFECTS = [
    ["Term", "Odds ratio", "p"],
    ["Age", "1.2 (1.1-1.4)", "0.01"],
    ["Sex", "0.9 (0.7-1.2)", "0.4"],
]


def _measure(title, kind, classes, **more):
    def measurements(cells):
        return [{"groupId": f"BG{i}", **cell} for i, cell in enumerate(cells)]

    categories = [{"title": level, "measurements": measurements(cells)} for level, cells in classes]
    return {"title": title, "paramType": kind, "classes": [{"categories": categories}], **more}


REGISTRY = {
    "resultsSection": {
        "baselineCharacteristicsModule": {
            "groups": [{"id": "BG0", "title": "Drug"}, {"id": "BG1", "title": "Placebo"}],
            "denoms": [
                {
                    "units": "Participants",
                    "counts": [
                        {"groupId": "BG0", "value": "40"},
                        {"groupId": "BG1", "value": "50"},
                    ],
                }
            ],
            "measures": [
                _measure(
                    "Age, Continuous",
                    "MEDIAN",
                    [
                        (
                            "",
                            [
                                {"value": "61", "lowerLimit": "54", "upperLimit": "68"},
                                {"value": "NA"},
                            ],
                        )
                    ],
                    dispersionType="INTER_QUARTILE_RANGE",
                ),
                _measure(
                    "Sex: Female, Male",
                    "COUNT_OF_PARTICIPANTS",
                    [
                        ("Female", [{"value": "0"}, {"value": "20"}]),
                        ("Male", [{"value": "40"}, {"value": "30"}]),
                    ],
                ),
            ],
        }
    }
}
CENSUS = (
    "Label (Grouping),East!!Estimate,East!!Margin of Error,West!!Estimate,West!!Margin of Error\n"
    'Total:,"2,000",±90,"3,000",±80\n'
    '\xa0\xa0Male:,900,±50,"1,500",±60\n'
    "\xa0\xa0\xa0\xa0Under 5 years,100,±20,300,±30\n"
    '\xa0\xa0Female:,"1,100",±50,"1,500",±60\n'
)


def read(data, **options):
    Path("file").write_bytes(data if isinstance(data, bytes) else data.encode())
    return Summaries.read("file", **options)


def values(table):
    return table.to_frame().to_numpy().tolist()


def word_with(*tables):
    document, file = docx.Document(), io.BytesIO()
    for caption, rows in tables:
        document.add_paragraph(caption)
        table = document.add_table(len(rows), len(rows[0]))
        for i, row in enumerate(rows):
            for j, text in enumerate(row):
                table.cell(i, j).text = text
    document.save(file)
    return file.getvalue()


def test_the_summary_table_is_found_among_others():
    table = read(word_with(("Table 1. Effects", EFFECTS), ("Table 2. Patients", ROWS)))
    assert values(table) == EXPECTED and "read number 2, 'Table 2. Patients'" in str(table)


def test_several_summary_tables_are_listed_and_one_is_picked():
    later = [ROWS[0], ["Age, mean (SD)", "70.0 (9.0)", "71.0 (9.0)"]]
    document = word_with(("Table 1. In 2019", ROWS), ("Table 2. In 2024", later))
    with pytest.raises(ValueError, match="number 1, 'Table 1. In 2019'; number 2.*table option"):
        read(document)
    assert values(read(document, table=1)) == EXPECTED
    assert values(read(document, table="table 2"))[0][2] == 70
    with pytest.raises(ValueError, match="number or part of the caption"):
        read(document, table=3)


def test_merged_cells_and_stacked_lines_in_word():
    rows = [
        ["", "Site", ""],
        ["", "North\n(n=140)", "South\n(n=160)"],
        ["Sex, n (%)\nFemale\nMale", "\n35 (25.0)\n105 (75.0)", "\n48 (30.0)\n112 (70.0)"],
    ]
    document, file = docx.Document(io.BytesIO(word_with(("", rows)))), io.BytesIO()
    table = document.tables[0]
    table.cell(0, 1).merge(table.cell(0, 2))
    table.cell(0, 0).merge(table.cell(1, 0))
    document.save(file)
    found = read(file.getvalue())
    assert found.variables == ("Sex=Female", "Sex=Male")
    assert values(found) == [["North", 140, 0.25, 0.75], ["South", 160, 0.3, 0.7]]


def test_spans_and_footnote_marks_in_html():
    page = (
        "<table><thead><tr><th rowspan=2>Characteristic<th colspan=2>Site<th rowspan=2>p"
        "<tr><th>North<br>N = 140<sup>1</sup><th>South<br>N = 160<sup>1</sup></thead>"
        "<tfoot><tr><td colspan=4><sup>1</sup>Mean (SD); n (%)</tfoot>"
        "<tbody><tr><td>Age<td>61.3 (9.4)<td>63.8 (10.2)<td>0.03"
        "<tr><td>Smoker<td>35 (25%)<td>48 (30%)<td>0.3</table>"
    )
    assert values(read(page)) == EXPECTED


def test_nothing_that_a_document_points_to_is_opened():
    Path("secret.txt").write_text("classified")
    rows = [ROWS[0], ["Age @, mean (SD)", *ROWS[1][1:]], ROWS[2]]
    entity = f'?><!DOCTYPE a [<!ENTITY x SYSTEM "{Path("secret.txt").resolve().as_uri()}">]>'
    xml = writers.jats(Printed(rows)).decode().replace("?>", entity).replace("@", "&x;")
    tex = writers.latex(Printed(rows)).decode().replace("@", r"\input{secret.txt}")
    for text in (xml, tex):
        assert values(read(text)) == EXPECTED and "classified" not in str(read(text))


def test_a_registry_record():
    frame = read(json.dumps(REGISTRY)).to_frame().fillna(-1)
    assert frame.to_dict("list") == {
        "group": ["Drug", "Placebo"],
        "n": [40, 50],
        "Age_q1": [54, -1],
        "Age_median": [61, -1],
        "Age_q3": [68, -1],
        "Sex=Female_mean": [0, 0.4],
        "Sex=Male_mean": [1, 0.6],
    }


def test_a_census_export_of_several_places():
    assert read(CENSUS).to_frame().to_dict("list") == {
        "group": ["East", "West"],
        "n": [2000, 3000],
        "Male_mean": [0.45, 0.5],
        "Male=Under 5 years_mean": [0.05, 0.1],
        "Female_mean": [0.55, 0.5],
    }


def test_text_with_each_cell_on_a_line_of_its_own():
    assert values(read("\n".join(cell for row in ROWS for cell in row))) == EXPECTED


def _zipped(name, data=b""):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, data)
    return file.getvalue()


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"{\\rtf1\\ansi", "a damaged RTF document"),
        (b"\xff\xd8\xff\xe0", "an image"),
        (b"\x80\x04\x95", "a Python pickle"),
        (b"\xd0\xcf\x11\xe0" + "WordDocument".encode("utf-16-le"), "a Word 97-2003 document"),
        (_zipped("content.xml"), "an OpenDocument file"),
        (_zipped("table.csv"), "a zip archive"),
        (b'{"rows": [1, 2]}', "JSON, but not a ClinicalTrials.gov record"),
        (word_with(), "a Word document with no table"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_read_is_named(data, message):
    with pytest.raises(ValueError, match=message):
        read(data)


def test_a_pdf_without_text():
    from reportlab.pdfgen.canvas import Canvas

    canvas = Canvas("scan.pdf")
    canvas.rect(10, 10, 100, 100)
    canvas.save()
    with pytest.raises(ValueError, match="without a text layer"):
        Summaries.read("scan.pdf")


def test_without_the_extra_the_message_names_it(monkeypatch):
    document = word_with(("", ROWS))
    monkeypatch.setitem(sys.modules, "docx", None)
    with pytest.raises(ValueError, match=r"pip install 'sagenn\[formats\]'"):
        read(document)


def test_size_limits_hold_inside_documents(monkeypatch):
    monkeypatch.setattr(reader, "SIZE_LIMIT", 10**5)
    packed = zlib.compress(b" " * 10**6)
    streams = {
        "": packed,
        "/Twice": zlib.compress(packed),
        "/ASCII85Decode": base64.a85encode(packed) + b"~>",
    }
    pdfs = [
        b"%PDF-1.4\n1 0 obj <<" + key.encode() + b">> stream\n" + data
        for key, data in streams.items()
    ]
    for data in (_zipped("word/document.xml", b" " * 10**6), *pdfs):
        with pytest.raises(ValueError, match="more than the limit"):
            read(data)
