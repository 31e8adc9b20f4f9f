"""Training the source network with Lightning."""

import re
import sys
from pathlib import Path
from typing import Any

import torch
from lightning.fabric.plugins.environments import LightningEnvironment
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.callbacks import EarlyStopping, ModelCheckpoint
from lightning.pytorch.loggers import CSVLogger, Logger, TensorBoardLogger
from lightning.pytorch.plugins import TorchCheckpointIO
from torch import Tensor, nn
from torch.multiprocessing.spawn import ProcessRaisedException

from sagenn.estimators.refit.losses import LOSSES
from sagenn.files.atomic import replacing
from sagenn.fitting.network import Network
from sagenn.fitting.storage import load_network
from sagenn.training.callback import FreezeAndRefit
from sagenn.training.console import EpochBar, silence_lightning
from sagenn.training.data import SourceData
from sagenn.training.devices import launcher
from sagenn.training.module import DivergedError, SourceModule
from sagenn.training.scores import score
from sagenn.training.settings import CHECKPOINT, Plan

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

    @property
    def network(self) -> Network:
        """The engine's own result."""
        assert self._network is not None
        return self._network

    @torch.no_grad()
    def _restore(self, trainer: Trainer, module: LightningModule) -> None:
        super()._restore(trainer, module)
        head = [layer for layer in module.modules() if isinstance(layer, nn.Linear)][-1]
        centre, scale = (part.to(head.bias) for part in self._units)
        head.weight.mul_(scale[:, None])
        head.bias.mul_(scale).add_(centre)


def train_network(
    plan: Plan,
    network: nn.Module,
    inputs: Tensor,
    y: Tensor,
    arguments: dict[str, Any],
    where: dict[str, Any],
) -> Network:
    """Train `network`, with Lightning placed by `where`, and fit its adapter."""
    centre, scale = torch.zeros_like(y[0]), torch.ones_like(y[0])
    if plan.loss == "squared":
        centre, scale = y.mean(0), y.std(0).clamp(min=1e-30)
        y = (y - centre) / scale
    assert isinstance(network, nn.Sequential)
    head, link = network[-1], LOSSES[plan.loss].link
    assert isinstance(head, nn.Linear) and link is not None
    head.bias.data.copy_(LOSSES[plan.loss].outputs_for(link.clamp(y.mean(0), 1e-6)))
    data = SourceData(inputs, y.float(), arguments, plan.trainer, plan.seed)
    with torch.no_grad():
        held_out = data.validation_rows
        untrained = float(score(plan.loss, network(inputs[held_out]), y[held_out]))
    module = SourceModule(network, plan.loss, plan.model, untrained)
    trained = _run_trainer(plan, module, data, where, (centre, scale))
    fitted = trained.source_model()
    with torch.no_grad():
        outputs = fitted(inputs[:_PROBE_ROWS].to(next(fitted.parameters())))
    if (outputs == outputs[0]).all() and inputs[:_PROBE_ROWS].std(0).any():
        raise DivergedError("no hidden unit is left that responds to the inputs")
    return trained


def _run_trainer(
    plan: Plan,
    module: SourceModule,
    data: SourceData,
    where: dict[str, Any],
    units: tuple[Tensor, Tensor],
) -> Network:
    """Train, and fit the adapter. `units` put the head back in the outcome's."""
    silence_lightning()
    saved = plan.folder / "adapter.pt" if plan.folder and where["strategy"] == "ddp_spawn" else None
    refit = _RefitInUnits(
        units,
        data.refit_batches,
        plan.loss,
        model="network",
        variances=plan.variances,
        max_features=plan.model.max_features,
        min_active=plan.model.min_active,
        path=saved,
    )
    stopping = EarlyStopping("val_loss", patience=plan.trainer.patience, check_finite=False)
    callbacks: list[Callback] = [EpochBar(shown=plan.folder is not None), stopping, refit]
    resume = None
    if plan.folder:
        name = Path(CHECKPOINT).stem
        callbacks.append(
            ModelCheckpoint(
                plan.folder, name, enable_version_counter=False, save_on_train_epoch_end=True
            )
        )
        resume = plan.folder / CHECKPOINT if (plan.folder / CHECKPOINT).exists() else None
    trainer = Trainer(
        **where,
        precision=plan.trainer.precision,  # type: ignore[arg-type]
        max_epochs=plan.trainer.max_epochs,
        callbacks=callbacks,
        # Left to itself, Lightning takes any SLURM job for one that srun started.
        plugins=[_AtomicCheckpoints(), launcher() or LightningEnvironment()],
        logger=_logger(plan),
        log_every_n_steps=8,
        enable_checkpointing=plan.folder is not None,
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
    return load_network(saved, module.network) if saved else refit.network


def _logger(plan: Plan) -> Logger | bool:
    if plan.folder is None or plan.logger == "none":
        return False
    kind = CSVLogger if plan.logger == "csv" else TensorBoardLogger
    return kind(plan.folder.parent, name="logs", version="")
