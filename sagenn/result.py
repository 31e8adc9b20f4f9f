"""`Adaptation`: the adapted model, and how far to trust it."""

from functools import cached_property
from typing import Any

import pandas as pd
import torch
from torch import Tensor, nn

from sagenn.diagnostics.shift import ShiftDiagnostics
from sagenn.estimators.moments.predictions import group_predictions
from sagenn.estimators.refit.losses import LOSSES, Loss
from sagenn.estimators.sage import intervals
from sagenn.head.copies import with_head
from sagenn.head.features import new_features
from sagenn.head.inputs import read_inputs
from sagenn.methods import Answer, Problem

_COLUMNS = ["estimate", "std_error", "lower", "upper"]


class Adaptation:
    """What `SummaryAdapter.adapt` returns. Print it for a summary.

    Attributes:
        method: The method used.
        gamma: The step size. For "offset" and "hybrid", the share of the gap in level closed.
        changes: For "hybrid", sentences that say what moved. Empty for the other methods.
        shift_variance: The paper's estimate of delta^2, the strength of the shift.
        rank: The paper's r, the number of independent summaries used.
        diagnostics: The standardised differences, their QQ plot and the largest movers.
    """

    def __init__(self, model: nn.Module, problem: Problem, method: str, answer: Answer) -> None:
        self._template, self._problem, self._answer = model, problem, answer
        self._fitted, self._shift = problem.fitted, problem.shift
        self._remarks = problem.remarks + answer.remarks
        self.method, self.gamma, self.changes = method, answer.gamma, answer.changes
        self.shift_variance, self.rank = problem.shift.variance, len(problem.shift.differences)
        groups = problem.source.groups
        self.diagnostics = ShiftDiagnostics(problem.schema, groups, problem.target, problem.shift)

    @cached_property
    def model(self) -> nn.Module:
        """A copy of the user's model in which only the head's values differ."""
        return with_head(self._template, self._fitted.head.name, self._answer.values)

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
        estimate = self._answer.values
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
        covariance, basis, head = self._covariance, self._fitted.source.basis, self._answer.values
        parts = [head.new_empty(0, len(head), 4)]
        for features in new_features(self._template, self._fitted.head, read_inputs(inputs)):
            outputs = features.double() @ head[:, int(basis.bias) :].T + head[
                :, : int(basis.bias)
            ].sum(1)
            rows = basis.coordinates(features)
            parts.append(intervals.mean_intervals(self._loss, outputs, covariance, rows, alpha))
        values = torch.cat(parts)
        index: pd.Index = pd.RangeIndex(len(values), name="row")
        if len(self._answer.theta) > 1:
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
        lines += self.changes
        lines += [f"Warning: {text}" for text in self.warnings]
        return "\n".join(lines + [f"Note: {text}" for text in self.notes])

    @property
    def _loss(self) -> Loss:
        # Once fitted, a custom loss is only asked for its link, of which it has none.
        return LOSSES.get(self._fitted.loss) or Loss("custom", torch.sub)

    @cached_property
    def _covariance(self) -> Tensor:
        if self._answer.covariance is None:
            raise ValueError(
                f"method={self.method!r} has no intervals. For intervals, adapt with "
                "method='sage' or 'hybrid'."
            )
        return self._answer.covariance()

    def _output_changes(self) -> tuple[pd.DataFrame, float]:
        """Each source group's mean prediction before and after, and the RMS change in the outputs.

        All are on the link scale. It needs a built-in loss and a bias, as every run has.
        """
        source, groups, loss = self._fitted.source, self._fitted.schema.groups, self._loss
        assert loss.link is not None
        predicted = group_predictions(source.groups, source.gradients, source.theta)[: len(groups)]
        before = loss.outputs_for(loss.link.clamp(predicted, 1e-12))
        step = self._answer.theta - source.theta
        after = before + step[:, 0] + source.predictions.group_coordinates[: len(groups)] @ step.T
        index = pd.MultiIndex.from_product([groups, self._outputs()], names=["group", "output"])
        columns = {
            "source": before.flatten().cpu().numpy(),
            "adapted": after.flatten().cpu().numpy(),
        }
        typical = step.square().sum(1).mean().sqrt()
        return pd.DataFrame(columns, index).reset_index(), float(typical)

    def _outputs(self) -> pd.Index:
        return pd.RangeIndex(len(self._answer.theta), name="output")
