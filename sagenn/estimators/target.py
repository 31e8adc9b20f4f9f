"""A summary table as the estimators see it."""

from dataclasses import dataclass

import torch
from torch import Tensor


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
    """

    rows: float
    shares: Tensor
    terms: Tensor
    overall: Tensor
    known: Known
