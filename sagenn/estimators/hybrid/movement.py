"""A table read as movements from the source: what `offset` and `hybrid` both start from."""

import torch
from torch import Tensor

from sagenn.estimators.linalg import trimmed, whitening
from sagenn.estimators.moments.predictions import of_bias
from sagenn.estimators.sage.projection import Projection
from sagenn.estimators.source import Source
from sagenn.estimators.target import Target


class Movement:
    """How the group shares, the covariates and the outcomes moved.

    All regressions are pooled: on the known group indicators and the reported covariates.
    Arrays over variables hold the outcomes first, with zeros wherever nothing is reported.

    Attributes:
        shares: The whitened differences in group shares.
        seen: (K, V) the cells that rest on at least one target row.
        counts: (K,) the target's rows in each group.
        rows: (V,) the target's rows behind each variable's common move.
        common: (V,) each variable's move, net of the shares, averaged over the target.
        by_group: (K, V) each group's own move; the common one where it is not seen.
        covariates: (V, rank) whitens the reported covariates.
        outcome_slopes, residual_slopes: (V, outputs) regression slopes on the covariates of
            the outcome and of the residual, the outcome less the model's predicted mean.
    """

    def __init__(self, source: Source, target: Target, projection: Projection) -> None:
        self.source, self.target, self.projection = source, target, projection
        groups = source.groups
        self.outputs, variables = len(source.theta), len(groups.mean)
        self.shares = projection.shares((target.shares - groups.shares)[:, None])[:, 0]
        self._variables_on_shares = self.on_shares(groups.offsets)

        self.counts = target.shares * target.rows
        self.seen = target.known.terms[:, :variables] & (self.counts > 0)[:, None]
        implied = projection.terms_implied_by(self.shares) / target.shares[:, None]
        moves = torch.where(self.seen, (target.terms - implied)[:, :variables], 0)
        overall = target.known.overall
        self.rows = (self.counts @ self.seen.double()).clamp(max=target.rows)
        self.rows[overall] = target.rows
        from_overall = target.overall - self.shares @ self._variables_on_shares
        self.common = torch.where(overall, from_overall, self.average(moves, self.seen))
        self.by_group = torch.where(self.seen, moves, self.common)

        self.covariance = self.net_of_shares(groups.covariance, self._variables_on_shares)
        is_covariate = torch.arange(variables, device=moves.device) >= self.outputs
        total = groups.covariance.diagonal()
        noise = 1e-12 * total + (1e-15 * groups.mean) ** 2
        reported = is_covariate & (self.rows > 0)
        self.covariates = trimmed(whitening(self.covariance, keep=reported, noise=noise))
        self.outcome_slopes = self.slopes(self.covariance[:, : self.outputs])
        gradients = source.gradients
        self._residual_on_shares = projection.shares(
            -of_bias(gradients.with_groups[:, 0], source.theta)
        )
        self.residual_slopes = self.slopes(
            self.net_of_shares(
                -of_bias(gradients.with_variables, source.theta), self._residual_on_shares
            )
        )

    def on_shares(self, group_offsets: Tensor) -> Tensor:
        """The whitened covariance with the indicators of something with these group offsets."""
        return self.projection.shares(self.source.groups.shares[:, None] * group_offsets)

    def net_of_shares(self, with_variables: Tensor, on_shares: Tensor) -> Tensor:
        """A covariance with the variables, less the part that the indicators explain."""
        return with_variables - self._variables_on_shares.T @ on_shares

    def slopes(self, covariance: Tensor) -> Tensor:
        """Regression slopes on the reported covariates, from a covariance with the variables."""
        return self.covariates @ (self.covariates.T @ covariance)

    def average(self, by_group: Tensor, seen: Tensor) -> Tensor:
        """Average columns over the target's rows in the groups where they are seen."""
        counts = self.counts[:, None] * seen
        return (counts * by_group).sum(0) / counts.sum(0).clamp(min=1e-300)

    @property
    def has_outcome(self) -> Tensor:
        """(outputs,) whether the table reports each outcome."""
        return self.rows[: self.outputs] > 0

    def unexplained_variance(self) -> Tensor:
        """(outputs,) each outcome's variance around its regression."""
        own = self.covariance[:, : self.outputs]
        return (own.diagonal() - (own * self.outcome_slopes).sum(0)).clamp(min=0)

    def predicted_change(self) -> Tensor:
        """(outputs,) how far the model's mean prediction moves, to first order."""
        on_shares = self._variables_on_shares[:, : self.outputs] - self._residual_on_shares
        return self.shares @ on_shares + self.common @ (self.outcome_slopes - self.residual_slopes)

    def drift(self, shares: Tensor | float = 1.0, covariates: Tensor | float = 1.0) -> Tensor:
        """(q,) how far the mean of the head's coordinates moves, with each cause weighted."""
        moments = self.source.predictions
        on_shares = self.on_shares(moments.group_coordinates)
        slopes = self.slopes(self.net_of_shares(moments.with_variables, on_shares))
        return shares * self.shares @ on_shares + covariates * self.common @ slopes

    def gap(self) -> tuple[Tensor, Tensor]:
        """The target's mean outcome less the model's mean prediction, and its variance per row.

        An outcome that is not reported is taken to follow its regression.
        """
        outputs = self.outputs
        surprises = self.by_group[:, :outputs] - self.by_group @ self.outcome_slopes
        surprise = torch.where(
            self.target.known.overall[:outputs],
            self.common[:outputs] - self.common @ self.outcome_slopes,
            self.average(surprises, self.seen[:, :outputs]),
        )
        gap = surprise + self.shares @ self._residual_on_shares + self.common @ self.residual_slopes
        variance = self._residual_on_shares.square().sum(0)
        variance += ((self.covariance @ self.residual_slopes) * self.residual_slopes).sum(0)
        return gap, variance + self.has_outcome * self.unexplained_variance()
