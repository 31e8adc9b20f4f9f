"""The weights that a training run counts as its best."""

import math
from typing import Any

from lightning.pytorch import LightningModule, Trainer
from lightning.pytorch.callbacks import StochasticWeightAveraging
from torch import Tensor


class BestWeights:
    """Those of the best checkpoint. With none, a copy is kept by the metric of `EarlyStopping`.

    Attributes:
        kept: That copy, and its value of the metric.
    """

    def __init__(self) -> None:
        self.kept: dict[str, Any] = {}
        self._validated: dict[str, Any] | None = None

    def before_validation(self, trainer: Trainer, module: LightningModule) -> None:
        """Copy the weights that are about to be validated, which may be an average."""
        if _watcher(trainer) is not None:
            self._validated = _copy(module)

    def consider(self, trainer: Trainer, module: LightningModule) -> None:
        """Keep the weights that the metric's latest value is of, if it is the best so far."""
        watcher, weights, self._validated = _watcher(trainer), self._validated, None
        if watcher is None or watcher.monitor not in trainer.callback_metrics:
            return
        value = float(trainer.callback_metrics[watcher.monitor])
        value = trainer.strategy.broadcast(value if watcher.mode == "min" else -value)
        if value < self.kept.get("value", math.inf):
            self.kept = {"value": value, "weights": weights or _copy(module)}

    def restore(self, trainer: Trainer, module: LightningModule) -> None:
        """Load them. After stochastic weight averaging, the average is what was wanted."""
        if any(isinstance(c, StochasticWeightAveraging) for c in trainer.callbacks):  # type: ignore[attr-defined]
            return
        weights, checkpoint = self.kept.get("weights"), _checkpoint(trainer)
        if checkpoint is not None:
            if (
                trainer.is_global_zero and checkpoint.best_model_path
            ):  # Only it is sure to have the file.
                stored = trainer.strategy.checkpoint_io.load_checkpoint(
                    checkpoint.best_model_path, weights_only=False
                )
                module.on_load_checkpoint(stored)  # It may put back what was left out on saving.
                weights = stored["state_dict"]
            weights = trainer.strategy.broadcast(weights)
        if weights:
            module.load_state_dict(weights, strict=module.strict_loading)


def _checkpoint(trainer: Trainer) -> Any:
    saving = (c for c in trainer.checkpoint_callbacks if getattr(c, "save_top_k", 0))
    return next((c for c in saving if getattr(c, "monitor", None)), None)


def _watcher(trainer: Trainer) -> Any:
    watchers: list[Any] = [*trainer.checkpoint_callbacks, *trainer.early_stopping_callbacks]
    found = next((watcher for watcher in watchers if getattr(watcher, "monitor", None)), None)
    return found if _checkpoint(trainer) is None else None


def _copy(module: LightningModule) -> dict[str, Any]:
    return {
        name: part.detach().to("cpu", copy=True) if isinstance(part, Tensor) else part
        for name, part in module.state_dict().items()
    }
