"""What every adaptation tells of itself."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, Self

import pandas as pd
import torch
from torch import Tensor

from sagenn.diagnostics.expected import outlook
from sagenn.diagnostics.shift import ShiftDiagnostics
from sagenn.estimators.intervals import Uncertainty
from sagenn.methods import Answer, Problem
from sagenn.remarks import Remarks

INTERVAL_COLUMNS = ["estimate", "std_error", "lower", "upper"]


@dataclass(frozen=True)
class Account:
    """The attributes of a `Result`, and the lines that open its summary."""

    method: str
    gamma: float
    changes: list[str]
    expected: pd.DataFrame | None
    shift_variance: float
    rank: int
    diagnostics: ShiftDiagnostics | None
    notes: list[str]
    warnings: list[str]
    opening: list[str]

    @classmethod
    def of(cls, problem: Problem, method: str, answer: Answer) -> Self:
        """For a reviewed answer."""
        shift, remarks = problem.shift, problem.fitted.remarks + problem.remarks + answer.remarks
        diagnostics = ShiftDiagnostics(problem.schema, problem.source.groups, problem.target, shift)
        rows = f"{shift.source_rows:,.0f} source, {shift.target_rows:,.0f} target"
        opening = [
            f"Adapted with method={method!r}",
            f"  step size (gamma)  {answer.gamma:.3f}",
            f"  shift variance     {shift.variance:.3g} (differences are "
            f"{diagnostics.inflation:.1f} times sampling noise)",
            f"  summaries (rank)   {len(shift.differences)}",
            f"  rows               {rows}",
        ]
        if problem.is_prediction:
            opening = [f"Adapted predictions (rows: {rows})"]
        return cls(
            method=method,
            gamma=answer.gamma,
            changes=answer.changes,
            expected=answer.expected,
            shift_variance=shift.variance,
            rank=len(shift.differences),
            diagnostics=diagnostics,
            notes=remarks.notes,
            warnings=remarks.doubts,
            opening=opening,
        )

    def stored(self) -> dict[str, Any]:
        """As plain values. The diagnostics, which describe the source, are left out."""
        expected = None if self.expected is None else self.expected.to_dict()
        return vars(self) | {"expected": expected, "diagnostics": None}

    @classmethod
    def restored(cls, stored: dict[str, Any]) -> Self:
        """The way back."""
        account = cls(**stored)
        return replace(account, expected=stored["expected"] and pd.DataFrame(stored["expected"]))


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

    def __init__(self, account: Account) -> None:
        self._account = account
        self.method, self.gamma, self.changes = account.method, account.gamma, account.changes
        self.shift_variance, self.rank = account.shift_variance, account.rank
        self.expected, self.notes, self.warnings = account.expected, account.notes, account.warnings

    @property
    def diagnostics(self) -> ShiftDiagnostics:
        """How the target differs from the source."""
        if self._account.diagnostics is None:
            raise AttributeError("A saved result has no diagnostics, and nor has one of survival.")
        return self._account.diagnostics

    def __repr__(self) -> str:
        lines = self._account.opening + self.changes
        lines += [] if self.expected is None else outlook(self.expected)
        return "\n".join(lines + Remarks(self.notes, self.warnings).lines())


class Deferred:
    """An uncertainty that is computed when it is first needed, or pickled."""

    def __init__(self, compute: Callable[[], Uncertainty]) -> None:
        self._value: Uncertainty | Callable[[], Uncertainty] = compute

    def __call__(self) -> Uncertainty:
        if not isinstance(self._value, Uncertainty):
            self._value = self._value()
        return self._value

    def __getstate__(self) -> dict[str, Uncertainty]:
        return {"_value": self()}


def interval_frame(
    parts: Iterable[Tensor], outputs: int, index: pd.Index | None, labels: pd.Index | None = None
) -> pd.DataFrame:
    """From (rows, outputs, 4) intervals. With several outputs or `labels`, each has a line."""
    values = torch.cat([torch.empty(0, outputs, 4).double(), *(part.cpu() for part in parts)])
    index = pd.RangeIndex(len(values)) if index is None else index
    index = index.rename("row") if index.names == [None] else index
    if outputs > 1 or labels is not None:
        labels = pd.RangeIndex(outputs, name="output") if labels is None else labels
        index = pd.MultiIndex.from_product([index.to_flat_index(), labels])
    return pd.DataFrame(values.flatten(0, 1).numpy(), index, INTERVAL_COLUMNS)
