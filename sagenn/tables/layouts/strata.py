"""The columns of a "Table 1": which hold labels, and which the cells of each group."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from sagenn.tables.cells import Cell, split_size
from sagenn.tables.checks.accounts import lost, require_plain_headings
from sagenn.tables.headings import CENTRES, Form, heads_variables, is_total, parse_heading
from sagenn.tables.layouts.long import statistic_heading
from sagenn.tables.series import TOTAL, Group, group_of
from sagenn.tables.sheet import Column, Line, Sheet
from sagenn.text import loose

_NO_GROUP = re.compile(
    r"(?i)(?:[pq](?:[ ._-]?val\w*|[ ._]\w+| for .*|r ?\(?>.*)?|test.*|.* test|sig\w*\.?|a?smd"
    r"|(?:\S+ )*diff(?:\.|erences?)?|statistic|missing.*|[tzf](?:[ -]?(?:value|stat\w*))?[/χ²]*"
    r"|χ.*|chi.*|anova|df|effect size|cohen.*|a?[ohr]r|(?:odds|hazard|risk) ratio|(?:95% )?ci"
    r"|source|units?|notes?|method|\(\d\) ?- ?\(\d\))(?: ?\(.*\)| \d.*)?[\W\d]*"
)
_RATE = re.compile(r"(?i)(per |/ ?)10+\b|^(event |incidence )?rate\b")
_LABELS = re.compile(r"(?i)levels?|category|categories|stat(istic)?s?|factor|measure|summary")
_WHOLE = re.compile(r"(?i)values?|results?|summary|statistics?|data|stat_0|x|v1|0|\(1\)")
_SPLIT_BY = re.compile(r"(?i)^(?:grouped |stratified )?by |^dependent: ")
_PAIRS = {
    *(("count", "percent"), ("percent", "count"), ("median", "iqr"), ("median", "range")),
    *(("mean", "sd"), ("mean", "standard error"), ("mean", "interval"), ("mean", "range")),
}


@dataclass
class Slot:
    """One or two columns that together hold one cell of a group, and their heading's statistics."""

    columns: list[Column]
    form: Form

    def cell(self, sheet: Sheet, line: Line) -> Cell:
        """Their cell on a line. `35` and `25.0` side by side are `35 (25.0)`."""
        first, *rest = (line.cells[column.index] for column in self.columns)
        if not rest or not rest[0].text or first.shape[1:]:
            return first
        if not first.text:
            return (
                rest[0]
                if rest[0].shape[1:] or self.form[1:] != ("percent",)
                else _signed(rest[0], sheet)
            )
        second = rest[0].text
        return sheet.cell(f"{first.text} {second if second[0] in '([±' else f'({second})'}")


def _signed(cell: Cell, sheet: Sheet) -> Cell:
    return sheet.cell(cell.text.strip("()%") + "%") if cell.has_value else cell


@dataclass
class Stratum:
    """A group, the size in its heading, and its cells."""

    group: Group
    size: str = ""
    slots: list[Slot] = field(default_factory=list)

    def is_main(self, slot: Slot) -> bool:
        """Whether a line's label speaks of this cell. Under "N" or "Max", the column's does."""
        centres = [other for other in self.slots if not other.form or other.form[0] in CENTRES]
        return len(self.slots) == 1 or centres == [slot] or set(slot.form) == {"count", "percent"}


@dataclass
class Columns:
    """A table's columns by role. `prose` is what their headings say of the cells."""

    labels: list[Column]
    strata: list[Stratum]
    ignored: list[str]
    prose: str


def divide(sheet: Sheet) -> Columns:
    """Give each column its role."""
    columns = sheet.columns
    count = 1
    while count < min(len(columns) - 1, 3) and _holds_labels(columns[count], sheet):
        count += 1
    strata: dict[tuple[str, ...], Stratum] = {}
    ignored: list[str] = []
    prose = [column.name for column in columns[:count]]
    last: Stratum | None = None
    for column in columns[count:]:
        names, size, form, said = _read_path(column)
        prose += said
        same = strata.get(names)
        if size and same and same.size and (same is not last or size != same.size):
            if not names:
                raise lost(sheet.name, f"the columns of {same.size} and {size} rows have no names")
            names = (*names[:-1], f"{names[-1]}, column {column.index + 1}")
        if column.own and not (column.numeric or same or is_no_group(names)):
            _require_no_group(column, size, strata.values(), sheet)
        is_rate = (len(column.path) > 1 or not size) and _RATE.search("".join(column.path[-1:]))
        if not column.numeric or is_rate or (not size and is_no_group(names)):
            ignored, last = [*ignored, column.name], None
        elif not column.path and last and len(last.slots[-1].columns) == 1:
            last.slots[-1].columns.append(column)  # A heading merged over two columns.
        elif form[:1] != ("ignored",):
            last = strata.setdefault(names, Stratum(TOTAL))
            last.size = last.size or size
            before = last.slots[-1] if last.slots else Slot([], ())
            adjacent = [c.index for c in before.columns] == [column.index - 1]
            if adjacent and (before.form + form in _PAIRS or (not before.form and not form)):
                last.slots[-1] = Slot([*before.columns, column], before.form + form)
            else:
                last.slots.append(Slot([column], form))
    # Beside the groups, a column "N" is how many rows have each variable.
    unnamed = strata.get((), Stratum(TOTAL))
    describes = any(len(slot.form) > 1 or {*slot.form} & {*CENTRES} for slot in unnamed.slots)
    if len(strata) > 1 and not (unnamed.size or describes):
        strata.pop((), None)
        if len(strata) == 1 and not (only := next(iter(strata.values()))).size:
            only.slots += [slot for slot in unnamed.slots if slot.form == ("count",)]
    are_numbers = all(re.fullmatch(r"\d[\d ,]+", "".join(names)) for names in strata)
    if (
        strata
        and are_numbers
        and columns[0].path
        and parse_heading(columns[0].path[-1]).has("count")
    ):
        raise lost(sheet.name, "it starts with its sizes, and has no headings")
    for stratum in strata.values():
        _require_one_cell(stratum, sheet)
    require_plain_headings(sheet.name, (name for names in strata for name in names))
    _name_groups(strata, sheet)
    return Columns(columns[:count], list(strata.values()), ignored, "; ".join(prose))


def _require_no_group(column: Column, size: str, earlier: Iterable[Stratum], sheet: Sheet) -> None:
    """A heading with a size of its own needs numbers under it, and so does the last heading."""
    cells = [line.cells[column.index] for line in sheet.lines if line.text(column.index)]
    sizes = [stratum.size for stratum in earlier]
    is_sized = bool(split_size(column.own[-1])[1]) and size != "0"
    is_last = column is sheet.columns[-1] and bool(sizes) and not any(sizes) and not cells
    is_last &= not parse_heading(column.own[-1]).form
    if (is_sized or is_last) and not any(cell.shape == "?" for cell in cells):
        raise lost(sheet.name, f"the heading {column.name!r} has no column of numbers under it")


def _require_one_cell(stratum: Stratum, sheet: Sheet) -> None:
    """Two cells such as `61 (9)` side by side are two groups, unless a heading says otherwise."""
    plain = [c for s in stratum.slots if s.form == stratum.slots[0].form for c in s.columns]
    shapes = [[line.cells[column.index].shape for column in plain] for line in sheet.lines]
    doubled = sum(max(row.count("nn"), row.count("ni")) > 1 for row in shapes)
    if 2 * doubled > sum(any(shape[1:] for shape in row) for row in shapes):
        raise lost(sheet.name, f"its column {plain[-1].index + 1} has no heading of its own")


def is_no_group(names: tuple[str, ...]) -> bool:
    """Whether a column's headings are those of a test, a difference or the like."""
    tests = any(re.search(r"(?i)\b[tf]-test|differences?\b", name) for name in names)
    return tests or (
        bool(names) and names[-1] not in ("F", "T") and bool(_NO_GROUP.fullmatch(names[-1]))
    )


def _holds_labels(column: Column, sheet: Sheet) -> bool:
    if _LABELS.fullmatch(column.name) or not column.numeric:
        texts = [line.text(column.index) for line in sheet.lines]
        paired = any(line.cells[column.index].shape[1:] for line in sheet.lines)
        is_value = column.numeric and (paired or all(texts)) and "level" not in loose(column.name)
        return not is_value and not split_size(column.name)[1] and loose(column.name) != "missing"
    return not column.path and not any(line.cells[column.index].shape[1:] for line in sheet.lines)


def _read_path(column: Column) -> tuple[tuple[str, ...], str, Form, list[str]]:
    """The names in a column's headings, its size, its statistics, and any legend among them."""
    names: list[str] = []
    size, form, said = "", statistic_heading(column).form, []
    if statistic_heading(column).bare and not _is_legend(form):
        return (), "", form, []
    form = ()
    for text in column.path:
        label, given, after = split_size(text)
        size = given or size
        for part in filter(None, (label, after)):
            heading = parse_heading(part)
            if heading.bare and _is_legend(heading.form):
                said.append(part)
            elif (
                heading.bare and (not given or part == after) and not (part == "N" and names == [])
            ):
                form = heading.form
            elif heading.form and heading.variable and not given and _is_suffix(heading.form):
                names.append(heading.variable)
                form = heading.form
            elif not re.fullmatch(r"\(\d+\)", part) or len(column.path) == 1:
                names.append(re.sub(r"(?<=\w)[*†‡§¶¹²³ᵃᵇᶜ]+$", "", part))
    return tuple(dict.fromkeys(names)), size, form, said


def _is_legend(form: Form) -> bool:
    """Whether a heading offers a choice, as "n (%) or mean (SD)" does."""
    leads = sum(name in CENTRES for name in form)
    return leads > 1 or (leads == 1 and bool({"count", "percent"} & {*form}))


def _is_suffix(form: Form) -> bool:
    """Whether a word in a heading such as "Men, mean" is a statistic and not part of a label."""
    return form[0] in (*CENTRES, "sd", "standard error", "count", "percent")


def _name_groups(strata: dict[tuple[str, ...], Stratum], sheet: Sheet) -> None:
    parts = {
        names: s for names, s in strata.items() if names and not all(map(is_total, names[-1:]))
    }
    repeats = Counter(names[-1] for names in parts)
    crossed = max(repeats.values(), default=0) > 1
    corner = sheet.columns[0].name if _SPLIT_BY.match(sheet.columns[0].name) else ""
    for names, stratum in strata.items():
        upper = [_SPLIT_BY.sub("", name) for name in names[:-1] if not heads_variables(name)]
        if not names or (len(strata) == 1 and _WHOLE.fullmatch(names[-1])):
            continue
        if crossed and upper and not is_total(upper[-1]):
            whole = is_total(names[-1])
            stratum.group = (
                Group(upper[-1], "margin") if whole else Group(" / ".join([*upper, names[-1]]))
            )
        else:
            grouping = upper[-1] if upper else _SPLIT_BY.sub("", corner)
            stratum.group = group_of(names[-1], grouping)
    # A heading centred above some of the groups stands for all of them.
    named = {s.group.grouping for s in parts.values()} - {""}
    if len(named) == 1 and not crossed:
        for stratum in parts.values():
            stratum.group = replace(stratum.group, grouping=min(named))
