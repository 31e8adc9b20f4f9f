"""`FreezeAndRefit`: fit a `SummaryAdapter` when training ends."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import Callback, LightningModule, Trainer, strategies
from lightning.pytorch.utilities import move_data_to_device
from torch import nn

from sagenn.adapters.network import SummaryAdapter, adapter_for
from sagenn.estimators.ranks import Ranks
from sagenn.estimators.source import Source
from sagenn.fitting.batches import read_batch, read_batches
from sagenn.fitting.custom_loss import LossFunction
from sagenn.fitting.network import Network, NetworkFit
from sagenn.fitting.objective import read_objective
from sagenn.fitting.refit_check import refit_is_worse
from sagenn.fitting.width import MaxFeatures
from sagenn.head.copies import unwrap
from sagenn.head.features import evaluating
from sagenn.head.find import head_name
from sagenn.training.best import BestWeights
from sagenn.training.loaders import each_row_once, through_hooks

Batches = Iterable[Any]

_SHARDED = strategies.FSDPStrategy | strategies.DeepSpeedStrategy | strategies.ModelParallelStrategy
_MIXED = {"bf16-mixed": torch.bfloat16, "16-mixed": torch.float16}
_COMPARED_BATCHES = 100


class FreezeAndRefit(Callback):
    """When training ends: restores the best weights, holds the encoder fixed, refits the head.

    The best weights are those of the best checkpoint or, with none, of the best value of the metric
    that `EarlyStopping` monitors; otherwise the last ones. The module is left with those weights
    and the refitted head, unless that is clearly worse than its own on the validation batches.

    Args:
        batches: The source: by default the training loader, with each row once. "validation" is
            the validation loader. It may also be any other loader, or a function of the trainer
            that returns one. With several processes, that must be this rank's shard.
        loss, head, max_features, min_active: As for `SummaryAdapter`.
        to_batch: Turns a batch, as `training_step` gets it, into the dict that
            `SummaryAdapter.fit_batches` needs, if it is not one.
        model: The dotted name of the submodule to adapt. By default the module itself.
        variances: Also use the SDs of tables that report them.
        path: Where rank zero saves the adapter. With `ddp_spawn` it is the only way to get it.
    """

    def __init__(
        self,
        batches: Batches | Callable[[Trainer], Batches] | str | None = None,
        loss: str | LossFunction = "squared",
        head: str | nn.Module | None = None,
        *,
        to_batch: Callable[[Any], Mapping[str, Any]] | None = None,
        model: str = "",
        variances: bool = False,
        max_features: MaxFeatures = "auto",
        min_active: float = 0.01,
        path: str | PathLike[str] | None = None,
    ) -> None:
        if isinstance(batches, str) and batches != "validation":
            raise ValueError(f"batches is {batches!r}. Pass a loader, or 'validation'.")
        self._batches, self._to_batch, self._variances = batches, to_batch, variances
        self._loss, self._head, self._model, self._path = loss, head, model, path
        self._max_features, self._min_active = max_features, min_active
        self._reset()

    def _reset(self) -> None:
        self._best, self._checked = BestWeights(), False
        self._adapter: SummaryAdapter | None = None
        self._network: Network | None = None
        self._epoch_length = 0
        # Whether the batches to fit on are like the training batches, and so need their hooks.
        self._like_training = self._to_batch is not None or self._batches in (None, "validation")

    @property
    def adapter(self) -> SummaryAdapter:
        """The fitted adapter, once `Trainer.fit` has returned."""
        if self._adapter is None:
            raise ValueError(
                "There is no adapter in this process: training has not finished, or it ran in "
                "spawned processes. For those, pass path= and use SummaryAdapter.load."
            )
        return self._adapter

    def state_dict(self) -> dict[str, Any]:
        """What must survive a resumed run."""
        return self._best.kept | {"epoch_length": self._epoch_length}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        """Take that from a checkpoint."""
        self._best.kept = dict(state_dict)
        self._epoch_length = self._best.kept.pop("epoch_length", 0)

    def setup(self, trainer: Trainer, pl_module: LightningModule, stage: str) -> None:
        """Go last among the callbacks, so that any which averages weights has done so."""
        if stage != "fit":
            return
        if isinstance(trainer.strategy, _SHARDED):
            raise ValueError(
                f"FreezeAndRefit needs the whole model on each rank, and "
                f"{type(trainer.strategy).__name__} shards it. Train without the callback, load "
                "the checkpoint into a plain model, and call SummaryAdapter(model).fit_batches."
            )
        self._reset()
        trainer.callbacks = sorted(trainer.callbacks, key=lambda other: other is self)  # type: ignore[attr-defined]

    def on_train_batch_start(
        self, trainer: Trainer, pl_module: LightningModule, batch: Any, batch_idx: int
    ) -> None:
        """On the first batch, try all that could fail after hours of training."""
        self._epoch_length = max(self._epoch_length, batch_idx + 1)
        if self._checked:
            return
        self._checked = True
        self._like_training |= isinstance(batch, Mapping) and "inputs" in batch
        plan = self._plan(pl_module)
        if self._path is not None and Path(self._path).is_dir():
            raise ValueError(f"path is {self._path}, which is a folder. Give a file's name.")
        with torch.random.fork_rng(devices=[]):  # Training must go as it would without this.
            first = [self._converted(move_data_to_device(batch, "cpu"))]
            if self._batches is not None:  # One that can be read only once is not looked at.
                first = (
                    []
                    if isinstance(self._batches, Iterator)
                    else [*islice(self._source(trainer), 1)]
                )
            encoder = plan.encoder(unwrap(self._submodule(pl_module)))
            with evaluating(encoder.model):
                for rows in read_batches(first, read_batch):
                    encoder.probe(rows)

    def on_validation_epoch_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        """See `BestWeights`."""
        if trainer.state.fn == "fit" and not trainer.sanity_checking:
            self._best.before_validation(trainer, pl_module)

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        """Remember the weights if they are the best so far."""
        if trainer.state.fn == "fit" and not trainer.sanity_checking:
            self._best.consider(trainer, pl_module)

    def on_train_epoch_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        """The same for the last epoch, whose own end came before the module logged its metrics."""
        self._best.consider(trainer, pl_module)

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        """Restore, refit and save, while the model is still on its device."""
        self._best.consider(trainer, pl_module)
        self._restore(trainer, pl_module)
        model, plan = unwrap(self._submodule(pl_module)), self._plan(pl_module, _rounding(trainer))
        network = plan.run(model, read_batches(self._source(trainer), read_batch), self._variances)
        network.model.eval()  # The results are for predicting, and the module is mid-training.
        remarks = network.fitted.remarks
        if self._batches is None and _is_limited(trainer):
            remarks.notes.append(
                "The source is as many batches as limit_train_batches allows in an epoch. To fit "
                "on all rows, pass the loader as batches=."
            )
        doubts = self._against_the_refit(trainer, pl_module, network.fitted.source)
        remarks.doubts += doubts
        remarks.warn()
        # With rank zero's buffers, so that the module matches the adapter.
        kept = network.trained_model() if doubts else network.source_model()
        assert kept is not None
        model.load_state_dict(kept.state_dict())
        self._adapter, self._network = adapter_for(model, plan, network), network
        if self._path is not None and trainer.is_global_zero:
            self._adapter.save(self._path)

    def on_fit_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        """A run resumed after its last epoch never reaches `on_train_end`."""
        if self._adapter is None:
            self.on_train_end(trainer, pl_module)

    def _restore(self, trainer: Trainer, module: LightningModule) -> None:
        self._best.restore(trainer, module)

    def _source(self, trainer: Trainer) -> Iterator[Mapping[str, Any]]:
        given = self._batches(trainer) if callable(self._batches) else self._batches
        if given is None:
            return self._read(trainer, trainer.train_dataloader, self._limit(trainer))
        if isinstance(given, str):
            if not (loaders := _validation_loaders(trainer)):
                raise ValueError("batches='validation', but the trainer has no validation loader.")
            return (batch for loader in loaders for batch in self._read(trainer, loader, None))
        return self._read(
            trainer, _Single(given) if isinstance(given, list | tuple) else given, None
        )

    def _read(
        self, trainer: Trainer, loaders: Any, most: int | None
    ) -> Iterator[Mapping[str, Any]]:
        for batch in each_row_once(loaders, trainer, most):
            yield self._converted(through_hooks(trainer, batch) if self._like_training else batch)

    def _limit(self, trainer: Trainer) -> int | None:
        """A stream may be endless, so no more is read than training read in an epoch."""
        if trainer.num_training_batches == math.inf:
            return self._epoch_length or None
        return int(trainer.num_training_batches) if _is_limited(trainer) else None

    def _converted(self, batch: Any) -> Any:
        if self._to_batch is not None:
            return self._to_batch(batch)
        if self._batches is None and not (isinstance(batch, Mapping) and "inputs" in batch):
            found = (
                f"the keys {list(batch)}" if isinstance(batch, Mapping) else type(batch).__name__
            )
            raise ValueError(
                "FreezeAndRefit needs batches that are dicts with 'inputs' and 'y', but the "
                f"training loader gives {found}. Pass to_batch= to convert them, or batches= for "
                "another loader."
            )
        return batch

    def _against_the_refit(
        self, trainer: Trainer, module: LightningModule, source: Source
    ) -> list[str]:
        """Compare the two heads in training's precision, on held-out batches if there are any."""
        held_out, which = [], "validation"
        with suppress(Exception):  # Validation batches may have another form than to_batch takes.
            for loader in _validation_loaders(trainer)[:1] if self._like_training else ():
                held_out = [*map(read_batch, self._read(trainer, loader, _COMPARED_BATCHES))]
        ranks = Ranks(device=module.device)
        if not all(ranks.gather(bool(held_out))):
            if not _rounding(trainer) or isinstance(self._batches, Iterator):
                return []  # In full precision, the refit is the best head for these rows.
            held_out = [*read_batches(islice(self._source(trainer), _COMPARED_BATCHES), read_batch)]
            which = "source"
        precision = trainer.precision_plugin.forward_context()
        encoder = self._plan(module).encoder(unwrap(self._submodule(module)))
        if not (worse := refit_is_worse(encoder, source, held_out, precision, ranks)):
            return []
        return [
            f"The refitted head is worse than the trained one on the {which} batches (loss "
            f"{worse[1]:.4g} against {worse[0]:.4g}), so the module keeps its own. SAGE steps "
            "from the refit; use method='hybrid', or fit on held-out rows with batches=."
        ]

    def _submodule(self, module: LightningModule) -> nn.Module:
        try:
            return module.get_submodule(self._model)
        except AttributeError:
            raise ValueError(
                f"The module has no submodule {self._model!r}. Correct model=."
            ) from None

    def _plan(self, module: LightningModule, precision: float = 0.0) -> NetworkFit:
        objective, head = read_objective(self._loss), head_name(self._submodule(module), self._head)
        return NetworkFit(
            objective, head, self._max_features, self._min_active, precision=precision
        )


class _Single:
    """Lightning would take a list of batches for several loaders."""

    def __init__(self, batches: Iterable[Any]) -> None:
        self._batches = batches

    def __iter__(self) -> Iterator[Any]:
        return iter(self._batches)


def _is_limited(trainer: Trainer) -> bool:
    return trainer.limit_train_batches != 1.0 or isinstance(trainer.limit_train_batches, int)


def _validation_loaders(trainer: Trainer) -> list[Any]:
    loaders = trainer.val_dataloaders if trainer.enable_validation else None
    if isinstance(loaders, Mapping | list | tuple):
        return list(loaders.values() if isinstance(loaders, Mapping) else loaders)
    return [] if loaders is None else [loaders]


def _rounding(trainer: Trainer) -> float:
    """The epsilon of the matrix products that the module runs in, if it is above its dtype's."""
    if trainer.precision in _MIXED:
        return torch.finfo(_MIXED[trainer.precision]).eps
    on_cuda = trainer.strategy.root_device.type == "cuda"
    return 2.0**-10 if on_cuda and torch.get_float32_matmul_precision() != "highest" else 0.0
