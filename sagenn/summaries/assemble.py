"""From parsed values to a table: each group's size, the sample size, and the means."""

import math
from collections import defaultdict
from typing import Literal

import numpy as np

from sagenn.remarks import Remarks
from sagenn.rows.columns import Array
from sagenn.summaries.layouts.sheet import Group
from sagenn.summaries.table import Summaries
from sagenn.summaries.values import Values
from sagenn.text import listing

Variables = dict[str, dict[str, float]]


def assemble(values: Values, name: str, n: float | None, remarks: Remarks) -> Summaries:
    """Build the table. `n` is the sample size that the user gave, if any."""
    sizes = {group: _size(variables) for group, variables in values.items()}
    largest = max((size for size in sizes.values() if not math.isnan(size)), default=0)
    # A total that is smaller than another group is a group with an unlucky name.
    totals = [group for group in values if group.total and not sizes[group] < largest]
    groups = [group for group in values if group not in totals]
    overall = {variable: given for total in totals for variable, given in values[total].items()}
    total = _size(overall)

    counts = np.array([sizes[group] for group in groups], dtype=float)
    shares = np.array(
        [values[g].get("", {}).get("proportion", np.nan) for g in groups], dtype=float
    )
    if np.isnan(counts).all() and not np.isnan(shares).all():
        total = n if math.isnan(total) and n else total
        counts = shares * total
    counts, size, origin = _sample_size(groups, counts, total, n, name, remarks)

    rows = [(values[group], sizes[group]) for group in groups] + [(overall, _size(overall))]
    cells = [
        {v or "y": _mean_and_sd(v, given, size) for v, given in row.items()} for row, size in rows
    ]
    names = list(dict.fromkeys(v for row in cells for v, pair in row.items() if pair is not None))
    table = np.array(
        [[row.get(v) or (np.nan, np.nan) for v in names] for row in cells], dtype=float
    )
    table = table.reshape(len(cells), len(names), 2)
    if origin == "counts" and not np.isnan(table[-1]).all():
        origin = "total"
    _note_incomplete(values, sizes, remarks)

    several = len({group.grouping for group in groups}) > 1
    labels = tuple(
        f"{g.grouping}={g.label}" if several and g.grouping else str(g.label) for g in groups
    )
    return Summaries(
        size, labels, tuple(map(str, names)), counts, table[..., 0], table[..., 1], origin, remarks
    )


def _size(variables: Variables) -> float:
    """A group's own count, or else the most rows that any of its variables is based on."""
    if "count" in variables.get("", {}):
        return variables[""]["count"]
    described, levels, others = [], defaultdict(list), []
    for variable, given in variables.items():
        count = given.get("count", given.get("cases", math.nan))
        if _counts_rows(given):
            described.append(count)
        elif "=" in variable:
            levels[variable.partition("=")[0]].append((count, given.get("proportion", math.nan)))
        elif "cases" not in given:
            others.append(count)
    for pairs in levels.values():
        whole = sum(count for count, _ in pairs)
        adds_up = len(pairs) > 1 and not any(
            abs(c / max(whole, 1) - share) > 0.01 for c, share in pairs
        )
        others.append(whole if adds_up else math.nan)
    known = [[count for count in counts if not math.isnan(count)] for counts in (described, others)]
    return max(known[0] or known[1], default=math.nan)


def _counts_rows(given: dict[str, float]) -> bool:
    """Whether a variable's count is its number of rows, as beside a mean, and not of cases."""
    return bool(given.keys() - {"count", "cases", "proportion"})


def _mean_and_sd(variable: str, given: dict[str, float], size: float) -> tuple[float, float] | None:
    if "mean" in given:
        return given["mean"], given.get("sd", math.nan)
    if not variable or (_counts_rows(given) and "proportion" not in given) or not given:
        return None
    share = given.get("proportion", math.nan)
    cases = given.get("cases", math.nan if "proportion" in given else given.get("count", math.nan))
    if "proportion" not in given and "=" not in variable and not cases < size:
        return None
    # The count is the more exact, unless the percentage shows that some rows were missing.
    if size > 0 and cases <= size and not share > cases / size + 0.0051:
        share = cases / size
    return share, given.get("sd", math.nan)


def _sample_size(
    groups: list[Group], counts: Array, total: float, n: float | None, name: str, remarks: Remarks
) -> tuple[Array, float, Literal["counts", "total", "argument"]]:
    groupings = np.array([group.grouping for group in groups])
    sums = {float(counts[groupings == grouping].sum()) for grouping in set(groupings)}
    sums = {value for value in sums if not math.isnan(value)}
    several = len(set(groupings)) > 1
    if math.isnan(total) and several and len(sums) == 1:
        total = min(sums)
    whole = total if not math.isnan(total) else float(counts.sum()) if groups else math.nan

    if n is None:
        if not whole > 0:
            raise ValueError(
                f"{name} does not settle the sample size: it needs every group's count (a column "
                "`n`) or a Total row. Add one, or pass n."
            )
        return counts, whole, "counts" if math.isnan(total) else "total"
    if groups and np.isnan(counts).all():
        remarks.doubts.append(
            f"{name} gives no group's count or share, so its groups' means cannot be used."
        )
    estimates = bool((counts > n).any()) if math.isnan(total) else total != n
    if estimates:
        if math.isnan(whole):
            raise ValueError(
                f"The counts in {name} exceed n = {n:g}, so they are population estimates, "
                "but some "
                "are unknown. Add a Total row with the whole population."
            )
        remarks.notes.append(
            f"The counts, {whole:,.0f} in all, were scaled to the sample size n = {n:,.0f}."
        )
        counts = counts * (n / whole)
    return counts, n, "argument" if math.isnan(total) and not estimates else "total"


def _note_incomplete(values: Values, sizes: dict[Group, float], remarks: Remarks) -> None:
    partial = {
        variable or "y"
        for group, variables in values.items()
        for variable, given in variables.items()
        if "mean" in given and given.get("count", math.inf) < sizes[group]
    }
    if partial:
        remarks.notes.append(
            f"Some rows lack {listing(sorted(partial))}; the means of the rest stand for "
            "whole groups."
        )
