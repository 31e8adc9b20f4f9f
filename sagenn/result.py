"""`Adaptation`: the adapted model, and how far to trust it."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import pandas as pd
import torch
from torch import Tensor, nn

from sagenn.diagnostics.expected import outlook
from sagenn.diagnostics.shift import ShiftDiagnostics
from sagenn.estimators.refit.losses import LOSSES, Loss
from sagenn.estimators.sage import intervals
from sagenn.estimators.source import outputs_of
from sagenn.head.copies import with_head
from sagenn.head.features import new_features
from sagenn.head.inputs import read_inputs
from sagenn.methods import Answer, Problem
from sagenn.remarks import Remarks

_COLUMNS = ["estimate", "std_error", "lower", "upper"]


class Result:
    """What every adaptation tells of itself. Print it for a summary.

    Attributes:
        method: The method used.
        gamma: The step size. For "offset" and "hybrid", the share of the gap in level closed.
        changes: Sentences that say how the adapted predictions differ from your model's.
        expected: How well your model (`own`) and the `adapted` one should do on the target's
            rows: the loss, the mean prediction and more. None if no rows were given.
        shift_variance: The paper's estimate of delta^2, the strength of the shift.
        rank: The paper's r, the number of independent summaries used.
        diagnostics: The standardised differences, their QQ plot and the largest movers.
        notes, warnings: What was left out or assumed, and reasons to doubt the result.
    """

    def __init__(self, problem: Problem, method: str, answer: Answer) -> None:
        self._problem, self._answer = problem, answer
        self.method, self.gamma, self.changes = method, answer.gamma, answer.changes
        self.expected = answer.expected
        self.shift_variance, self.rank = problem.shift.variance, len(problem.shift.differences)
        groups = problem.source.groups
        self.diagnostics = ShiftDiagnostics(problem.schema, groups, problem.target, problem.shift)
        remarks = problem.fitted.remarks + problem.remarks + answer.remarks
        self.notes, self.warnings = remarks.notes, remarks.doubts

    def __repr__(self) -> str:
        shift = self._problem.shift
        lines = [
            f"Adapted with method={self.method!r}",
            f"  step size (gamma)  {self.gamma:.3f}",
            f"  shift variance     {self.shift_variance:.3g} (differences are "
            f"{self.diagnostics.inflation:.1f} times sampling noise)",
            f"  summaries (rank)   {self.rank}",
            f"  rows               {shift.source_rows:,.0f} source, "
            f"{shift.target_rows:,.0f} target",
        ]
        lines += self.changes + ([] if self.expected is None else outlook(self.expected))
        return "\n".join(lines + Remarks(self.notes, self.warnings).lines())

    @property
    def _loss(self) -> Loss:
        # Once fitted, a custom loss is only asked for its link, of which it has none.
        return LOSSES.get(self._problem.fitted.loss) or Loss("custom", torch.sub)

    @cached_property
    def _covariance(self) -> Tensor:
        if self._answer.covariance is None:
            raise ValueError(
                f"method={self.method!r} has no intervals. For intervals, adapt with "
                "method='sage' or 'hybrid'."
            )
        return self._answer.covariance()

    def _intervals(
        self, batches: Iterable[tuple[Tensor, Tensor]], alpha: float, given: Any
    ) -> pd.DataFrame:
        """From the outputs and the features of some rows at a time, with any index of `given`."""
        covariance, basis, head = self._covariance, self._answer.basis, self._answer.values
        parts = [
            intervals.mean_intervals(
                self._loss, outputs, covariance, basis.coordinates(features), alpha
            )
            for outputs, features in batches
        ]
        values = torch.cat([head.new_empty(0, len(head), 4), *parts])
        index: pd.Index = pd.RangeIndex(len(values), name="row")
        if isinstance(given, pd.Series | pd.DataFrame):
            index = given.index.rename("row") if given.index.names == [None] else given.index
        if len(head) > 1:
            outputs = pd.RangeIndex(len(head), name="output")
            index = pd.MultiIndex.from_product([index.to_flat_index(), outputs])
        return pd.DataFrame(values.flatten(0, 1).cpu().numpy(), index, _COLUMNS)


class Adaptation(Result):
    """What `SummaryAdapter.adapt` returns: the adapted `model`, and the attributes of `Result`."""

    def __init__(self, model: nn.Module, problem: Problem, method: str, answer: Answer) -> None:
        super().__init__(problem, method, answer)
        self._template, self._head = model, problem.fitted.head

    @cached_property
    def model(self) -> nn.Module:
        """A copy of the user's model in which only the head's values differ."""
        return with_head(self._template, self._head.name, self._head.own(self._answer.values))

    def confint(self, alpha: float = 0.05) -> pd.DataFrame:
        """Intervals for the head that is best on the target: per output, the bias, then weights."""
        basis, estimate = self._answer.basis, self._head.own(self._answer.values)
        error = self._head.own(intervals.standard_errors(self._covariance, basis.to_head()).T).abs()
        margin = intervals.critical_value(alpha) * error
        values = torch.stack([estimate, error, estimate - margin, estimate + margin], dim=-1)
        weights = [f"weight[{i}]" for i in range(estimate.shape[1] - basis.bias)]
        index: pd.Index = pd.Index(["bias", *weights] if basis.bias else weights, name="parameter")
        if len(estimate) > 1:
            index = pd.MultiIndex.from_product([pd.RangeIndex(len(estimate), name="output"), index])
        return pd.DataFrame(values.flatten(0, 1).cpu().numpy(), index, _COLUMNS)

    def predict_interval(self, inputs: Any, alpha: float = 0.05) -> pd.DataFrame:
        """The mean outcome at new inputs, with confidence intervals, in the outcome's units.

        They cover the mean that the best head for the target predicts, not a single outcome.
        With several outputs there is a row for each input and output. A pandas index is kept.
        """
        batches = new_features(self._template, self._head, read_inputs(inputs)[0])
        outputs = ((outputs_of(self._answer.values, f), f) for f in batches)
        return self._intervals(outputs, alpha, inputs)
