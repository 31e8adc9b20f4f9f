"""The first pass: what the refit needs, and each group's centre."""

from dataclasses import dataclass

import torch
from torch import Tensor

from sagenn.estimators.block import Block
from sagenn.estimators.outer_products import add_gram, mirrored, padded, rows_at_once
from sagenn.estimators.ranks import Ranks


@dataclass(frozen=True)
class Totals:
    """Weighted moments over all ranks.

    Attributes:
        weight: The sum of the weights.
        effective_rows: Kish's effective sample size, the paper's n_s.
        mean, covariance: Of the outcomes and then the features.
        shares: Each group's share of the weight. A last entry, of one, stands for all rows.
        centres: The variables' means in each group, and last in all rows.
        feature_offsets: The features' means in each group, and last in all rows, less `mean`.
        low, high: The range of each variable.
    """

    weight: float
    effective_rows: float
    mean: Tensor
    covariance: Tensor
    shares: Tensor
    centres: Tensor
    feature_offsets: Tensor
    low: Tensor
    high: Tensor


class TotalsSum:
    """Accumulates `Totals` about the first rows' mean, so that a large offset costs no digits.

    The working columns are the outcomes, the features, a constant one, and padding.
    """

    def __init__(self, outcomes: int, covariates: int, features: int, device: torch.device) -> None:
        self._outcomes, self._one = outcomes, outcomes + features
        width = padded(self._one + 1)
        self._products = torch.zeros(width, width, dtype=torch.float64, device=device)
        zeros = self._products.new_zeros
        self._work = zeros(rows_at_once(width, device), width)
        self._work[:, self._one] = 1
        self._origin: Tensor | None = None
        self._group_sums, self._group_covariates = zeros(0, width), zeros(covariates, 0)
        self._covariates_beyond, self._squared_weight = zeros(covariates), zeros(())
        self._low = zeros(outcomes + covariates) + torch.inf
        self._high = -self._low

    def add(self, block: Block, groups: int) -> None:
        """Add rows whose group numbers are below `groups`."""
        self._grow(groups)
        for part in block.split(len(self._work)):
            self._add(part)
        self._squared_weight += (
            len(block) if block.weights is None else block.weights.square().sum()
        )

    def merge(self, ranks: Ranks, numbers: Tensor, groups: int) -> Totals:
        """Merge over ranks. This rank's group i is group `numbers[i]` of `groups` in all."""
        self._grow(len(numbers))
        one, outcomes = self._one, self._outcomes
        own_weight, origin, offset = self._own_mean()
        weight = ranks.sum(own_weight)
        mean = ranks.sum((origin + offset) * (own_weight / weight))
        move = origin - mean
        scatter = mirrored(self._products[:one, :one]) - own_weight * torch.outer(offset, offset)
        scatter += own_weight * torch.outer(move + offset, move + offset)

        local = torch.cat([self._group_sums[:, : one + 1], self._group_covariates.T], dim=1)
        local[:, :one] += local[:, one, None] * move
        sums = local.new_zeros(groups + 1, local.shape[1])
        sums.index_add_(0, numbers.to(mean.device), local)
        sums[-1, one] = own_weight
        sums[-1, one + 1 :] = self._group_covariates.sum(1) + self._covariates_beyond
        sums = ranks.sum(sums)
        means = sums / sums[:, one, None].clamp(min=1e-300)
        return Totals(
            weight=float(weight),
            effective_rows=float(weight**2 / ranks.sum(self._squared_weight)),
            mean=mean,
            covariance=ranks.sum(scatter) / weight,
            shares=sums[:, one] / weight,
            centres=torch.cat([mean[:outcomes] + means[:, :outcomes], means[:, one + 1 :]], dim=1),
            feature_offsets=means[:, outcomes:one],
            low=-ranks.max(-self._low),
            high=ranks.max(self._high),
        )

    def checksum(self) -> str:
        """The same for two ranks that saw the same rows, in any order."""
        weight, origin, offset = self._own_mean()
        return f"{float(weight):.9g} {float((origin + offset).sum()):.9g}"

    def _own_mean(self) -> tuple[Tensor, Tensor, Tensor]:
        one = self._one
        weight = self._products[one, one]
        offset = self._products[:one, one] / weight.clamp(min=1e-300)
        origin = torch.zeros_like(offset) if self._origin is None else self._origin[:one]
        return weight, origin, offset

    def _grow(self, groups: int) -> None:
        missing = groups - len(self._group_sums)
        if missing > 0:
            self._group_sums = torch.nn.functional.pad(self._group_sums, (0, 0, 0, missing))
            self._group_covariates = torch.nn.functional.pad(self._group_covariates, (0, missing))

    def _add(self, block: Block) -> None:
        parts = block.outcomes, block.covariates
        self._low = torch.minimum(self._low, torch.cat([part.amin(0) for part in parts]))
        self._high = torch.maximum(self._high, torch.cat([part.amax(0) for part in parts]))
        columns = self._work[: len(block)]
        columns[:, : self._outcomes] = block.outcomes
        columns[:, self._outcomes : self._one] = block.features
        if self._origin is None:
            self._origin = columns.mean(0)
            self._origin[self._one] = 0
        columns -= self._origin
        weighted, covariates = block.weighted(columns), block.weighted(block.covariates.double())
        add_gram(self._products, weighted, columns)
        groups = block.members
        if groups.ndim == 2:
            # Rows may be in no group or in several, so the groups' sums are not the whole's.
            self._covariates_beyond += (1 - groups.sum(1)).to(
                covariates, non_blocking=True
            ) @ covariates
            rows, groups = groups.nonzero(as_tuple=True)
            rows = rows.to(columns.device, non_blocking=True)
            weighted, covariates = weighted[rows], covariates[rows]
        groups = groups.to(columns.device, non_blocking=True)
        self._group_sums.index_add_(0, groups, weighted)
        self._group_covariates.scatter_add_(1, groups.expand(covariates.shape[1], -1), covariates.T)
