"""Calling a user's loss function one row at a time, in the shapes that it expects."""

from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor

from sagenn.estimators.refit.losses import Loss

LossFunction = Callable[[Tensor, Tensor], Tensor]

_SURVIVAL = (
    " A Cox loss is not a sum over rows. For times to an event, give the model's log hazards to "
    "sagenn.SurvivalAdapter; see docs/survival.md."
)


def custom_loss(function: LossFunction, outputs: int, y: Tensor) -> tuple[Loss, bool]:
    """Wrap `function`, and say whether it takes class labels. `y` is a few rows of outcomes.

    The function sees batches of one row, where broadcasting (rows, 1) against (rows,) can do no
    harm. Single columns are offered with and without their last axis, and y then as integers.
    """
    forms: list[tuple[Callable[[Tensor], Tensor], Callable[[Tensor], Tensor]]] = [(_row, _row)]
    if y.shape[1] == 1:
        forms.append((_row, torch.clone))
        if outputs == 1:
            forms.append((torch.clone, torch.clone))
    trials = [(form, y, False) for form in forms]
    if outputs > 1 and y.shape[1] == 1:
        indicators = torch.eye(outputs).to(y)[torch.arange(len(y)) % outputs]
        trials.append(((_row, lambda row: row.argmax()[None]), indicators, True))

    def of_row(form: tuple[Callable[[Tensor], Tensor], ...], out: Tensor, row: Tensor) -> Tensor:
        return function(form[0](out), form[1](row)).sum()

    failures = []
    for form, outcomes, classes in trials:
        loss = Loss("custom", torch.func.vmap(partial(of_row, form)), coupled=outputs > 1)
        try:
            loss.curvatures(y.new_ones(len(y), outputs), outcomes)
        except Exception as error:  # A form that it does not take can fail in any way.
            failures.append(error)
        else:
            _require_sum_over_rows(function, loss, outcomes, outputs, classes)
            return loss, classes
    raise ValueError(
        f"The loss function failed: {failures[0]} It is called as loss(outputs, y) on float64 "
        "tensors under torch.func.vmap, and must return each row's loss using torch operations "
        "only (torch.where in place of `if`, and no .item() or NumPy)."
        + _SURVIVAL
        * (y.shape[1] > outputs)
    ) from failures[0]


def _require_sum_over_rows(
    function: LossFunction, loss: Loss, y: Tensor, outputs: int, classes: bool
) -> None:
    """Refuse a function that means something else for one row than it does in a batch."""
    at = torch.rand(len(y), outputs, generator=torch.Generator().manual_seed(0)).to(y) + 0.1
    if not loss.slopes(at, y).nan_to_num(1).any() and y.shape[1] > outputs:
        raise ValueError(f"On a single row the loss does not depend on the output.{_SURVIVAL}")
    try:
        together = function(at, y.argmax(1) if classes else y)
    except Exception:  # It takes only single rows, and so has no other meaning.
        return
    each = loss.of_rows(at, y)
    # A weighted mean divides by the weights' sum, which for a single row cancels its weight.
    is_mean = together.ndim == 0 and each.min() < together < each.max()
    if classes and is_mean and not torch.isclose(together, each.mean()):
        raise ValueError(
            "The loss function takes a weighted mean over its batch, so its weights would vanish "
            "on single rows. Give it reduction='none', or pass nn.CrossEntropyLoss(weight=...)."
        )


def _row(values: Tensor) -> Tensor:
    return values[None]
