"""The linear model gap = level + design . slopes + overlaps . effects + noise, output by output.

Each of the three has a normal prior of uncertain variance. A *hypothesis* is one choice of those
variances, and tensors over them have the axes (groups' variance, slopes', level's).
"""

from typing import NamedTuple

import torch
from torch import Tensor, einsum
from torch.nn.functional import pad

from sagenn.estimators.hybrid import constants
from sagenn.estimators.hybrid.evidence import as_tensors, chances


class Spread(NamedTuple):
    """A posterior covariance: F F' for the stacked factors, plus `alone` on the effects' diagonal.

    Attributes:
        of_line, of_effects: (outputs, 1 + m, r) and (outputs, cells, r) the two parts of F.
        alone: (outputs, cells)
    """

    of_line: Tensor
    of_effects: Tensor
    alone: Tensor


class Posterior:
    """Equations (25) and (26).

    Args:
        gaps, noise: (outputs, cells) with an infinite variance for a cell that is not known.
        design: (outputs, cells, m)
        overlaps: (cells, effects) the share of each cell that has each effect. None gives each
            cell one of its own.
        shared: (outputs,) the variance of an error that all cells share.

    Attributes:
        chances: (outputs, hypotheses...) their posterior.
        line, effects: The posterior means: (outputs, 1 + m) the level and the slopes, and
            (outputs, cells) the groups' effects.
        closed: (outputs,) the share of a gap in all cells that the level takes.
    """

    def __init__(
        self,
        gaps: Tensor,
        noise: Tensor,
        design: Tensor,
        overlaps: Tensor | None,
        shared: Tensor,
        coupling: float | None,
    ) -> None:
        self._sizes, slopes, levels, log_prior = joint_prior(gaps)
        self._known, self._overlaps = noise.isfinite(), overlaps
        ones = torch.ones_like(gaps)
        columns = torch.cat([torch.stack([gaps, ones], dim=2), design], dim=2)
        columns = columns.where(self._known[..., None], 0)[:, None]

        # The groups' effects count as noise at first, and are recovered from the residuals.
        self._divided, log_size = self._divide(columns, noise.where(self._known, 1))
        products = (columns.mT @ self._divided)[:, :, None]

        # Integrate out the slopes. `solved` has theirs for the gaps, and for a gap of one.
        size, with_design = slopes[:, None, None], products[..., 2:, :2]
        identity = torch.eye(design.shape[2]).to(design)
        self._root = torch.linalg.cholesky(identity + size * products[..., 2:, 2:])
        self._solved, self._size = size * torch.cholesky_solve(with_design, self._root), size
        left = products[..., :2, :2] - with_design.mT @ self._solved
        squares, score, _, precision = left.flatten(-2).split(1, dim=-1)

        # Then what is common to all cells: the level, and the shared error.
        common = levels + shared[:, None, None, None]
        gain = 1 / (1 + common * precision.clamp(min=0))
        log_size = (log_size[..., None] + _log_determinant(self._root))[..., None] - gain.log()
        evidence = (common * gain * score**2 - squares - log_size) / 2
        self.chances = chances(evidence, log_prior, coupling)
        self._levels, self._shared, self._common_variance = levels, common - levels, common * gain

        # The means under each hypothesis, of (the common part, the level, the slopes).
        in_common, level = ((size * gain * score)[..., None] for size in (common, levels))
        of_slopes = self._solved[..., None, :, 0] - in_common * self._solved[..., None, :, 1]
        self._means = torch.cat([in_common, level, of_slopes], dim=-1)
        self._by_size = einsum("ogsl,ogslm->ogm", self.chances, self._means)
        self.line = self._by_size.sum(1)[:, 1:]
        self.effects = self._effects(self.chances.sum((2, 3)), self._by_size).sum(1)
        self.closed = (self.chances * levels * gain * precision).sum((1, 2, 3))

    def spread(self) -> Spread:
        """The covariance of the line and the effects, averaged over the hypotheses."""
        weights = self.chances.sum((2, 3))
        means = self._by_size / weights[..., None].clamp(min=1e-300)
        root = _root(self._within_sizes(means))

        # Given the groups' variance, the effects answer to the line as to the gaps, with its sign.
        effects = self._effects(torch.ones_like(weights), means)
        answers = -self._shrunk(self._divided[..., 1:])
        of_effects = answers @ torch.cat([root[..., :1, :], root[..., 2:, :]], dim=-2)
        apart = [means[..., 1:] - self.line[:, None], effects - self.effects[:, None]]
        of_line, of_effects = (
            torch.cat([within, (weights.sqrt()[..., None] * between)[..., None]], dim=-1)
            .movedim(1, 2)
            .flatten(2)
            for within, between in zip((root[..., 1:, :], of_effects), apart, strict=True)
        )
        if self._overlaps is None:
            left = self._sizes[:, None] * (
                1 - self._shrunk(self._known[:, None, :, None] / self._total)[..., 0]
            )
            return Spread(of_line, of_effects, einsum("og,ogk->ok", weights, left))
        seen = (self._known[..., None] * self._overlaps)[:, None]
        taken = self._shrunk(torch.cholesky_solve(seen, self._total))
        left = self._sizes[:, None, None] * (torch.eye(self._overlaps.shape[1]).to(taken) - taken)
        own = _root(einsum("og,ogkj->okj", weights, left))
        of_line, of_effects = pad(of_line, (0, own.shape[2])), torch.cat([of_effects, own], dim=2)
        return Spread(of_line, of_effects, torch.zeros_like(self.effects))

    def _divide(self, columns: Tensor, noise: Tensor) -> tuple[Tensor, Tensor]:
        """V^-1 columns and log det V, where V is the noise's covariance with the effects'."""
        if self._overlaps is None:
            self._total = (noise[:, None] + self._sizes[:, None] * self._known[:, None])[..., None]
            return columns / self._total, self._total.log().sum((2, 3))
        seen = (self._known[..., None] * self._overlaps)[:, None]
        total = noise[:, None].diag_embed() + self._sizes[:, None, None] * (seen @ seen.mT)
        self._total = torch.linalg.cholesky(total)
        return torch.cholesky_solve(columns, self._total), _log_determinant(self._total)

    def _shrunk(self, divided: Tensor) -> Tensor:
        """The effects that these residuals, times V^-1, call for."""
        sums = divided if self._overlaps is None else self._overlaps.T @ divided
        return self._sizes[:, None, None] * sums

    def _effects(self, weights: Tensor, means: Tensor) -> Tensor:
        """(outputs, sizes, cells) for `means` that already carry these weights."""
        to_residuals = torch.cat([weights[..., None], -means[..., :1], -means[..., 2:]], dim=-1)
        return self._shrunk(self._divided @ to_residuals[..., None])[..., 0]

    def _within_sizes(self, means: Tensor) -> Tensor:
        """For each variance of the groups, its chance times the covariance of `_means`' parts."""
        share = self._levels / (self._levels + self._shared).clamp(min=1e-300)
        share = share.expand_as(self.chances)[..., None]
        turn = -self._solved[..., None, :, 1].expand_as(self._means[..., 2:])
        along = torch.cat([torch.ones_like(share), share, turn], dim=-1)
        apart = self._means - means[:, :, None, None]
        total = einsum("ogsl,ogsli,ogslj->ogij", self.chances * self._common_variance, along, along)
        total += einsum("ogsl,ogsli,ogslj->ogij", self.chances, apart, apart)
        total[..., 1, 1] += (self.chances * share[..., 0] * self._shared).sum((2, 3))
        of_slopes = self._size * torch.cholesky_inverse(self._root)
        total[..., 2:, 2:] += einsum("ogs,ogsij->ogij", self.chances.sum(3), of_slopes)
        return total


def joint_prior(like: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """The three variances, and the log prior. Slopes do not change unless the other two do."""
    groups, of_groups = as_tensors(constants.GROUPS, like)
    slopes, of_slopes = as_tensors(constants.SLOPES, like)
    levels, of_levels = as_tensors(constants.LEVEL, like)
    barred = slopes[:, None] > constants.SLOPES_PER_LEVEL * levels
    barred = barred | (slopes[:, None] > constants.SLOPES_PER_GROUPS * groups[:, None, None])
    given_slopes = torch.where(barred, -torch.inf, of_groups[:, None, None] + of_levels)
    given_slopes -= given_slopes.logsumexp((0, 2), keepdim=True)
    return groups, slopes, levels, given_slopes + of_slopes[:, None]


def _root(covariance: Tensor) -> Tensor:
    values, vectors = torch.linalg.eigh(covariance)
    return vectors * values.clamp(min=0).sqrt()[..., None, :]


def _log_determinant(root: Tensor) -> Tensor:
    return 2 * root.diagonal(dim1=-2, dim2=-1).log().sum(-1)
