"""A summary table as the estimators see it."""

from dataclasses import dataclass

import torch
from torch import Tensor

from sagenn.estimators.moments.groups import GroupMoments


@dataclass(frozen=True)
class Known:
    """Which coordinates a table reports: shares (K,), terms (K, M) and overall means (V,)."""

    shares: Tensor
    terms: Tensor
    overall: Tensor

    def key(self) -> tuple[bool, ...]:
        """A hashable form."""
        return tuple(torch.cat([self.shares, self.terms.flatten(), self.overall]).tolist())


@dataclass(frozen=True)
class Target:
    """A summary table in the source's coordinates. Unknown entries are zero.

    Attributes:
        rows: The target's sample size, n_t.
        shares: (K,) each group's share of the target.
        terms: (K, M) each term's mean in the target's group less that in the source's.
        overall: (V,) each variable's overall mean less the source's.
        noise: (K + 1,) the variance of a row's outcome over the source's, where that differs.
    """

    rows: float
    shares: Tensor
    terms: Tensor
    overall: Tensor
    known: Known
    noise: Tensor | None = None

    def cell_means(self, groups: GroupMoments) -> tuple[Tensor, Tensor]:
        """(K + 1, V) the means in each group and, last, overall; and which the table gives."""
        count = len(groups.mean)
        moved = torch.cat([groups.offsets + self.terms[:, :count], self.overall[None]])
        by_group = self.known.terms[:, :count] & (self.shares > 0)[:, None]
        return groups.mean + moved, torch.cat([by_group, self.known.overall[None]])

    def overall_means(self, groups: GroupMoments) -> tuple[Tensor, Tensor]:
        """(V,) the overall means, and which of them the table gives or its groups imply."""
        means, given = self.cell_means(groups)
        weights = self.shares[:, None] * given[:-1]
        covered = weights.sum(0)
        pooled = (weights * means[:-1]).sum(0) / covered.clamp(min=1e-300)
        # Groups imply it if they hold every row equally often, as whole groupings do.
        implied = (covered > 0.5) & ((covered - covered.round()).abs() < 0.005)
        return means[-1].where(given[-1], pooled), given[-1] | implied
