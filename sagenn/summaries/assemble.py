"""From parsed values to a table: each group's size, the sample size, and the means."""

import math

import numpy as np

from sagenn.remarks import Remarks
from sagenn.summaries.cases import settle_cases
from sagenn.summaries.layouts.sheet import Group
from sagenn.summaries.sizes import find_totals, group_size, sample_size
from sagenn.summaries.table import Summaries
from sagenn.summaries.values import Values
from sagenn.text import listing


def assemble(values: Values, name: str, n: float | None, ours: bool, remarks: Remarks) -> Summaries:
    """Build the table. `n` is the sample size that the user gave; `ours` says we wrote the file."""
    sizes = {group: group_size(variables) for group, variables in values.items()}
    settle_cases(values, sizes, name, remarks)
    totals = find_totals(sizes, not ours, remarks)
    groups = [group for group in values if group not in totals]
    overall = {variable: given for total in totals for variable, given in values[total].items()}
    total = group_size(overall)
    sampled = [
        values[g].get("", {}).get("unweighted count", math.nan) for g in totals[:1] or groups
    ]
    if n is None and not math.isnan(sum(sampled)):
        n = sum(sampled)

    counts = np.array([sizes[group] for group in groups], dtype=float)
    shares = np.array(
        [values[g].get("", {}).get("proportion", np.nan) for g in groups], dtype=float
    )
    if np.isnan(counts).all() and not np.isnan(shares).all():
        total = n if math.isnan(total) and n else total
        counts = shares * total
    counts, size, origin = sample_size(groups, counts, total, n, name, remarks)

    rows = [*(values[group] for group in groups), overall]
    cells = [{v or "y": _mean_and_sd(v, given) for v, given in row.items()} for row in rows]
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


def _mean_and_sd(variable: str, given: dict[str, float]) -> tuple[float, float] | None:
    if "mean" in given or (variable and "proportion" in given):
        return given.get("mean", given.get("proportion", math.nan)), given.get("sd", math.nan)
    return None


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
