"""Each variable's quantiles in each group, against which a table's medians are set.

They come from histograms with fixed bins, so they need no rows and are the same for any order or
split of them. The bins widen in proportion to the distance from the variable's minimum, which
suits skewed variables. A value's bin is the leading bits of its float32, so no search is needed.
"""

import torch
from torch import Tensor

from sagenn.estimators.block import Block
from sagenn.estimators.moments.first_pass import Totals
from sagenn.estimators.outer_products import rows_at_once
from sagenn.estimators.ranks import Ranks

QUARTILE = 0.6744897501960817
# The normal scores at which quantiles are kept. The median and the quartiles are among them.
SCORES = torch.arange(-40, 41, dtype=torch.float64) * (QUARTILE / 8)

_BITS, _OCTAVES = 7, 16
_BINS = (_OCTAVES << _BITS) + 2
_FIRST_BIN = (127 - _OCTAVES) << _BITS
# Added to every value, as a share of the range. It is irrational, to keep round ones off the edges.
_FLOOR = 2 ** (0.5 - _OCTAVES)
_MOST_HISTOGRAMS = 2048


class QuantileSum:
    """Accumulates the histograms. With very many groups, only those of all rows together."""

    def __init__(self, totals: Totals, overlapping: bool) -> None:
        count, variables = totals.centres[:-1].shape
        self._groups = count if count > 1 and count * variables <= _MOST_HISTOGRAMS else 0
        self._low, self._range = totals.low, (totals.high - totals.low).clamp(min=1e-300)
        self._high, self._overlapping = totals.high, overlapping
        self._counts = totals.low.new_zeros(variables, self._groups + 1, _BINS)

    def add(self, block: Block) -> None:
        """Count rows. NaN is a missing value."""
        for part in block.split(rows_at_once(len(self._low), self._low.device)):
            split = part.outcomes.shape[1]
            self._add(part, part.outcomes.T, slice(split))
            self._add(part, part.covariates.T, slice(split, None))

    def merge(self, ranks: Ranks) -> None:
        """End the counting."""
        counts = ranks.sum(self._counts)[..., :-1].transpose(0, 1).cpu().contiguous()
        if self._groups and not self._overlapping:
            counts[-1] = counts[:-1].sum(0)
        self._below = counts.cumsum(-1)

    def quantiles(self) -> Tensor:
        """(groups + 1 or 1, V, scores) on the CPU. The last row is of all rows."""
        quantiles = self._at(_bins(self._below, torch.special.ndtr(SCORES)), half=1)
        return quantiles.where(self._below[..., -1:] > 0, torch.nan)

    def usual_range(self) -> Tensor:
        """(2, V) the 1st and 99th percentiles, rounded outwards. If equal, the whole range."""
        first, last = _bins(self._below[-1], SCORES.new_tensor([0.01, 0.99])).split(1, dim=1)
        usual = torch.cat([self._at(first, half=0), self._at(last + 1, half=0)], dim=1)
        whole = torch.stack([self._low, self._high], dim=1).cpu()
        return usual.minimum(whole[:, 1:]).where(first < last, whole).T

    def _at(self, bins: Tensor, half: int) -> Tensor:
        """The values at the start of (..., V, n) bins, or with `half` in their middle."""
        bits = (2 * (bins + _FIRST_BIN) + half) << (22 - _BITS)
        shares = (bits.view(torch.float32).double() - _FLOOR).clamp(0, 1)
        return self._low.cpu()[:, None] + self._range.cpu()[:, None] * shares

    def _add(self, block: Block, values: Tensor, variables: slice) -> None:
        """`values` has a row for each variable, which is how a DataFrame holds them."""
        dtype = torch.float32 if values.dtype == torch.float32 else torch.float64
        low, extent = (part[variables, None].to(dtype) for part in (self._low, self._range))
        scaled = (values - low).div_(extent.clamp(min=torch.finfo(dtype).tiny)).float().add_(_FLOOR)
        # A missing value goes into a last bin, which is dropped.
        scaled = scaled.clamp_(_FLOOR, 1 + _FLOOR).nan_to_num_(1 + 1.5 * 2.0**-_BITS)
        bins = scaled.view(torch.int32).bitwise_right_shift_(23 - _BITS).sub_(_FIRST_BIN).long()
        weights = block.weighted(self._low.new_ones(len(block), 1)).T.expand_as(bins)
        counts = self._counts[variables]
        if self._overlapping or not self._groups:
            counts[:, -1].scatter_add_(1, bins, weights)
        if self._groups:
            groups = block.members
            if groups.ndim == 2:
                rows, groups = groups.nonzero(as_tuple=True)
                rows = rows.to(bins.device, non_blocking=True)
                bins, weights = bins[:, rows], weights[:, rows]
            places = bins + _BINS * groups.to(bins.device, non_blocking=True)
            counts.flatten(1).scatter_add_(1, places, weights)


def _bins(below: Tensor, shares: Tensor) -> Tensor:
    """Where cumulative counts reach these shares."""
    # Nudged, so that rounding does not decide between the bins on either side of a tie.
    wanted = below[..., -1:] * (shares + 1e-10)
    return torch.searchsorted(below, wanted).clamp(max=_BINS - 2).int()


def resolution(above_minimum: Tensor, whole_range: Tensor) -> Tensor:
    """How far a quantile may lie from the value that it stands for."""
    return (above_minimum.abs() + _FLOOR * whole_range) * 2.0 ** -(_BITS + 1)
