"""The passes over the source, from the first batch to a `Fitted`."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import torch
from torch import Tensor
from torch.nn.functional import pad
from tqdm.auto import tqdm

from sagenn.estimators.block import Block
from sagenn.estimators.moments.first_pass import TotalsSum
from sagenn.estimators.moments.gradients import GradientSum
from sagenn.estimators.moments.groups import GradientMoments, GroupMoments
from sagenn.estimators.moments.quantiles import QuantileSum
from sagenn.estimators.moments.third_pass import PredictionMoments, PredictionPass
from sagenn.estimators.ranks import Ranks
from sagenn.estimators.refit.basis import Basis
from sagenn.estimators.refit.losses import LOSSES, Loss
from sagenn.estimators.sage.projection import prepare
from sagenn.estimators.source import Source, Twin, head_values, outputs_of
from sagenn.fitting import limits
from sagenn.fitting.batches import Batch
from sagenn.fitting.cache import BlockCache
from sagenn.fitting.encode import Encoder
from sagenn.fitting.grouping import Grouping, settle_groups
from sagenn.fitting.head_fit import Given, HeadFit
from sagenn.fitting.missing import completed, recorded_shares
from sagenn.fitting.width import MaxFeatures
from sagenn.head.copies import encoder_fingerprint
from sagenn.head.features import Head, evaluating
from sagenn.head.layer import layer_at
from sagenn.remarks import Remarks
from sagenn.rows.schema import Schema
from sagenn.text import counted

_SECONDS_BEFORE_PROGRESS = 3


@dataclass(frozen=True)
class Fitted:
    """A fitted adapter's whole state, apart from the model.

    Attributes:
        loss: A name, or "custom".
        quantiles: As from `QuantileSum`. None in a file that was saved without them.
        twin: What the hybrid uses in place of `source`, if the head has no bias or has class
            weights, or is one on another model's predictions.
    """

    loss: str
    head: Head
    schema: Schema
    source: Source
    remarks: Remarks
    quantiles: Tensor | None
    twin: Twin | None


class Passes:
    """One fit. The encoder runs in the first pass only; the others read the cache."""

    def __init__(
        self,
        encoder: Encoder,
        cache: BlockCache,
        ranks: Ranks,
        min_active: float,
        max_features: MaxFeatures,
    ) -> None:
        self._encoder, self._cache, self._ranks = encoder, cache, ranks
        self._min_active, self._max_features = min_active, max_features
        self._remarks = Remarks()

    def run(self, batches: Iterable[Batch], variances: bool, on_predictions: bool) -> Fitted:
        """Fit. Every rank must call this, and every rank gets the same result.

        If the head is `on_predictions`, those are its first features.
        """
        head, given, grouping = self._first_pass(batches, variances)
        objective, outputs = self._encoder.objective, len(given.values)
        if objective.function is None:
            loss = objective.loss(outputs, given.values.device)
        else:  # A rank without rows never calls it.
            loss = self._encoder.function or Loss("custom", objective.function, outputs > 1)
        if any(self._ranks.gather(self._encoder.has_missing)):
            grouping = self._complete(given, loss, grouping)
        twin = None
        if objective.is_weighted or (loss.link and not given.bias):
            twin = self._twin(given, grouping)
        elif on_predictions:
            twin = self._recalibrated(given, loss, grouping)
        source, quantiles = self._source(given, loss, grouping, self._remarks, last=True)
        return Fitted(objective.name, head, grouping.schema, source, self._remarks, quantiles, twin)

    def _head_fit(self, given: Given, loss: Loss, grouping: Grouping, remarks: Remarks) -> HeadFit:
        blocks, outcomes = (
            partial(self._progress, self._cache, "Refitting"),
            len(grouping.schema.outcomes),
        )
        return HeadFit(given, loss, grouping.totals, outcomes, blocks, self._ranks, remarks)

    def _source(
        self, given: Given, loss: Loss, grouping: Grouping, remarks: Remarks, last: bool
    ) -> tuple[Source, Tensor]:
        """Refit, and sum the moments there. After the `last` use, the features may be let go."""
        fit, totals, cache = (
            self._head_fit(given, loss, grouping, remarks),
            grouping.totals,
            self._cache,
        )
        fit.check_loss()
        features = fit.features(self._min_active)
        basis, narrowing = fit.basis(features, self._max_features)
        parameters = len(given.values) * basis.matrix.shape[1]
        terms = len(grouping.schema.variables) * (1 + grouping.schema.variances)
        limits.check_groups(len(totals.shares) - 1, terms, parameters, grouping.overlapping)

        working, keeps_rest = (
            basis,
            given.fixed > 0 or (narrowing is not None and narrowing.trained),
        )
        if narrowing is not None or keeps_rest:
            working = basis.of_coordinates()
            with self._ranks.together():
                cache = cache.converted(fit.narrowed(basis, keeps_rest), keep=not last)
        blocks = partial(self._progress, cache, "Refitting")
        refit, trained = fit.refit(basis, working, blocks, keeps_rest, narrowing is not None)
        coordinates = basis.of_differences(totals.feature_offsets[:-1])
        moments, quantiles = self._summarise(
            cache, loss, working, refit.theta, grouping, coordinates
        )
        loadings = features.loadings(basis)
        source = Source(
            basis, refit.theta, refit.hessian, refit.ridge, *moments, loadings, trained, keeps_rest
        )
        prepare(source)
        return source, quantiles

    def _twin(self, given: Given, grouping: Grouping) -> Twin:
        objective, values, constant = self._encoder.objective, given.values, None
        loss, shift = (
            LOSSES[objective.name],
            objective.class_weights(len(values), values.device).log(),
        )
        if not given.bias:
            features = self._head_fit(given, loss, grouping, Remarks()).features(self._min_active)
            constant, values = (
                features.constant(grouping.totals.effective_rows),
                pad(values, (1, 0)),
            )
        plain = replace(
            given, values=values - pad(shift[:, None], (0, values.shape[1] - 1)), bias=True
        )
        return Twin(self._source(plain, loss, grouping, Remarks(), last=False)[0], constant, shift)

    def _recalibrated(self, given: Given, loss: Loss, grouping: Grouping) -> Twin:
        """The source refitted on the predictions alone, since a table may lack any other column."""
        fit = self._head_fit(given, loss, grouping, Remarks())
        features = fit.features(self._min_active)
        basis, refit, trained = fit.recalibration(features)
        coordinates = basis.of_differences(grouping.totals.feature_offsets[:-1])
        moments, _ = self._summarise(self._cache, loss, basis, refit.theta, grouping, coordinates)
        loadings = features.loadings(basis)
        source = Source(
            basis, refit.theta, refit.hessian, refit.ridge, *moments, loadings, trained, False
        )
        source = replace(source, gradient=refit.gradient)
        return Twin(source, None, torch.zeros_like(given.values[:, 0]))

    def _complete(self, given: Given, loss: Loss, grouping: Grouping) -> Grouping:
        """Fill in missing labels, and sum the first pass again."""
        before, names = grouping.totals, grouping.schema.outcomes
        zeros = before.mean.new_zeros(len(names))
        shares = recorded_shares(self._cache, zeros, names, before.weight, self._ranks)
        fit = self._head_fit(given, loss.skipping_missing(), grouping, Remarks())
        basis, narrowing = fit.basis(fit.features(self._min_active), self._max_features)
        keeps_rest = given.fixed > 0 or (narrowing is not None and narrowing.trained)
        blocks = partial(fit.narrowed, basis, keeps_rest)
        refit, trained = fit.refit(
            basis, basis.of_coordinates(), blocks, keeps_rest, narrowing is not None
        )
        values = head_values(basis, refit.theta, trained if keeps_rest else None)
        self._cache = self._cache.converted(
            completed(self._cache, loss, partial(outputs_of, values), shares)
        )

        builder, layout = self._encoder.builder, grouping.layout
        sums = TotalsSum(len(names), len(layout.covariates), len(basis.centre), zeros.device)
        for block in self._cache:
            sums.add(block, len(builder.labels))
        grouping = settle_groups(builder, layout, sums, self._ranks, grouping.schema.variances)
        self._remarks.notes.append(
            f"Up to {1 - float(shares.min()):.0%} of a label's values are missing. They are "
            "taken to be missing at random, and the intervals are narrower than they should be."
        )
        return replace(grouping, totals=replace(grouping.totals, low=before.low, high=before.high))

    def _progress(self, blocks: Iterable[Block], what: str) -> Iterator[Block]:
        with tqdm(
            desc=what,
            total=self._cache.rows or None,
            unit=" rows",
            unit_scale=True,
            delay=_SECONDS_BEFORE_PROGRESS,
            mininterval=0.5,
            leave=False,
            disable=self._ranks.rank > 0,
        ) as bar:
            for block in blocks:
                yield block
                bar.update(len(block))

    def _first_pass(
        self, batches: Iterable[Batch], variances: bool
    ) -> tuple[Head, Given, Grouping]:
        encoder, builder, sums = self._encoder, self._encoder.builder, None
        with self._ranks.together(), evaluating(encoder.model):
            for block in filter(len, self._progress(encoder.blocks(batches), "Encoding")):
                widths = block.outcomes.shape[1], block.covariates.shape[1], block.features.shape[1]
                sums = sums or TotalsSum(*widths, block.features.device)
                filled = block.outcomes.nan_to_num() if encoder.has_missing else block.outcomes
                sums.add(replace(block, outcomes=filled), len(builder.labels))
                self._cache.append(block)

        seen = self._ranks.gather((self._cache.rows, encoder.head, builder.layout))
        rows = sum(count for count, _, _ in seen)
        if rows < 2:
            raise ValueError(
                f"The source has {counted(rows, 'row')} with a positive weight; at least two are "
                "needed. Check the arguments, or that the loader is not used up."
            )
        # A rank without rows learns the shapes from the others.
        (head, layout), *others = [(h, shape) for _, h, shape in seen if h and shape]
        for _, other in others:
            layout.require_same(other, "ranks")
        given = self._given(head)
        widths = len(layout.outcomes), len(layout.covariates), given.values.shape[1] - given.bias
        sums = sums or TotalsSum(*widths, given.values.device)
        grouping = settle_groups(builder, layout, sums, self._ranks, variances)
        if not 0 < grouping.totals.effective_rows < torch.inf:
            raise ValueError("sample_weight is too large or too small to square. Rescale it.")
        remarks = self._ranks.gather(encoder.remarks)
        self._remarks += max(remarks, key=lambda found: len(found.lines()))
        if not grouping.totals.covariance.isfinite().all():
            raise ValueError(
                "The features that reach the head are NaN, infinite or too large to square. Check "
                "the inputs, and that training did not diverge (are the model's weights finite?)."
            )
        self._check_ranks(sums, head)
        return head, given, grouping

    def _given(self, head: Head) -> Given:
        model, ranks = self._encoder.model, self._ranks
        layer = layer_at(model, head.name)
        values = layer.read().to(layer.sums_device).double()
        # A head that is not finite is as good as untrained.
        values = ranks.first(values if values.isfinite().all() else torch.zeros_like(values))
        hidden = len(list(model.parameters())) > len(list(layer.module.parameters()))
        precision = max(ranks.gather(self._encoder.precision))
        return Given(
            head.acting(values), layer.has_bias, layer.outputs * head.has_offset, precision, hidden
        )

    def _check_ranks(self, sums: TotalsSum, head: Head) -> None:
        if self._ranks.size == 1:
            return
        model = self._encoder.model
        if len(set(self._ranks.gather(encoder_fingerprint(model, head.name)))) > 1:
            raise ValueError(
                "The ranks hold different encoders, so their sums cannot be merged. Load the same "
                "weights and buffers (batch norm statistics too) on every rank."
            )
        if len(set(self._ranks.gather(sums.checksum()))) == 1:
            self._remarks.doubts.append(
                "Every rank seems to have the same rows, which overstates the source's size. Give "
                "each rank its own shard, or pass distributed=False."
            )

    def _summarise(
        self,
        cache: BlockCache,
        loss: Loss,
        basis: Basis,
        theta: Tensor,
        grouping: Grouping,
        coordinates: Tensor,
    ) -> tuple[tuple[GroupMoments, GradientMoments, PredictionMoments], Tensor]:
        ranks = self._ranks
        sums = grouping.sums(GradientSum(loss, basis, theta))
        with ranks.together():
            for block in grouping.renumbered(self._progress(cache, "Summing")):
                sums.add(block)
        groups = sums.merge_groups(ranks)
        if not groups.products.isfinite().all():
            raise ValueError("y or a covariate is too large to square. Rescale it and the table.")
        gradients = sums.merge_gradients(ranks, groups)
        third = PredictionPass(loss, basis, theta, groups, gradients, coordinates)
        quantiles = QuantileSum(groups)
        blocks = quantiles.adding(grouping.renumbered(self._progress(cache, "Summing")))
        predictions = third.run(blocks, grouping.totals.weight, ranks)
        return (groups, gradients, predictions), quantiles.merge(ranks)
