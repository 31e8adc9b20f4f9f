"""The labels down the side of a "Table 1": headings, variables, levels, statistics and sizes."""

import math
import re
from dataclasses import dataclass, replace

from sagenn.tables.cells import Cell, split_size
from sagenn.tables.headings import CENTRES, SHARES, Heading, is_total, parse_heading
from sagenn.tables.series import Block
from sagenn.tables.sheet import Line
from sagenn.text import loose

SIZE = Heading("", ("count",))
# What programs fill a heading's empty cells with.
_BLANKS = ("", "NA", "<NA>", "NaN", "nan", "None", "-", "–", "—")
_COUNTS_EVENTS = re.compile(r"(?i)death|event|case|missing|male|women|men\b")
_SAMPLE = re.compile(
    r"(?i)(?:total|patient|participant|subject|people|row|sample|group|admission|encounter|stay"
    r"|recording|visit|episode)s?(?: ?/ ?\w+)?(?:,? \(?n\)?(?: \(\w+\))?)?"
)


@dataclass(frozen=True)
class Role:
    """What a line is: its heading, and the block that it follows or is `inside`."""

    line: Line
    heading: Heading
    block: Block | None = None
    inside: bool = False
    under: str = ""


@dataclass
class _Open:
    """A heading whose lines may go on. `nested` says that some were indented under it."""

    indent: float
    block: Block
    nested: bool = False


class Outline:
    """Reads the labels from the top down. A line with only a level or a statistic belongs above."""

    def __init__(self, sized: bool) -> None:
        self._sized = sized  # Whether the header has the sizes.
        self._has_variables = False
        self._open: list[_Open] = []
        self._current: Role | None = None  # The last line that named a variable.
        self._is_heading = False  # Whether that line had no numbers of its own.
        self._was_statistic = False  # Whether the last label was a statistic alone.
        self._lines: list[Role] = []  # Those with numbers, that others may be indented under.
        self._is_counted = self._is_band = False  # Whether it was a level; one such as "41-60".

    def role(self, line: Line, labels: list[str], cells: list[Cell]) -> Role | None:
        """What a line is; None for a heading."""
        heading, parent = _label(labels, cells)
        indent = line.indent
        after_statistic, self._was_statistic = self._was_statistic, heading.bare
        if parent is not None:  # There is a column of levels.
            if parent and not (self._open and self._open[-1].block.heading.text == parent):
                self._open = [_Open(0, Block(_as_parent(parse_heading(parent))))]
            indent = math.inf
        if "listwise" in heading.text:  # SPSS's count of complete rows.
            return None
        if heading.variable:
            self._close(indent)
        above = self._open[-1] if self._open else None
        inside = above is not None and indent > above.indent
        has_sizes = any(split_size(cell.text)[1] for cell in cells if not cell.shape)
        # Beside a p-value or below a variable, `n = 54` counts only some of a group.
        if has_sizes and self._current is None and not any(cell.has_value for cell in line.cells):
            return Role(line, SIZE)
        blank = all(cell.text in _BLANKS for cell in cells) and not inside
        if blank or not any(cell.text and cell.shape for cell in cells):
            if heading.variable:
                self._start(line, heading, cells, indent)
            return None
        if heading.bare and self._has_variables and _counts_people_in_each(heading, cells):
            heading = Heading(heading.text, (), heading.text)
        if self._is_size(heading, line, cells):
            return Role(line, Heading("", heading.form or SIZE.form))
        if not heading.variable:
            if heading.has(*CENTRES) and self._is_band and above:  # The mean follows its bands.
                self._current = Role(line, above.block.heading)
                self._is_counted = self._is_band = False
            elif heading.has(*CENTRES) and self._is_counted:  # Its own heading is lost.
                return None
            return self._continued(line, heading)
        if after_statistic and _ran_on(heading):
            self._start(line, Heading(heading.variable, (), heading.variable), cells, 0)
            return None
        block = above.block if above else None
        if above:
            above.nested |= inside
        heading = replace(heading, variable=re.sub(r" *= *", "=", heading.variable))
        self._lines = [role for role in self._lines if role.line.indent < line.indent]
        under = self._lines[-1].heading.variable if self._lines else ""
        self._current = Role(line, heading, block, inside, under)
        self._lines.append(self._current)
        self._is_heading, self._has_variables = False, True
        self._is_counted = any("%)" in cell.text for cell in cells)
        self._is_band = bool(re.match(r"[<>≤≥= ]*\d", heading.text))
        return self._current

    def _close(self, indent: float) -> None:
        while self._open and (
            indent < self._open[-1].indent
            or (indent == self._open[-1].indent and self._open[-1].nested)
        ):
            self._open.pop()

    def _start(self, line: Line, heading: Heading, cells: list[Cell], indent: float) -> None:
        self._open = [above for above in self._open if above.indent < indent]
        self._lines = []
        said = next((h.form for cell in cells if (h := parse_heading(cell.text)).bare), ())
        inherited = self._open[-1].block.heading.form if self._open else ()
        heading = _as_parent(heading)
        heading = replace(heading, form=heading.form or said or inherited)
        self._open.append(_Open(indent, Block(heading)))
        self._current, self._is_heading = Role(line, heading), True
        self._is_counted = self._is_band = False

    def _continued(self, line: Line, heading: Heading) -> Role | None:
        """A line with a statistic alone, or with no label, is of the variable above."""
        if self._current is None:
            name = "" if heading.has(*SHARES) else "y"  # The groups' shares, or the outcome.
            return Role(line, Heading(name, heading.form)) if heading.form else None
        if not heading.form and not self._is_heading:
            return None
        if self._is_heading and self._open and line.indent > self._open[-1].indent:
            self._open[-1].nested = True
        named, self._has_variables = self._current.heading, True
        name = named.variable if named.apart or named.has(*CENTRES) else named.text
        return replace(
            self._current, line=line, heading=Heading(name, heading.form or named.form, name)
        )

    def _is_size(self, heading: Heading, line: Line, cells: list[Cell]) -> bool:
        current, given = self._current, [cell for cell in cells if cell.has_value]
        if is_total(heading.variable) and (heading.has("count") or not heading.form):
            return current is None or all(c.shape == "n" or c.text.count("100") for c in given)
        leads = current is None or (self._is_heading and not self._has_variables)
        whole = all(cell.shape == "n" and cell.first.is_count for cell in given)
        if _SAMPLE.fullmatch(heading.variable) and (heading.has("count") or (leads and whole)):
            return leads or not self._open
        if heading.bare and heading.has("count", "unweighted count"):
            if current is None or len(heading.form) > 1:
                return current is None
            # Under a variable, "n" is how many rows have it.
            indented = line.indent > current.line.indent
            past_heading = bool(self._open) and self._open[-1].nested
            is_plain = heading.text.lower() in ("n", "count")
            return not indented and (
                not self._is_heading or past_heading or (leads and not is_plain)
            )
        counts = bool(re.match(r"(?i)(number|no\.|n|#) ", heading.text))
        return (
            leads and whole and counts and not (self._sized or _COUNTS_EVENTS.search(heading.text))
        )


def _label(labels: list[str], cells: list[Cell]) -> tuple[Heading, str | None]:
    """A line's own heading and, if that is in a column of levels, the text to the left of it."""
    stated = [h for h in map(parse_heading, labels[1:]) if h.bare and not _is_level(h, cells)]
    levels = [text for text in labels[1:] if text and parse_heading(text) not in stated]
    heading = parse_heading(levels[-1] if levels else labels[0])
    if heading.bare and _is_level(heading, cells):
        heading = Heading(heading.text, (), heading.text)
    elif stated:
        name = _as_parent(heading).variable if not heading.bare else ""
        heading = Heading(name, stated[0].form, name)
    return heading, ", ".join(filter(None, [labels[0], *levels[:-1]])) if levels else None


def _counts_people_in_each(heading: Heading, cells: list[Cell]) -> bool:
    """Whether a line such as `Number of people | 5 (3)` is a variable, as of a household."""
    paired = any(cell.shape[1:] and "100" not in cell.text for cell in cells)
    return heading.form == ("count",) and paired and len(heading.text.split()) > 1


def _ran_on(heading: Heading) -> bool:
    """Whether a line of statistics has taken in the next heading: `Median (IQR) Stage`."""
    ends_in_name = heading.text.endswith((f") {heading.variable}", f"] {heading.variable}"))
    return ends_in_name and heading.variable[:1].isupper() and not heading.variable.isupper()


def _as_parent(heading: Heading) -> Heading:
    """Above other lines, "Number of children" and "Mode of delivery" are names alone."""
    is_statistic = heading.has(*CENTRES) or (heading.apart and heading.has(*SHARES))
    return heading if is_statistic else Heading(heading.text, (), heading.text)


def _is_level(heading: Heading, cells: list[Cell]) -> bool:
    """Whether a label such as "N" (no), "SD" (stable disease), "Q2" or "Missing" is a level."""
    if loose(heading.text).strip("()") == "missing":
        return True
    given = [cell for cell in cells if cell.has_value]
    counted = bool(given) and all(cell.count_and_percent for cell in given)
    is_named = heading.has("percent", "mean", "count") or "med" in heading.text.lower()
    return counted and len(heading.form) == 1 and not is_named
