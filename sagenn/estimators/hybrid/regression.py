"""The source's regressions on what a table reports: the group indicators, then the covariates."""

from typing import NamedTuple

import torch
from torch import Tensor

from sagenn.estimators.hybrid.cells import SourceCells
from sagenn.estimators.linalg import trimmed, whitening
from sagenn.estimators.moments.third_pass import of_bias
from sagenn.estimators.sage.projection import ShareWhitening
from sagenn.estimators.source import Source


class Slopes(NamedTuple):
    """Slopes on the whitened indicators, and on the whitened covariates net of the indicators."""

    shares: Tensor
    covariates: Tensor

    def at(self, shares: Tensor, covariates: Tensor) -> Tensor:
        """How far the mean moves when these do."""
        return shares @ self.shares + covariates @ self.covariates


class Regression:
    """Equations (9) to (11), for the groups whose share is known and the `reported` variables.

    Attributes:
        whiten_shares: Takes differences in the shares to the whitened indicators.
        on_shares, covariance: The variables' slopes on those, and their covariance net of them.
        root, outcome_root, joint_root: Whiten the reported covariates, the outcomes, and both.
        outcome, residual, prediction, gradient, coordinates: The pooled slopes of these.
        outcome_by_cell, residual_by_cell: (cells, rank, outputs) each cell's own slopes.
        total, in_groups, unseen: (outputs, outputs) the predictions' covariance: whole, net of the
            indicators, and net of the covariates too.
    """

    def __init__(
        self, source: Source, cells: SourceCells, known_shares: Tensor, reported: Tensor
    ) -> None:
        groups, gradients, outputs = source.groups, source.gradients, len(source.theta)
        self.whiten_shares, shares = ShareWhitening(groups, known_shares), groups.shares[:, None]
        self.on_shares = self.whiten_shares(shares * groups.offsets)
        self.covariance = groups.covariance - self.on_shares.T @ self.on_shares
        rounding = 1e-12 * groups.covariance.diagonal() + (1e-15 * groups.mean) ** 2
        is_outcome = torch.arange(len(reported), device=reported.device) < outputs
        self.root, self.outcome_root, self.joint_root = (
            trimmed(whitening(self.covariance, keep=reported & which, noise=rounding))
            for which in (~is_outcome, is_outcome, reported)
        )

        def slopes(with_indicators: Tensor, with_variables: Tensor) -> Slopes:
            first = self.whiten_shares(with_indicators)
            return Slopes(first, self.root.T @ (with_variables - self.on_shares.T @ first))

        self.coordinates = slopes(
            shares * cells.coordinates[:-1], source.predictions.with_variables
        )
        self.gradient = slopes(gradients.with_groups[:, 0], gradients.with_variables)
        self.outcome = slopes(shares * groups.offsets[:, :outputs], groups.covariance[:, :outputs])
        # The biases' gradient is the prediction less the outcome.
        self.residual = Slopes(*(-of_bias(part, source.theta) for part in self.gradient))
        self.prediction = Slopes(*map(torch.sub, self.outcome, self.residual))
        pooled = torch.cat([self.outcome.covariates, self.residual.covariates], dim=1)
        expected = pooled * (cells.rates / cells.rate).repeat(1, 2)[:, None]
        by_cell = own_slopes(source, self.root, expected)
        self.outcome_by_cell, self.residual_by_cell = by_cell.split(outputs, dim=2)

        with_outcomes = of_bias(gradients.with_variables[:outputs], source.theta)
        self.total = groups.covariance[:outputs, :outputs] + with_outcomes + with_outcomes.T
        self.total += source.of_biases(gradients.variance)
        self.in_groups = self.total - self.prediction.shares.T @ self.prediction.shares
        self.unseen = self.in_groups - self.prediction.covariates.T @ self.prediction.covariates

    @property
    def unseen_variance(self) -> Tensor:
        """(outputs,) the variance of the predictions that the table's variables leave open."""
        return self.unseen.diagonal().clamp(min=0)


def own_slopes(source: Source, root: Tensor, expected: Tensor) -> Tensor:
    """Equation (10): each group's, pulled towards `expected` by one row for each covariate."""
    groups, (count, rank) = source.groups, root.shape
    if groups.overlapping:
        return expected
    within = groups.within[:, :count, :count]
    with_residuals = -of_bias(source.gradients.with_groups[:, 1 : 1 + count], source.theta)
    cross = root.T @ torch.cat([within[..., : len(source.theta)], with_residuals], dim=2)
    spread = root.T @ within @ root
    pull = rank / groups.rows * torch.eye(rank).to(spread)
    own = expected[:-1] + torch.linalg.solve(spread + pull, cross - spread @ expected[:-1])
    return torch.cat([own, expected[-1:]])
