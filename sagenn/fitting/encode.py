"""Turning batches into blocks: the one place where the encoder runs on the source."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import torch
from torch import nn

from sagenn.estimators.block import Block
from sagenn.estimators.refit.losses import LOSSES, Loss
from sagenn.fitting import limits
from sagenn.fitting.batches import Batch
from sagenn.fitting.blocks import BlockBuilder
from sagenn.fitting.cache import allocate
from sagenn.fitting.custom_loss import LossFunction, custom_loss
from sagenn.fitting.width import MaxFeatures
from sagenn.head.copies import linear_at
from sagenn.head.features import Head, read_features, sums_device
from sagenn.head.find import find_head
from sagenn.rows.columns import Columns
from sagenn.rows.outcomes import class_indicators, outcomes_for
from sagenn.text import listing

# Blocks are large enough that each group's rows fill tiles, and small beside the cache.
_BLOCK_ROWS = 2**16
_BLOCK_VALUES = 2**23


class Encoder:
    """Runs a private copy of the model over batches, inside `evaluating`.

    `head`, and `loss` if it is a function, are settled by the first rows, as are any `doubts`.
    """

    def __init__(
        self,
        model: nn.Module,
        loss: str | LossFunction,
        head: str | None,
        batch_size: int | None,
        max_features: MaxFeatures,
    ) -> None:
        self.model, self.builder = model, BlockBuilder()
        self.head: Head | None = None
        self.loss = LOSSES[loss] if isinstance(loss, str) else Loss("custom", loss)
        self._head_name, self._batch_size = head, batch_size
        self._max_features, self._takes_classes = max_features, False
        self.doubts: list[str] = []

    def blocks(self, batches: Iterable[Batch]) -> Iterator[Block]:
        """Encode the batches, cutting large ones and joining small ones."""
        pending: list[Block] = []
        rows = 0
        for batch in filter(len, batches):
            if self.head is None:
                self._probe(batch)
            assert self.head is not None
            linear = linear_at(self.model, self.head.name)
            outcomes = self._outcomes(batch.rows.outcomes, linear.out_features)
            batch = Batch(batch.inputs, replace(batch.rows, outcomes=outcomes))
            width = linear.in_features + len(outcomes.names) + len(batch.rows.covariates.names)
            size = max(256, min(_BLOCK_ROWS, _BLOCK_VALUES // width))
            for start in range(0, len(batch), size):
                part = batch if len(batch) <= size else batch[start : start + size]
                pending.append(self.builder.block(part.rows, self._features(part, linear)))
                rows += len(part)
                if rows >= size:
                    yield _joined(pending)
                    pending, rows = [], 0
        if pending:
            yield _joined(pending)

    def _probe(self, batch: Batch) -> None:
        self.head = find_head(self.model, batch.inputs, self.loss.name, self._head_name)
        linear = linear_at(self.model, self.head.name)
        if self.loss.name == "custom":
            y = torch.tensor(batch.rows.outcomes.values[:2].astype(float)).to(sums_device(linear))
            self.loss, self._takes_classes = custom_loss(self.loss.of_rows, linear.out_features, y)
        most = 0 if self._max_features == "auto" else self._max_features or linear.in_features
        limits.check_head(linear.out_features, linear.in_features, self.loss.coupled, most)
        first, again = [
            read_features(self.model, self.head, batch.inputs[:4]).float() for _ in range(2)
        ]
        if not torch.allclose(first, again, rtol=0.02, atol=1e-3, equal_nan=True):
            self.doubts.append(
                "The model is random even in eval mode, so the fit is too. Look for dropout or "
                "noise that ignores self.training."
            )
        if batch.rows.outcomes.sorted_text:
            self.doubts.append(
                "y is text, so its classes were taken in alphabetical order "
                f"({listing(batch.rows.outcomes.names)}); a single output is for the last. If the "
                "model was trained in another order, pass a pd.Categorical."
            )

    def _outcomes(self, y: Columns, outputs: int) -> Columns:
        if self.loss.name != "custom":
            return outcomes_for(y, self.loss.name, outputs)
        return class_indicators(y, outputs) if self._takes_classes else y

    def _features(self, batch: Batch, linear: nn.Linear) -> torch.Tensor:
        assert self.head is not None
        features = allocate(
            (len(batch), linear.in_features), linear.weight.dtype, sums_device(linear)
        )
        start = 0
        for inputs in batch.inputs.batches(self._batch_size):
            features[start : start + len(inputs)] = read_features(self.model, self.head, inputs)
            start += len(inputs)
        return features


def _joined(blocks: list[Block]) -> Block:
    if len(blocks) == 1:
        return blocks[0]
    parts = zip(*(vars(block).values() for block in blocks), strict=True)
    return Block(*(None if part[0] is None else torch.cat(part) for part in parts))  # type: ignore[arg-type]
