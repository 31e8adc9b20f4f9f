"""A row per group and variable, as from dplyr, psych, skimr, SAS and SPSS.

With a column `statistic`, it is a row per group, variable and statistic.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import cycle, islice

from sagenn.tables.cells import Cell, split_size
from sagenn.tables.headings import CENTRES, Heading, heads_variables, parse_heading
from sagenn.tables.layouts.labels import filled_down, groups_from, label_columns
from sagenn.tables.series import Entry, Found, Group, Series
from sagenn.tables.sheet import Column, Line, Sheet
from sagenn.text import loose

_ROLES = {
    "statistic": ("statistic", "statistics", "stat"),
    "value": ("value", "values"),
    "level": ("level", "levels", "category"),
}
_MAY_HEAD_VARIABLES = ("name", "item", "key", "outcome")
_DESCRIBE_VARIABLES = ("item", "label", "skim type")
_TABSTAT = re.compile(r"Summary for variables: (.+)")
# How Stata's `by:` and R's `describeBy` head each group's lines.
_SECTION = re.compile(r"(?![Pp]anel )(?:-> )?(?P<grouping>[\w. ]+?) ?[=:] ?(?P<label>.+)")


def long(sheet: Sheet, rows_are: str | None) -> Found | None:
    """A column of variables and one of groups, beside columns such as `n`, `mean` and `sd`."""
    if sheet.ours or any(split_size(column.name)[1] for column in sheet.columns):
        return None
    roles = {role: c for c in sheet.columns for role in _ROLES if loose(c.name) in _ROLES[role]}
    headings = {c: statistic_heading(c) for c in sheet.columns if c not in roles.values()}
    statistics = {c: h for c, h in headings.items() if h.bare and not heads_variables(c.name)}
    free = [column for column in headings if column not in statistics]
    has_means = any(heading.has("mean") for heading in statistics.values())
    if "value" in roles and not has_means:
        statistics[roles["value"]] = Heading("")
    elif not any(h.has(*CENTRES, "percent", "proportion") for h in statistics.values()):
        return None
    if any(headings[column].has("mean") for column in free if column.numeric):
        return None

    lines = [line for line in sheet.lines if _has_text(line, statistics)]
    column, variables = _variables(sheet, free, lines, list(statistics))
    if not any(variables) and not (Heading("") in statistics.values() and "statistic" in roles):
        return _by_sections(sheet, free, statistics)
    free = [c for c in free if c != column and loose(c.name) not in _DESCRIBE_VARIABLES]
    levels, named = (
        [line.text(roles[r].index) if r in roles else "" for line in lines]
        for r in ("level", "statistic")
    )
    if not free and has_means and all(levels):  # The levels are groups, each with its own mean.
        free, levels = [roles["level"]], [""] * len(lines)
    keys = list(zip(variables, levels, named, strict=True))
    if len(set(keys)) == len(keys):  # No variable comes twice, so any other column describes it.
        free = [
            c for c in free if len({line.text(c.index) for line in lines} - {""}) == 1 and c.name
        ]
    if not free and not all(named):
        return _by_sections(sheet, [column] if column else [], statistics)
    labels = label_columns(free, lines, keys) if free else []
    rows = [[line.text(c.index) for c in labels] for line in lines]
    if len(labels) == 1:
        rows = [[label] for label in filled_down([row[0] for row in rows])]
    return _found(lines, groups_from([c.name for c in labels], rows), keys, statistics)


def statistic_heading(column: Column) -> Heading:
    """A column's statistic, from headings such as "Mean" above "Std. Error" or "Statistic"."""
    pieces = [parse_heading(text) for text in column.path if loose(text) != "statistic"]
    if len(parse_heading(column.name).form) == 1 and parse_heading(column.name).bare:
        return parse_heading(column.name)  # "Lower" above "Quartile"
    if not pieces or not all(piece.bare for piece in pieces):
        return parse_heading(column.name)
    upper_is_odd = len(pieces) > 1 and not pieces[0].has("mean", "count")
    return Heading("", ("other",), column.name) if upper_is_odd else pieces[-1]


def _has_text(line: Line, columns: Iterable[Column]) -> bool:
    return any(line.text(column.index) for column in columns)


def _variables(
    sheet: Sheet, free: list[Column], lines: list[Line], statistics: list[Column]
) -> tuple[Column | None, list[str]]:
    """The column that names the variables, and each line's."""
    if listed := next(filter(None, map(_TABSTAT.search, sheet.above)), None):
        return None, list(islice(cycle(listed[1].split()), len(lines)))
    texts = [column for column in free if not column.numeric]
    column = next((c for c in texts if heads_variables(c.name) and loose(c.name) != "label"), None)
    column = column or next((c for c in texts if loose(c.name) in _MAY_HEAD_VARIABLES), None)
    if column and loose(column.name) in _MAY_HEAD_VARIABLES and len(texts) < 2:
        column = None
    names = [line.text(column.index) for line in lines] if column else [""] * len(lines)
    if column is None and len(free) > 1 and texts and not texts[0].name and texts[0].index == 0:
        # psych numbers its row names by group, and SPSS leaves its variables without a heading.
        numbers = next((c for c in statistics if loose(c.name) == "vars"), None)
        given = [line.text(0) for line in lines]
        if numbers:
            places: dict[str, int] = defaultdict(int)
            for i, line in enumerate(lines):
                places[line.text(numbers.index)] += 1
                given[i] = given[i].removesuffix(str(places[line.text(numbers.index)]))
        sas_or_spss = any(re.match(r"(?i)std\.? (dev|err)", c.name) for c in statistics)
        if numbers or sas_or_spss:
            column, names = texts[0], given
    return column, filled_down(names)


def _by_sections(
    sheet: Sheet, free: list[Column], statistics: dict[Column, Heading]
) -> Found | None:
    """The same variables again under a heading for each group."""
    section = _SECTION.fullmatch(sheet.above[-1][:200])
    lines, groups = [], []
    for line in sheet.lines:
        if not _has_text(line, statistics):
            section = _SECTION.fullmatch(line.text(0))
        elif section and free:
            lines.append(line)
            groups.append(Group(section["label"], section["grouping"]))
        else:
            return None
    keys = [(line.text(free[0].index), "", "") for line in lines]
    repeats = len(set(groups)) > 1 and len(set(keys)) * len(set(groups)) == len(keys)
    return _found(lines, groups, keys, statistics) if repeats else None


def _found(
    lines: list[Line],
    groups: list[Group],
    keys: list[tuple[str, str, str]],
    statistics: dict[Column, Heading],
) -> Found:
    """`keys` are each line's variable, level and statistic."""
    # Labels are typed again on every line, and not always alike.
    labels = _one_spelling([group.label for group in groups], keys)
    groups = [replace(group, label=label) for group, label in zip(groups, labels, strict=True)]
    others = [(group, *key[1:]) for group, key in zip(groups, keys, strict=True)]
    variables = _one_spelling([key[0] for key in keys], others)
    counts = [column for column, heading in statistics.items() if heading.form == ("count",)]
    sizes = max(counts, key=lambda column: "obs" in column.name.lower(), default=None)

    entries: dict[Heading, list[Entry]] = defaultdict(list)
    for line, group, variable, (_, level, named) in zip(
        lines, groups, variables, keys, strict=True
    ):
        if loose(variable) in ("n", "count"):
            variable, named = "", "n"
        variable = variable.removesuffix("*") + (f"={level}" if level not in ("", "NA") else "")
        for column, heading in statistics.items():
            cell: Cell = line.cells[column.index]
            if not heading.form:
                heading = parse_heading(named or variable)
                heading = Heading(variable, heading.form) if named and variable else heading
            elif len(counts) > 1 and column == sizes:
                heading = Heading("", ("count",))  # SAS's "N Obs", beside each variable's "N".
            else:
                heading = Heading(variable, heading.form)
            if heading.variable or heading.has("count") or not any(variables):
                where = f"row {line.number}, column {column.name!r}"
                entries[heading].append(Entry(group, cell, where))
    return Found([Series(heading, under) for heading, under in entries.items()])


def _one_spelling(names: list[str], keys: Sequence[object]) -> list[str]:
    """Spell names that differ only in case or spacing alike, unless that makes two lines one."""
    first: dict[str, str] = {}
    merged = [first.setdefault(loose(name), name) for name in names]
    lines = [len(set(zip(spelling, keys, strict=True))) for spelling in (merged, names)]
    return merged if lines[0] == lines[1] else names
