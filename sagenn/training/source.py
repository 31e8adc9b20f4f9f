"""Training a source model and fitting its adapter."""

import re
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.callbacks import EarlyStopping, ModelCheckpoint
from lightning.pytorch.plugins import TorchCheckpointIO
from torch import Tensor, nn
from torch.multiprocessing.spawn import ProcessRaisedException

from sagenn.adapter import SummaryAdapter
from sagenn.estimators.refit.losses import LOSSES
from sagenn.files.atomic import replacing
from sagenn.training.callback import FreezeAndRefit
from sagenn.training.console import EpochBar, silence_lightning
from sagenn.training.data import SourceData
from sagenn.training.devices import placement
from sagenn.training.module import DivergedError, SourceModule
from sagenn.training.scores import score
from sagenn.training.settings import ModelSettings, TrainerSettings, build_network

CHECKPOINT = "last.ckpt"
_PROBE_ROWS = 8192


class _AtomicCheckpoints(TorchCheckpointIO):
    def save_checkpoint(
        self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None
    ) -> None:
        with replacing(path) as temporary:
            torch.save(checkpoint, temporary)


class _RefitInUnits(FreezeAndRefit):
    """For a network trained on (y - centre) / scale: first puts its head in the outcome's units."""

    def __init__(self, units: tuple[Tensor, Tensor], *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._units = units

    @torch.no_grad()
    def _restore(self, module: LightningModule) -> None:
        super()._restore(module)
        head = [layer for layer in module.modules() if isinstance(layer, nn.Linear)][-1]
        centre, scale = (part.to(head.bias) for part in self._units)
        head.weight.mul_(scale[:, None])
        head.bias.mul_(scale).add_(centre)


@dataclass(frozen=True)
class SourceTraining:
    """How to train. With a `folder`, training shows its progress and can be resumed from there."""

    model: ModelSettings
    trainer: TrainerSettings
    loss: str
    variances: bool
    seed: int
    folder: Path | None = None

    def fit(self, inputs: Tensor, y: Tensor, arguments: dict[str, Any]) -> SummaryAdapter:
        """Train on `y`, of shape (rows, outputs), and fit the adapter with `arguments`."""
        where = placement(self.trainer)
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(self.seed)
            network = build_network([inputs.shape[1], *self.model.hidden, y.shape[1]])
        if isinstance(network, nn.Linear):  # The refit is all the training that it needs.
            nn.init.zeros_(network.weight)
            nn.init.zeros_(network.bias)
            adapter = SummaryAdapter(network, self.loss, max_features=None, distributed=False)
            return adapter.fit(inputs, **arguments, variances=self.variances)
        if self.folder is None and where["strategy"] != "auto":
            raise ValueError("A benchmark trains on one device. Leave trainer=ddp out.")

        centre, scale = torch.zeros_like(y[0]), torch.ones_like(y[0])
        if self.loss == "squared":
            centre, scale = y.mean(0), y.std(0).clamp(min=1e-30)
            y = (y - centre) / scale
        assert isinstance(network, nn.Sequential)
        head, link = network[-1], LOSSES[self.loss].link
        assert isinstance(head, nn.Linear) and link is not None
        head.bias.data.copy_(LOSSES[self.loss].outputs_for(link.clamp(y.mean(0), 1e-6)))
        data = SourceData(inputs, y.float(), arguments, self.trainer, self.seed)
        with torch.no_grad():
            held_out = data.validation_rows
            untrained = float(score(self.loss, network(inputs[held_out]), y[held_out]))
        module = SourceModule(network, self.loss, self.model, untrained)
        adapter = self._train(module, data, where, (centre, scale))
        fitted = adapter.source_model
        with torch.no_grad():
            outputs = fitted(inputs[:_PROBE_ROWS].to(next(fitted.parameters())))
        if (outputs == outputs[0]).all() and inputs[:_PROBE_ROWS].std(0).any():
            raise DivergedError("no hidden unit is left that responds to the inputs")
        return adapter

    def _train(
        self,
        module: SourceModule,
        data: SourceData,
        where: dict[str, Any],
        units: tuple[Tensor, Tensor],
    ) -> SummaryAdapter:
        silence_lightning()
        saved = (
            self.folder / "adapter.pt" if self.folder and where["strategy"] == "ddp_spawn" else None
        )
        refit = _RefitInUnits(
            units,
            data.refit_batches,
            self.loss,
            model="network",
            variances=self.variances,
            max_features=self.model.max_features,
            min_active=self.model.min_active,
            path=saved,
        )
        stopping = EarlyStopping("val_loss", patience=self.trainer.patience, check_finite=False)
        callbacks: list[Callback] = [EpochBar(shown=self.folder is not None), stopping, refit]
        resume = None
        if self.folder:
            name = Path(CHECKPOINT).stem
            callbacks.append(
                ModelCheckpoint(
                    self.folder, name, enable_version_counter=False, save_on_train_epoch_end=True
                )
            )
            resume = self.folder / CHECKPOINT if (self.folder / CHECKPOINT).exists() else None
        trainer = Trainer(
            **where,
            precision=self.trainer.precision,  # type: ignore[arg-type]
            max_epochs=self.trainer.max_epochs,
            callbacks=callbacks,
            plugins=[_AtomicCheckpoints()],
            logger=False,
            enable_checkpointing=self.folder is not None,
            enable_progress_bar=False,
            enable_model_summary=False,
            num_sanity_val_steps=0,
            use_distributed_sampler=False,
        )
        try:
            trainer.fit(module, data, ckpt_path=resume, weights_only=True)
        except ProcessRaisedException as error:
            print(file=sys.stderr)  # Rank zero may have been stopped before it closed its bar.
            if found := re.search(r"(?:ValueError|DivergedError): (.*)\s*$", str(error)):
                raise ValueError(found[1]) from error
            raise
        return SummaryAdapter.load(saved, module.network) if saved else refit.adapter
