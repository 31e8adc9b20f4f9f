"""A "Table 1": variables down the side, and a column for each group or for the whole sample.

Journals print it, and gtsummary, tableone, table1, arsenal, finalfit, compareGroups, stargazer and
Stata's `dtable` and `summarize` write it.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterator

from sagenn.remarks import Remarks
from sagenn.tables.cells import Cell, split_size
from sagenn.tables.checks.accounts import cut_short, is_crowded, lost, without_value
from sagenn.tables.headings import Form, Heading, parse_heading
from sagenn.tables.layouts.outline import SIZE, Outline, Role
from sagenn.tables.layouts.strata import Columns, Stratum, divide
from sagenn.tables.series import Entry, Found, Series
from sagenn.tables.sheet import Line, Sheet
from sagenn.text import listing

_SIZE_LINE = re.compile(r"(?i)(total )?n\b(?! \(%)(?![-/.])")


def table_one(sheet: Sheet, rows_are: str | None) -> Found | None:
    """Each line's statistics stand in its label, in a heading above it, or in a footnote."""
    columns = divide(sheet)
    if sheet.ours or rows_are == "groups" or not columns.strata:
        return None
    if 2 * sum(line.cells[0].shape == "nn" for line in sheet.lines) > len(sheet.lines):
        raise ValueError(f"{sheet.name} has no column that names its variables. Add one.")
    roles, unread = _roles(sheet, columns)
    strata = _with_sizes(columns, roles, sheet)
    cells = [[s.slots[-1].cell(sheet, role.line) for s in strata] for role in roles]
    short = cut_short(sheet.name, cells, [_size(stratum, roles, sheet) for stratum in strata])
    unread += [roles[i].line for i in short]
    roles = [role for i, role in enumerate(roles) if i not in short]
    sizes = [
        Entry(stratum.group, sheet.cell(stratum.size), f"the heading {stratum.group.label!r}")
        for stratum in strata
        if stratum.size
    ]
    series = [Series(SIZE, sizes)] + [s for role in roles for s in _series(role, strata, sheet)]
    ignored = [s.group.label for s in columns.strata if s not in strata] + columns.ignored
    ignored = [name for name in ignored if name and not parse_heading(name).has("ignored")]
    notes = [f"Ignored the column(s) {listing(ignored)}: not groups."] if ignored else []
    told = [f"row {line.number} ({line.text(0)[:40]!r})" for line in unread]
    return Found(series, Remarks(notes), *_habits(sheet), True, columns.prose, told)


def _roles(sheet: Sheet, columns: Columns) -> tuple[list[Role], list[Line]]:
    """What each line is, and the lines whose numbers have no place."""
    outline = Outline(any(stratum.size for stratum in columns.strata))
    slots = [slot for stratum in columns.strata for slot in stratum.slots]
    roles: list[Role] = []
    unread = []
    for line in sheet.lines:
        texts = [line.text(column.index) for column in columns.labels]
        cells = [slot.cell(sheet, line) for slot in slots]
        labels = [without_value(text, cells) for text in texts]
        slipped = labels != texts or is_crowded(labels[-1], cells)
        if not roles and _SIZE_LINE.match(labels[0]) and (slipped or any(map(_is_spoilt, cells))):
            raise lost(sheet.name, f"the sizes in row {line.number} cannot be read")
        if slipped:
            cells = [Cell("")] * len(cells)
        if role := outline.role(line, labels, cells):
            roles.append(role)
        elif slipped or (_has_numbers(cells) and "listwise" not in labels[0]):
            unread.append(line)
    if len({role.heading.variable for role in roles} - {""}) > 1:  # Then `y` has lost its name.
        nameless = [role for role in roles if role.heading.variable == "y" != role.heading.text]
        return [role for role in roles if role not in nameless], unread + [r.line for r in nameless]
    return roles, unread


def _size(stratum: Stratum, roles: list[Role], sheet: Sheet) -> float:
    """The size in its heading, or on a line of sizes."""
    lines = (stratum.slots[0].cell(sheet, role.line) for role in roles if role.heading.bare)
    given = (cell for cell in (sheet.cell(stratum.size), *lines) if cell.has_value)
    return next((cell.first.value for cell in given), math.nan)


def _is_spoilt(cell: Cell) -> bool:
    return not cell.shape and bool(re.match(r"\d.*\d", cell.text)) and len(cell.text.split()) > 2


def _has_numbers(cells: list[Cell]) -> bool:
    """Whether most cells start with a number. A size above a variable's levels is no value."""
    return 2 * sum(bool(re.match(r"[-−(]?\d", cell.text)) for cell in cells) > len(cells)


def _habits(sheet: Sheet) -> tuple[tuple[Form, ...], tuple[str, ...]]:
    """What the program that wrote the header puts in unlabelled cells, and calls missing."""
    names = [text for row in sheet.header for text in row]

    def has(pattern: str) -> bool:
        return any(re.fullmatch(pattern, name) for name in names)

    gtsummary = has("Characteristic") and has(r"([^()]*[,\s])?N = \d[\d,]*( \(.*%\))?")
    compare_groups = has(r"p\.overall|\[ALL\].*")
    first = sheet.lines[0]
    dtable = first.text(0) == "N" and (has("Summary") or any("%)" in c.text for c in first.cells))
    defaults: tuple[Form, ...] = (("mean", "sd"),) if dtable else ()
    if gtsummary or compare_groups:
        defaults = ("mean", "sd"), ("median", "iqr")
    python_tableone = has("Missing") and has("Grouped by.*|Overall")
    return defaults, ("none", "nan") if python_tableone else ()


def _with_sizes(columns: Columns, roles: list[Role], sheet: Sheet) -> list[Stratum]:
    """The strata without columns that have no size, or no pairs, where the others do."""

    def cells(stratum: Stratum, among: list[Role]) -> Iterator[Cell]:
        return (slot.cell(sheet, role.line) for role in among for slot in stratum.slots)

    strata, size_lines = columns.strata, [role for role in roles if role.heading.bare]
    sized = [bool(s.size) or any(cell.text for cell in cells(s, size_lines)) for s in strata]
    if any(sized):
        # A column that looks like the groups is one, though its size is not printed.
        first = [cell.shape for cell in cells(strata[sized.index(True)], roles)]
        alike = (_are_alike(first, [cell.shape for cell in cells(s, roles)]) for s in strata)
        kept = zip(strata, sized, alike, strict=True)
        strata = [s for s, has_size, is_alike in kept if has_size or is_alike or s.group.total]
    shapes = [[cell.shape for cell in cells(stratum, roles)] for stratum in strata]
    pairs = {line for found in shapes for line, shape in enumerate(found) if shape[1:]}
    return [
        stratum
        for stratum, found in zip(strata, shapes, strict=True)
        if stratum.size
        or (stratum.group.total and _size(stratum, roles, sheet) > 0)
        or any(shape[1:] for shape in found)
        or not any(shape == "n" and line in pairs for line, shape in enumerate(found))
    ]


def _are_alike(shapes: list[str], others: list[str]) -> bool:
    same = [a == b for a, b in zip(shapes, others, strict=False) if a[1:]]
    return len(same) > 1 and sum(same) >= 0.8 * len(same)


def _series(role: Role, strata: list[Stratum], sheet: Sheet) -> Iterator[Series]:
    """A line's cells, in one series for each kind of column."""
    by_form: dict[tuple[Form, bool], list[Entry]] = defaultdict(list)
    for stratum in strata:
        for slot in stratum.slots:
            cell = slot.cell(sheet, role.line)
            if size := "" if cell.shape else split_size(cell.text)[1]:
                cell = sheet.cell(size)
            if cell.text or not role.heading.variable:
                where = f"row {role.line.number}, column {stratum.group.label!r}"
                by_form[slot.form, stratum.is_main(slot)].append(Entry(stratum.group, cell, where))
    for (form, is_main), entries in by_form.items():
        heading = role.heading
        # "Median rent" is a median under one column "Mean (SD)", but a name beside Mean, SD, Min.
        is_median = heading.form[:1] == ("median",) and len(by_form) == 1
        says_more = heading.apart or not form or heading.form[:1] == form[:1] or is_median
        if not heading.bare and not (is_main and says_more):
            name = heading.variable if len(heading.form) > 1 else heading.text
            heading = Heading(name, () if is_main else form, name)
        place = role.block, role.inside, role.under
        yield Series(heading, entries, role.line.number, form, *place, role.line.text(0))
