"""Rows of the target without outcomes, read a block at a time."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import torch
from torch import Tensor

from sagenn.estimators.block import Block
from sagenn.estimators.intercepts import Linear
from sagenn.estimators.outer_products import rows_at_once
from sagenn.estimators.source import outputs_of


class Store(Protocol):
    """Blocks that can be read many times, and are let go together with those made from them."""

    def __iter__(self) -> Iterator[Block]: ...

    def converted(self, blocks: Iterable[Block], keep: bool = False) -> "Store": ...


class Pairs(NamedTuple):
    """A block's rows, each once for every cell that it lies in."""

    block: Block
    rows: Tensor
    cells: Tensor

    @property
    def weights(self) -> Tensor:
        """(pairs, 1)"""
        assert self.block.weights is not None
        return self.block.weights[self.rows, None]

    @property
    def covariates(self) -> Tensor:
        """(pairs, covariates)"""
        return self.block.covariates[self.rows]


@dataclass(frozen=True)
class TargetRows:
    """The rows that the user must predict for. A *cell* is a group or, last, all rows together.

    Attributes:
        blocks: Their `members` are in the source's numbering, with -1
            for no group, and `covariates` are the source's less their mean there.
        by_group, by_covariate: (groups,) and (covariates,) what each adds to a row's log weight.
        has_groups, has_covariates: Which of those the user gave.
        bias: How far, in SDs, they contradicted the table in more than the groups' shares.
        all_count: Whether those in none of the source's groups count towards the shares. They do
            not if the table had such rows, since those were dropped from it.
    """

    blocks: Store
    by_group: Tensor
    by_covariate: Tensor
    has_groups: Tensor
    has_covariates: Tensor
    bias: float = 0.0
    all_count: bool = True

    def __iter__(self) -> Iterator[Block]:
        """Small blocks, with their weights."""
        for block in self.blocks:
            width = block.features.shape[1] + block.covariates.shape[1]
            for part in block.split(rows_at_once(4 * width, self.by_group.device)):
                rows, groups = self._in_groups(part)
                logs = (part.covariates @ self.by_covariate).index_add(
                    0, rows, self.by_group[groups]
                )
                yield replace(part, weights=logs.clamp(-50, 50).exp())

    def pairs(self) -> Iterator[Pairs]:
        """Each block with its rows' cells."""
        for block in self:
            rows, groups = self._in_groups(block)
            every_row = torch.arange(len(block), device=rows.device)
            whole = torch.full_like(every_row, len(self.by_group))
            yield Pairs(block, torch.cat([rows, every_row]), torch.cat([groups, whole]))

    def sums(self, values: Callable[[Pairs], Tensor]) -> Tensor:
        """(cells, columns) the weighted sums of values that have a row for each pair."""
        total = None
        for pairs in self.pairs():
            weighted = pairs.weights * values(pairs)
            if total is None:
                total = weighted.new_zeros(len(self.by_group) + 1, weighted.shape[1])
            total.index_add_(0, pairs.cells, weighted)
        assert total is not None
        return total

    def means(self, values: Callable[[Pairs], Tensor]) -> Tensor:
        """The same as means, which are zero for a cell with no rows."""
        return self.sums(values) / self.weights[:, None].clamp(min=1e-300)

    @cached_property
    def weights(self) -> Tensor:
        """(cells,) each cell's total weight."""
        return self.sums(lambda pairs: torch.ones_like(pairs.weights))[:, 0]

    @cached_property
    def counts(self) -> Tensor:
        """(cells,) each cell's effective number of rows (Kish's)."""
        return self.weights**2 / self.sums(lambda pairs: pairs.weights)[:, 0].clamp(min=1e-300)

    @cached_property
    def covariate_means(self) -> Tensor:
        """(cells, covariates)"""
        return self.means(lambda pairs: pairs.covariates)

    def outputs(self, block: Block, head: Linear) -> Tensor:
        """A head's outputs for one of the blocks."""
        values, intercepts = head
        outputs = outputs_of(values, block.features)
        if intercepts is None:
            return outputs
        return outputs + intercepts.of(block.features, block.members, self.has_groups)

    def with_outputs(self, *heads: Linear) -> "TargetRows":
        """The rows with the heads' outputs in place of their features, which is less to read."""
        size = rows_at_once(heads[0][0].shape[1], self.by_group.device)
        blocks = (
            replace(part, features=torch.cat([self.outputs(part, head) for head in heads], dim=1))
            for block in self.blocks
            for part in block.split(size)
        )
        return replace(self, blocks=self.blocks.converted(blocks, keep=True))

    def unweighted(self) -> "TargetRows":
        """The rows as they were given."""
        return replace(self, by_group=0 * self.by_group, by_covariate=0 * self.by_covariate)

    def pooled(self) -> "TargetRows":
        """The rows as one group."""
        return replace(self, by_group=self.by_group.new_zeros(1), has_groups=self.has_groups[:1])

    def _in_groups(self, block: Block) -> tuple[Tensor, Tensor]:
        if len(self.by_group) == 1:
            rows, groups = torch.arange(len(block)), torch.zeros(len(block), dtype=torch.long)
        elif block.members.ndim == 2:
            rows, groups = block.members.nonzero(as_tuple=True)
        else:
            rows = (block.members >= 0).nonzero()[:, 0]
            groups = block.members[rows]
        return rows.to(self.by_group.device), groups.to(self.by_group.device)
