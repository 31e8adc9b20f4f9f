"""A table's lines about times to an event, from rows."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sagenn.rows.columns import Array
from sagenn.rows.groups import Membership
from sagenn.tables.table import Table
from sagenn.tables.times import exposure_name, median_name, name_at
from sagenn.tables.typed import EVENTS, estimate_cell


def kaplan_meier(time: Array, event: Array) -> tuple[Array, Array, Array]:
    """The distinct times, the survival after each, and Greenwood's variance of its log.

    >>> kaplan_meier(np.array([1.0, 2, 3, 4]), np.array([1, 0, 1, 0]))[1]
    array([0.75 , 0.75 , 0.375, 0.375])
    """
    times, of_row, counts = np.unique(time, return_inverse=True, return_counts=True)
    events, at_risk = np.bincount(of_row, event), counts[::-1].cumsum()[::-1]
    variance = events / (at_risk * np.maximum(at_risk - events, 1))
    return times, np.cumprod(1 - events / at_risk), variance.cumsum()


def with_times(
    table: Table,
    time: Array,
    event: Array,
    groups: Membership,
    at: Sequence[float],
    unit: str | None,
) -> Table:
    """Add the survival at those times, the median, the events and the person-time."""
    if any(not 0 < moment < np.inf for moment in at):
        raise ValueError(f"at is {list(at)}. Give positive times, in the units of the rows' own.")
    if late := [moment for moment in at if moment > time.max()]:
        raise ValueError(
            f"at has {late[0]:g}, but follow-up ends at {time.max():g}. Give it in the same units."
        )
    position = {label: i for i, label in enumerate(groups.labels)}
    masks = [
        groups.members[:, position[label]]
        if groups.from_columns
        else groups.members == position[label]
        for label in table.groups
    ]
    lines = [_lines(time[mask], event[mask], at) for mask in masks] + [_lines(time, event, at)]
    names = [name_at("survival", moment, unit) for moment in at]
    names += [median_name(unit), EVENTS, exposure_name(unit)]
    for name, cells in zip(names, np.stack(lines, axis=1), strict=True):
        table = table if np.isnan(cells).all() else table.with_variable(name, cells)
    return replace(table, n_from="total")


def _lines(time: Array, event: Array, at: Sequence[float]) -> Array:
    if (n := len(time)) == 0:
        return np.full((len(at) + 3, 5), np.nan)
    times, survival, variance = kaplan_meier(time, event)
    survival, variance = np.append(1, survival), np.append(0, variance)
    cells = []
    for moment in at:
        i = np.searchsorted(times, moment, side="right")
        value = survival[i] if moment <= times[-1] or survival[i] == 0 else np.nan
        cells.append(estimate_cell("survival", value, n, error=value * variance[i] ** 0.5))
    half = np.flatnonzero(survival[1:] <= 0.5 + 1e-12)
    cells.append(estimate_cell("median", times[half[0]] if len(half) else np.nan, n))
    return np.array([*cells, *(estimate_cell("total", part.mean(), n) for part in (event, time))])
