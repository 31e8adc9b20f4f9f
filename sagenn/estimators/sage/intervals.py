"""Standard errors and intervals from the covariance of the adapted head."""

from statistics import NormalDist

import torch
from torch import Tensor

from sagenn.estimators.linalg import own_blocks
from sagenn.estimators.refit.losses import LOGIT, Loss

_WORKING_ELEMENTS = 2**22


def critical_value(alpha: float) -> float:
    """The normal quantile for a two-sided interval at level 1 - alpha.

    >>> round(critical_value(0.05), 2)
    1.96
    """
    if not 0 < alpha < 1:
        raise ValueError(f"alpha is {alpha}; it must lie between 0 and 1 (0.05 gives 95%).")
    return -NormalDist().inv_cdf(alpha / 2)


def standard_errors(covariance: Tensor, rows: Tensor) -> Tensor:
    """(rows, outputs) the standard error of `rows` @ theta', for rows in theta's coordinates."""
    covariance = own_blocks(covariance, rows.shape[1])
    return ((rows @ covariance) * rows).sum(-1).T.clamp(min=0).sqrt()


def mean_intervals(
    loss: Loss, outputs: Tensor, covariance: Tensor, rows: Tensor, alpha: float
) -> Tensor:
    """(rows, outputs, 4) the predicted mean, its standard error and the interval's ends.

    The interval is formed on the link scale and mapped back, so it stays within the outcome's
    range. For softmax, the link is each class's log odds against the rest.
    """
    mean = loss.mean(outputs)
    if loss.name == "softmax":
        size = max(1, _WORKING_ELEMENTS // (outputs.shape[1] ** 2 * rows.shape[1]))
        parts = [
            _log_odds(a, covariance, b)
            for a, b in zip(outputs.split(size), rows.split(size), strict=True)
        ]
        centre, error = (torch.cat(part) for part in zip(*parts, strict=True))
    else:
        centre, error = outputs, standard_errors(covariance, rows)
    margin = critical_value(alpha) * error
    lower, upper = centre - margin, centre + margin
    if link := LOGIT if loss.name == "softmax" else loss.link:
        error, lower, upper = error * link.variance(mean), link.inverse(lower), link.inverse(upper)
    return torch.stack([mean, error, lower, upper], dim=-1)


def _log_odds(outputs: Tensor, covariance: Tensor, rows: Tensor) -> tuple[Tensor, Tensor]:
    classes, width = outputs.shape[1], rows.shape[1]
    itself = torch.eye(classes, dtype=torch.bool, device=rows.device)
    others = outputs[:, None, :].masked_fill(itself, -torch.inf)
    jacobian = itself.double() - others.softmax(-1)
    square = covariance.reshape(classes, width, classes, width)
    of_outputs = torch.stack([((band.flatten(1).T @ rows.T).T) for band in square], dim=1)
    of_outputs = (of_outputs.unflatten(2, (classes, width)) * rows[:, None, None, :]).sum(-1)
    variance = ((jacobian @ of_outputs) * jacobian).sum(-1)
    return outputs - others.logsumexp(-1), variance.clamp(min=0).sqrt()
