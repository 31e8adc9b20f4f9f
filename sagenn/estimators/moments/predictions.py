"""The third pass: how the model follows the covariates. Only the hybrid uses this.

When the covariates' mean moves by d, the mean prediction moves by b'd + l'Ql / 2 to second
order. Here b is its regression slope, l = Cov(t)^-1 d, and Q = E[e t t'] for the regression's
residual e and the covariates t, centred in their group.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import torch
from torch import Tensor

from sagenn.estimators.block import Block
from sagenn.estimators.linalg import whitening
from sagenn.estimators.moments.groups import GradientMoments, GroupMoments
from sagenn.estimators.products import inner, rows_at_once
from sagenn.estimators.ranks import Ranks
from sagenn.estimators.refit.basis import Basis
from sagenn.estimators.refit.losses import Loss

# These moments feed small corrections. From a larger source, a sample of this size is enough.
SAMPLE_ROWS = 2**16


@dataclass(frozen=True)
class PredictionMoments:
    """What the hybrid needs in order to follow the model to the target's covariates.

    Attributes:
        group_coordinates: (K, q) each group's mean of the head's coordinates, less the overall.
        with_variables: (V, q) the variables' covariance with the coordinates.
        curvature: (outputs, V, V) Q. Zero if groups overlap or the loss is custom.
    """

    group_coordinates: Tensor
    with_variables: Tensor
    curvature: Tensor


@dataclass(frozen=True)
class PredictionPass:
    """Computes `PredictionMoments`. `offsets` is (K, p), each group's features less their mean."""

    loss: Loss
    basis: Basis
    theta: Tensor
    groups: GroupMoments
    gradients: GradientMoments
    offsets: Tensor

    def run(self, blocks: Iterable[Block], all_rows: int, ranks: Ranks) -> PredictionMoments:
        """Sum over this rank's blocks, or a seeded sample of their rows, and merge."""
        groups, outputs, count = self.groups, len(self.theta), len(self.groups.mean)
        cross = self.theta.new_zeros(count, len(self.basis.centre))
        curvature = self.theta.new_zeros(outputs, count, count)
        weight = self.theta.new_zeros(())
        centres, head = groups.mean + groups.offsets, self.theta @ self.basis.matrix.T
        trend = None if groups.overlapping or self.loss.link is None else self._trend()
        generator = torch.Generator().manual_seed(ranks.rank)
        with ranks.together():
            for block in blocks:
                if all_rows > SAMPLE_ROWS:
                    chosen = torch.rand(len(block), generator=generator) < SAMPLE_ROWS / all_rows
                    block = block[chosen.nonzero()[:, 0]]
                for part in block.split(rows_at_once(head.shape[1] + outputs * count, head.device)):
                    own = part.members.to(head.device, non_blocking=True)
                    values = part.values() - (groups.mean if groups.overlapping else centres[own])
                    features, weighted = self.basis.centred(part.features), part.weighted(values)
                    cross += inner(weighted, features[:, -cross.shape[1] :])
                    weight += part.weighted(values.new_ones(len(part))).sum()
                    if trend:
                        means, slopes = trend
                        errors = self.loss.mean(features @ head.T) - means[own] - values @ slopes
                        curvature += inner(errors.T[:, :, None] * values, weighted[None])
        weight = ranks.sum(weight)
        cross, curvature = ranks.sum(cross) / weight, ranks.sum(curvature) / weight
        if not groups.overlapping:
            cross += (groups.shares * groups.offsets.T) @ self.offsets
        whiten = self.basis.of_differences
        return PredictionMoments(whiten(self.offsets), whiten(cross), curvature)

    def _trend(self) -> tuple[Tensor, Tensor] | None:
        """The predicted mean's regression on groups and covariates: its means and its slopes."""
        if not self.basis.bias:
            return None
        groups, outputs, count = self.groups, len(self.theta), len(self.groups.mean)
        excess = of_bias(self.gradients.with_groups, self.theta)
        within = groups.within[:, :count, :count].sum(0)
        keep = groups.informative()[:, :count].any(0)
        keep[:outputs] = False
        root = whitening(within, keep=keep)
        slopes = root @ root.T @ (within[:, :outputs] + excess[:, 1 : 1 + count].sum(0))
        return group_predictions(groups, self.gradients, self.theta), slopes


def of_bias(gradients: Tensor, theta: Tensor) -> Tensor:
    """The bias entries of flattened gradients: for a built-in loss, prediction less outcome."""
    return gradients.unflatten(-1, theta.shape)[..., 0]


def group_predictions(groups: GroupMoments, gradients: GradientMoments, theta: Tensor) -> Tensor:
    """(K, outputs) each group's mean prediction."""
    excess = of_bias(gradients.with_groups[:, 0], theta) / groups.shares[:, None]
    return (groups.mean + groups.offsets)[:, : len(theta)] + excess
