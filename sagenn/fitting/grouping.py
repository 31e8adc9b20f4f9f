"""Settling the groups once every rank has seen its rows."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from sagenn.estimators.block import Block
from sagenn.estimators.moments.first_pass import Totals, TotalsSum
from sagenn.estimators.moments.gradients import GradientSum
from sagenn.estimators.moments.second_pass import DisjointSum, MomentsSum, OverlappingSum
from sagenn.estimators.ranks import Ranks
from sagenn.fitting.block_builder import BlockBuilder, Layout
from sagenn.rows.schema import Schema


@dataclass(frozen=True)
class Grouping:
    """The first pass's result, with empty groups removed and the rest sorted by label.

    Attributes:
        numbers: The final number of each of this rank's groups; -1 for an empty one.
    """

    schema: Schema
    totals: Totals
    overlapping: bool
    numbers: Tensor

    def renumbered(self, block: Block) -> Block:
        """The block with its final groups: as numbers, unless the groups overlap."""
        members = block.members
        if members.ndim == 1:
            members = self.numbers[members]
        elif self.overlapping:
            members = members[:, self.numbers >= 0]
        else:
            inside, column = members.max(1)
            members = torch.where(inside, self.numbers[column], len(self.schema.groups))
        return replace(block, members=members)

    def sums(self, gradients: GradientSum | None) -> MomentsSum:
        """The accumulator for the second pass."""
        kind = OverlappingSum if self.overlapping else DisjointSum
        return kind(self.totals, self.schema.variances, gradients)


def settle_groups(
    builder: BlockBuilder, layout: Layout, sums: TotalsSum, ranks: Ranks, variances: bool
) -> Grouping:
    """Agree on the groups across ranks, and merge the first pass."""
    builders = ranks.gather(builder)
    labels = sorted({label for other in builders for label in other.labels})
    overlapping = any(other.overlapping for other in builders)
    covering = all(other.covering for other in builders)
    position = {label: i for i, label in enumerate(labels)}
    own = torch.tensor([position[label] for label in builder.labels], dtype=torch.long)
    totals = sums.merge(ranks, own, len(labels))

    present = totals.shares[:-1].cpu() > 0
    if not present.any():
        raise ValueError("No source row is in any group. Check the columns of groups.")
    kept = torch.cat([present, torch.tensor([True])])
    shares = totals.shares[kept]
    means = torch.cat([totals.centres, totals.feature_offsets], 1)[kept]
    if not covering and not overlapping:  # The rows in no group become one more.
        rest = (1 - shares[:-1].sum(0, keepdim=True)).clamp(min=1e-16)
        rest_means = means[-1:] - shares[:-1] @ (means[:-1] - means[-1]) / rest
        shares = torch.cat([shares[:-1], rest, shares[-1:]])
        means = torch.cat([means[:-1], rest_means, means[-1:]])
    centres, offsets = means.tensor_split([len(totals.low)], dim=1)
    totals = replace(totals, shares=shares, centres=centres.contiguous(), feature_offsets=offsets)
    schema = Schema(
        groups=tuple(label for label, has in zip(labels, present.tolist(), strict=True) if has),
        empty_groups=tuple(labels[i] for i in (~present).nonzero()[:, 0].tolist()),
        covering=covering,
        outcomes=layout.outcomes,
        covariates=layout.covariates,
        variances=variances,
    )
    numbers = torch.where(present, present.cumsum(0) - 1, -1)[own]
    return Grouping(schema, totals, overlapping, numbers)
