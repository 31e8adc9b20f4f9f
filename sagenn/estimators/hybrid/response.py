"""How much of a gap in the outcome is the head's to close.

A mean outcome also moves with inputs that the table does not report, and the model follows those
by itself. Where they are not known, they are taken to move along with the outcome, as they do under
a label shift. For a regression that is assumed only if the table shows that the population moved.
"""

import torch
from torch import Tensor

from sagenn.estimators.hybrid.moves import Moves
from sagenn.estimators.moments.third_pass import of_bias

# Unreported inputs are not believed to move a regression's predictions by more SDs than this.
_REACH = 1.5


class Response:
    """How a mean outcome answers to a change in the target's best head.

    Args:
        known: (outputs,) how far the target's rows have settled the inputs' move, from 0 to 1.

    Attributes:
        unseen: (outputs,) the variance of the predictions that the table's variables leave.
        unreported: (outputs,) the part of that which is put down to other inputs.
        slope: (outputs, outputs) the mean outcome's slope on the biases.
        unit: (outputs,) the unit of gaps and priors: an SD, or one on a log or logit scale.
        conversion: (outputs, outputs) from a gap in that unit to a change in the outputs.
        per_gap: (outputs,) the change in an output, or in a class's log odds, for a gap of one.
        direct: (outputs,) the share of a gap that this change makes; the inputs make the rest.
    """

    def __init__(self, moves: Moves, known: Tensor | float = 0.0) -> None:
        source, start, fit, loss = moves.source, moves.start, moves.fit, moves.loss
        self._moves, outputs = moves, len(source.theta)
        # A prediction is the outcome plus the bias's gradient.
        cross = of_bias(source.gradients.with_variables[:outputs], source.theta)
        total = source.groups.covariance[:outputs, :outputs] + cross + cross.T
        total += source.of_biases(source.gradients.variance)
        in_groups = total - fit.prediction.shares.T @ fit.prediction.shares
        unseen = in_groups - fit.prediction.covariates.T @ fit.prediction.covariates
        self.unseen = unseen.diagonal().clamp(min=0)

        # Where little is unseen, it is mostly the model's bend in covariates that are reported.
        part = (self.unseen / total.diagonal().clamp(min=1e-300)).clamp(max=1) ** 2
        self.unreported = part * self.unseen
        known = torch.zeros_like(part) + known
        part = part * (moves.moved or loss.classifies)
        moving = ((part.mean() if loss.coupled else part) * unseen).lerp(in_groups, moves.labels)
        moving = moving * (1 - (known.mean() if loss.coupled else known))
        self.slope = start.curvature + moving / start.dispersion
        self.direct = start.curvature.diagonal() / self.slope.diagonal()

        spread = (start.dispersion * self.slope.diagonal()).sqrt()
        self.unit = spread if loss.name == "squared" else torch.ones_like(spread)
        per_gap = start.curvature + in_groups if loss.classifies else start.curvature
        self.per_gap = per_gap.diagonal() / self.slope.diagonal() * self.unit
        per_gap = start.coupling * per_gap if start.coupling else per_gap.diagonal().diag()
        self.conversion = start.inverse(self.slope) @ per_gap * self.unit

    def in_head(self, gaps: Tensor) -> Tensor:
        """The change in the head for (outputs, q) gaps: a level, and slopes on the coordinates."""
        start, change = self._moves.start, self.conversion @ gaps
        return start.with_level(change, torch.zeros_like(change[0]), start.curvature @ change[:, 0])

    def followed(self, gap: Tensor) -> tuple[Tensor, Tensor]:
        """Of a regression's gap in level, the part put down to the inputs, and the part refused."""
        if self._moves.loss.classifies:
            return torch.zeros_like(gap), torch.zeros_like(gap)
        part = gap * (self.unit - self.conversion.diagonal())
        reach = _REACH * self.unseen.sqrt() / self._moves.fit.rate
        return part.clamp(-reach, reach), part - part.clamp(-reach, reach)
