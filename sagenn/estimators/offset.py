"""The offset: move the bias until the model's mean prediction meets the target's mean outcome."""

from collections.abc import Callable

import torch
from torch import Tensor

from sagenn.estimators.linalg import symmetric_inverse
from sagenn.estimators.losses import Loss
from sagenn.estimators.movement import Movement

# From chi-squared per coordinate and the step under no shift, n_t / (n_s + n_t), to a step size.
StepRule = Callable[[Tensor, Tensor], Tensor]


def papers_rule(inflation: Tensor, iid_step: Tensor) -> Tensor:
    """The paper's step size, rearranged: gamma = 1 - (1 - iid_step) / max(inflation, 1)."""
    return 1 - (1 - iid_step) / inflation.clamp(min=1)


def offset_step(movement: Movement, loss: Loss) -> tuple[Tensor, float]:
    """Return the change to theta and the share of the gap that it closes."""
    if not movement.has_outcome.any():
        raise ValueError(
            "method='offset' needs the outcome's mean, which this table does not report. "
            "Use method='sage' or 'hybrid', which also work from covariates alone."
        )
    step = torch.zeros_like(movement.source.theta)
    step[:, 0], gamma = close_gap(movement, loss, papers_rule, movement.has_outcome)
    return step, gamma


def close_gap(
    movement: Movement, loss: Loss, rule: StepRule, outputs: Tensor, bend: Tensor | float = 0.0
) -> tuple[Tensor, float]:
    """Return the change of bias that closes the shrunken gap, and the mean step size.

    Args:
        outputs: Marks the outputs whose gaps to close.
        bend: A second-order correction to the model's predicted mean.
    """
    link, source = loss.link, movement.source
    assert link is not None
    source_rows, count = source.groups.rows, movement.outputs
    rows = torch.where(movement.has_outcome, movement.rows[:count], movement.target.rows)
    margin = 0.5 / (source_rows + movement.target.rows)

    mean = link.clamp(source.groups.mean[:count], margin)
    linear = movement.predicted_change()
    predicted = link.clamp(link.move(mean, linear + bend), margin)
    gap, variance = movement.gap()
    gap = gap - movement.has_outcome * (predicted - mean - linear)
    inflation = gap**2 / (variance * (1 / source_rows + 1 / rows)).clamp(min=1e-300)
    gamma = rule(inflation, rows / (source_rows + rows))
    change = outputs * gamma * gap
    if loss.name == "softmax" and not outputs.all():
        rest = ~outputs * predicted
        change -= change.sum() * rest / rest.sum()

    wanted = loss.outputs_for(link.clamp(predicted + change, margin))
    # Predictions spread around their mean, so the mean moves less than the bias does. The ratio
    # is the loss's curvature at the mean over its mean curvature.
    at_mean = loss.curvatures(loss.outputs_for(mean)[None], mean[None])[0]
    at_mean = at_mean if loss.coupled else at_mean.diag()
    of_bias = bias_rows(source.hessian, source.theta)[:, :, 0]
    bias = symmetric_inverse(of_bias) @ at_mean @ (wanted - loss.outputs_for(predicted))
    return bias, float(gamma[outputs].mean())


def bias_rows(hessian: Tensor, theta: Tensor) -> Tensor:
    """(outputs, outputs, q) the Hessian's rows for the biases."""
    outputs, width = theta.shape
    if hessian.shape[-1] > width:
        return hessian[0, ::width].reshape(outputs, outputs, width)
    return hessian[:, 0].expand(outputs, width).T.diag_embed().movedim(0, -1)
