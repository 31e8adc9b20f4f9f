"""A table of survival set against a source of log hazards, and the change that it calls for."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from sagenn.estimators.hybrid import constants
from sagenn.estimators.hybrid.cells import overlaps
from sagenn.estimators.hybrid.forecast import forecast_from_source
from sagenn.estimators.hybrid.row_forecast import forecast_from_rows
from sagenn.estimators.survival import cohorts
from sagenn.estimators.survival.update import WAVES, Cohorts, Figures, Update, find_update, shaped
from sagenn.fitting.survival import LEAST_SLOPE, SurvivalSource, cell_slices
from sagenn.methods.problem import Problem
from sagenn.remarks import Remarks
from sagenn.summaries.match import groups_of_lines
from sagenn.summaries.rates import unit_factor
from sagenn.summaries.survival import Point, independent, printed_figures
from sagenn.tables.table import Table
from sagenn.text import figure, listing

# A figure is left out if its time is more than this many times the source's follow-up.
_FURTHEST = 1.25


class SurvivalProblem:
    """The table's figures in the source's units, and the `problem` that the rest of it makes.

    `mean` is that of the target's log hazards, if its rows are at hand.
    """

    def __init__(self, source: SurvivalSource, table: Table, mean: float | None) -> None:
        self.source, fitted, remarks = source, source.predictor.fitted, Remarks()
        groups = groups_of_lines(table, fitted.schema, fitted.source.groups)
        printed = printed_figures(table, groups, source.event, source.time, remarks)
        self.problem = Problem(
            fitted, printed.rest, source.predictor.terms.columns, outcome_apart=True
        )

        independent(printed.points, len(source.slices))  # It refuses in the table's own unit.
        if mean is None:
            mean = float(forecast_from_source(self.problem.without_rows.setting).outputs[-1, 0])
        slices = source.slices + mean - source.centre

        def misfit(factor: float) -> float:
            return self._misfit([point.in_unit(factor) for point in printed.points], slices)

        factor = unit_factor(printed.unit, source.unit, misfit, remarks)
        self.points = self._within_follow_up([p.in_unit(factor) for p in printed.points], remarks)
        self.figures = independent(self.points, len(source.slices))
        remarks.notes.append(f"Adapted to the table's {listing(printed.names)}.")
        self.problem.remarks += remarks

    @cached_property
    def horizon(self) -> float:
        """The time that summaries speak of: the table's last, or that of most source events."""
        times, baseline = [p.time for p in self.points if p.time > 0], self.source.baseline
        stated = [p.time for p in self.points if p.time > 0 and not p.is_median] or times
        return max(
            stated, default=float(baseline.times[baseline.events >= 0.75 * baseline.events[-1]][0])
        )

    def cohorts(self, figures: Figures, slices: Tensor) -> Cohorts:
        """For cells with these slices of the user's log hazards."""
        source = self.source
        logs = source.slope * (slices - source.centre)
        spread = (
            float(cohorts.WEIGHTS @ (source.slope * (source.slices[-1] - source.centre)) ** 2)
            ** 0.5
        )
        return Cohorts(figures, source.baseline, logs[figures.cells], spread or 1.0)

    def _misfit(self, points: list[Point], slices: Tensor) -> float:
        """The log of the figures' hazard over the model's, kept from infinity by half an event."""
        figures = independent(points, len(self.source.slices))
        model = self.cohorts(figures, slices)
        expected, _ = model.expected(0 * figures.values, torch.zeros(1 + WAVES).double())
        at_risk = figures.sizes * figures.exposure.nan_to_num(self.source.baseline.end / 2).where(
            figures.is_rate, 1
        )
        return math.log(float((at_risk @ figures.values + 0.5) / (at_risk @ expected + 0.5)))

    def _within_follow_up(self, points: list[Point], remarks: Remarks) -> list[Point]:
        end = self.source.baseline.end
        kept = [point for point in points if not point.time > _FURTHEST * end]
        if late := [point.time for point in points if point.time > end]:
            problem = (
                f"The table has a figure at time {figure(max(late))}, but the source's follow-up "
                f"ends at {figure(end)}."
            )
            if not kept:
                raise ValueError(f"{problem} Check the units of time, or give an earlier figure.")
            done = "It was left out." if len(kept) < len(points) else "The baseline was carried on."
            remarks.doubts.append(f"{problem} {done}")
        return kept


@dataclass(frozen=True)
class SurvivalAnswer:
    """A row's log hazard becomes level + slope * (its own - the source's mean) + its groups'.

    Attributes:
        slices: (cells, slices) the user's log hazards in the target.
        effects: (cells,) each cell's own, and (cells,) `shifts` its mean of all that it lies in.
        hazard: The baseline's, in its new shape.
        used: (cells,) those that have figures.
    """

    update: Update
    slices: Tensor
    level: float
    slope: float
    effects: Tensor
    shifts: Tensor
    hazard: Tensor
    used: Tensor
    spread: float


def solve_survival(found: SurvivalProblem) -> SurvivalAnswer:
    """Forecast the cells' log hazards, and infer the change. The target's rows must be open."""
    source, figures, groups = found.source, found.figures, found.problem.source.groups
    cells, of_cells = figures.cells.unique(return_inverse=True)
    used = torch.zeros(len(source.slices), dtype=torch.bool).index_fill(0, cells, True)
    slices, own_error, shared_error = _forecast(found, used)
    overlap = overlaps(groups, used)
    overlap = torch.eye(len(cells)).double() if overlap is None else overlap

    last = figures.end.where(~figures.is_rate, source.baseline.end).max()
    shared = source.slope**2 * shared_error + source.baseline.variance(last)
    model, error = found.cohorts(figures, slices), source.slope**2 * own_error[figures.cells]
    update = find_update(model, overlap, of_cells, error, shared)

    level, slopes = update.parts(update.change.line[0])
    effects = torch.zeros(len(used)).double().index_put((cells,), update.change.effects[0])
    every = overlaps(groups, torch.ones_like(used))
    assert every is not None
    every[-1, :-1] = found.problem.without_rows.setting.table.shares
    slope = source.slope * max(1 + float(slopes[0]) / model.spread, LEAST_SLOPE)
    hazard = shaped(source.baseline, slopes[1:])
    return SurvivalAnswer(
        update, slices, float(level), slope, effects, every @ effects, hazard, used, model.spread
    )


def _forecast(found: SurvivalProblem, used: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The cells' slices in the target, and the error variance of their means: own, and shared."""
    setting, rows = found.problem.without_rows.setting, found.problem.rows
    setting = replace(setting, table=replace(setting.table, used=used))
    forecast, unmoved = forecast_from_source(setting), torch.zeros(len(used), 1).double()
    means, shapes = forecast.outputs, _centred(found.source.slices)
    if rows is None:
        return means + shapes, forecast.error[:, 0], unmoved[0]

    corrected = forecast_from_rows(forecast, rows, unmoved)
    blocks = [(block.features[:, 0], block.weights, block.members) for block in rows]
    values, weights, members = (torch.cat(part) for part in zip(*blocks, strict=True))
    members = members if len(used) > 2 else torch.zeros(len(values), dtype=torch.long)
    in_rows = _centred(cell_slices(values, weights, members, len(used) - 1))
    shapes = shapes.lerp(in_rows, (rows.counts / (rows.counts + constants.SOURCE_ROWS))[:, None])
    return (
        corrected.at(unmoved).means + shapes,
        corrected.own.error[:, 0],
        corrected.shared.error[0],
    )


def _centred(slices: Tensor) -> Tensor:
    return slices - (slices @ cohorts.WEIGHTS)[:, None]
