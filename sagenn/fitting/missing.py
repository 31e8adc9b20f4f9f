"""Filling in missing covariates and missing labels, so that the sums need no special case.

A missing covariate takes the value that leaves each group's mean as a table would report it: over
the rows that have one.

Of several labels, each is first fitted on the rows that have it. A missing label then takes that
fit's prediction, and the other rows' residuals are stretched to make up for the variance that this
loses. That leaves the fit, the labels' means and their covariances as complete rows would give
them, if labels are missing at random.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import torch
from torch import Tensor
from torch.nn.functional import pad

from sagenn.estimators.block import Block
from sagenn.estimators.linalg import symmetric_inverse
from sagenn.estimators.ranks import Ranks
from sagenn.estimators.refit.losses import Loss
from sagenn.text import listing


class CovariateFill:
    """Learns the values from one pass over `blocks`. `like` has the shape (groups, covariates).

    Attributes:
        missing_shares: (covariates,) the share of the rows that lack each.
    """

    def __init__(
        self, blocks: Iterable[Block], like: Tensor, overlapping: bool, ranks: Ranks
    ) -> None:
        cells, count = len(like) + 1, like.shape[1]
        sums = like.new_zeros(cells, 3, count)
        # For each covariate, the rows without it that each pair of cells shares.
        shared = like.new_zeros(count, cells, cells) if overlapping else None
        for block in blocks:
            missing = block.covariates.isnan()
            parts = [block.covariates.nan_to_num().double(), ~missing, missing]
            values = block.weighted(torch.stack(parts, dim=1))
            members = block.members.to(like.device)
            if members.ndim == 1:
                sums.index_add_(0, members[members >= 0], values[members >= 0])
                sums[-1] += values.sum(0)
                continue
            inside = pad(members.double(), (0, 1), value=1)
            sums += torch.einsum("rc,rsv->csv", inside, values)
            if shared is not None:
                shared += torch.stack([inside.T * weight @ inside for weight in values[:, 2].T])

        total, recorded, lacking = ranks.sum(sums).unbind(1)
        self.missing_shares = lacking[-1] / (lacking[-1] + recorded[-1])
        self._overall = (total[-1] / recorded[-1]).nan_to_num()
        # What each cell adds to the overall mean.
        self._added = (total / recorded - self._overall).nan_to_num()
        if shared is not None:  # Least squares, since a row then counts in several cells.
            wanted = (lacking * self._added).T[..., None]
            self._added = (symmetric_inverse(ranks.sum(shared)) @ wanted)[..., 0].T

    def of(self, block: Block) -> Tensor:
        """The block's covariates, filled in. A group number of -1 is no group."""
        members = block.members.to(self._added.device)
        if members.ndim == 1:
            added = self._added[members]
        else:
            added = pad(members.double(), (0, 1), value=1) @ self._added
        return block.covariates.where(~block.covariates.isnan(), self._overall + added)


def recorded_shares(
    blocks: Iterable[Block], zeros: Tensor, names: tuple[str, ...], weight: float, ranks: Ranks
) -> Tensor:
    """(outputs,) the share of the rows that have each label."""
    total = sum(
        (block.weighted((~block.outcomes.isnan()).double()).sum(0) for block in blocks), zeros
    )
    shares = ranks.sum(total) / weight
    if absent := [name for name, share in zip(names, shares.tolist(), strict=True) if not share]:
        raise ValueError(f"y has no value at all for {listing(absent)}. Every output needs some.")
    return shares


def completed(
    blocks: Iterable[Block], loss: Loss, outputs: Callable[[Tensor], Tensor], shares: Tensor
) -> Iterator[Block]:
    """The blocks with complete outcomes. `outputs` gives the fit's for a block's features."""
    for block in blocks:
        means = loss.mean(outputs(block.features))
        yield replace(block, outcomes=means + (block.outcomes - means).nan_to_num() / shares.sqrt())
