"""The engine, run on a torch model."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from sagenn.estimators.ranks import Ranks
from sagenn.estimators.refit.losses import LOSSES, Loss
from sagenn.estimators.source import Twin
from sagenn.fitting.batches import Batch
from sagenn.fitting.cache import DEFAULT_BYTES, BlockCache
from sagenn.fitting.encode import Encoder
from sagenn.fitting.head_fit import Given
from sagenn.fitting.objective import Objective
from sagenn.fitting.passes import Fitted, Passes
from sagenn.fitting.width import MaxFeatures, check_max_features
from sagenn.head.copies import copy_model, encoder_fingerprint, with_head
from sagenn.head.features import Head, evaluating, new_features
from sagenn.head.inputs import read_inputs
from sagenn.head.layer import layer_at, sums_device
from sagenn.progress import with_progress
from sagenn.remarks import Remarks


@dataclass(frozen=True)
class Network:
    """A private copy of the user's model, whose weights never change, and its fitted source."""

    model: nn.Module
    head: Head
    fitted: Fitted

    def with_values(self, values: Tensor) -> nn.Module:
        """A copy of the model with another head."""
        return with_head(self.model, self.head.name, self.head.own(values))

    def source_model(self) -> nn.Module:
        """A copy with the refitted head."""
        source = self.fitted.source
        return self.with_values(source.head_values(source.theta))

    def trained_model(self) -> nn.Module | None:
        """A copy with the head as it was trained, if that is known."""
        trained = self.fitted.source.trained
        return None if trained is None else self.with_values(trained.values)

    def features(self, inputs: object) -> Iterator[Tensor]:
        """What reaches the head for new rows, batch by batch."""
        return new_features(self.model, self.head, read_inputs(inputs)[0])


@dataclass(frozen=True)
class NetworkFit:
    """How to fit. `SummaryAdapter` explains the options.

    Attributes:
        precision: The epsilon of the mixed precision that the model will run in, if it will.
    """

    objective: Objective
    head: str | None = None
    max_features: MaxFeatures = "auto"
    min_active: float = 0.01
    cache_bytes: int = DEFAULT_BYTES
    distributed: bool = True
    precision: float = 0.0

    def __post_init__(self) -> None:
        if not 0 <= self.min_active < 1 or self.cache_bytes < 0:
            raise ValueError("min_active must be a share below 1, and cache_bytes not negative.")
        check_max_features(self.max_features)

    def encoder(self, model: nn.Module, batch_size: int | None = None) -> Encoder:
        """What runs a copy of the model."""
        encoder = Encoder(
            copy_model(model), self.objective, self.head, batch_size, self.max_features
        )
        encoder.precision = self.precision
        return encoder

    def run(
        self,
        model: nn.Module,
        batches: Iterable[Batch],
        variances: bool,
        batch_size: int | None = None,
        in_memory: bool = False,
    ) -> Network:
        """Fit. The encoder runs in the first pass only."""
        like = next(model.parameters())
        ranks, device = Ranks(self.distributed, like.device), sums_device(like)
        with torch.inference_mode(False), torch.no_grad():
            with ranks.together():
                encoder = self.encoder(model, batch_size)
            # As in DDP's own forward pass, rank zero's batch norm statistics are the model's.
            for buffer in encoder.model.buffers() if ranks.size > 1 else ():
                if buffer.is_floating_point():
                    buffer.copy_(ranks.first(buffer))
            with BlockCache(self.cache_bytes, borrowed=in_memory) as cache:
                with evaluating(encoder.model):
                    blocks = with_progress(
                        encoder.blocks(batches), "Reading", None, ranks.rank == 0
                    )
                    passes = Passes(blocks, encoder.builder, cache, ranks, variances, device)
                head = next(filter(None, ranks.gather(encoder.head)))
                fitted = self._fitted(passes, encoder, head)
            # A forward pass may change weights, as an Embedding with max_norm does.
            for used, original in zip(encoder.model.parameters(), model.parameters(), strict=True):
                used.copy_(original)
        return Network(encoder.model, head, fitted)

    def _fitted(self, passes: Passes, encoder: Encoder, head: Head) -> Fitted:
        ranks, objective = passes.ranks, self.objective
        _check_features(passes, encoder.model, head)
        given = _given(encoder, head, ranks)
        outputs = len(given.values)
        if objective.function is None:
            loss = objective.loss(outputs, given.values.device)
        else:  # A rank without rows never calls it.
            loss = encoder.function or Loss("custom", objective.function, outputs > 1)
        if any(ranks.gather(encoder.builder.missing_labels)):
            passes.complete_labels(given, loss, self.min_active, self.max_features)
        needs_twin = objective.is_weighted or (loss.link and not given.bias)
        twin = self._twin(passes, given) if needs_twin else None
        remarks = max(ranks.gather(encoder.remarks), key=lambda found: len(found.lines()))
        remarks += passes.remarks
        fit = passes.head_fit(given, loss, remarks)
        fit.check_loss()
        source = passes.refitted(fit, self.min_active, self.max_features, last=True)
        schema = passes.grouping.schema
        return Fitted(objective.name, schema, source, remarks, passes.quantiles, twin)

    def _twin(self, passes: Passes, given: Given) -> Twin:
        values, constant, loss = given.values, None, LOSSES[self.objective.name]
        shift = self.objective.class_weights(len(values), values.device).log()
        if not given.bias:
            features = passes.head_fit(given, loss, Remarks()).features(self.min_active)
            constant = features.constant(passes.grouping.totals.effective_rows)
            values = pad(values, (1, 0))
        values = values - pad(shift[:, None], (0, values.shape[1] - 1))
        fit = passes.head_fit(replace(given, values=values, bias=True), loss, Remarks())
        source = passes.refitted(fit, self.min_active, self.max_features, last=False)
        return Twin(source, constant, shift)


def _given(encoder: Encoder, head: Head, ranks: Ranks) -> Given:
    layer = layer_at(encoder.model, head.name)
    values = layer.read().to(layer.sums_device).double()
    # A head that is not finite is as good as untrained.
    values = ranks.first(values if values.isfinite().all() else torch.zeros_like(values))
    hidden = len(list(encoder.model.parameters())) > len(list(layer.module.parameters()))
    precision = max(ranks.gather(encoder.precision))
    return Given(
        head.acting(values), layer.has_bias, layer.outputs * head.has_offset, precision, hidden
    )


def _check_features(passes: Passes, model: nn.Module, head: Head) -> None:
    if not passes.grouping.totals.covariance.isfinite().all():
        raise ValueError(
            "The features that reach the head are NaN, infinite or too large to square. Check "
            "the inputs, and that training did not diverge (are the model's weights finite?)."
        )
    ranks = passes.ranks
    if ranks.size > 1 and len(set(ranks.gather(encoder_fingerprint(model, head.name)))) > 1:
        raise ValueError(
            "The ranks hold different encoders, so their sums cannot be merged. Load the same "
            "weights and buffers (batch norm statistics too) on every rank."
        )
