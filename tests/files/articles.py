"""Pages like those of journals, drawn around a table whose cells are known."""

import random
from dataclasses import dataclass
from io import BytesIO

from reportlab.lib.pagesizes import A4, landscape
from reportlab.lib.styles import ParagraphStyle
from reportlab.platypus import (
    BaseDocTemplate,
    Frame,
    FrameBreak,
    PageTemplate,
    Paragraph,
    Spacer,
    Table,
)

CAPTION = (
    "Table 1. Baseline characteristics of the participants in the intention-to-treat population"
)
FOOTNOTE = "Values are mean (SD) or n (%). BMI denotes body mass index."
PROSE = (
    "Of the 412 patients who were screened between 2019 and 2021, a total of 240 (58%) were "
    "assigned to a group, and the groups were well balanced with respect to age and sex. "
)
_NUMERIC = [
    "Age, years",
    "Weight (kg)",
    "Estimated glomerular filtration rate at the screening visit, mL/min",
    "Time since the first diagnosis of the qualifying condition (months)",
    "Heart rate",
    "eGFR",
]
_CATEGORICAL = {
    "Sex, n (%)": ["Female", "Male"],
    "Age group": ["18-44", "45-64", "65-74", ">74"],
    "Smoking": ["never", "former", "current"],
    "NYHA class": ["1", "2", "3"],
    "Highest level of education that was completed by the participant": [
        "Primary",
        "Secondary school or vocational training of two years or more",
        "University",
    ],
}


@dataclass(frozen=True)
class Style:
    """How a journal sets its tables."""

    align: str = "CENTER"
    valign: str = "TOP"
    rules: str = "three"
    page: str = "whole"
    padding: float = 2
    caption_below: bool = False
    repeats_header: bool = True
    numbers_lines: bool = False
    breaks_cells: bool = False

    @classmethod
    def drawn(cls, rng: random.Random) -> "Style":
        page = rng.choice(["whole", "left", "right", "sideways", "split"])
        return cls(
            rng.choice(["LEFT", "CENTER", "RIGHT"]),
            rng.choice(["TOP", "MIDDLE", "BOTTOM"]),
            rng.choice(["none", "three", "grid"]),
            page,
            rng.choice([1, 2, 3]),
            page != "split" and rng.random() < 0.3,
            rng.random() < 0.6,
            page in ("whole", "split") and rng.random() < 0.3,
            rng.random() < 0.15,
        )


def random_rows(rng: random.Random) -> list[list[str]]:
    """A header and the rows under it. A level's label starts with a space."""
    has_p = rng.random() < 0.5
    rows = [["Characteristic", "Usual care (n = 120)", "Early treatment (n = 118)", "P value"]]
    for name in rng.sample([*_NUMERIC, *_CATEGORICAL], 8):
        p = f"{rng.random():.2f}"
        if name in _NUMERIC:
            rows.append(
                [name, *(f"{rng.uniform(5, 120):.1f} ({rng.uniform(1, 20):.1f})" for _ in "ab"), p]
            )
            continue
        rows.append([name, "", "", p])
        for level in _CATEGORICAL[name]:
            counts = [rng.choice([0, 4, 17, 63, 101]) for _ in "ab"]
            rows.append([f" {level}", *(f"{n} ({n / 1.2:.1f})" if n else "0" for n in counts), ""])
    return [row[: 3 + has_p] for row in rows]


def side_by_side(rows: list[list[str]]) -> list[list[str]]:
    """The same, with the levels in a column of their own and each name beside its first level."""
    result = [[rows[0][0], "Level", *rows[0][1:]]]
    for label, *cells in rows[1:]:
        if not label.startswith(" "):
            result.append([label, "", *cells])
        elif result[-1][2]:
            result.append(["", label.strip(), *cells])
        else:
            result[-1][1:4] = label.strip(), *cells[:2]
    return result


def article(rows: list[list[str]], style: Style) -> bytes:
    """A PDF with the table, a running head, a stamp in the margin and prose."""
    size = landscape(A4) if style.page == "sideways" else A4
    is_narrow = style.page in ("left", "right")
    width = 255 if is_narrow else 400
    frames = [Frame(x, 50, width + 12, size[1] - 110) for x in ((30, 305) if is_narrow else (60,))]
    small = ParagraphStyle("small", fontName="Helvetica", fontSize=7.5, leading=9)
    prose = ParagraphStyle("prose", fontName="Times-Roman", fontSize=9.5, leading=11.5, alignment=4)
    caption = [Paragraph(CAPTION, small), Spacer(0, 4)]
    table = [_table(rows, style, width, small), Spacer(0, 3), Paragraph(FOOTNOTE, small)]
    table = [*table, Spacer(0, 4), *caption] if style.caption_below else [*caption, *table]
    story = [
        Paragraph(PROSE * 2, prose),
        Spacer(0, 20),
        *table,
        Spacer(0, 20),
        Paragraph(PROSE, prose),
    ]
    if style.page == "split":
        story.insert(0, Spacer(0, 520))
    elif style.page == "left":
        story += [FrameBreak(), Paragraph(PROSE * 18, prose)]
    elif style.page == "right":
        story = [Paragraph(PROSE * 18, prose), FrameBreak(), *story]

    def margins(canvas, document):
        canvas.setFont("Helvetica", 8)
        canvas.drawString(60, size[1] - 30, "Journal of Trials 2024")
        canvas.drawString(300, 25, str(1040 + document.page))
        for line in range(60 * style.numbers_lines):
            canvas.drawString(35, 770 - 11.5 * line, str(line + 1))
        canvas.rotate(90)
        canvas.drawString(300, -20, "Downloaded on 12 May 2024 at 10:15")
        canvas.rotate(-90)

    file = BytesIO()
    template = PageTemplate(frames=frames, onPage=margins, pagesize=size)
    rotation = 90 * (style.page == "sideways")
    BaseDocTemplate(file, pagesize=size, pageTemplates=[template], rotation=rotation).build(story)
    return file.getvalue()


def _table(rows, style, width, text):
    labels = 1 + (rows[0][1] == "Level")

    def cell(content, column):
        if column >= labels:
            alignment = ["LEFT", "CENTER", "RIGHT"].index(style.align)
            own = ParagraphStyle("cell", text, alignment=alignment)
            content = content.replace(" (", "<br/>(") if style.breaks_cells else content
        else:
            own = ParagraphStyle("label", text, leftIndent=8 * content.startswith(" "))
        return Paragraph(content.replace("(n = ", "(n&nbsp;=&nbsp;"), own)

    shares = (0.22, 0.22, 0.13) if labels == 1 else (0.2, 0.19, 0.19, 0.13)
    widths = [width * share for share in shares[: len(rows[0]) - 1]]
    whole = (0, 0), (-1, -1)
    commands = [
        ("VALIGN", *whole, style.valign),
        *((side + "PADDING", *whole, style.padding) for side in ("TOP", "BOTTOM")),
        *((side + "PADDING", *whole, 3) for side in ("LEFT", "RIGHT")),
    ]
    if style.rules == "grid":
        commands.append(("GRID", *whole, 0.5, "black"))
    elif style.rules == "three":
        places = ("LINEABOVE", 0), ("LINEBELOW", 0), ("LINEBELOW", -1)
        commands += [(kind, (0, row), (-1, row), 0.5, "black") for kind, row in places]
    cells = [[cell(content, column) for column, content in enumerate(row)] for row in rows]
    return Table(
        cells, [width - sum(widths), *widths], style=commands, repeatRows=int(style.repeats_header)
    )
