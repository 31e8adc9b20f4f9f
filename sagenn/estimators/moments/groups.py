"""Each subgroup's moments with itself and with the per-row gradients.

For a row of group g, the *terms* are its variables less the group's mean and, with variances,
their squares. With the group's indicator they span the paper's A_g (1, X, y, X^2, y^2).
Centring within the group is what makes the answer independent of each variable's origin.
"""

from dataclasses import dataclass

import torch
from torch import Tensor


@dataclass(frozen=True)
class GroupMoments:
    """The paper's S, for K groups, V variables and M terms (V, or 2V with variances).

    Attributes:
        rows: The effective number of source rows, n_s.
        shares: (K,) each group's share of the source.
        centres: (K, V) what each group's terms are measured from.
        term_means: (K, M) the terms' means in each group.
        products: E[A_g A_h t_g t_h'] for t = (1, terms - their mean). For disjoint groups only
            g = h is not zero, and the shape is (K, 1+M, 1+M); otherwise (K, K, 1+M, 1+M).
        mean, covariance, low, high: Of the variables over all rows.
    """

    rows: float
    shares: Tensor
    centres: Tensor
    term_means: Tensor
    products: Tensor
    mean: Tensor
    covariance: Tensor
    low: Tensor
    high: Tensor

    @property
    def overlapping(self) -> bool:
        """Whether some row is in two groups."""
        return self.products.ndim == 4

    @property
    def within(self) -> Tensor:
        """(K, M, M) each group's share times the covariance of its terms."""
        own = self.products.diagonal().movedim(-1, 0) if self.overlapping else self.products
        return own[:, 1:, 1:]

    @property
    def offsets(self) -> Tensor:
        """(K, V) each group's mean less the overall mean."""
        return self.centres - self.mean + self.term_means[:, : len(self.mean)]

    def informative(self) -> Tensor:
        """(K, M) False for a term that is constant in its group or squares a two-valued one."""
        count = len(self.mean)
        covariance = self.within / self.shares[:, None, None]
        variance = covariance.diagonal(dim1=1, dim2=2)
        linear = variance[:, :count]
        varies = linear > (1e-15 * self.centres) ** 2 + 1e-20 * self.covariance.diagonal()
        if variance.shape[1] == count:
            return varies
        explained = covariance.diagonal(count, dim1=1, dim2=2) ** 2 / linear
        square = variance[:, count:]
        curves = square - explained > 1e-10 * (square + linear**2)
        return torch.cat([varies, varies & curves], dim=1)


@dataclass(frozen=True)
class GradientMoments:
    """The paper's C and U, for gradients u flattened from (outputs, q) to length P.

    Attributes:
        with_groups: (K, 1+M, P) Cov(A_g t_g, u).
        with_variables: (V, P) Cov(variables, u).
        variance: Var(u), in the Hessian's blocks.
    """

    with_groups: Tensor
    with_variables: Tensor
    variance: Tensor


def terms(centred: Tensor, squares: bool) -> Tensor:
    """(1, centred, and their squares if asked for) along the last dimension."""
    parts = [centred.new_ones(*centred.shape[:-1], 1), centred]
    return torch.cat([*parts, centred.square()] if squares else parts, dim=-1)
