"""The size of each group in a table that has been read, and of the whole sample."""

import math
import re
from collections import defaultdict
from typing import Literal

import numpy as np

from sagenn.remarks import Remarks
from sagenn.rows.columns import Array
from sagenn.summaries.cases import counts_rows
from sagenn.summaries.layouts.sheet import Group

_SOUNDS_TOTAL = re.compile(r"(?i)(tot\w+|all|overall|sum|summe|(ins)?gesamt|ensemble)\b")


def group_size(variables: dict[str, dict[str, float]]) -> float:
    """A group's own count, or else the most rows that any of its variables is based on."""
    for statistic in ("count", "unweighted count"):
        if statistic in variables.get("", {}):
            return variables[""][statistic]
    described, levels, others = [], defaultdict(list), []
    for variable, given in variables.items():
        count = given.get("count", given.get("cases", math.nan))
        if counts_rows(given):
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


def find_totals(sizes: dict[Group, float], guess: bool, remarks: Remarks) -> list[Group]:
    """The rows that stand for the whole sample.

    With `guess`, a label such as "All sites" counts too, if its size is the sum of the others.
    """
    largest = max((size for size in sizes.values() if not math.isnan(size)), default=0)
    # A total that is smaller than another group is a group with an unlucky name.
    totals = [group for group, size in sizes.items() if group.total and not size < largest]
    if totals or not guess or len(sizes) < 3 or 2 * largest != sum(sizes.values()):
        return totals
    totals = [g for g, size in sizes.items() if size == largest and _SOUNDS_TOTAL.match(g.label)]
    remarks.notes += [f"Read {total.label!r} as the total." for total in totals]
    return totals


def sample_size(
    groups: list[Group], counts: Array, total: float, n: float | None, name: str, remarks: Remarks
) -> tuple[Array, float, Literal["counts", "total", "argument"]]:
    """The counts on the sample's scale, the sample size, and where that came from."""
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
                + "".join(f" {doubt}" for doubt in remarks.doubts[:1])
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
                f"The counts in {name} exceed n = {n:g}, so they are population estimates, but "
                "some are unknown. Add a Total row with the whole population."
            )
        remarks.notes.append(
            f"The counts, {whole:,.0f} in all, were scaled to the sample size n = {n:,.0f}."
        )
        counts = counts * (n / whole)
    return counts, n, "argument" if math.isnan(total) and not estimates else "total"
