"""Between the first pass and the second: the head's coordinates, and its refit."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import torch
from torch import Tensor, nn

from sagenn.estimators.block import Block
from sagenn.estimators.linalg import trimmed
from sagenn.estimators.moments.totals import Totals
from sagenn.estimators.ranks import Ranks
from sagenn.estimators.refit.basis import Basis, whitened_basis
from sagenn.estimators.refit.losses import Loss
from sagenn.estimators.refit.newton import Refit, SourceRisk, least_squares, newton
from sagenn.head.copies import read_head
from sagenn.remarks import Remarks
from sagenn.text import counted


@dataclass(frozen=True)
class HeadFit:
    """Fits `linear`, and adds to `remarks`. `outcomes` is how many columns lead the totals."""

    linear: nn.Linear
    totals: Totals
    outcomes: int
    blocks: Callable[[], Iterable[Block]]
    ranks: Ranks
    remarks: Remarks

    def basis(self, hidden: bool, min_active: float) -> Basis:
        """Whiten the features. If they are `hidden` units, leave out those rarely active."""
        linear, totals, start = self.linear, self.totals, self.outcomes
        mean, covariance = totals.mean[start:].clone(), totals.covariance[start:, start:]
        # By Cauchy-Schwarz a unit is active at least this often, so few units need counting.
        active = mean**2 / (mean**2 + covariance.diagonal())
        doubtful = self.ranks.first((active < min_active).double()).nonzero()[:, 0]
        keep = torch.ones_like(mean, dtype=torch.bool)
        if hidden and len(doubtful):
            fired = mean.new_zeros(len(doubtful))
            for block in self.blocks():
                fired += block.weighted(block.features.index_select(1, doubtful) != 0).sum(0)
            keep[doubtful] = self.ranks.sum(fired) >= min_active * totals.weight * (1 - 1e-9)
        if rare := int((~keep).sum()):
            self.remarks.notes.append(
                f"Left out {counted(rare, 'hidden unit')} active on under {100 * min_active:g}% of "
                "the source rows. The paper keeps such units; min_active=0 does too."
            )
        precision = torch.finfo(linear.weight.dtype).eps
        basis = whitened_basis(mean, covariance, keep, linear.bias is not None, precision)
        basis = replace(basis, matrix=trimmed(self.ranks.first(basis.matrix)))
        if basis.matrix.shape[1] == 0:
            raise ValueError("The head has no bias and its inputs are all zero: nothing to fit.")
        if basis.matrix.shape[1] >= totals.effective_rows:
            self.remarks.doubts.append(
                "The head has as many free inputs as the source has rows, so it fits them exactly "
                "and the step and its intervals mean little. Use more rows or a narrower head."
            )
        return basis

    def refit(self, loss: Loss, basis: Basis) -> Refit:
        """Least squares, or Newton's method from a constant and from the model's own head."""
        linear, totals, start = self.linear, self.totals, self.outcomes
        outputs = linear.out_features
        mean, covariance = totals.mean[start:], totals.covariance[start:, start:]
        coordinates = basis.coordinates(mean)

        def regressed(its_mean: Tensor, with_features: Tensor) -> Tensor:
            return basis.of_differences(with_features) + torch.outer(its_mean, coordinates)

        starts = []
        if start == outputs:
            starts.append(regressed(totals.mean[:outputs], totals.covariance[:outputs, start:]))
        if loss.name == "squared":
            return least_squares(starts[0])
        if loss.link is not None:
            level = loss.outputs_for(loss.link.clamp(totals.mean[:outputs], 1e-6))
            starts = [torch.outer(level, coordinates)]
        own = self.ranks.first(read_head(linear).to(mean.device).double())
        weight = own[:, -len(mean) :]
        own_mean = weight @ mean + (own[:, 0] if basis.bias else 0)
        starts.append(regressed(own_mean, weight @ covariance))
        if loss.name == "softmax":
            starts = [theta - theta.mean(0) for theta in starts]

        refit = newton(SourceRisk(loss, basis, self.blocks, totals.weight, self.ranks), starts)
        if refit.ridge:
            self.remarks.doubts.append(
                "The source's outcomes are separable (in part at least), so the head has no "
                f"finite best fit. It was refitted with a ridge of {refit.ridge:.2g} on whitened "
                "features; treat the intervals with care. "
                + (
                    "More or held-out source rows would help."
                    if loss.link
                    else "If they are not, the loss is badly scaled: standardise y."
                )
            )
        return refit
