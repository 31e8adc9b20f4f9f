"""One progress bar, and none of the framework's own output."""

import logging
import warnings
from typing import Any

from lightning.pytorch import Callback, LightningModule, Trainer
from tqdm import tqdm


def silence_lightning() -> None:
    """Hide its tips and notices in this process. Errors still show."""
    for name in (
        "lightning",
        "lightning.pytorch",
        "lightning.fabric",
        "torch.multiprocessing.spawn",
    ):
        logging.getLogger(name).setLevel(logging.ERROR)
    warnings.filterwarnings("ignore", module=r"(lightning|torch)\b")


class EpochBar(Callback):
    """Shows the epochs and the validation loss."""

    def __init__(self, shown: bool) -> None:
        self._shown = shown
        self._bar: tqdm[Any] | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Being unpickled is the first that a spawned process hears of us, before any notices.
        silence_lightning()
        warnings.simplefilter("ignore")
        vars(self).update(state)

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        """Open the bar."""
        self._bar = tqdm(
            desc="Training",
            initial=trainer.current_epoch,
            total=trainer.max_epochs,
            unit="epoch",
            mininterval=0.5,
            leave=False,
            disable=not (self._shown and trainer.is_global_zero),
        )

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        """Advance it."""
        assert self._bar is not None
        self._bar.set_postfix(
            validation_loss=float(trainer.callback_metrics.get("val_loss", 0)), refresh=False
        )
        self._bar.update()

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        """Close it."""
        if self._bar is not None:
            self._bar.close()

    def on_exception(
        self, trainer: Trainer, pl_module: LightningModule, exception: BaseException
    ) -> None:
        """Close it, so that the message has a line of its own."""
        self.on_train_end(trainer, pl_module)
