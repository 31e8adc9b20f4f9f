"""The offset: move the bias until the model's mean prediction meets the target's mean outcome."""

from dataclasses import dataclass

import torch
from torch import Tensor

from sagenn.estimators.hybrid.movement import Movement
from sagenn.estimators.linalg import symmetric_inverse
from sagenn.estimators.refit.losses import Link, Loss
from sagenn.estimators.source import Source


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
    level = Level.of(movement, loss)
    gamma = papers_rule(level.inflation, level.iid_step)
    step = torch.zeros_like(movement.source.theta)
    step[:, 0] = level.bias_change(movement.has_outcome * gamma, movement.has_outcome)
    return step, float(gamma[movement.has_outcome].mean())


@dataclass(frozen=True)
class Level:
    """The gap between each outcome's mean in the target and the model's mean prediction there.

    Attributes:
        mean: The outcomes' means in the source.
        variance: The gap's variance per row.
        inflation: The squared gap over its sampling variance.
        iid_step: The step size if nothing has shifted.
        margin: How near to the ends of the outcome's range a mean may come: half a row.
    """

    source: Source
    loss: Loss
    link: Link
    mean: Tensor
    predicted: Tensor
    gap: Tensor
    variance: Tensor
    inflation: Tensor
    iid_step: Tensor
    margin: float

    @classmethod
    def of(cls, movement: Movement, loss: Loss, bend: Tensor | float = 0.0) -> "Level":
        """Measure it. `bend` is a second-order correction to the mean prediction."""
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
        iid_step = rows / (source_rows + rows)
        return cls(source, loss, link, mean, predicted, gap, variance, inflation, iid_step, margin)

    def bias_change(self, gamma: Tensor, known: Tensor) -> Tensor:
        """The change of bias that closes the share `gamma` of the `known` gaps."""
        loss, change = self.loss, gamma * self.gap
        if loss.name == "softmax" and not known.all():
            rest = ~known * self.predicted
            change = change - change.sum() * rest / rest.sum()
        wanted = loss.outputs_for(self.link.clamp(self.predicted + change, self.margin))
        at_mean, of_biases = self._curvatures()
        return symmetric_inverse(of_biases) @ at_mean @ (wanted - loss.outputs_for(self.predicted))

    def gap_after(self, change: Tensor) -> Tensor:
        """What is left of the gap once the outputs have changed by this much."""
        at_mean, of_biases = self._curvatures()
        outputs = (
            self.loss.outputs_for(self.predicted) + symmetric_inverse(at_mean) @ of_biases @ change
        )
        return self.predicted + self.gap - self.loss.mean(outputs)

    def _curvatures(self) -> tuple[Tensor, Tensor]:
        """The loss's curvature at the mean, and its mean curvature.

        Predictions spread around their mean, so it moves less than the bias does, by this ratio.
        """
        hessian, (outputs, width) = self.source.hessian, self.source.theta.shape
        if self.loss.coupled:
            at_mean = self.mean.diag() - torch.outer(self.mean, self.mean)
            return at_mean, hessian[0, ::width, ::width]
        return self.link.variance(self.mean).diag(), hessian[:, 0, 0].expand(outputs).diag()
