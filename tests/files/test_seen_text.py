"""Each kind of document gives the text that a person sees, in the right column."""

import io
import json
from pathlib import Path

import docx
import openpyxl
import pytest
from docx.oxml import parse_xml

from sagenn.files.documents import read_grids

NAMESPACES = (
    'xmlns:w="http://schemas.openxmlformats.org/wordprocessingml/2006/main" '
    'xmlns:m="http://schemas.openxmlformats.org/officeDocument/2006/math"'
)


def grids(data):
    Path("file").write_bytes(data if isinstance(data, bytes) else data.encode())
    return read_grids("file", 10**7, None, None)[1]


def rtf_row(*cells, edges=(3000, 5000, 7000)):
    borders = "".join(rf"\cellx{edge}" for edge in edges)
    return rf"\trowd{borders}" + "".join(rf"\pard\intbl{{{cell}}}\cell" for cell in cells) + r"\row"


def rtf(body, page=1252):
    fonts = r"{\fonttbl{\f0\froman Times;}{\f1\fcharset2 Symbol;}}"
    return rf"{{\rtf1\ansi\ansicpg{page}{fonts}{{\info{{\title Draft 7}}}}{body}}}"


RTF_HEADER = rtf_row("", "Placebo", "Drug")


@pytest.mark.parametrize(
    ("source", "seen"),
    [
        (r"61.2 \'b1 9.1", "61.2 ± 9.1"),
        (r"\u8722?0.4", "−0.4"),
        (r"\uc2\u8805>=65", "≥65"),
        (r"{\f1 \'b3}65", "≥65"),
        (r"\endash 0.4", "–0.4"),
        (r"27{\super 2}", "27"),
        (r"27\super 2\nosupersub  (4)", "27 (4)"),
        (r"27{\v 99}{\deleted 5}", "27"),
        (r"{\*\bkmkstart IDX1}27{\field{\*\fldinst REF 3}{\fldrslt .5}}", "27.5"),
    ],
)
def test_a_cell_in_rtf(source, seen):
    assert grids(rtf(RTF_HEADER + rtf_row("Age", source, "1")))[0].rows[1] == ["Age", seen, "1"]


@pytest.mark.parametrize(("page", "seen"), [(1250, "Plzeň"), (0, "Plzeò")])
def test_the_code_page_of_rtf(page, seen):
    assert grids(rtf(rtf_row(r"Plze\'f2", "1", "2"), page))[0].rows[0][0] == seen


def test_rtf_with_two_bytes_to_a_character():
    assert grids(rtf(rtf_row(r"\'94\'4e\'97\'ee", "1", "2"), 932))[0].rows[0][0] == "年齢"


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8", "utf-8-sig", "utf-16"])
def test_rtf_with_characters_that_are_not_escaped(encoding):
    [grid] = grids(rtf(rtf_row("Zürich", "6.1 ± 0.9", "2")).encode(encoding))
    assert grid.rows == [["Zürich", "6.1 ± 0.9", "2"]]


def test_cells_in_rtf_are_placed_by_their_borders():
    [grid] = grids(
        rtf(rtf_row("Both", "Drug", edges=(5020, 7000)) + rtf_row(r"\li240 Age", "1", "2"))
    )
    assert grid.rows == [["Both", "", "Drug"], ["Age", "1", "2"]]
    assert grid.indents[1] > grid.indents[0]


def test_the_pages_of_a_trial_report_are_joined_under_the_title_in_their_header():
    def page(number, label, title="Table 14.1.2"):
        titles = (
            rtf_row("Protocol 7", f"Page {number}", "") + rf"\pard {title}\par Demographics\par"
        )
        margins = rf"\sectd{{\header {titles}}}{{\footer\pard Values are n.\par}}"
        return margins + RTF_HEADER + rtf_row(label, "1", "2") + r"\pard\sect"

    first, other = grids(rtf(page(1, "Age") + page(2, "Sex") + page(3, "Pain", "Table 14.1.3")))
    assert [row[0] for row in first.rows] == ["", "Age", "Sex"]
    assert (first.caption, first.footnotes) == ("Table 14.1.2 Demographics", "Values are n.")
    assert other.caption.startswith("Table 14.1.3")


def test_headings_in_the_pages_header_are_the_tables():
    titles = r"\pard Table 1\par" + rtf_row("", "A (N=8)", "B (N=9)")
    [grid] = grids(rtf(rf"{{\header {titles}}}" + rtf_row("Age", "1", "2")))
    assert grid.rows == [["", "A (N=8)", "B (N=9)"], ["Age", "1", "2"]]


def run(text, properties=""):
    return f"<w:r><w:rPr>{properties}</w:rPr><w:t>{text}</w:t></w:r>"


def word(*rows):
    document, file = docx.Document(), io.BytesIO()
    document.styles.add_style(
        "Mark", docx.enum.style.WD_STYLE_TYPE.CHARACTER
    ).font.superscript = True
    table = "".join(f"<w:tr>{row}</w:tr>" for row in rows)
    document.element.body.insert(0, parse_xml(f"<w:tbl {NAMESPACES}>{table}</w:tbl>"))
    document.save(file)
    return file.getvalue()


def cell(content):
    return f"<w:tc><w:p>{content}</w:p></w:tc>"


@pytest.mark.parametrize(
    ("content", "seen"),
    [
        (run("27") + run("9", "<w:vanish/>"), "27"),
        (run("27") + run("9", '<w:vanish w:val="0"/>'), "279"),
        (f"<w:moveFrom>{run('9')}</w:moveFrom><w:ins>{run('27')}</w:ins>", "27"),
        (run("27") + run("2", '<w:vertAlign w:val="superscript"/>'), "27"),
        (run("27") + run("2", '<w:rStyle w:val="Mark"/>'), "27"),
        (run("3 x 10") + run("4", '<w:vertAlign w:val="superscript"/>'), "3 x 10^4"),
        ("<w:r><w:noBreakHyphen/></w:r>" + run("0.4"), "-0.4"),
        ('<w:r><w:sym w:font="Symbol" w:char="F02D"/></w:r>' + run("0.4"), "-0.4"),
        ("<m:oMath><m:r><m:t>-</m:t></m:r></m:oMath>" + run("0.4"), "-0.4"),
    ],
)
def test_a_cell_in_word(content, seen):
    assert grids(word(cell(run("Age")) + cell(content)))[0].rows == [["Age", seen]]


def test_a_cell_in_a_content_control_keeps_its_column():
    controlled = f"<w:sdt><w:sdtContent>{cell(run('1'))}</w:sdtContent></w:sdt>"
    assert grids(word(cell(run("Age")) + controlled + cell(run("2"))))[0].rows == [
        ["Age", "1", "2"]
    ]


@pytest.mark.parametrize(
    ("content", "seen"),
    [
        ('<span style="display:none">0027</span>27', "27"),
        ("<del>9</del>27<span hidden>1</span>", "27"),
        ('27<span style="vertical-align: super">2</span>', "27"),
        ("3 &times; 10<sup>&minus;4</sup>", "3 × 10^−4"),
        ("kg/m<sup>2</sup>", "kg/m²"),
    ],
)
def test_a_cell_in_html(content, seen):
    [grid] = grids(f"<table><tr><td>Age</td><td>{content}</td></tr></table>")
    assert grid.rows == [["Age", seen]]


def test_a_span_does_not_reach_from_the_header_into_the_body():
    head = '<thead><tr><th rowspan="2"></th><th>Drug</th></tr></thead>'
    [grid] = grids(f"<table>{head}<tbody><tr><td>Age</td><td>61</td></tr></tbody></table>")
    assert grid.rows == [["", "Drug"], ["Age", "61"]]


def test_jats_shows_one_form_of_a_formula_and_places_cells_by_name():
    specs = "".join(f'<colspec colname="{name}"/>' for name in "abc")
    formula = (
        "<alternatives><tex-math>$-4$</tex-math><math><mo>-</mo> <mn>4</mn></math></alternatives>"
    )
    rows = (
        '<row><entry namest="a" nameend="b">Both</entry><entry>Drug</entry></row>'
        f'<row><entry>Age</entry><entry colname="c">{formula}<xref>1</xref></entry></row>'
    )
    table = f"<table><tgroup>{specs}<tbody>{rows}</tbody></tgroup></table>"
    [grid] = grids(f"<table-wrap>{table}</table-wrap>")
    assert grid.rows == [["Both", "", "Drug"], ["Age", "", "-4"]]


@pytest.mark.parametrize(
    ("columns", "source", "seen"),
    [
        ("ll", r"\cellcolor{gray!6}{Age} & \cellcolor{gray!6}{61} \\", [["Age", "61"]]),
        ("ll", r"\rowcolor[gray]{.9} Age & \textminus{}0.4 \\", [["Age", "-0.4"]]),
        ("ll", "Age & 61 \\\\% Old & 9 \\\\\n\\iffalse Old & 9 \\\\ \\fi", [["Age", "61"]]),
        ("ll", r"Age & \phantom{1}61$^{2}$ \\", [["Age", "61"]]),
        ("ll", r"Age & $3 \times 10^{-4}$ \\", [["Age", "3e-4"]]),
        ("lr@{.}l", r"Age & 61 & 5 \\", [["Age", "61.5"]]),
        ("ll", r" & 1 \\ \multirow{-2}{*}{Sex} & 2 \\", [["Sex", "1"], ["", "2"]]),
    ],
)
def test_rows_in_latex(columns, source, seen):
    [grid] = grids(f"\\begin{{tabular}}{{{columns}}}\n{source}\n\\end{{tabular}}")
    assert [row for row in grid.rows if any(row)] == seen


def test_a_registry_gives_its_baseline_and_then_each_outcome():
    def sizes(size):
        return [{"units": "Participants", "counts": [{"groupId": "G", "value": str(size)}]}]

    def counted(title, count):
        classes = [{"categories": [{"measurements": [{"groupId": "G", "value": str(count)}]}]}]
        return {"title": title, "paramType": "COUNT_OF_PARTICIPANTS", "classes": classes}

    groups = {"groups": [{"id": "G", "title": "Test"}]}
    outcome = counted("Death", 10) | groups | {"type": "PRIMARY", "denoms": sizes(40)}
    results = {
        "outcomeMeasuresModule": {"outcomeMeasures": [outcome, {"title": "Not posted"}]},
        "baselineCharacteristicsModule": groups
        | {"denoms": sizes(50), "measures": [counted("Smoker", 5)]},
    }
    baseline, deaths = grids(json.dumps({"resultsSection": results}))
    assert [row[-1] for row in baseline.rows] == ["Test (N=50)", "5/50 (10.00%)"]
    assert [row[-1] for row in deaths.rows] == ["Test (N=40)", "10/40 (25.00%)"]
    assert deaths.caption == "Primary outcome: Death"


@pytest.mark.parametrize(
    ("unit", "statistic"),
    [("events per 100 patient-years", ""), ("proportion of participants", "proportion")],
)
def test_a_registrys_number_is_a_count_only_by_its_unit(unit, statistic):
    classes = [{"categories": [{"measurements": [{"groupId": "G", "value": "1"}]}]}]
    measure = {"title": "Death", "paramType": "NUMBER", "unitOfMeasure": unit, "classes": classes}
    [grid] = grids(json.dumps({"groups": [{"id": "G", "title": "All"}], "measures": [measure]}))
    assert grid.rows[1] == ["Death", "", statistic, "1"]


def test_a_formula_with_no_result_is_refused():
    book = openpyxl.Workbook()
    for row in (["", "All"], ["Age", 61], ["Female", "=55/120"]):
        book.active.append(row)
    book.save(file := io.BytesIO())
    with pytest.raises(ValueError, match="cell B3, holds a formula that has never been calculated"):
        grids(file.getvalue())
