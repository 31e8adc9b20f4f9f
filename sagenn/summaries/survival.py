"""A table's figures about times to an event, as independent observations of the source's cells."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch

from sagenn.estimators.survival.update import Figures
from sagenn.remarks import Remarks
from sagenn.rows.columns import Array
from sagenn.summaries.rates import events_in, rates_in
from sagenn.tables.table import Table
from sagenn.tables.times import UNITS, TimeLine, median_name, time_line
from sagenn.tables.typed import is_crude
from sagenn.text import figure, listing

_NAN = math.nan
_LEAST_SURVIVAL = 0.5  # Of a row. A survival of zero stands for this.


class Point(NamedTuple):
    """A figure as it is printed: a survival at a time, or with no time a rate.

    Attributes:
        cell: The source's group, or -1 for everyone.
        error: The standard error: of the time for a median, and otherwise of the value.
        exposure: For a rate, a row's mean time at risk.
    """

    cell: int
    size: float
    time: float
    value: float
    error: float
    is_median: bool = False
    exposure: float = _NAN

    def in_unit(self, factor: float) -> "Point":
        """With its times multiplied by `factor`."""
        if math.isnan(self.time):
            return self._replace(
                value=self.value / factor,
                error=self.error / factor,
                exposure=self.exposure * factor,
            )
        return self._replace(time=self.time * factor, error=self.error * factor**self.is_median)


@dataclass(frozen=True)
class Printed:
    """`points` in `unit`, the variables that gave them, and the `rest` of the table."""

    points: list[Point]
    unit: str | None
    names: list[str]
    rest: Table


def printed_figures(
    table: Table, groups: Array, event: str, time: str, remarks: Remarks
) -> Printed:
    """`groups` are as from `groups_of_lines`. A cell that has a survival curve needs no rate."""
    lines = {name: line for name in table.variables if (line := time_line(name))}
    curve = {name: line for name, line in lines.items() if line.kind not in ("rate", "exposure")}
    if len({line.endpoint for line in curve.values()}) > 1:
        raise ValueError(
            f"The table has figures for several endpoints: {listing(curve)}. Give the label of a "
            "line of your model's as the option outcome, or leave the others out with names."
        )
    of_rates = Remarks()
    rates, events = rates_in(table, event, time, of_rates), events_in(table, event)
    units = [line.unit for line in curve.values()] + ([rates.unit] if rates else [])
    unit, sizes = next(filter(None, units), None), table.sizes

    def factor(own: str | None) -> float:
        if unit and not own:
            raise ValueError(
                f"Some of the table's times are in {unit}, and others have no unit. Give each its "
                "unit, or none of them."
            )
        return UNITS[own] / UNITS[unit] if own and unit else 1.0

    points, used, crude = list[Point](), list[str](), [events] * bool(events and not rates)
    for name, line in curve.items():
        cells = table.cells[:, table.variables.index(name)]
        if any(is_crude(*pair) for pair in zip(cells, sizes, strict=True)):
            crude.append(name)
            continue
        is_median = line.kind == "median"
        values = (
            np.where(np.isnan(cells[:, 3]), cells[:, 0], cells[:, 3]) if is_median else cells[:, 0]
        )
        if not is_median and ((values < 0) | (values > 1)).any():
            raise ValueError(f"{name!r} must lie between 0 and 1. Write a percentage as '49%'.")
        for cell, size, value, error in _by_cell(
            table, groups, values, cells[:, 1] / np.sqrt(sizes)
        ):
            alive = 0.5 if is_median else value if line.kind == "survival" else 1 - value
            point = Point(cell, size, value if is_median else line.at, alive, error, is_median)
            points.append(point.in_unit(factor(line.unit)))
            used.append(name)
    with_curve = {point.cell for point in points}
    if rates and -1 not in with_curve:
        for cell, size, value, error in _by_cell(table, groups, rates.rates, rates.errors):
            if cell not in with_curve and not (cell == -1 and with_curve):
                exposure = rates.exposure[-1 if cell == -1 else np.flatnonzero(groups == cell)[0]]
                point = Point(cell, size, _NAN, value, error, exposure=exposure)
                points.append(point.in_unit(factor(rates.unit)))
                used += rates.names
        remarks.doubts += of_rates.doubts * (rates.names[0] in used)

    said = (
        f"{listing(crude)} counts the events of rows that were followed for different times, so it "
        "is no risk"
    )
    if not points:
        raise ValueError(
            f"The table has no figure of survival to adapt to{f': {said}' * bool(crude)}. Give a "
            "Kaplan-Meier estimate, a median survival, or events with person-time, as in "
            "outcome={'survival': 0.49, 'at': 5}. If a line is such a figure, say so with the "
            "option names, as in {'5-year mortality': '5-year cumulative incidence'} or "
            "{'Relapse': 'events'}."
        )
    remarks.doubts += _median_doubts(table, {name: curve[name] for name in used if name in curve})
    remarks.notes += [f"{said} and was not used."] * bool(crude)
    taken = [*lines, *filter(None, [events]), *(rates.names if rates else ())]
    return Printed(points, unit, list(dict.fromkeys(used)), table.without(taken))


def _median_doubts(table: Table, used: dict[str, TimeLine]) -> Iterator[str]:
    """A printed median's unit may stand elsewhere, and one that is not reached is no random gap."""
    for name, line in used.items():
        if line.kind == "median" and not line.unit and name != median_name(None):
            yield (
                f"{name!r} states no unit of time, and was taken to be in the source's. If it is "
                f"not, add its unit with the option names, as in {name + ', months'!r}."
            )
        cells = table.cells[:-1, table.variables.index(name)]
        lacking = [table.groups[i] for i in np.flatnonzero(np.isnan(cells[:, [0, 3]]).all(1))]
        if line.kind == "median" and len(used) == 1 and 0 < len(lacking) < len(cells):
            yield (
                f"{name!r} is not given for {listing(lacking)}. If it was not reached there, the "
                "adapted risks of those rows are too high. Give a survival at a fixed time instead."
            )


def _by_cell(
    table: Table, groups: Array, values: Array, errors: Array
) -> Iterator[tuple[int, float, float, float]]:
    """Each cell with its size, value and error. Everyone's counts only if a group lacks one."""
    sizes = table.sizes
    known = ~np.isnan(values) & (sizes > 0)
    own = np.flatnonzero(known & (groups >= 0))
    yield from ((int(groups[i]), sizes[i], values[i], errors[i]) for i in own)
    if sizes[own].sum() > 0.995 * table.n or (len(own) and (groups == -2).any()):
        return
    parts = table.partition()
    if known[-1]:
        yield -1, table.n, values[-1], errors[-1]
    elif parts and known[parts].all() and not len(own):  # Arms that the source does not tell apart.
        shares = sizes[parts] / sizes[parts].sum()
        yield -1, table.n, shares @ values[parts], math.sqrt(shares**2 @ errors[parts] ** 2)


def independent(points: list[Point], cells: int) -> Figures:
    """Each survival becomes the hazard since the one before, whose errors are independent."""
    rows: list[tuple[float, ...]] = []
    for cell in dict.fromkeys(point.cell for point in points):
        start, alive, variance = 0.0, 1.0, 0.0
        for point in sorted(
            (p for p in points if p.cell == cell), key=lambda p: (p.time, p.is_median)
        ):
            where = cell % cells, point.size
            if math.isnan(point.time):
                rows.append((*where, 1, 0, 0, point.value, point.error**2, _NAN, point.exposure))
                continue
            value = max(point.value, _LEAST_SURVIVAL / point.size)
            if value > alive + 0.02:
                raise ValueError(
                    f"The table's survival rises from {figure(alive)} to {figure(value)} by time "
                    f"{figure(point.time)}. Check that each is of survival and not of risk."
                )
            if point.time > start:
                own = _NAN if point.is_median else (point.error / value) ** 2
                timing = point.error**2 if point.is_median and not start else _NAN
                hazard = max(math.log(alive / value), 0)
                rows.append((*where, 0, start, point.time, hazard, own - variance, timing, _NAN))
                start, alive, variance = point.time, min(value, alive), own
    columns = torch.tensor(rows, dtype=torch.float64).T
    return Figures(columns[0].long(), columns[1], columns[2].bool(), *columns[3:])
