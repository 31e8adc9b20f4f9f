"""Losses on the head's outputs, with their derivatives: by autograd for a user's function."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import torch
from torch import Tensor
from torch.func import grad, jacrev, vmap
from torch.nn import functional


@dataclass(frozen=True)
class Link:
    """How a mean outcome maps to the head's scale, element by element."""

    forward: Callable[[Tensor], Tensor]
    inverse: Callable[[Tensor], Tensor]
    variance: Callable[[Tensor], Tensor]
    low: float = -torch.inf
    high: float = torch.inf

    def clamp(self, mean: Tensor, margin: Tensor | float) -> Tensor:
        """Keep a mean at least `margin` away from the ends, where the link is infinite."""
        gap = torch.as_tensor(margin, dtype=mean.dtype, device=mean.device)
        return mean.clamp(self.low + gap, self.high - gap)

    def move(self, mean: Tensor, change: Tensor) -> Tensor:
        """Add `change` to `mean`, easing off from half way to an end so as never to reach it."""
        room = torch.where(change < 0, mean - self.low, self.high - mean).clamp(min=1e-300)
        reach = change.abs() / room
        eased = change.sign() * room * (1 - 0.5 * torch.exp(1 - 2 * reach))
        return mean + torch.where(reach > 0.5, eased, change)


def _bernoulli_variance(mean: Tensor) -> Tensor:
    return mean * (1 - mean)


IDENTITY = Link(torch.clone, torch.clone, torch.ones_like)
LOGIT = Link(torch.logit, torch.sigmoid, _bernoulli_variance, 0.0, 1.0)
LOG = Link(torch.log, torch.exp, torch.clone, 0.0)


@dataclass(frozen=True)
class Loss:
    """A loss, as a function of the head's outputs and the outcomes.

    Attributes:
        name: A key of `LOSSES`, or "custom".
        of_rows: From (rows, outputs) and (rows, outcomes) to the loss of each row.
        coupled: Whether one output's gradient depends on the others.
        link: The link of each outcome's mean. Custom losses have none.
        skips_missing: Whether outcomes may be NaN, and then do not count.
    """

    name: str
    of_rows: Callable[[Tensor, Tensor], Tensor]
    coupled: bool = False
    link: Link | None = None
    skips_missing: bool = False

    @property
    def classifies(self) -> bool:
        """Whether the outputs are the log odds of classes."""
        return self.link is LOGIT

    def slopes(self, outputs: Tensor, outcomes: Tensor) -> Tensor:
        """Each row's d loss / d outputs. Times the features, it is the row's gradient.

        Rows do not interact, so these are the gradient of their sum.
        """
        if self.link is not None:
            slopes = self.mean(outputs) - outcomes
            return slopes.where(~outcomes.isnan(), 0) if self.skips_missing else slopes
        return grad(self._total)(outputs, outcomes)

    def curvatures(self, outputs: Tensor, outcomes: Tensor) -> Tensor:
        """Each row's second derivatives: a matrix if coupled, otherwise its diagonal."""
        if self.link is not None and not self.coupled:
            variances = self.link.variance(self.mean(outputs))
            return variances.where(~outcomes.isnan(), 0) if self.skips_missing else variances
        if self.coupled:
            return vmap(jacrev(self.slopes))(outputs[:, None], outcomes[:, None])[:, 0, :, 0]
        curvatures: Tensor = grad(lambda at: self.slopes(at, outcomes).sum())(outputs)
        return curvatures

    def skipping_missing(self) -> "Loss":
        """The same loss for outcomes with NaN among them. It must not be coupled."""

        def of_rows(outputs: Tensor, outcomes: Tensor) -> Tensor:
            each = self.of_rows(outputs[..., None], outcomes[..., None])
            return each.where(~outcomes.isnan(), 0).sum(-1)

        return replace(self, of_rows=of_rows, skips_missing=True)

    def _total(self, outputs: Tensor, outcomes: Tensor) -> Tensor:
        return self.of_rows(outputs, outcomes).sum()

    def mean(self, outputs: Tensor) -> Tensor:
        """The mean outcome that `outputs` predict."""
        if self.name == "softmax":
            return outputs.softmax(-1)
        return outputs if self.link is None else self.link.inverse(outputs)

    def outputs_for(self, mean: Tensor) -> Tensor:
        """Outputs that predict `mean`."""
        if self.name == "softmax":
            return mean.log() - mean.log().mean(-1, keepdim=True)
        return mean if self.link is None else self.link.forward(mean)


def _squared(outputs: Tensor, y: Tensor) -> Tensor:
    return 0.5 * (outputs - y).square().sum(-1)


def _logistic(outputs: Tensor, y: Tensor) -> Tensor:
    # The default threshold of 20 is set for float32.
    return (functional.softplus(outputs, threshold=50) - y * outputs).sum(-1)


def _poisson(outputs: Tensor, y: Tensor) -> Tensor:
    return (outputs.exp() - y * outputs).sum(-1)


def _softmax(outputs: Tensor, y: Tensor) -> Tensor:
    return outputs.logsumexp(-1) - (y * outputs).sum(-1)


# For each of these, d loss / d outputs is the predicted mean less the outcome.
LOSSES = {
    "squared": Loss("squared", _squared, link=IDENTITY),
    "logistic": Loss("logistic", _logistic, link=LOGIT),
    "poisson": Loss("poisson", _poisson, link=LOG),
    "softmax": Loss("softmax", _softmax, coupled=True, link=LOGIT),
}
