"""From checked values to a table: its groups, its sample size and its cells."""

import math
import re
from collections import defaultdict

import numpy as np

from sagenn.tables.checks import population
from sagenn.tables.checks import totals as sums
from sagenn.tables.checks.sample import sample_size
from sagenn.tables.checks.sizes import Sizes, printed_size
from sagenn.tables.checks.values import Figures, Values
from sagenn.tables.headings import TRUTH
from sagenn.tables.reading import Reading
from sagenn.tables.series import Group
from sagenn.tables.sheet import Sheet
from sagenn.tables.source import Source
from sagenn.tables.table import STATISTICS, Floats, Table
from sagenn.text import choose, listing, loose

# This share of a sample may belong to none of a table's groups.
_UNGROUPED = 0.1


def assemble(
    values: Values, sizes: Sizes, reading: Reading, sheet: Sheet, in_columns: bool, source: Source
) -> Table:
    """Build the table. Where we wrote the file ourselves, nothing is to be worked out."""
    ours = sheet.ours
    totals, groups = _totals_and_groups(values, sizes, reading, ours, in_columns)
    groupings = [group.grouping for group in groups]
    if in_columns and not totals:
        groupings = sums.into_groupings(values, sizes, groups)
    if totals and not ours:
        first = [group for group in groups if group.grouping == groups[0].grouping]
        sums.check_against_total(values, sizes, totals[0], first)
    if len(groups) > 1 and not (totals or ours or reading.column):
        _check_untied(values, sizes, groups, groupings, reading.n, sheet, in_columns, source)
    counts, size, origin = sample_size(values, sizes, groups, groupings, totals, reading.n)

    rows = [[group] for group in groups] + [totals]
    cells = {name: _cells(values.figures[name], rows, reading) for name in values.figures if name}
    cells = {name: found for name, found in cells.items() if _is_usable(values, name, found, ours)}
    if values.unreadable and not cells:
        raise ValueError(
            f"{values.name}, {'; '.join(values.faults[:3])}. Correct it, or leave it blank."
        )
    if values.faults:
        values.remarks.doubts.append(values.fault_report())
    partial = [
        name
        for name in cells
        for group, figures in values.figures[name].items()
        if "mean" in figures and values.value(name, group, "count") < sizes[group]
    ]
    values.note("Some rows lack", partial, "; the means of the rest stand for whole groups.")
    cells |= _split_variable(groups, cells)
    for estimate in values.estimates:
        if estimate.name in cells:
            raise ValueError(
                f"{values.name} has two lines {estimate.name!r}. Tell them apart by their labels."
            )
        cells[estimate.name] = estimate.cells(rows, np.append(counts, size))
    stacked = np.array([*cells.values()]).reshape(-1, len(rows), len(STATISTICS)).swapaxes(0, 1)
    if origin == "counts" and not np.isnan(stacked[-1]).all():
        origin = "total"

    several = len({group.grouping for group in groups}) > 1
    labels = (f"{g.grouping}={g.label}" if several and g.grouping else g.label for g in groups)
    names = tuple(map(str, labels)), tuple(map(str, cells))
    return Table(size, *names, counts, stacked, origin, values.remarks, values.left_out)


def _totals_and_groups(
    values: Values, sizes: Sizes, reading: Reading, ours: bool, in_columns: bool
) -> tuple[list[Group], list[Group]]:
    if reading.column:
        picked = [group for name in reading.column for group in _named(name, list(values.groups))]
        population.require_one_visit(values.name, picked if len(reading.column) == 1 else [])
        return (picked, []) if len(picked) == 1 else ([], list(dict.fromkeys(picked)))
    if ours:
        totals = [group for group in values.groups if group.total]
    else:
        totals = sums.find_totals(values, sizes, in_columns)
    groups = [group for group in values.groups if group not in totals]
    if in_columns:
        groups = sums.without_subtotals(values, sizes, groups)
    return totals, groups


def _check_untied(
    values: Values,
    sizes: Sizes,
    groups: list[Group],
    groupings: list[str],
    n: float | None,
    sheet: Sheet,
    in_columns: bool,
    source: Source,
) -> None:
    """Groups without a column of totals. A caption's size, or the user's, may tie them together."""
    parts = [group for group in groups if group.grouping != "margin"]
    whole, printed = sum(sizes[group] for group in parts), printed_size(sheet.above)
    if whole in (n, printed):
        return
    if not any(values.figures[""].get(group) or sizes[group] > 0 for group in parts):
        raise ValueError(
            f"{values.name} does not settle the sample size: it gives no count for "
            f"{listing(group.label for group in parts)}. Add a count for each, or name the "
            "target with the option column and pass its size as n."
        )
    population.require_different_people(values, sizes, parts, in_columns, " ".join(sheet.above))
    if in_columns and whole > 0 and len(set(groupings) - {"margin"}) <= 1:
        if printed and not n and abs(whole / printed - 1) > _UNGROUPED:
            raise ValueError(
                f"The caption in {values.name} gives {printed:,.0f} rows, but its columns "
                f"{listing(group.label for group in parts)} have {whole:,.0f}. One may be lost, or "
                "they may overlap. Name the target with the option column."
            )
        population.warn_of_pooling(values, sizes, parts, source)


def _named(name: str, groups: list[Group]) -> list[Group]:
    """The group with this label, or all those under this heading."""
    named: dict[str, list[Group]] = defaultdict(list)
    for group in groups:
        upper, _, lower = group.label.partition(" / ")
        keys = {group.label, group.grouping, upper, lower if population.is_visit(lower) else ""}
        for key in keys - {"", "margin"}:
            named[key].append(group)
    # "Placebo" is a later table's "Placebo group".
    longer = [key for key in named if loose(key) in (f"{loose(name)} group", f"{loose(name)} arm")]
    name = longer[0] if longer and loose(name) not in map(loose, named) else name
    found = named[choose(name, list(named), "column")]
    return [group for group in found if group.grouping != "margin"] or found


def _cells(figures: dict[Group, Figures], rows: list[list[Group]], reading: Reading) -> Floats:
    """(rows, 5) one variable's statistics."""
    cells = np.full((len(rows), len(STATISTICS)), np.nan)
    for row, groups in zip(cells, rows, strict=True):
        given = {
            name: number for group in groups for name, number in figures.get(group, {}).items()
        }
        given = {"mean": given["proportion"]} | given if "proportion" in given else given
        row[:] = [given[name].value if name in given else np.nan for name in STATISTICS]
        if "variance" in given and "sd" not in given:
            row[1] = math.sqrt(given["variance"].value)
    cells[np.isnan(cells[:, 3]) | (not reading.medians), 2:] = np.nan
    return cells


def _is_usable(values: Values, name: str, cells: Floats, ours: bool) -> bool:
    """Whether a variable has a mean or a median. If not, say why."""
    given = {statistic for figures in values.figures[name].values() for statistic in figures}
    if (
        not np.isnan(cells[:, [0, 3]]).all()
        or given & {"mean", "proportion"}
        or (ours and not given and not values.unreadable)
    ):
        spread = given & {"standard error", "margin of error", "interval", "lower"}
        if spread and not given & {"sd", "variance"}:
            what = min(spread).replace("lower", "interval")
            values.remarks.notes.append(f"Did not use the {what} of {name!r}: it is not an SD.")
        return True
    if other := sorted(given - {"count", "denominator"}, key=lambda kind: (kind != "median", kind)):
        instead = {"cases": "no size to divide its counts by", "other": "no plain mean of it"}
        why = instead.get(other[0], f"only its {other[0]}")
        values.remarks.doubts.append(f"Left out {name!r}: {values.name} gives {why}.")
    if other or not given:
        values.left_out[name] = ()
    return False


def _split_variable(groups: list[Group], cells: dict[str, Floats]) -> dict[str, Floats]:
    """A table split into No and Yes under the heading `event` also says who had the event."""
    name = groups[0].grouping if groups else ""
    answers = [TRUTH.get(loose(group.label)) for group in groups if group.grouping == name]
    taken = {loose(variable.partition("=")[0]) for variable in cells}
    if sorted(map(str, answers)) != ["0", "1"] or len(groups) > 2 or not name:
        return {}
    if loose(name) in taken or re.fullmatch(r"(?i)groups?|strata|level", name):
        return {}
    found = np.full((3, len(STATISTICS)), np.nan)
    found[:2, 0] = answers
    return {name: found}
