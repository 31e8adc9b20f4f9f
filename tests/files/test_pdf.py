"""A PDF gives the grid that a person sees on its pages."""

import random
from io import BytesIO
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from reportlab.lib.pdfencrypt import StandardEncryption
from reportlab.pdfbase import pdfmetrics
from reportlab.pdfbase.ttfonts import TTFont
from reportlab.pdfgen.canvas import Canvas

from sagenn.files.documents import read_grids
from sagenn.files.formats.pdf.document import draw_pages
from tests.files.articles import CAPTION, FOOTNOTE, Style, article, random_rows, side_by_side

HEADER = ["Characteristic", "Placebo (n = 120)", "Drug (n = 118)"]
BODY = [
    ["Age", "61.2 (9.1)", "60.4 (8.8)"],
    ["Female", "55 (45.8)", "59 (50.0)"],
    ["Diabetes", "12 (10.0)", "20 (16.9)"],
]
COLUMNS = 60, 220, 320, 420, 500


def grids(data):
    Path("article.pdf").write_bytes(data)
    return read_grids("article.pdf", 10**7, None, None)[1]


def outline(grid):
    """Its rows, with a space before each label that is set in."""
    margin = min(grid.indents[i] for i in grid.indents if i)
    return [
        [" " * (grid.indents.get(i, 0) > margin) + row[0], *row[1:]]
        for i, row in enumerate(grid.rows)
    ]


def pdf(*pages, **options):
    """Each page is a function that draws on a canvas."""
    file = BytesIO()
    canvas = Canvas(file, **options)
    for draw in pages:
        canvas.setFont("Helvetica", 9)
        draw(canvas)
        canvas.showPage()
    canvas.save()
    return file.getvalue()


def put(canvas, rows, top=700, columns=COLUMNS):
    """A cell is text, or a list of pieces: text, its font, its size and how far it is raised."""
    for number, row in enumerate(rows):
        for x, cell in zip(columns, row, strict=False):
            text = canvas.beginText(x, top - 14 * number)
            for piece, font, size, rise in [plain(cell)] if isinstance(cell, str) else cell:
                text.setFont(font, size)
                text.setRise(rise)
                text.textOut(piece)
            text.setRise(0)
            canvas.drawText(text)


def plain(text, font="Helvetica"):
    return text, font, 9, 0


def raised(text):
    return text, "Helvetica", 6, 3.5


def table(rows, caption="Table 1. Patients"):
    return lambda canvas: put(canvas, [[caption], *rows])


@pytest.mark.parametrize("seed", range(60))
def test_a_table_in_any_style_comes_out_as_it_was_set(seed):
    rng = random.Random(seed)
    rows = random_rows(rng)
    [grid] = grids(article(rows, Style.drawn(rng)))
    assert (outline(grid), grid.caption, grid.footnotes) == (rows, CAPTION, FOOTNOTE)


@pytest.mark.parametrize("valign", ["TOP", "MIDDLE", "BOTTOM"])
@pytest.mark.parametrize("rules", ["none", "grid"])
def test_levels_in_a_column_of_their_own(valign, rules):
    rows = side_by_side(random_rows(random.Random(3)))
    [grid] = grids(article(rows, Style(valign=valign, rules=rules)))
    assert grid.rows == rows


@pytest.mark.parametrize("is_ruled", [True, False])
def test_a_heading_over_several_columns_stands_in_the_first(is_ruled):
    names = ["n", "%", "Count", "Share"] if is_ruled else ["n", "%", "n", "%"]
    body = [[label, "55", "45.8", "59", "50.0"] for label in ("Female", "Diabetes", "Stroke")]

    def draw(canvas):
        put(
            canvas,
            [["Table 1. Patients"], [], ["", *names], *body],
            columns=(60, 220, 280, 380, 440),
        )
        for left, heading in ((220, "Placebo"), (380, "Drug")):
            canvas.drawString(left, 686, heading)
            if is_ruled:
                canvas.line(left, 682, left + 90, 682)

    [grid] = grids(pdf(draw))
    assert grid.rows == [["", "Placebo", "", "Drug", ""], ["", *names], *body]


def test_a_heading_centred_on_the_table_is_a_label():
    def draw(canvas):
        put(canvas, [["Table 1. Patients"], HEADER, [], *BODY])
        canvas.line(60, 682, 400, 682)
        canvas.drawCentredString(215, 672, "Demographic characteristics")

    assert grids(pdf(draw))[0].rows == [HEADER, ["Demographic characteristics", "", ""], *BODY]


def test_footnote_marks_are_dropped_and_powers_kept():
    row = [
        [plain("Area, m"), raised("2")],
        [plain("27"), raised("2")],
        [plain("2.1 x 10"), raised("5")],
    ]
    [grid] = grids(pdf(table([HEADER, *BODY, row, BODY[0]])))
    assert grid.rows[4] == ["Area, m²", "27", "2.1 x 10^5"]


def test_a_point_or_a_sign_that_is_set_small_and_high_is_no_mark():
    row = ["Change", [plain("7"), raised("."), plain("3")], [raised("-"), plain("4")]]
    [grid] = grids(pdf(table([HEADER, *BODY, row, BODY[0]])))
    assert grid.rows[4] == ["Change", "7.3", "-4"]


def test_negative_numbers_set_with_a_dash_make_a_column():
    rows = [HEADER, *([label, "1.5 (0.2)", "–1.2 (0.4)"] for label, _, _ in BODY)]
    assert grids(pdf(table(rows)))[0].rows == rows


def test_signs_with_the_codes_of_other_characters():
    def disguised(before, sign, after):
        return [plain(before), plain(sign, "Times-Roman"), plain(after)]

    header = ["", disguised("Placebo (n ", "5", " 120)"), "Drug (n ¼ 118)"]
    rows = [
        header,
        [disguised("Age ", "$", "65"), disguised("6.1 ", "6", " 0.9"), disguised("", "2", "0.4")],
    ]
    [grid] = grids(pdf(table([*rows, *BODY])))
    assert grid.rows[:2] == [["", *HEADER[1:]], ["Age ≥65", "6.1 ± 0.9", "-0.4"]]


@pytest.mark.parametrize(("drawn", "read"), [*zip("−±≥≤=<>+×", "-±≥≤=<>+\ufffd", strict=True)])
def test_a_sign_with_no_code_is_told_by_its_shape(drawn, read):
    name = f"Signs{ord(drawn)}"
    font = TTFont(name, Path(matplotlib.get_data_path(), "fonts", "ttf", "DejaVuSans.ttf"))
    font.face.name = name.encode()
    for codes in (font.face.charToGlyph, font.face.charWidths):
        codes[0xE000] = codes[ord(drawn)]
    pdfmetrics.registerFont(font)
    row = ["Score", [plain("\ue000", name), plain("0.4")], "0.5"]
    [grid] = grids(pdf(table([HEADER, *BODY, row, BODY[0]])))
    assert grid.rows[4] == ["Score", f"{read}0.4", "0.5"]


def test_a_letter_between_numbers_that_is_drawn_as_a_sign_is_one():
    font = TTFont("Lettered", Path(matplotlib.get_data_path(), "fonts", "ttf", "DejaVuSans.ttf"))
    font.face.name = b"Lettered"
    for codes in (font.face.charToGlyph, font.face.charWidths):
        codes[ord("G")] = codes[ord("±")]
    pdfmetrics.registerFont(font)
    row = ["Score", [plain("60"), plain("G", "Lettered"), plain("9")], "0.5"]
    assert grids(pdf(table([HEADER, *BODY, row, BODY[0]])))[0].rows[4] == ["Score", "60±9", "0.5"]


def test_a_watermark_and_invisible_text_are_left_out():
    def draw(canvas):
        table([HEADER, *BODY])(canvas)
        canvas.drawString(265, 672, "77", mode=3)
        canvas.rotate(30)
        canvas.drawString(480, 450, "ACCEPTED MANUSCRIPT 2024")

    assert grids(pdf(draw))[0].rows == [HEADER, *BODY]


@pytest.mark.parametrize("caption", ["Table 1 (continued)", "Table 2. Outcomes"])
def test_tables_side_by_side_are_joined_only_if_one_continues_the_other(caption):
    more = [[label.upper(), *cells] for label, *cells in BODY]

    def draw(canvas):
        put(canvas, [["Table 1. Patients"], HEADER, *BODY], columns=(30, 110, 200))
        put(canvas, [[caption], HEADER, *more], columns=(310, 390, 480))

    expected = [[HEADER, *BODY, *more]] if "1" in caption else [[HEADER, *BODY], [HEADER, *more]]
    assert [grid.rows for grid in grids(pdf(draw))] == expected


def test_a_name_at_the_foot_of_a_page_and_a_single_row_overleaf_are_kept():
    name, level = ["Smoking", "", ""], ["Never", "30 (25.0)", "31 (26.3)"]
    [grid] = grids(pdf(table([HEADER, *BODY, name]), lambda canvas: put(canvas, [level])))
    assert grid.rows == [HEADER, *BODY, name, level] and not grid.notes


def test_a_part_that_is_missing_is_noted():
    [grid] = grids(pdf(table([HEADER, *BODY, ["", "", "(Continued)"]])))
    assert "may go on overleaf" in grid.notes[0]


def test_each_of_two_tables_has_the_caption_below_it():
    def draw(canvas):
        for top, caption in ((700, "Table 1: Patients"), (600, "Table 2: Outcomes")):
            put(canvas, [HEADER, *BODY, [caption]], top)

    assert [grid.caption for grid in grids(pdf(draw))] == ["Table 1: Patients", "Table 2: Outcomes"]


def test_encryption_is_refused_only_if_it_needs_a_password():
    page = table([HEADER, *BODY])
    assert grids(pdf(page, encrypt=StandardEncryption("", "owner")))[0].rows == [HEADER, *BODY]
    with pytest.raises(ValueError, match="needs a password"):
        grids(pdf(page, encrypt="secret"))


@pytest.mark.parametrize("page", ["whole", "sideways"])
def test_the_picture_frames_the_cells_that_were_taken(page):
    data = article([HEADER, *BODY], Style(page=page, rules="none"))
    [grid] = grids(data)
    box = grid.boxes[1, 1]
    pixels = np.asarray(draw_pages(data, "article.pdf", {box: "red"}))
    rows, columns = np.nonzero((pixels == (255, 0, 0)).all(axis=2))
    framed = pixels[rows.min() + 1 : rows.max(), columns.min() + 1 : columns.max()]
    assert max(framed.shape[:2]) > 2 * min(framed.shape[:2])
    assert 0.05 < (framed < 128).all(axis=2).mean() < 0.5
