"""Tables with a row per group and variable, or per group, variable and statistic."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from sagenn.summaries.headings import Heading, parse_heading
from sagenn.summaries.layouts.labels import label_columns, row_groups
from sagenn.summaries.layouts.sheet import Entry, Group, Sheet, is_number, series
from sagenn.text import loose

_ROLES = {
    "variable": (
        "variable",
        "variables",
        "var",
        "measure",
        "feature",
        "covariate",
        "indicator",
        "metric",
        "characteristic",
    ),
    "statistic": ("statistic", "statistics", "stat"),
    "value": ("value", "values"),
    "level": ("level", "category"),
}


def long(sheet: Sheet) -> list[Entry] | None:
    """A `variable` column with `n`, `mean`, `sd`, ... columns, or with `statistic` and `value`."""
    for position, line in sheet.headers():
        names, keys = line.cells, [loose(cell) for cell in line.cells]
        below = [other.cells for other in sheet.lines[position + 1 : position + 3]]
        numeric = {
            key for row in below for key, cell in zip(keys, row, strict=True) if is_number(cell)
        }
        roles = {
            role: keys.index(word)
            for role, words in _ROLES.items()
            for word in reversed(words)
            if word in keys and (role != "variable" or word not in numeric)
        }
        headings = {
            i: parse_heading(name) for i, name in enumerate(names) if i not in roles.values()
        }
        statistics = {i: h for i, h in headings.items() if h.statistics and not h.variable}
        stacked = (
            "value" in roles
            and ("statistic" in roles or "variable" in roles)
            and not any(h.has("mean") for h in statistics.values())
        )
        if stacked or (
            "variable" in roles
            and any(h.has("mean", "percent", "proportion", "median") for h in statistics.values())
        ):
            if any(h.variable and h.has("mean") for h in headings.values()):
                return None
            free = [i for i in headings if i not in statistics]
            if "level" in roles and not free:
                free.append(roles.pop("level"))
            if not stacked:
                roles.pop("value", None)
            return _entries(sheet, position, roles, statistics, free)
    return None


def _entries(
    sheet: Sheet,
    header: int,
    roles: dict[str, int],
    statistics: dict[int, Heading],
    free: list[int],
) -> list[Entry]:
    names, lines = sheet.lines[header].cells, sheet.body(header)
    fields = [{role: line.cells[i] for role, i in roles.items()} for line in lines]
    keys = [tuple(cell for role, cell in field.items() if role != "value") for field in fields]
    columns = label_columns(names, free, lines, keys) if free else []
    for above, line in pairwise(lines) if len(columns) == 1 else ():  # Merged cells.
        line.cells[columns[0]] = line.cells[columns[0]] or above.cells[columns[0]]
    groups = row_groups(sheet.name, names, columns, lines)
    # Labels are typed again on every line, and not always alike.
    labels = _one_spelling([group.label for group in groups], keys)
    groups = [replace(group, label=label) for group, label in zip(groups, labels, strict=True)]
    others = [
        (group, field.get("level"), field.get("statistic"))
        for group, field in zip(groups, fields, strict=True)
    ]
    variables = _one_spelling([field.get("variable", "") for field in fields], others)

    cells: dict[Heading, list[tuple[Group, str, str]]] = defaultdict(list)
    for line, field, group, variable in zip(lines, fields, groups, variables, strict=True):
        if loose(variable) in ("n", "count"):
            variable, field["statistic"] = "", "n"
        if field.get("level"):
            variable = f"{variable}={field['level']}"
        headings = {i: Heading(variable, heading.statistics) for i, heading in statistics.items()}
        if "value" in roles:
            named = parse_heading(field.get("statistic", variable))
            own = "statistic" in field and variable
            headings[roles["value"]] = Heading(
                variable if own else named.variable, named.statistics
            )
        for i, heading in headings.items():
            if not heading.variable and not heading.has("count") and any(variables):
                continue
            cells[heading].append((group, line.cells[i], f"row {line.number}, column {names[i]!r}"))
    return [entry for heading, under in cells.items() for entry in series(heading, under)]


def _one_spelling(names: list[str], keys: Sequence[object]) -> list[str]:
    """Spell names that differ only in case or spacing alike, unless that makes two lines one."""
    first: dict[str, str] = {}
    merged = [first.setdefault(loose(name), name) for name in names]
    lines = [len(set(zip(spelling, keys, strict=True))) for spelling in (merged, names)]
    return merged if lines[0] == lines[1] else names
