"""The linear model gap = level + slopes . design + effects . members + noise, output by output."""

import torch
from torch import Tensor, einsum

from sagenn.estimators.hybrid.evidence import GROUPS, LEVEL, SLOPES, as_tensors, weigh


class Posterior:
    """Averages over the prior variances of the groups' effects, the slopes and the level.

    Args:
        columns: (outputs, cells, 2 + m) the gaps, ones and the design; zero for an unknown cell.
        noise: (outputs, cells) variances, or with `members` a covariance for each output.
        members: (cells, cells) the share of each cell that lies in each; None if disjoint.
        shared: (outputs,) the variance of an error that all cells share.

    Attributes:
        chances: (outputs, GROUPS, SLOPES, LEVEL) the posterior of the three prior variances.
        mean, effects: (outputs, 1 + m) and (outputs, cells) the posterior means.
        closed: (outputs,) the share of a common gap that the level takes.
    """

    def __init__(
        self,
        columns: Tensor,
        noise: Tensor,
        members: Tensor | None,
        shared: Tensor,
        coupling: float | None,
    ) -> None:
        groups, slopes, levels, log_prior = _joint_prior(columns)
        # The groups' effects count as noise at first, and are recovered from the residuals.
        known, columns = columns[:, :, 1], columns[:, None]
        if members is None:
            variances = noise[:, None] + groups[:, None] * known[:, None]
            divided, log_size = columns / variances[..., None], variances.log().sum(2)
        else:
            rows = (known[:, :, None] * members)[:, None]
            root = torch.linalg.cholesky(noise[:, None] + groups[:, None, None] * (rows @ rows.mT))
            divided, log_size = torch.cholesky_solve(columns, root), _log_determinant(root)
        products = (columns.mT @ divided)[:, :, None]

        # Integrate out the slopes, and then the level.
        size, cross = slopes[:, None, None], products[..., 2:, :2]
        identity = torch.eye(cross.shape[-2]).to(cross)
        root = torch.linalg.cholesky(identity + size * products[..., 2:, 2:])
        solved = size * torch.cholesky_solve(cross, root)
        left = (products[..., :2, :2] - cross.mT @ solved).flatten(-2)
        squares, score, _, precision = left.split(1, dim=-1)
        common = levels + shared[:, None, None, None]
        gain = 1 / (1 + common * precision.clamp(min=0))
        evidence = common * gain * score**2 - squares + gain.log()
        evidence -= (_log_determinant(root) + log_size[..., None])[..., None]
        self.chances = chances = weigh(evidence / 2, log_prior, coupling)

        level, in_common = ((size * gain * score)[..., None] for size in (levels, common))
        rest = solved[..., None, :, 0] - in_common * solved[..., None, :, 1]
        self.mean = einsum("ogsl,ogslm->om", chances, torch.cat([level, rest], dim=-1))
        to_residuals = torch.cat([torch.ones_like(level), -in_common, -rest], dim=-1)
        to_residuals = einsum("ogsl,ogslm->ogm", chances, to_residuals) * groups[:, None]
        effects = (divided @ to_residuals[..., None]).sum((1, 3))
        self.effects = effects if members is None else effects @ members
        self.closed = (chances * levels * gain * precision).sum((1, 2, 3))


def _joint_prior(like: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """Slopes are not believed to change unless the level and the groups change about as much."""
    groups, of_groups = as_tensors(GROUPS, like)
    slopes, of_slopes = as_tensors(SLOPES, like)
    levels, of_levels = as_tensors(LEVEL, like)
    apart = (slopes[:, None] > 3.1 * levels) | (slopes[:, None] > 10.1 * groups[:, None, None])
    given_slopes = torch.where(apart, -torch.inf, of_groups[:, None, None] + of_levels)
    given_slopes -= given_slopes.logsumexp((0, 2), keepdim=True)
    return groups, slopes, levels, given_slopes + of_slopes[:, None]


def _log_determinant(root: Tensor) -> Tensor:
    return 2 * root.diagonal(dim1=-2, dim2=-1).log().sum(-1)
