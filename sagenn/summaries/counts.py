"""Settling each source group's count in the target: known, a true zero, or unknown."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sagenn.estimators.moments.groups import GroupMoments
from sagenn.remarks import Remarks
from sagenn.rows.columns import Array
from sagenn.rows.schema import Schema
from sagenn.summaries.names import pair_names
from sagenn.tables.table import Table
from sagenn.text import first_hint, listing

# Published counts are often rounded, so that they exceed their total a little.
_ROUNDING = 0.02


@dataclass(frozen=True)
class Counts:
    """The table's groups in the source's order.

    Attributes:
        rows: (K,) each source group's row in the table, or -1.
        counts: (K,) NaN where unknown.
        n: The sample size, without the rows of groups that the source lacks.
        whole: False if such rows were dropped, so that the table's overall means no longer hold.
    """

    rows: Array
    counts: Array
    n: float
    whole: bool


def settle_counts(table: Table, schema: Schema, moments: GroupMoments, remarks: Remarks) -> Counts:
    """Match the groups, and add to `remarks` whatever had to be left out."""
    size, n = len(moments.shares), float(table.n)
    pairs = pair_names(schema.groups + schema.empty_groups, table.groups)
    rows = np.full(size, -1)
    for ours, theirs in pairs.items():
        if ours < len(schema.groups):
            rows[ours] = theirs
    listed = rows >= 0
    counts = np.append(table.counts, np.nan)[rows]
    foreign = np.setdiff1d(np.flatnonzero(table.counts != 0), rows)
    absent = [label for label, found in zip(schema.groups, listed, strict=False) if not found]
    if not listed.any():
        return Counts(rows, np.full(size, n if size == 1 else np.nan), n, whole=True)

    shares_rows: Any = np.zeros(size, dtype=bool)  # With a listed group other than itself.
    if moments.overlapping:
        together = moments.products[:, :, 0, 0].cpu().numpy() > 0
        shares_rows = (together & ~np.eye(size, dtype=bool))[:, listed].any(1)
    overlap = shares_rows[listed].any()
    covered = schema.covering and not moments.overlapping
    listed_share = float(moments.shares.cpu().numpy()[listed].sum())
    if table.n_from == "counts" and not covered and (overlap or listed_share < 1 - 1e-9):
        raise ValueError(
            "The groups overlap or leave some rows out, so their counts do not give the sample "
            "size. Add a Total row to the table, or pass n."
        )
    slack = n * (1e-9 if (table.counts % 1 == 0)[~np.isnan(table.counts)].all() else 0.005)
    if not overlap and np.nansum(counts) > n + slack:
        counts *= _scale_to_fit(table, float(np.nansum(counts)), remarks)

    # Groups that the source lacks. They can be taken out only if they overlap none of its own.
    extra = np.nansum(table.counts[foreign])
    removable = covered and np.nansum(counts) + extra <= n + slack
    named_empty = [j for i, j in pairs.items() if i >= len(schema.groups) and j in foreign]
    lost = float(extra if removable else 0)
    if not covered and not moments.overlapping:
        lost = float(np.nansum(table.counts[named_empty]))
    if covered and not np.isnan(counts).any():
        lost = n - counts.sum() if n - counts.sum() > slack else 0.0
    if n - lost <= slack:
        raise ValueError(
            "None of the target's rows is in a group that the source has. The source's groups are "
            f"{listing(schema.groups)}; the table's are {listing(table.groups)}."
        )
    _report_foreign([table.groups[j] for j in foreign], absent, lost / n, extra / n, remarks)
    n -= lost

    if not overlap and np.nansum(counts) >= n - slack:
        counts[~listed & ~shares_rows] = 0
        counts *= n / np.nansum(counts)
    unknown = [label for label, c in zip(schema.groups, counts, strict=False) if np.isnan(c)]
    if unknown:
        remarks.notes.append(
            f"The table has no count for {listing(unknown)}: treated as unknown, not zero."
        )
    return Counts(rows, counts, n, whole=lost == 0)


def _scale_to_fit(table: Table, total: float, remarks: Remarks) -> float:
    if table.n_from != "argument" and total > table.n * (1 + _ROUNDING):
        raise ValueError(
            f"The counts add up to {total:,.0f}, more than the table's total of {table.n:,.0f}, "
            "though these groups do not overlap in the source. Correct the table."
        )
    remarks.notes.append(
        f"The counts add up to {total:,.0f} and were scaled to n = {table.n:,.0f}."
    )
    return table.n / total


def _report_foreign(
    labels: list[str], absent: list[str], lost: float, share: float, remarks: Remarks
) -> None:
    hint = first_hint(labels, absent)
    if lost:
        which = f"the group(s) {listing(labels)}" if labels else "rows in no listed group"
        remarks.doubts.append(
            f"The source lacks {which}, {lost:.1%} of the target. They were dropped and the other "
            f"shares renormalised; those rows move with the rest.{hint}"
        )
    elif labels:
        part = f" ({share:.1%} of the target)" if 0 < share < 1 else ""
        remarks.doubts.append(
            f"The source lacks the group(s) {listing(labels)}{part}, so their summaries were left "
            f"out.{hint}"
        )
