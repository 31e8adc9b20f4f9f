"""Losses as they are reported: zero for a perfect prediction."""

from torch import Tensor, xlogy
from torch.nn import functional

SCORE_NAMES = {
    "squared": "MSE",
    "logistic": "log loss",
    "poisson": "deviance",
    "softmax": "log loss",
}


def score(loss: str, outputs: Tensor, y: Tensor) -> Tensor:
    """The mean loss over the rows of (..., rows, outputs), for `y` of shape (rows, outputs)."""
    if loss == "squared":
        values = (outputs - y).square()
    elif loss == "logistic":
        values = functional.softplus(outputs) - y * outputs
    elif loss == "poisson":
        values = 2 * (xlogy(y, y) - y * outputs - y + outputs.exp())
    else:
        values = -y * outputs.log_softmax(-1)
    return values.sum(-1).mean(-1)
