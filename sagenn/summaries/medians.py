"""Estimating a mean from a table's median and quartiles, by setting them against the source's.

Put the source on a scale on which it is standard normal. The target is taken to be normal there
too, with a centre and a spread that its quartiles give. Mapped back through the source's quantiles,
that is a distribution of the source's shape, and its mean stands in for the table's. If the
quartiles are the source's own, so is the mean, however skewed the variable is.
"""

import numpy as np
import torch

from sagenn.estimators.moments.groups import GroupMoments
from sagenn.estimators.moments.quantiles import QUARTILE, SCORES, resolution
from sagenn.remarks import Remarks
from sagenn.rows.schema import Schema
from sagenn.tables.table import Floats
from sagenn.text import listing

_SCORES = SCORES.numpy()
_QUARTILES = np.array([-QUARTILE, 0, QUARTILE])
# The spread is believed to differ from the source's by about a seventh, until rows say otherwise:
# an estimate from n rows has the variance 1.36 / n, so this many rows weigh as much as that belief.
_ROWS_FOR_SPREAD = 67
# In normal scores: a median further out than this is unlike the source, and ties that leave the
# centre this much room say too little about it.
_FURTHEST, _WIDEST = 2.5, 0.8
# A statistic may be in other units if it is this many times the source's, and in its outer tenths.
UNIT_RATIO, OUTER_SCORE = 8.0, 1.28


def with_estimated_means(
    cells: Floats,
    sizes: Floats,
    groups: Floats,
    schema: Schema,
    moments: GroupMoments,
    quantiles: torch.Tensor | None,
    remarks: Remarks,
) -> Floats:
    """Fill in the means of cells that have only a median.

    Args:
        cells: (rows, V, 5) a table's cells for the source's variables.
        sizes, groups: Each row's count, and its group in the source: -1 for all rows together,
            and -2 for a row that is not needed.
    """
    cells = cells.copy()
    wanted = np.isnan(cells[..., 0]) & ~np.isnan(cells[..., 3]) & (groups > -2)[:, None]
    wanted &= ~(sizes == 0)[:, None]
    if not wanted.any():
        return cells
    low, high = moments.low.cpu(), moments.high.cpu()
    means = torch.cat([moments.mean + moments.offsets, moments.mean[None]]).cpu().numpy()
    slack = resolution(torch.from_numpy(cells[..., 2:]) - low[:, None], (high - low)[:, None])
    failed: dict[str, dict[str, None]] = {}
    suspect: dict[str, tuple[float, float]] = {}
    for row, variable in np.argwhere(wanted):
        group = groups[row]
        move: float | str
        if quantiles is None:
            move = "the adapter was saved without the source's quantiles. Fit it again"
        elif group >= 0 and len(quantiles) == 1:
            move = "the source has too many groups to keep the quantiles of each"
        else:
            own, given = quantiles[group, variable].numpy(), cells[row, variable, 2:]
            move = mean_move(own, given, slack[row, variable].numpy(), sizes[row])
            if not isinstance(move, str) and _in_other_units(own, given[1]):
                suspect[schema.variables[variable]] = given[1], np.interp(0, _SCORES, own)
        if isinstance(move, str):
            failed.setdefault(move, {})[schema.variables[variable]] = None
        else:
            cells[row, variable, 0] = means[group, variable] + move
    remarks.doubts += [f"Left out the median of {listing(v)}: {why}." for why, v in failed.items()]
    remarks.doubts += [
        f"The median of {name!r} is {given:.4g} in the table but {own:.4g} in the source. Check "
        "for a unit mismatch, such as years against months."
        for name, (given, own) in suspect.items()
    ]

    used = np.flatnonzero((wanted & ~np.isnan(cells[..., 0])).any(0))
    for outcome, told in ((True, remarks.doubts), (False, remarks.notes)):
        if names := [schema.variables[i] for i in used if (i < len(schema.outcomes)) == outcome]:
            told.append(
                f"The table gives the median of {'the outcome ' * outcome}{listing(names)}, not "
                "the mean. The mean was estimated by setting that against the source's own, which "
                "assumes a like shape; medians=False turns this off."
            )
    return cells


def mean_move(quantiles: Floats, quartiles: Floats, slack: Floats, rows: float) -> float | str:
    """The target's mean less the source's; or the reason why the quartiles do not give it.

    >>> round(mean_move(10 + 2 * _SCORES, 11 + 2 * _QUARTILES, np.zeros(3), 500), 2)
    1.0
    """
    given = ~np.isnan(quartiles)
    scores, quartiles, slack = _QUARTILES[given], quartiles[given], slack[given]
    if np.isnan(quantiles).any():
        return "the source has no values of it in that group"
    # With ties, a value stands for a whole stretch of scores.
    least = -_highest_score(-quantiles[::-1], slack - quartiles)
    most = _highest_score(quantiles, quartiles + slack)
    if least[scores == 0] > _FURTHEST or most[scores == 0] < -_FURTHEST:
        return "it lies at or beyond the edge of the source's values. Check its units"
    if (most - scores).min() - (least - scores).max() > _WIDEST:
        return "the source has too few different values for a median to show a change"
    centre, spread = 0.0, 1.0
    trust = rows / (rows + _ROWS_FOR_SPREAD) if given.all() and rows > 0 else 0.0
    for _ in range(30):  # Towards the nearest centre and spread that the stretches allow.
        placed = np.clip(centre + spread * scores, least, most)
        spread = np.clip(1 + trust * (placed @ scores / (2 * QUARTILE**2) - 1), 0.2, 3)
        centre = np.mean(placed - spread * scores)
    density = np.exp(-(_SCORES**2) / 2)
    moved = np.interp(centre + spread * _SCORES, _SCORES, quantiles)
    return float(np.average(moved - quantiles, weights=density))


def _in_other_units(quantiles: Floats, median: float) -> bool:
    """Whether a positive variable's median is many times the source's, or a small part of it."""
    low, own, high = np.interp([-OUTER_SCORE, 0, OUTER_SCORE], _SCORES, quantiles)
    if quantiles[0] < 0 or min(own, median) <= 0:
        return False
    return bool(median < min(own / UNIT_RATIO, low) or median > max(own * UNIT_RATIO, high))


def _highest_score(quantiles: Floats, values: Floats) -> Floats:
    """The last score at which the quantile function has not passed each value."""
    above = np.searchsorted(quantiles, values, side="right").clip(1, len(quantiles) - 1)
    rise = np.maximum(quantiles[above] - quantiles[above - 1], 1e-300)
    part = np.clip(values - quantiles[above - 1], 0, rise) / rise
    part = np.where(values >= quantiles[-1], 1, part)
    return _SCORES[above - 1] + part * (_SCORES[1] - _SCORES[0])
