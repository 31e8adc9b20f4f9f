"""Signs that one Newton step from the source is not to be trusted."""

import numpy as np
from torch import Tensor

from sagenn.estimators.moments.groups import GroupMoments
from sagenn.estimators.moments.quantiles import SCORES
from sagenn.estimators.sage.projection import Projection
from sagenn.estimators.sage.step import Shift
from sagenn.estimators.target import Target
from sagenn.rows.columns import Array
from sagenn.rows.schema import Schema
from sagenn.summaries.medians import OUTER_SCORE, UNIT_RATIO
from sagenn.text import listing

# SAGE overshoots a group's correction by the ratio of its shares, so beyond 2 a full step harms.
_COMMON_RATIO = 2.5
_SIGNIFICANT = 3.0


def far_more_common(schema: Schema, groups: GroupMoments, target: Target) -> list[str]:
    """Groups whose correction the paper's step overshoots."""
    source, shares = groups.shares.cpu().numpy(), target.shares.cpu().numpy()
    # The square root steadies a count's variance, so that a few rows in a rare group do not alarm.
    z = 2 * (np.sqrt(shares) - np.sqrt(source)) / np.sqrt(1 / groups.rows + 1 / target.rows)
    flagged = np.flatnonzero((shares > _COMMON_RATIO * source) & (z > _SIGNIFICANT))
    if not len(flagged):
        return []
    worst = flagged[np.argmax((shares / source)[flagged])]
    others = [schema.groups[i] for i in flagged if i != worst]
    return [
        f"Group {schema.groups[worst]!r} is far more common in the target ({shares[worst]:.1%}) "
        f"than in the source ({source[worst]:.1%}), so one step may overshoot its correction."
        + (f" The same goes for {listing(others)}." if others else "")
    ]


def rests_on_rounding(projection: Projection, shift: Shift) -> list[str]:
    """Where variables almost determine each other, a table's rounding looks like a shift."""
    squares = shift.differences.square()
    narrow = float(squares[projection.narrow()].sum())
    if narrow < max(float(squares.sum()) / 2, 3 * len(squares) * shift.sampling_variance):
        return []
    return [
        "Most of the shift lies between variables that almost determine each other in the "
        "source, such as a total and its parts. Rounding in the table can cause that; leave one "
        "of them out."
    ]


def suspect_means(
    schema: Schema, groups: GroupMoments, target: Target, quantiles: Tensor | None
) -> list[str]:
    """Means outside the source's range, or in what look like other units."""
    mean, low, high = (t.cpu().numpy() for t in (groups.mean, groups.low, groups.high))
    spread = groups.covariance.diagonal().sqrt().cpu().numpy()
    cells, weights, overall = table_means(groups, target)
    slack = 1e-6 * (high - low) + 1e-7 * np.maximum(abs(low), abs(high))
    # One or two target rows may well lie beyond the source's extremes.
    slack = slack + np.where(weights * target.rows < 3, 2 * spread, 0) * (weights > 1e-9)
    outside = (weights > 0) & ((cells < low - slack) | (cells > high + slack))

    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = overall / mean
    has_scale = (weights.sum(0) > 0) & (ratio > 0) & ((low >= 0) | (abs(mean) > 2 * spread))
    far = abs(overall - mean) > 2 * spread
    if quantiles is not None:  # A skewed variable's mean can be far below without being 2 SDs away.
        far |= overall < quantiles[-1, :, int((SCORES < -OUTER_SCORE).sum())].numpy()
    shrunk = (ratio < 1 / UNIT_RATIO) & far | (ratio < 1 / 50) & (high > 1)
    other_units = has_scale & ((ratio > UNIT_RATIO) & far | shrunk)

    doubts = []
    for i in np.flatnonzero(other_units | outside.any(0)):
        name, row = schema.variables[i], int(outside[:, i].argmax())
        where = f"in group {schema.groups[row]!r}" if row < len(cells) - 1 else "overall"
        if outside[:, i].any():
            doubts.append(
                f"The table's mean of {name!r} {where} is {cells[row, i]:.6g}, outside the "
                f"source's range ({low[i]:.6g} to {high[i]:.6g}). Nothing in the source is like "
                "that."
            )
        if other_units[i]:
            doubts.append(
                f"{name!r} averages {overall[i]:.4g} in the table but {mean[i]:.4g} in the source. "
                "Check for a unit mismatch, such as a percentage against a proportion."
            )
    return doubts


def table_means(groups: GroupMoments, target: Target) -> tuple[Array, Array, Array]:
    """(K + 1, V) the table's means and their weights, and (V,) their weighted average."""
    cells, given = (part.cpu().numpy() for part in target.cell_means(groups))
    # The table's overall means are a last row, which counts only where there are no others.
    weights = given * np.append(target.shares.cpu().numpy(), 1e-12)[:, None]
    return cells, weights, (weights * cells).sum(0) / weights.sum(0).clip(min=1e-300)
