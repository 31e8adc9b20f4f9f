"""`Adaptation`: the adapted model, and how far to trust it."""

import math
from functools import cached_property
from numbers import Real
from typing import Any

import pandas as pd
import torch
from torch import Tensor, nn

from sagenn.diagnostics.checks import check_step, overshoots, rests_on_rounding, suspect_means
from sagenn.diagnostics.shift import ShiftDiagnostics
from sagenn.estimators.hybrid.movement import Movement
from sagenn.estimators.hybrid.offset import offset_step
from sagenn.estimators.hybrid.step import hybrid_step
from sagenn.estimators.refit.losses import LOSSES, Loss
from sagenn.estimators.sage import intervals
from sagenn.estimators.sage import step as sage
from sagenn.estimators.sage.projection import Projection, project
from sagenn.estimators.target import Target
from sagenn.fitting.passes import Fitted
from sagenn.head.copies import with_head
from sagenn.head.features import new_features
from sagenn.head.inputs import read_inputs
from sagenn.summaries.match import match
from sagenn.summaries.table import Summaries
from sagenn.text import choose

METHODS = ("sage", "iid", "offset", "hybrid")
_COLUMNS = ["estimate", "std_error", "lower", "upper"]


def check_method(method: str, gamma: float | None) -> str:
    """Return the method's name, or refuse it or its step size."""
    method = choose(method, METHODS, "method")
    if gamma is not None and method != "sage":
        raise ValueError(f"method={method!r} sets its own step. Leave gamma out.")
    if gamma is not None and not (isinstance(gamma, Real) and 0 <= gamma < math.inf):
        raise ValueError(f"gamma is {gamma!r}; it must be zero or more (1 is a full step).")
    return method


class Adaptation:
    """What `SummaryAdapter.adapt` returns. Print it for a summary.

    Attributes:
        method: The method used.
        gamma: The step size. For "offset" and "hybrid", the share of the gap in level closed.
        shift_variance: The paper's estimate of delta^2, the strength of the shift.
        rank: The paper's r, the number of independent summaries used.
        diagnostics: The standardised differences, their QQ plot and the largest movers.
    """

    def __init__(
        self, model: nn.Module, fitted: Fitted, table: Summaries, method: str, gamma: float | None
    ) -> None:
        self._template, self._fitted, self.method = model, fitted, method
        source = fitted.source
        target, remarks = match(table, fitted.schema, source.groups)
        projection, self._cross = project(source, target.known)
        self._shift = sage.Shift(projection.differences(target), source.groups.rows, target.rows)
        self.shift_variance, self.rank = self._shift.variance, len(self._shift.differences)
        if self.rank == 0:
            raise ValueError(
                "The table says nothing that varies in the source: it needs the counts of two "
                "groups or more, or a mean. " + " ".join(remarks.doubts)
            )
        outcomes = slice(len(fitted.schema.outcomes))
        self._reports_outcome = bool(
            target.known.terms[:, outcomes].any() or target.known.overall[outcomes].any()
        )
        self.diagnostics = ShiftDiagnostics(fitted.schema, source.groups, target, self._shift)
        self._remarks = remarks
        remarks.doubts += suspect_means(fitted.schema, source.groups, target)

        if method in ("sage", "iid"):
            step, self.gamma = self._papers_step(target, projection, gamma)
        elif fitted.loss not in LOSSES or not source.basis.bias:
            raise ValueError(
                f"method={method!r} moves the bias on the link scale, so it needs a head with a "
                "bias and a built-in loss. Use method='sage'."
            )
        elif method == "offset":
            step, self.gamma = offset_step(Movement(source, target, projection), self._loss)
        else:
            step, self.gamma = hybrid_step(source, target, self._loss)
        self._theta = source.theta + step

    @cached_property
    def model(self) -> nn.Module:
        """A copy of the user's model in which only the head's values differ."""
        return with_head(self._template, self._fitted.head.name, self._head_values())

    @property
    def notes(self) -> list[str]:
        """What was left out or assumed."""
        return self._fitted.remarks.notes + self._remarks.notes

    @property
    def warnings(self) -> list[str]:
        """Reasons to doubt the result."""
        return self._fitted.remarks.doubts + self._remarks.doubts

    def confint(self, alpha: float = 0.05) -> pd.DataFrame:
        """Intervals for the head that is best on the target: per output, the bias, then weights."""
        basis = self._fitted.source.basis
        estimate = self._head_values()
        error = intervals.standard_errors(self._covariance, basis.to_head()).T
        margin = intervals.critical_value(alpha) * error
        values = torch.stack([estimate, error, estimate - margin, estimate + margin], dim=-1)
        names = ["bias"] * basis.bias + [f"weight[{i}]" for i in range(len(basis.centre))]
        index: pd.Index = pd.Index(names, name="parameter")
        if len(estimate) > 1:
            index = pd.MultiIndex.from_product([self._outputs(), index])
        return pd.DataFrame(values.flatten(0, 1).cpu().numpy(), index, _COLUMNS)

    def predict_interval(self, inputs: Any, alpha: float = 0.05) -> pd.DataFrame:
        """The mean outcome at new inputs, with confidence intervals, in the outcome's units.

        They cover the mean that the best head for the target predicts, not a single outcome.
        With several outputs there is a row for each input and output.
        """
        covariance, basis = self._covariance, self._fitted.source.basis
        parts = [self._theta.new_empty(0, len(self._theta), 4)]
        for features in new_features(self._template, self._fitted.head, read_inputs(inputs)):
            rows = basis.coordinates(features)
            parts.append(intervals.mean_intervals(self._loss, self._theta, covariance, rows, alpha))
        values = torch.cat(parts)
        index: pd.Index = pd.RangeIndex(len(values), name="row")
        if len(self._theta) > 1:
            index = pd.MultiIndex.from_product([index, self._outputs()])
        return pd.DataFrame(values.flatten(0, 1).cpu().numpy(), index, _COLUMNS)

    def __repr__(self) -> str:
        shift = self._shift
        lines = [
            f"Adapted with method={self.method!r}",
            f"  step size (gamma)  {self.gamma:.3f}",
            f"  shift variance     {self.shift_variance:.3g} (differences are "
            f"{self.diagnostics.inflation:.1f} times sampling noise)",
            f"  summaries (rank)   {self.rank}",
            f"  rows               {shift.source_rows:,.0f} source, "
            f"{shift.target_rows:,.0f} target",
        ]
        lines += [f"Warning: {text}" for text in self.warnings]
        return "\n".join(lines + [f"Note: {text}" for text in self.notes])

    def _papers_step(
        self, target: Target, projection: Projection, gamma: float | None
    ) -> tuple[Tensor, float]:
        source, schema = self._fitted.source, self._fitted.schema
        if gamma is None:
            shift_variance = self.shift_variance if self.method == "sage" else 0.0
            gamma = sage.step_size(source.groups.rows, target.rows, shift_variance)
        step = float(gamma) * sage.full_step(source, self._cross, self._shift)
        past = []
        if self._loss.link and source.basis.bias:
            past = overshoots(schema, Movement(source, target, projection), self._loss, step)
        self._remarks.doubts += rests_on_rounding(projection, self._shift)
        self._remarks += check_step(schema, source.groups, target, self.rank, past)
        return step, float(gamma)

    @property
    def _loss(self) -> Loss:
        # Once fitted, a custom loss is only asked for its link, of which it has none.
        return LOSSES.get(self._fitted.loss) or Loss("custom", torch.sub)

    @cached_property
    def _covariance(self) -> Tensor:
        if self.method not in ("sage", "iid"):
            raise ValueError(
                f"method={self.method!r} has no intervals: it shrinks by the data, and the paper's "
                "covariance does not hold for it. For intervals, adapt with method='sage'."
            )
        return sage.covariance(self._fitted.source, self._cross, self._shift, self.gamma)

    def _head_values(self) -> Tensor:
        return self._theta @ self._fitted.source.basis.to_head().T

    def _output_changes(self) -> tuple[pd.DataFrame, float]:
        """Each source group's mean output before and after, and the RMS change over its rows."""
        source, groups = self._fitted.source, self._fitted.schema.groups
        means = source.predictions.group_coordinates[: len(groups)].clone()
        means[:, 0] += source.basis.bias
        index = pd.MultiIndex.from_product([groups, self._outputs()], names=["group", "output"])
        heads = {"source": source.theta, "adapted": self._theta}
        columns = {name: (means @ theta.T).flatten().cpu().numpy() for name, theta in heads.items()}
        typical = (self._theta - source.theta).square().sum(1).mean().sqrt()
        return pd.DataFrame(columns, index).reset_index(), float(typical)

    def _outputs(self) -> pd.Index:
        return pd.RangeIndex(len(self._theta), name="output")
