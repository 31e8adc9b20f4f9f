"""Adding to a table what it lacks: another table's variables, or an outcome that is typed in."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from sagenn.remarks import Remarks
from sagenn.tables.checks.population import UNTIED
from sagenn.tables.headings import TRUTH
from sagenn.tables.table import STATISTICS, Floats, Table
from sagenn.tables.times import time_line
from sagenn.tables.typed import OUTCOME, read_outcome
from sagenn.text import choose, did_you_mean, listing, loose

# A table of outcomes may lack those who were lost to follow-up, but not more than this share.
_MOST_LOST = 0.25


def joined(table: Table, other: Table, title: str) -> Table:
    """`table` with the variables that only `other` has. Both must be of the same people."""
    if not 1 - _MOST_LOST <= other.n / table.n <= 1:
        raise ValueError(
            f"{title} counts {other.n:,.0f} rows and the first table {table.n:,.0f}, so they are "
            "not of the same people. Pick the same columns of both with the option column, or "
            "type the figure in as outcome."
        )
    new = [j for j, name in enumerate(other.variables) if name not in table.variables]
    cells = np.full((len(table.cells), len(new), len(STATISTICS)), np.nan)
    notes = [f"Joined {listing(other.variables[j] for j in new)} from {title}."]
    if rows := _same_groups(table, other):
        cells[:] = other.cells[[*rows, -1]][:, new]
    else:
        cells[-1] = other.with_overall().cells[-1, new]
        notes += ["Its groups are not the first table's, so they are pooled."] * bool(table.groups)
    doubts = [
        f"{title} counts {other.n:,.0f} of the {table.n:,.0f} rows. They stand for the rest too."
    ] * (other.n < table.n)
    doubts += [doubt for doubt in other.remarks.doubts if not doubt.startswith(UNTIED)]
    if re.search(r"(?i)\bchanges?\b", title):
        doubts.append(f"{title} speaks of changes. A change in a variable is not its level.")
    names = [other.variables[j] for j in new]
    return _with_variables(table, names, cells, Remarks(notes, doubts))


def with_outcome(table: Table, outcome: str | Mapping[str, str], picked: tuple[str, ...]) -> Table:
    """`outcome` is one value for all, or one for each column. `picked` is the option column."""
    if isinstance(outcome, str):
        return _with_typed(table, {-1: read_outcome(outcome, table.n)})
    labels = [*table.groups, picked[0] if len(picked) == 1 and not table.groups else "Total"]
    if picked:  # Under one upper heading, the lower ones are enough.
        lower = [label.rpartition(" / ")[2] for label in labels]
        labels = lower if set(map(loose, outcome)) <= set(map(loose, lower)) else labels
    typed = {}
    for label, value in outcome.items():
        if picked and loose(label) not in map(loose, labels):
            continue  # A column that is not the target.
        row = labels.index(choose(label, labels, "column in outcome:"))
        size = table.sizes[row]
        typed[row] = read_outcome(value, size, f"The outcome of {label!r}")
    lacking = [label for row, label in enumerate(labels) if row not in typed]
    if labels[-1] in lacking and lacking[: -1 if table.groups else None]:
        raise ValueError(f"outcome has no value for {lacking[0]!r}. Give one for each column.")
    return _with_typed(table, typed)


def _with_typed(table: Table, by_row: dict[int, dict[str, Floats]]) -> Table:
    names = list(dict.fromkeys(name for figures in by_row.values() for name in figures))
    if twice := [name for name in names if name in table.variables]:
        raise ValueError(
            f"The table has a line {twice[0]!r} already. Leave out the option outcome."
        )
    cells = np.full((len(table.cells), len(names), len(STATISTICS)), np.nan)
    for row, figures in by_row.items():
        cells[row, [names.index(name) for name in figures]] = list(figures.values())
    return _with_variables(table, names, cells, Remarks())


def with_line_as_outcome(table: Table, others: Mapping[str, Table], label: str) -> Table:
    """Take the outcome from the line of that label, in the table or in one of `others`."""
    tables = {"the first table": table, **others}
    lines = [(title, name) for title, other in tables.items() for name in other.variables]
    found = [line for line in lines if loose(line[1]) == loose(label)]
    found = found or [line for line in lines if _is_line(line[1], label)]
    if len(found) > 1:
        places = listing((f"{name!r} in {title}" for title, name in found), quote=False)
        raise ValueError(
            f"outcome is {label!r}, which may be {places}. Give its full name, or join one table "
            "with the option table and name the line with names."
        )
    if not found and any(_is_line(name, label) for t in tables.values() for name in t.left_out):
        raise ValueError(f"{label!r} was left out. Say what it holds with the option statistics.")
    if not found:
        hint = did_you_mean(label, [name.removesuffix("=No") for _, name in lines])
        raise ValueError(
            f"outcome is {label!r}, but no table of the same people has that line.{hint} `sagenn "
            "inspect` lists those there are. Or give a number, '14.1%' or '58/412'."
        )
    [(title, name)] = found
    if chosen := time_line(name):  # All the lines of that endpoint, and none of another.
        lines_of = {name: time_line(name) for other in tables.values() for name in other.variables}
        foreign = [n for n, line in lines_of.items() if line and line.endpoint != chosen.endpoint]
        if tables[title] is table:
            return table.without(foreign)
        own = tables[title].without([n for n, line in lines_of.items() if not line] + foreign)
        return joined(table.without(foreign), replace(own, remarks=Remarks()), title)
    if (other := tables[title]) is table:
        return replace(table, variables=tuple(OUTCOME if v == name else v for v in table.variables))
    cells = other.cells[:, [other.variables.index(name)]]
    alone = replace(other, variables=(OUTCOME,), cells=cells, remarks=Remarks())
    return joined(table, alone, title)


def _is_line(name: str, label: str) -> bool:
    """Whether `Death`, `Outcomes=Death` or `Death=Yes` is the line "Death"."""
    stem, _, level = name.partition("=")
    return loose(label) == loose(level if level and not TRUTH.get(loose(level)) else stem)


def _same_groups(table: Table, other: Table) -> list[int]:
    """The row in `other` of each of the table's groups. Empty unless all have one."""
    theirs = [loose(label) for label in other.groups]
    rows = []
    for label, count in zip(map(loose, table.groups), table.counts, strict=True):
        # "Placebo" is "Placebo group".
        found = [i for i, name in enumerate(theirs) if name == label] or [
            i for i, name in enumerate(theirs) if name.startswith(label) or label.startswith(name)
        ]
        if len(found) != 1 or not 1 - _MOST_LOST <= other.counts[found[0]] / (count or 1) <= 1:
            return []
        rows += found
    return rows if len(set(rows)) == len(theirs) else []


def _with_variables(table: Table, names: list[str], cells: Floats, remarks: Remarks) -> Table:
    return replace(
        table,
        variables=(*table.variables, *names),
        cells=np.concatenate([table.cells, cells], axis=1),
        n_from=table.n_from if np.isnan(cells[-1]).all() else "total",
        remarks=table.remarks + remarks,
    )
