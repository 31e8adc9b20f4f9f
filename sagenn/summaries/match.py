"""Putting a table into the source's coordinates."""

import numpy as np
import torch

from sagenn.estimators.moments.groups import GroupMoments
from sagenn.estimators.target import Known, Target
from sagenn.remarks import Remarks
from sagenn.rows.columns import Array
from sagenn.rows.schema import Schema
from sagenn.summaries.counts import settle_counts
from sagenn.summaries.names import derive_mean, pair_names
from sagenn.summaries.table import Summaries
from sagenn.text import did_you_mean, listing, loose


def match(table: Summaries, schema: Schema, moments: GroupMoments) -> tuple[Target, Remarks]:
    """Return the table's differences from the source, and what was left out on the way."""
    remarks = Remarks() + table._remarks
    settled = settle_counts(table, schema, moments, remarks)
    all_means, all_sds = _variables(table, schema, moments, remarks)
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
    ), remarks


def _variables(
    table: Summaries, schema: Schema, moments: GroupMoments, remarks: Remarks
) -> tuple[Array, Array]:
    """The table's means and SDs with the source's variables as columns."""
    ours, theirs = schema.variables, table.variables
    means, sds = np.full((2, len(table._means), len(ours)), np.nan)
    pairs = pair_names(ours, theirs, units=True)
    means[:, list(pairs)] = table._means[:, list(pairs.values())]
    sds[:, list(pairs)] = table._sds[:, list(pairs.values())]
    renamed = (
        f"{theirs[j]} as {ours[i]}" for i, j in pairs.items() if loose(theirs[j]) != loose(ours[i])
    )
    if read_as := list(renamed):
        remarks.notes.append(f"Read the table's {listing(read_as)}.")
    used, missing = set(pairs.values()), []
    for i, name in enumerate(ours):
        if i not in pairs:
            binary = bool(moments.low[i] >= 0 and moments.high[i] <= 1)
            if derived := derive_mean(name, ours, theirs, table._means, binary):
                means[:, i] = derived[0]
                used.update(derived[1])
            else:
                missing.append(name)

    # An integer outcome is given both as a mean and as levels; using one uses the other.
    stems = {(loose(theirs[j].partition("=")[0]), "=" in theirs[j]) for j in used}
    unused = [
        name
        for j, name in enumerate(theirs)
        if j not in used and (loose(name.partition("=")[0]), "=" not in name) not in stems
    ]
    # Of a two-level outcome, one level says it all.
    outcomes = {loose(name.partition("=")[0]) for name in schema.outcomes if name not in missing}
    unused = [
        name
        for name in unused
        if len(schema.outcomes) > 1 or loose(name.partition("=")[0]) not in outcomes
    ]
    hints = (did_you_mean(name, missing) for name in unused[:20])
    hint = next(filter(None, hints), "")
    if theirs and not used:
        raise ValueError(
            f"None of the table's variables ({listing(theirs)}) is among the source's "
            f"({listing(ours)}).{hint} Name y and the covariates as the table does."
        )
    no_outcome = bool(schema.outcomes) and set(schema.outcomes) <= set(missing)
    if unused:
        (remarks.doubts if missing else remarks.notes).append(
            f"Left out the table's {listing(unused)}, which the source was not fitted with.{hint}"
        )
    if missing:
        remarks.notes.append(
            f"The table has no mean for {listing(missing)}."
            + " Without the outcome, only a shift in groups and covariates is corrected."
            * no_outcome
        )
    return means, sds


def _note_unknown_cells(schema: Schema, known: Array, counts: Array, remarks: Remarks) -> None:
    known = known[:, : len(schema.variables)]
    gaps = np.argwhere(~known & known.any(0) & (counts > 0))
    if len(gaps):
        cells = (f"{schema.variables[v]} in {schema.groups[g]}" for g, v in gaps)
        remarks.notes.append(f"Treated as unknown, not zero: the mean of {listing(cells)}.")
