"""A table in the outcome's own units, for a model of its log."""

import re
from dataclasses import replace

import numpy as np
import torch

from sagenn.estimators.moments.groups import GroupMoments
from sagenn.estimators.moments.quantiles import SCORES
from sagenn.remarks import Remarks
from sagenn.rows.schema import Schema
from sagenn.summaries.match import groups_of_lines
from sagenn.summaries.names import pair_names
from sagenn.tables.table import Floats, Table
from sagenn.tables.typed import GEOMETRIC, OUTCOME
from sagenn.text import choose, listing

# Each kind of log: the natural log of its base, and what is added first.
_LOGS = {
    "log": (1.0, 0.0),
    "log10": (np.log(10), 0.0),
    "log2": (np.log(2), 0.0),
    "log1p": (1.0, 1.0),
}
_PREFIX = re.compile(
    r"(?i)^(?:log(?:1p|10|2)?|ln|l(?=[a-z]{3}))[ _.(]*|[ _.(]+(?:log(?:1p|10|2)?|ln)\)?$"
)
# A group's own skew is pulled towards that of all groups as if by this many rows.
_POOLING_ROWS = 10.0


def check_logged(logged: bool | str | None) -> str | None:
    """The kind of log that the user declares, if any."""
    if logged is None or logged is False or str(logged).lower() == "false":
        return None
    return "log" if str(logged).lower() == "true" else choose(logged, list(_LOGS), "kind of log")


def in_logs(
    table: Table, logged: str, schema: Schema, moments: GroupMoments, quantiles: torch.Tensor | None
) -> Table:
    """The table with its outcome as a mean or a median of logs.

    A geometric mean or a median is logged. So is a mean, less the gap by which the log of a mean
    of as many of the source's rows exceeds their mean log.
    """
    if len(schema.outcomes) != 1 or quantiles is None:
        raise ValueError(
            "logged needs one outcome, and an adapter that was saved with the source's quantiles. "
            "Fit again with one outcome, or give a table of mean logs."
        )
    name, (base, added) = schema.outcomes[0], _LOGS[logged]
    plain = _PREFIX.sub("", name).rstrip(")") or name
    geometric, own = (
        _find(table, [start + n for n in (plain, name, OUTCOME)]) for start in (GEOMETRIC, "")
    )
    if (geometric is None and own is None) or (own == name and plain != name and geometric is None):
        return table  # It has no outcome, or has the log itself.

    def logs(variable: str | None) -> Floats:
        if variable is None:
            return np.full_like(table.cells[:, 0], np.nan)
        values = table.cells[:, table.variables.index(variable)] + added
        if (values[:, [0, 3]] <= 0).any():
            raise ValueError(
                f"{variable!r} is not positive in the table, so it has no log. Correct it."
            )
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(values > 0, np.log(values) / base, np.nan)

    cells, sizes = logs(own), table.sizes
    gaps = _jensen_gaps(quantiles[:, 0].numpy() * base, moments)[
        groups_of_lines(table, schema, moments).clip(min=-1)
    ]
    cells[:, 0] -= gaps / base * (1 - 1 / np.nan_to_num(sizes, nan=np.inf).clip(min=1))
    exact = logs(geometric)[:, 0]
    cells[:, 0] = np.where(np.isnan(exact), cells[:, 0], exact)
    cells[:, 1] = np.nan
    used = [variable for variable in (geometric, own) if variable]
    _require_unlogged(table, used[0], cells, moments)
    note = f"The table's {listing(used)} is in the outcome's own units, and {name!r} is its log."
    table = table.without([*used, name]).with_variable(name, cells)
    return replace(table, remarks=table.remarks + Remarks([note]))


def _require_unlogged(table: Table, variable: str, logs: Floats, moments: GroupMoments) -> None:
    """Refuse figures that fit the source as they stand, and lie far from it once logged."""
    printed = table.cells[:, table.variables.index(variable), [0, 3]]
    if np.isnan(printed).all() or np.isnan(logs[:, [0, 3]]).all():
        return
    usual, spread = float(moments.mean[0]), float(moments.covariance[0, 0]) ** 0.5
    before, after = (abs(np.nanmean(part) - usual) / spread for part in (printed, logs[:, [0, 3]]))
    if before < 0.5 and after > 2:
        raise ValueError(
            f"The table's {variable!r} looks like a log already: it fits the source as it stands, "
            "and its log does not. Leave out logged. If it is no log, give the mean log instead."
        )


def _find(table: Table, names: list[str]) -> str | None:
    pairs = (pair_names([name], table.variables, units=True) for name in names)
    return next((table.variables[found[0]] for found in pairs if found), None)


def _jensen_gaps(quantiles: Floats, moments: GroupMoments) -> Floats:
    """(groups + 1,) the log of the mean less the mean log, from quantiles of natural logs."""
    weights = np.exp(-(SCORES.numpy() ** 2) / 2)
    weights /= weights.sum()
    gaps = np.log(np.exp(quantiles - (quantiles @ weights)[:, None]) @ weights)
    shares, variances = moments.shares.cpu().numpy(), moments.within[:, 0, 0].cpu().numpy()
    whole = gaps[-1]
    if len(gaps) == 1:  # With very many groups, each has its share of the variance.
        gaps = np.append(whole * variances / shares / float(moments.covariance[0, 0]), whole)
    # A group of m rows shows only 1 - 1 / m of its gap.
    rows = shares * moments.rows
    shown, free = rows * gaps[:-1], (rows - 1).clip(min=0)
    usual = shown.sum() / max(free.sum(), 1)
    return np.append((shown + _POOLING_ROWS * usual) / (free + _POOLING_ROWS), whole)
