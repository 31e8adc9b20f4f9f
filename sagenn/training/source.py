"""Training a source model and fitting its adapter."""

import re
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import Callback, Trainer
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


class _AtomicCheckpoints(TorchCheckpointIO):
    def save_checkpoint(
        self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None
    ) -> None:
        with replacing(path) as temporary:
            torch.save(checkpoint, temporary)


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
            adapter = SummaryAdapter(network, self.loss, distributed=False)
            return adapter.fit(inputs, **arguments, variances=self.variances)
        if self.folder is None and where["strategy"] != "auto":
            raise ValueError("A benchmark trains on one device. Leave trainer=ddp out.")

        # The refit replaces the head, so training may use whatever scale suits it.
        if self.loss == "squared":
            y = (y - y.mean(0)) / y.std(0).clamp(min=1e-30)
        assert isinstance(network, nn.Sequential)
        head, link = network[-1], LOSSES[self.loss].link
        assert isinstance(head, nn.Linear) and link is not None
        head.bias.data.copy_(LOSSES[self.loss].outputs_for(link.clamp(y.mean(0), 1e-6)))
        data = SourceData(inputs, y.float(), arguments, self.trainer, self.seed)
        with torch.no_grad():
            held_out = data.validation_rows
            untrained = float(score(self.loss, network(inputs[held_out]), y[held_out]))
        adapter = self._train(SourceModule(network, self.loss, self.model, untrained), data, where)
        if adapter._fitted()[1].source.theta.shape[1] == 1 and inputs.std(0).any():
            raise DivergedError("no hidden unit is left that responds to the inputs")
        return adapter

    def _train(
        self, module: SourceModule, data: SourceData, where: dict[str, Any]
    ) -> SummaryAdapter:
        silence_lightning()
        saved = (
            self.folder / "adapter.pt" if self.folder and where["strategy"] == "ddp_spawn" else None
        )
        refit = FreezeAndRefit(
            data.refit_batches,
            self.loss,
            model="network",
            variances=self.variances,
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
