"""Putting a table into the source's coordinates."""

from dataclasses import replace

import numpy as np
import torch

from sagenn.estimators.moments.groups import GroupMoments
from sagenn.estimators.target import Known, Target
from sagenn.remarks import Remarks
from sagenn.rows.columns import Array
from sagenn.rows.schema import Schema
from sagenn.summaries.counts import Counts, settle_counts
from sagenn.summaries.far import without_far_outcomes
from sagenn.summaries.medians import with_estimated_means
from sagenn.summaries.names import pair_names
from sagenn.summaries.regroup import levels_that_are_groups, pooled, relabelled
from sagenn.summaries.variables import (
    find_variables,
    report_variables,
    require_a_match,
    warn_if_little_used,
)
from sagenn.tables.checks.population import UNTIED
from sagenn.tables.table import Table
from sagenn.tables.typed import OUTCOME
from sagenn.text import listing

UNUSED_SDS = "The table's SDs are not used. For SAGE to use them, fit with variances=True."


def match(
    table: Table,
    schema: Schema,
    moments: GroupMoments,
    quantiles: torch.Tensor | None,
    outcome_apart: bool = False,
) -> tuple[Target, Remarks]:
    """Return the table's differences from the source, and what was left out on the way.

    With `outcome_apart`, the caller has taken the outcome's figures out and does not miss them.
    """
    remarks = Remarks() + table.remarks
    found = find_variables(table, schema, moments)
    ours = relabelled(table, schema, moments, found)
    pairs = pair_names(schema.groups, ours.groups)
    if pairs:  # They are the user's own groups, and are not pooled.
        remarks.doubts = [doubt for doubt in remarks.doubts if not doubt.startswith(UNTIED)]
    levels = {} if pairs else levels_that_are_groups(table, schema)
    as_groups = [table.variables[j] for j in levels.values()]
    named = replace(schema, outcomes=()) if outcome_apart else schema
    report_variables(table, named, found, as_groups, remarks)
    if not outcome_apart:
        require_a_match(table, schema, found, as_groups)

    # A median is set against the source's in the same group, or in all rows if groups are pooled.
    groups = _groups_of_lines(pairs, len(ours.cells), moments)
    sizes = table.sizes
    cells = with_estimated_means(found.cells, sizes, groups, schema, moments, quantiles, remarks)
    usable = [schema.variables[i] for i in np.flatnonzero(~np.isnan(cells[..., 0]).all(0))]
    cells = without_far_outcomes(cells, sizes, schema, moments, OUTCOME in table.variables, remarks)
    ours = replace(ours, variables=schema.variables, cells=cells)
    if not pairs:
        overall = table.with_overall().means[-1]
        ours = pooled(
            ours, {schema.groups[i]: overall[j] for i, j in levels.items()}, schema, remarks
        )
    settled = settle_counts(ours, schema, moments, remarks)

    if not outcome_apart:
        warn_if_little_used(table, found, usable, as_groups, remarks)
    return _target(ours, settled, schema, moments, remarks), remarks


def groups_of_lines(table: Table, schema: Schema, moments: GroupMoments) -> Array:
    """The source's group for each of the table's lines, as `match` pairs them.

    It is -1 for a line that stands for everyone or is pooled, and -2 for one that is left out.
    """
    ours = relabelled(table, schema, moments, find_variables(table, schema, moments))
    return _groups_of_lines(pair_names(schema.groups, ours.groups), len(table.cells), moments)


def _groups_of_lines(pairs: dict[int, int], lines: int, moments: GroupMoments) -> Array:
    groups = np.full(lines, -2 if pairs else -1)
    groups[list(pairs.values())] = list(pairs) if len(moments.shares) > 1 else -1
    groups[-1] = -1
    return groups


def _target(
    table: Table, settled: Counts, schema: Schema, moments: GroupMoments, remarks: Remarks
) -> Target:
    all_means, all_sds = table.means, table.cells[..., 1]
    counts = settled.counts[:, None]
    # A source with one group takes the overall row, number -1, if it has no row of its own.
    has_row = ((settled.rows >= 0) | (len(counts) == 1))[:, None] & (counts > 0)
    means, sds = (np.where(has_row, cells[settled.rows], np.nan) for cells in (all_means, all_sds))

    moves = means - moments.centres.cpu().numpy()
    if schema.variances:
        # The paper's denominator is the count itself, and one row has no variance.
        single = (counts <= 1) & ~np.isnan(sds).all(0)
        variances = np.where(single, 0, sds**2 * (1 - 1 / counts.clip(min=1)))
        moves = np.hstack([moves, variances + moves**2])
    elif not np.isnan(all_sds).all():
        remarks.notes.append(UNUSED_SDS)
    moves -= moments.term_means.cpu().numpy()
    reported = ~np.isnan(moves)
    # An empty group's moments are true zeros, for whatever the table reports at all.
    known = reported | ((counts == 0) & reported.any(0))
    _note_unknown_cells(schema, known, counts, remarks)

    overall = all_means[-1] - moments.mean.cpu().numpy()
    implied = known[:, : len(overall)].all(0) & (not moments.overlapping)
    overall_known = ~np.isnan(overall) & ~implied & settled.whole

    def tensor(values: Array) -> torch.Tensor:
        return torch.from_numpy(np.nan_to_num(values)).to(moments.mean.device)

    return Target(
        rows=settled.n,
        shares=tensor(settled.counts / settled.n),
        terms=tensor(moves),
        overall=tensor(overall * overall_known),
        known=Known(tensor(~np.isnan(settled.counts)), tensor(known), tensor(overall_known)),
    )


def _note_unknown_cells(schema: Schema, known: Array, counts: Array, remarks: Remarks) -> None:
    known = known[:, : len(schema.variables)]
    gaps = np.argwhere(~known & known.any(0) & (counts > 0))
    if len(gaps):
        cells = (f"{schema.variables[v]} in {schema.groups[g]}" for g, v in gaps)
        remarks.notes.append(f"Treated as unknown, not zero: the mean of {listing(cells)}.")
