"""Turning batches into blocks: the one place where the encoder runs on the source."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import torch
from torch import nn

from sagenn.estimators.block import Block
from sagenn.estimators.refit.losses import Loss
from sagenn.fitting import limits
from sagenn.fitting.batches import Batch
from sagenn.fitting.block_builder import BlockBuilder, joined, rows_per_block
from sagenn.fitting.cache import allocate
from sagenn.fitting.custom_loss import custom_loss
from sagenn.fitting.objective import Objective
from sagenn.fitting.width import MaxFeatures
from sagenn.head.features import Head, read_features, require_finite
from sagenn.head.find import find_head
from sagenn.head.inputs import Inputs
from sagenn.head.layer import layer_at
from sagenn.remarks import Remarks
from sagenn.rows.columns import Columns
from sagenn.rows.outcomes import class_indicators, outcomes_for, require_labels
from sagenn.text import listing

_LOSS_PROBE_ROWS = 8


class Encoder:
    """Runs a private copy of the model over batches, inside `evaluating`.

    Attributes:
        head, precision, remarks: Settled by the first rows.
        function: The user's loss function, in the form that those rows showed it to need.
    """

    def __init__(
        self,
        model: nn.Module,
        objective: Objective,
        head: str | None,
        batch_size: int | None,
        max_features: MaxFeatures,
    ) -> None:
        self.model, self.objective, self.builder = model, objective, BlockBuilder()
        self.head: Head | None = None
        self.function: Loss | None = None
        self.precision, self.remarks = 0.0, Remarks()
        self._head_name, self._batch_size = head, batch_size
        self._max_features, self._takes_classes = max_features, False

    def blocks(self, batches: Iterable[Batch]) -> Iterator[Block]:
        """Encode the batches, cutting large ones and joining small ones."""
        return joined(self._pieces(batches))

    def _pieces(self, batches: Iterable[Batch]) -> Iterator[Block]:
        for batch in filter(len, batches):
            head = self.head or self.probe(batch)
            layer = layer_at(self.model, head.name)
            outcomes = self._outcomes(batch.rows.outcomes, layer.outputs)
            inputs = batch.inputs.whole(batch.inputs.rows) if head.whole_batches else batch.inputs
            batch = replace(batch, inputs=inputs, rows=replace(batch.rows, outcomes=outcomes))
            width = layer.inputs + len(outcomes.names) + len(batch.rows.covariates.names)
            size = rows_per_block(width)
            for start in range(0, len(batch), size) if inputs.divisible else [0]:
                part = batch[start : start + size] if inputs.divisible else batch
                features = self._features(head, part.inputs)[: len(part)]
                yield self.builder.block(part.rows, features)

    def probe(self, batch: Batch) -> Head:
        """Find the head, and check all that one batch can show."""
        name, function = self.objective.name, self.objective.function
        head, dtype = find_head(self.model, batch.inputs, name, self._head_name, batch.ready_made)
        layer = layer_at(self.model, head.name)
        self.head, self.precision = head, max(self.precision, torch.finfo(dtype).eps)
        if function is not None:
            some_y = batch.rows.outcomes.values[:_LOSS_PROBE_ROWS].astype(float)
            y = torch.tensor(some_y).nan_to_num().to(layer.sums_device)
            self.function, self._takes_classes = custom_loss(function, layer.outputs, y)
        self._outcomes(batch.rows.outcomes, layer.outputs)
        loss = self.function or self.objective.loss(layer.outputs, layer.sums_device)
        most = 0 if self._max_features == "auto" else self._max_features or layer.inputs
        limits.check_head(layer.outputs, layer.inputs, loss.coupled, most)

        some = batch.inputs.whole(batch.inputs.rows) if head.whole_batches else batch.inputs[:4]
        first, again = [read_features(self.model, head, some).float() for _ in range(2)]
        if not torch.allclose(first, again, rtol=0.02, atol=1e-3, equal_nan=True):
            self.remarks.doubts.append(
                "The model is random even in eval mode, so the fit is too. Look for dropout or "
                "noise that ignores self.training."
            )
        if batch.rows.outcomes.sorted_text:
            self.remarks.doubts.append(
                "y is text, so its classes were taken in alphabetical order "
                f"({listing(batch.rows.outcomes.names)}); a single output is for the last. If the "
                "model was trained in another order, pass a pd.Categorical."
            )
        if dtype != layer.module.weight.dtype:
            self.remarks.notes.append(
                f"The model's forward turns autocast on, so the head is fitted only as finely as "
                f"{dtype} can follow."
            )
        return head

    def _outcomes(self, y: Columns, outputs: int) -> Columns:
        name = self.objective.name
        if name == "custom" or self.objective.is_weighted:
            require_labels(y)
        if name != "custom":
            return outcomes_for(y, name, outputs)
        return class_indicators(y, outputs) if self._takes_classes else y

    def _features(self, head: Head, inputs: Inputs) -> torch.Tensor:
        features, start = None, 0
        for part in inputs.batches(self._batch_size):
            found = read_features(self.model, head, part)
            if features is None:
                features = allocate((inputs.rows or 0, found.shape[1]), found.dtype, found.device)
            features[start : start + len(found)] = found
            start += len(found)
        assert features is not None
        require_finite(features, inputs)
        return features
