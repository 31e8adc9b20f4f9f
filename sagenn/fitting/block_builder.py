"""Blocks whose columns and group numbers mean the same from one batch to the next."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from sagenn.estimators.block import Block
from sagenn.rows.arguments import Rows
from sagenn.rows.columns import Array, Columns
from sagenn.rows.tensors import to_tensor
from sagenn.text import listing

_BLOCK_ROWS, _BLOCK_VALUES = 2**16, 2**23


@dataclass(frozen=True)
class Layout:
    """What every batch, on every rank, must have in common. `columns` are boolean groups."""

    outcomes: tuple[str, ...]
    covariates: tuple[str, ...]
    columns: tuple[str, ...]
    weighted: bool

    def require_same(self, other: "Layout", where: str) -> None:
        """Refuse another layout."""
        for field, what in (("outcomes", "y"), ("covariates",) * 2, ("columns", "groups")):
            ours, theirs = getattr(self, field), getattr(other, field)
            if ours != theirs:
                raise ValueError(
                    f"The columns of {what} differ between {where}: {listing(ours)} against "
                    f"{listing(theirs)}. Give the same columns everywhere, and text variables as "
                    "a pd.Categorical that lists all their levels."
                )
        if self.weighted != other.weighted:
            raise ValueError(f"Only some {where} have a sample_weight. Give it to all or none.")


class BlockBuilder:
    """Makes blocks and remembers what it has seen.

    Attributes:
        layout: None until the first rows.
        labels: This rank's number for each group, in order of appearance.
        overlapping, covering: Whether any row was in two groups, and every row in one.
        missing_labels: Whether any outcome was NaN.
    """

    def __init__(self) -> None:
        self.layout: Layout | None = None
        self.labels: dict[str, int] = {}
        self.overlapping, self.covering, self.missing_labels = False, True, False

    def block(self, rows: Rows, features: Tensor) -> Block:
        """Join rows to their features. Rows of weight zero are dropped."""
        if rows.weights is not None and not rows.weights.all():
            kept = np.flatnonzero(rows.weights)
            index = torch.from_numpy(kept).to(features.device, non_blocking=True)
            rows, features = rows[kept], features.index_select(0, index)
        groups, covariates = rows.groups, self._ordered(rows.covariates)
        columns = groups.labels if groups.from_columns else ()
        layout = Layout(rows.outcomes.names, covariates.names, columns, rows.weights is not None)
        self.layout = self.layout or layout
        self.layout.require_same(layout, "batches")
        numbers = [self.labels.setdefault(label, len(self.labels)) for label in groups.labels]
        members = groups.members if columns else np.array(numbers, dtype=np.int64)[groups.members]

        def tensor(values: Array) -> Tensor:
            return to_tensor(values).to(features.device, non_blocking=True)

        block = Block(
            features,
            tensor(rows.outcomes.values.astype(float)),
            tensor(_floating(covariates.values)),
            torch.from_numpy(members),
            None if rows.weights is None else tensor(rows.weights),
        )
        self.missing_labels |= rows.outcomes.has_missing
        if columns:
            memberships = block.members.sum(1)
            self.overlapping |= bool((memberships > 1).any())
            self.covering &= bool(memberships.all())
        return block

    def _ordered(self, covariates: Columns) -> Columns:
        names = covariates.names if self.layout is None else self.layout.covariates
        if names == covariates.names or set(names) != set(covariates.names):
            return covariates
        return Columns(names, covariates.values[:, [covariates.names.index(n) for n in names]])


def rows_per_block(width: int) -> int:
    """Enough that each group's rows fill tiles, and little beside the cache."""
    return max(256, min(_BLOCK_ROWS, _BLOCK_VALUES // width))


def joined(blocks: Iterable[Block]) -> Iterator[Block]:
    """The same rows, with small blocks put together."""
    pending: list[Block] = []
    rows = 0
    for block in blocks:
        pending.append(block)
        rows += len(block)
        parts = block.features, block.outcomes, block.covariates
        if rows >= rows_per_block(sum(part.shape[1] for part in parts)):
            yield _as_one(pending)
            pending, rows = [], 0
    if pending:
        yield _as_one(pending)


def _as_one(blocks: list[Block]) -> Block:
    if len(blocks) == 1:
        return blocks[0]
    parts = zip(*(vars(block).values() for block in blocks), strict=True)
    return Block(*(None if part[0] is None else torch.cat(part) for part in parts))  # type: ignore[arg-type]


def _floating(values: Array) -> Array:
    return values if values.dtype in (np.float32, np.float64) else values.astype(float)
