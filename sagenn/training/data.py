"""The LightningDataModule for source rows that fit in memory."""

from collections.abc import Iterator
from typing import Any

import torch
from lightning.pytorch import LightningDataModule, Trainer
from torch import Tensor

from sagenn.training.settings import TrainerSettings

_FEWEST_STEPS = 8
_VALIDATION_BATCH = 8192


class SourceData(LightningDataModule):
    """Splits the source for training and validation. The refit then uses all of its rows.

    Args:
        y: (rows, outputs) the outcomes to train on.
        arguments: The other arguments of `SummaryAdapter.fit`, as pandas objects.
    """

    def __init__(
        self,
        inputs: Tensor,
        y: Tensor,
        arguments: dict[str, Any],
        settings: TrainerSettings,
        seed: int,
    ) -> None:
        super().__init__()
        self.inputs, self.y, self.arguments, self.seed = inputs, y, arguments, seed
        order = torch.randperm(len(y), generator=torch.Generator().manual_seed(seed))
        held_out = min(max(1, round(settings.validation_share * len(y))), len(y) - 1)
        self.validation_rows, self.training_rows = order[:held_out], order[held_out:]
        self.steps = max(len(self.training_rows) // settings.batch_size, _FEWEST_STEPS)

    def train_dataloader(self) -> "_Epochs":
        """Batches cut straight from the tensors, which is far quicker than a DataLoader."""
        assert self.trainer is not None
        return _Epochs(self, self.trainer)

    def val_dataloader(self) -> "_Validation":
        """All the validation rows, on every rank."""
        return _Validation(
            [
                (self.inputs[rows], self.y[rows])
                for rows in self.validation_rows.split(_VALIDATION_BATCH)
            ]
        )

    def refit_batches(self, trainer: Trainer) -> list[dict[str, Any]]:
        """This rank's shard of the source, for `FreezeAndRefit`."""
        shard = slice(trainer.global_rank, None, trainer.world_size)
        rest = {name: part.iloc[shard] for name, part in self.arguments.items() if part is not None}
        return [{"inputs": self.inputs[shard], **rest}]


class _Epochs:
    """The order depends on the seed and the epoch alone, so a resumed run repeats it."""

    def __init__(self, data: SourceData, trainer: Trainer) -> None:
        self._data, self._trainer = data, trainer

    def __len__(self) -> int:
        return max(
            1, min(self._data.steps, len(self._data.training_rows) // self._trainer.world_size)
        )

    def __iter__(self) -> Iterator[tuple[Tensor, Tensor]]:
        data, trainer = self._data, self._trainer
        generator = torch.Generator().manual_seed(data.seed * 100_003 + trainer.current_epoch + 1)
        order = data.training_rows[torch.randperm(len(data.training_rows), generator=generator)]
        for batch in order.tensor_split(len(self)):
            rows = batch[trainer.global_rank % len(batch) :: trainer.world_size]
            yield data.inputs[rows], data.y[rows]


class _Validation:
    """Lightning would take a plain list for several loaders."""

    def __init__(self, batches: list[tuple[Tensor, Tensor]]) -> None:
        self._batches = batches

    def __len__(self) -> int:
        return len(self._batches)

    def __iter__(self) -> Iterator[tuple[Tensor, Tensor]]:
        return iter(self._batches)
