"""Bringing a table's groups to the source's, where their labels do not meet."""

from dataclasses import replace

import numpy as np

from sagenn.estimators.moments.groups import GroupMoments
from sagenn.remarks import Remarks
from sagenn.rows.schema import Schema
from sagenn.summaries.names import is_telling, pair_names
from sagenn.summaries.variables import Variables
from sagenn.tables.checks.population import UNTIED
from sagenn.tables.table import Table, stems
from sagenn.text import first_hint, listing


def relabelled(table: Table, schema: Schema, moments: GroupMoments, found: Variables) -> Table:
    """Where one variable splits both the source and the table in two, use the source's labels."""
    if len(schema.groups) != 2 or len(table.groups) != 2 or pair_names(schema.groups, table.groups):
        return table
    ours = (moments.mean + moments.offsets)[:2].cpu().numpy().round(9)
    for source, given in zip(ours.T, found.cells[:2, :, 0].T, strict=True):
        if sorted(source) == sorted(given) == [0, 1]:
            return replace(table, groups=schema.groups[:: 1 if source[0] == given[0] else -1])
    return table


def pooled(table: Table, shares: dict[str, float], schema: Schema, remarks: Remarks) -> Table:
    """The table without its own groups, and with the `shares` of any of the source's."""
    whole = table.with_overall()
    if table.groups:
        hint = first_hint(table.groups, schema.groups)
        problem = (
            f"None of the table's groups ({listing(table.groups)}) is among the source's "
            f"({listing(schema.groups)}).{hint}"
        )
        told = any(doubt.startswith(UNTIED) for doubt in remarks.doubts)
        remedy = "The option groups matches labels, and column picks one group."
        has_means = not np.isnan(table.means).all()
        if has_means and np.isnan(whole.means[-1]).all() and not shares:
            raise ValueError(f"{problem} Nor do they pool to any overall mean. {remedy}")
        if len(schema.groups) > 1 and (len(table.groups) > 1 or hint) and not shares:
            remarks.doubts.append(f"{problem} Only the overall means are used. {remedy}")
        elif len(table.groups) > 1 and np.isnan(table.means[-1]).all() and not told:
            remarks.notes.append(
                f"Pooled the table's {listing(table.groups)}, as different people. The option "
                "column picks one."
            )
        elif len(table.groups) == 1:
            remarks.notes.append(
                f"The table's one group, {table.groups[0]!r}, is the whole target."
            )
    counts = np.array([*shares.values()]) * table.n
    if shares:
        remarks.notes.append(f"The table's levels give the shares of the groups {listing(shares)}.")
        counts *= table.n / counts.sum() if abs(counts.sum() / table.n - 1) < 0.02 else 1
    unknown = np.full((len(shares), *whole.cells.shape[1:]), np.nan)
    cells = np.concatenate([unknown, whole.cells[-1:]])
    return replace(whole, groups=tuple(shares), counts=counts, cells=cells, n_from="total")


def levels_that_are_groups(table: Table, schema: Schema) -> dict[int, int]:
    """Pairs such as the source's group `North` and the table's variable `site=North`."""
    labels = [label if is_telling(label) else "" for label in schema.groups]
    pairs = pair_names(labels, table.variables) if len(labels) > 1 else {}
    shares = table.with_overall().means[-1]
    pairs = {i: j for i, j in pairs.items() if 0 <= shares[j] <= 1}
    of_one_variable = len(stems([table.variables[j] for j in pairs.values()])) == 1
    return pairs if of_one_variable or all("=" in labels[i] for i in pairs) else {}
