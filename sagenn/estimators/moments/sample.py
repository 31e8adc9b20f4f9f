"""A sample of a large source that is the same for any order or split of its rows."""

from dataclasses import replace

import torch

from sagenn.estimators.block import Block
from sagenn.estimators.moments.groups import GroupMoments
from sagenn.estimators.outer_products import rows_at_once
from sagenn.estimators.ranks import Ranks

SAMPLE_ROWS = 2**16
# The digits of a row's distance that follow this factor serve as its uniform draw.
_DIGITS = 4099.0
_BUCKETS = 2**14


class RowSample:
    """Keeps about `SAMPLE_ROWS` rows, weighted by their inverse chances.

    A row's chance grows with its squared distance from the mean, so rare levels and outliers are
    all kept. Its draw comes from that distance too, and so from no random generator.
    """

    def __init__(self, groups: GroupMoments) -> None:
        self._mean, variances = groups.mean, groups.covariance.diagonal()
        self._precisions = (1 / variances).where(groups.high > groups.low, 0)
        self._share = SAMPLE_ROWS / groups.rows
        self._draws = groups.mean.new_zeros(_BUCKETS)
        rows = rows_at_once(len(variances), variances.device)
        self._work = variances.new_empty(len(variances), rows)

    @staticmethod
    def is_worthwhile(groups: GroupMoments) -> bool:
        """Not for few rows, nor on a GPU, which would have to wait for each block's choice."""
        return groups.rows > 4 * SAMPLE_ROWS and groups.mean.is_cpu

    def of(self, block: Block) -> Block:
        """The block's rows that are in the sample."""
        distances = torch.cat([self._distances(part) for part in block.split(self._work.shape[1])])
        draws = (_DIGITS * distances).frac()
        self._draws += (_BUCKETS * draws).long().bincount(minlength=_BUCKETS)
        chances = (self._share * (1 + distances / len(self._mean)) / 2).clamp(max=1)
        rows = (draws < chances).nonzero()[:, 0]
        kept = block[rows]
        return replace(kept, weights=kept.weighted(1 / chances[rows]))

    def was_fair(self, ranks: Ranks) -> bool:
        """Rows with equal values get equal draws. If many do, they are too few to be a sample."""
        counts = ranks.sum(self._draws)
        return bool(counts.var() < 2 * counts.mean())

    def _distances(self, block: Block) -> torch.Tensor:
        # A row for each variable, which is how a DataFrame holds them.
        values, split = self._work[:, : len(block)], block.outcomes.shape[1]
        values[:split], values[split:] = block.outcomes.T, block.covariates.T
        return self._precisions @ values.sub_(self._mean[:, None]).square_()
