"""LaTeX tables. The source is only read: no macro is run and no file is included."""

import re
from collections.abc import Callable
from functools import cache

from sagenn.files.formats.spans import Span, Spreader
from sagenn.files.grid import Grid
from sagenn.files.load import reading_as

_TABLE = r"(?:tabular[*xy]?|longtable\*?|longtabu|tabu|supertabular|xltabular|(?:long)?tblr)"
BEGIN = re.compile(rf"\\begin\{{{_TABLE}\}}")
# A group with up to three more inside it. Possessive, so that a missing brace costs no time.
_BRACES = r"\{[^{}]{0,2000}+\}"
for _ in range(3):
    _BRACES = rf"\{{(?:[^{{}}]{{1,2000}}+|{_BRACES}){{0,50}}+\}}"
_OPTION = r"(?:\[[^\[\]]{0,60}\])?"
_DROPPED = re.compile(
    rf"\\(?:toprule|midrule|bottomrule|hline|endhead|endfirsthead|endfoot|endlastfoot|addlinespace"
    rf"|strut|centering|raggedright|raggedleft|noindent)\b{_OPTION}"
    rf"|\\(?:cmidrule|cline|noalign|rowcolor|cellcolor|color|label|vspace\*?|[hv]?phantom|tnote"
    rf"|textsuperscript|footnote|sym|addlinespace){_OPTION}(?:\([lr]*\))?{_BRACES}"
    rf"|\\(?:fontsize|specialrule|rule){_OPTION}(?:{_BRACES})+"
    rf"|\\footnotemark{_OPTION}|\^(?:{_BRACES}|\\\w+|\w)"
    rf"|\\begin\{{minipage\}}{_OPTION}{_BRACES}|\\end\{{minipage\}}"
    rf"|\\multirow{_OPTION}{_BRACES}(?:{_BRACES}|\*)|\\(?:makecell|shortstack|thead){_OPTION}"
)
# Signs that the converter would drop.
_SIGNS = {
    **{"textminus": "-", "textless": "<", "textgreater": ">", "textpm": "±", "textpercent": "\0"},
    **{"textperiodcentered": "·", "texttimes": "×", "leqslant": "≤", "geqslant": "≥", "lt": "<"},
}
_SIGN = re.compile(rf"\\({'|'.join(_SIGNS)})(?![a-zA-Z])(?:\{{\}})?")
_POWER = re.compile(
    r"(?<=\d)[$\s]{0,3}\\(?:times|cdot)[$\s{}]{0,4}10\$?(?:\^|\\textsuperscript)\{?([-+]?\d{1,2})\}?"
)
_COMMENT = re.compile(r"(\\.|(?<=[\d(])%)|%.*")
_UNSET = re.compile(r"(?s)\\begin\{comment\}.*?(?:\\end\{comment\}|\Z)|\\iffalse\b.*?(?:\\fi\b|\Z)")
_UPWARDS = re.compile(rf"\\multirow{_OPTION}\{{-(\d{{1,3}})[\d.]*\}}")
_COLUMN = re.compile(rf"@\{{([.,])\}}|[@!<>]{_BRACES}|([lcrXSpmbD])(?:{_BRACES})*")
_INNER = re.compile(r"\\begin\{tabular\}\[[tcb]\]\{@\{\}[lcr]@\{\}\}(.{0,300}?)\\end\{tabular\}")
_SPANNED = re.compile(rf"\s*\\multicolumn\s*\{{(\d{{1,9}})\}}\s*{_BRACES}")
_INDENT = re.compile(rf"\\(?:hspace\*?{_BRACES}|q?quad|enspace|hskip ?[\d.]+\w\w|[ ;,])|~")
_CAPTION = re.compile(rf"\\caption\*?{_OPTION}({_BRACES})")
_TOKEN = re.compile(
    r"\\\\\*?(?:\s{0,40}\[-?[\d.]+ ?[a-z]{2}\])?|\\tabularnewline|\\.|[{}&]", re.DOTALL
)
_LONGEST = 2000


def read_latex(text: str, name: str, limit: int) -> list[Grid]:
    """Every tabular or longtable. Text with none is taken for the rows of one."""
    from pylatexenc.latex2text import LatexNodes2Text

    converter = LatexNodes2Text()

    @cache
    def plain(source: str) -> str:
        source = re.sub(r"\\\\|\\newline", " ", source[:_LONGEST]).replace("\\%", "\0")
        source = _SIGN.sub(lambda sign: _SIGNS[sign[1]], source)
        if re.search(r"[\\{$~]|--", source):
            source = converter.latex_to_text(re.sub(r"\\(input|include)\b", "", source))
        return " ".join(source.replace("\0", "%").split())

    # A percent sign straight after a digit was meant as one; any other starts a comment.
    text = _COMMENT.sub(lambda found: "\\%" if found[1] == "%" else found[1] or "", text)
    text = _POWER.sub(r"e\1", _UNSET.sub("", text)) if "\\" in text else text
    text = _INNER.sub(r"{\1}", text)
    before, *tables = BEGIN.split(text) if BEGIN.search(text) else ["", text]
    grids, spreader = [], Spreader(name, limit)
    with reading_as("LaTeX file", name):
        for table in tables:
            body, *rest = re.split(rf"\\end\{{{_TABLE}\}}", table, maxsplit=1)
            preamble = re.match(rf"\s*{_OPTION}(?:\s*({_BRACES})){{0,2}}", body)
            assert preamble is not None
            body, marks = body[preamble.end() :], _decimal_marks(preamble[1] or "")
            after = "".join(rest)
            foot = re.split(r"\\(?:end|begin)\{(?:table\*?|document)\}", after[:_LONGEST])[0]
            around = before.rpartition("\\begin{table")[2][-_LONGEST:] + body + foot
            caption = _CAPTION.search(around)
            rows, indents = _rows(_CAPTION.sub("", body), plain)
            cells = [_with_decimals(row, marks) for row in spreader.rows(rows)]
            grids.append(
                Grid(
                    name,
                    cells,
                    caption=plain(caption[1]) if caption else "",
                    footnotes=plain(_DROPPED.sub(" ", foot)),
                    indents=indents,
                )
            )
            before = after
    return grids


def _decimal_marks(preamble: str) -> dict[int, str]:
    """The columns that `r@{.}l` joins to the one before them, with the mark between."""
    preamble = re.sub(
        rf"\*\{{(\d\d?)\}}({_BRACES})", lambda found: found[2][1:-1] * int(found[1]), preamble
    )
    marks: dict[int, str] = {}
    count = 0
    for mark, column in _COLUMN.findall(preamble[1:-1]):
        count += bool(column)
        marks |= {count: mark} if mark else {}
    return marks


def _with_decimals(row: list[str], marks: dict[int, str]) -> list[str]:
    cells: list[str] = []
    for column, text in enumerate(row):
        if column in marks and cells:
            cells[-1] += marks[column] + text if text else ""
        else:
            cells.append(text)
    return cells


def _rows(body: str, plain: Callable[[str], str]) -> tuple[list[list[Span]], dict[int, float]]:
    rows: list[list[str]] = [[]]
    start = depth = 0
    for token in _TOKEN.finditer(body):
        depth = max(depth + {"{": 1, "}": -1}.get(token[0], 0), 0)
        ends_row = token[0].startswith(("\\\\", "\\tabularnewline"))
        if depth == 0 and (ends_row or token[0] == "&"):
            rows[-1].append(body[start : token.start()])
            rows += [[]] if ends_row else []
            start = token.end()
    rows[-1].append(body[start:])
    for number, row in enumerate(rows):  # Such a label is written on the last line that it covers.
        for column, source in enumerate(row):
            upwards = _UPWARDS.search(source)
            above = rows[max(number - int(upwards[1]) + 1, 0)] if upwards else []
            if column < len(above) and not plain(_DROPPED.sub("", above[column])):
                row[column], above[column] = "", source
    rows = [[_DROPPED.sub("", source) for source in row] for row in rows]

    def span(source: str) -> Span:
        found = _SPANNED.match(source)
        text = plain(_INDENT.sub(" ", source[found.end() :] if found else source))
        return Span(text, max(int(found[1]), 1) if found else 1)

    def indent(source: str) -> int:
        lead = re.match(rf"(?:\s|\{{|{_INDENT.pattern})*+", _SPANNED.sub("", source))
        return len(_INDENT.findall(lead[0])) if lead else 0

    return [[*map(span, row)] for row in rows], {i: indent(row[0]) for i, row in enumerate(rows)}
