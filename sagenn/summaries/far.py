"""Leaving out a mean outcome that no shift could explain."""

import re

import numpy as np

from sagenn.estimators.moments.groups import GroupMoments
from sagenn.remarks import Remarks
from sagenn.rows.schema import Schema
from sagenn.tables.table import Floats

LEFT_OUT = "It was left out, not applied."
_LOG_IN_NAME = re.compile(r"(?i)(?<![a-z])(?:log(?:1p|10|2)?|ln)(?![a-z])")


def without_far_outcomes(
    cells: Floats,
    sizes: Floats,
    schema: Schema,
    moments: GroupMoments,
    is_unnamed: bool,
    remarks: Remarks,
) -> Floats:
    """Blank an outcome whose mean lies further beyond the source's range than that is wide.

    So too one whose log is a usual value, if it lies beyond the range, or if it `is_unnamed` and
    unusual while the source's is named like a log.
    """
    cells = cells.copy()
    for i, name in enumerate(schema.outcomes):
        low, high, usual = (float(part[i]) for part in (moments.low, moments.high, moments.mean))
        given = ~np.isnan(cells[:, i, 0])
        if low == high or not given.any():
            continue
        mean = np.average(cells[given, i, 0], weights=np.nan_to_num(sizes[given]) + 1e-9)
        spread, is_share = float(moments.covariance[i, i]) ** 0.5, (low, high) == (0, 1)
        limit = usual + 1.5 * spread if is_unnamed and _LOG_IN_NAME.search(name) else high
        is_unlogged = mean > max(limit, 0) and abs(np.log(mean) - usual) < spread and not is_share
        if is_unlogged or not 2 * low - high <= mean <= 2 * high - low:
            cells[:, i] = np.nan
            advice = "Check the units, such as a percentage against a proportion."
            if is_unlogged or (
                mean > max(high, 0) and low <= np.log(mean) <= high and not is_share
            ):
                advice = "If the source holds its log, say so with the option logged."
            where = (
                "far outside the source's range"
                if not low <= mean <= high
                else "high for the source"
            )
            remarks.doubts.append(
                f"The table's mean of {name!r} is {mean:.6g}, {where} "
                f"({low:.6g} to {high:.6g}). {LEFT_OUT} {advice}"
            )
    return cells
