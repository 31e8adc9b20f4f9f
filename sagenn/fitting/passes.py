"""The engine: from blocks of rows to a fitted source. It knows nothing of the user's model."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from sagenn.estimators.block import Block
from sagenn.estimators.moments.first_pass import TotalsSum
from sagenn.estimators.moments.gradients import GradientSum
from sagenn.estimators.moments.groups import GradientMoments, GroupMoments
from sagenn.estimators.moments.quantiles import QuantileSum
from sagenn.estimators.moments.sample import RowSample
from sagenn.estimators.moments.second_pass import MomentsSum
from sagenn.estimators.moments.third_pass import PredictionMoments, PredictionPass
from sagenn.estimators.ranks import Ranks
from sagenn.estimators.refit.basis import Basis
from sagenn.estimators.refit.losses import Loss
from sagenn.estimators.sage.projection import prepare
from sagenn.estimators.source import Source, Twin, head_values, outputs_of
from sagenn.fitting import limits
from sagenn.fitting.block_builder import BlockBuilder, Layout
from sagenn.fitting.cache import BlockCache
from sagenn.fitting.grouping import Grouping, settle_groups
from sagenn.fitting.head_fit import Given, HeadFit
from sagenn.fitting.missing import CovariateFill, completed, recorded_shares
from sagenn.fitting.width import MaxFeatures
from sagenn.progress import with_progress
from sagenn.remarks import Remarks
from sagenn.rows.arguments import Rows
from sagenn.rows.schema import Schema
from sagenn.text import counted, listing


@dataclass(frozen=True)
class Fitted:
    """All that is kept of the source.

    Attributes:
        loss: A name, or "custom".
        quantiles: As from `QuantileSum`. None in a file that was saved without them.
        twin: What the hybrid uses in place of `source`, if the head has no bias or has class
            weights, or if `source` is a refit on more than another model's predictions.
    """

    loss: str
    schema: Schema
    source: Source
    remarks: Remarks
    quantiles: Tensor | None
    twin: Twin | None

    def described(self) -> "Described":
        """What a table is matched against."""
        return Described(self.schema, self.source.groups, self.quantiles)


class Described(NamedTuple):
    """The source as a table sees it: the arguments of `match`."""

    schema: Schema
    moments: GroupMoments
    quantiles: Tensor | None


class Passes:
    """One fit. Making it reads `blocks`, once; later passes read the cache.

    Every rank must make the same calls, and every rank gets the same results.

    Args:
        builder: What makes the blocks, and so knows their groups once they are read.
        device: Where a rank without rows keeps its sums.

    Attributes:
        quantiles: Of the values that are not missing.
    """

    def __init__(
        self,
        blocks: Iterable[Block],
        builder: BlockBuilder,
        cache: BlockCache,
        ranks: Ranks,
        variances: bool,
        device: torch.device,
    ) -> None:
        self.ranks, self.remarks = ranks, Remarks()
        self._builder, self._cache = builder, cache
        self._variances, self._device = variances, device
        self.grouping = self._first_pass(self._kept(blocks))
        self._check_totals()

        fill = None
        if self.grouping.totals.centres.isnan().any():
            fill = self._covariate_fill()
            self.grouping = self._first_pass(map(fill, self._cache))
        self._histograms = QuantileSum(self.grouping.totals, self.grouping.overlapping)
        for block in self._renumbered(self._cache.without_features()):
            self._histograms.add(block)
        self._histograms.merge(ranks)
        self.quantiles = self._histograms.quantiles()
        if fill is not None:
            self._cache = self._cache.converted(map(fill, self._cache))

    def blocks(self) -> Iterator[Block]:
        """One more pass over the rows."""
        return self._progress(self._cache, "Fitting")

    def numbered_blocks(self) -> Iterator[Block]:
        """The same, with the groups numbered as in the schema."""
        return self._renumbered(self._cache)

    def rewrite(self, blocks: Iterable[Block], keep_ranges: bool = True) -> None:
        """Go on with other features or outcomes for the same rows."""
        before = self.grouping.totals
        self._cache = self._cache.converted(blocks)
        grouping = self._first_pass(self._progress(self._cache, "Summing"))
        totals = replace(grouping.totals, low=before.low, high=before.high)
        self.grouping = replace(grouping, totals=totals) if keep_ranges else grouping

    def usual_range(self) -> Tensor:
        """(2, variables) see `QuantileSum.usual_range`."""
        return self._histograms.usual_range()

    def described(self) -> Described:
        """The groups' moments, with no model."""
        moments = self._second_pass(self._cache, None)[1]
        return Described(self.grouping.schema, moments, self.quantiles)

    def head_fit(self, given: Given, loss: Loss, remarks: Remarks) -> HeadFit:
        """What fits a head on these rows."""
        outcomes = len(self.grouping.schema.outcomes)
        return HeadFit(
            given, loss, self.grouping.totals, outcomes, self.blocks, self.ranks, remarks
        )

    def refitted(
        self, fit: HeadFit, min_active: float, max_features: MaxFeatures, last: bool
    ) -> Source:
        """Refit, and sum the moments there. After the `last` use, the features may be let go."""
        cache, features = self._cache, fit.features(min_active)
        basis, narrowing = fit.basis(features, max_features)
        self._check_size(len(fit.given.values) * basis.matrix.shape[1])

        working = basis
        keeps_rest = fit.given.fixed > 0 or (narrowing is not None and narrowing.trained)
        if narrowing is not None or keeps_rest:
            working = basis.of_coordinates()
            with self.ranks.together():
                cache = cache.converted(fit.narrowed(basis, keeps_rest), keep=not last)
        blocks = partial(self._progress, cache, "Fitting")
        refit, trained = fit.refit(basis, working, blocks, keeps_rest, narrowing is not None)
        moments = self._moments(cache, fit.loss, basis, working, refit.theta)
        loadings = features.loadings(basis)
        source = Source(
            basis, refit.theta, refit.hessian, refit.ridge, *moments, loadings, trained, keeps_rest
        )
        prepare(source)
        return source

    def recalibrated(self, fit: HeadFit) -> Source:
        """The same, refitted on the predictions alone, since a table may lack any other feature."""
        features = fit.features(min_active=0)
        basis, refit, trained = fit.recalibration(features)
        self._check_size(refit.theta.numel())
        moments = self._moments(self._cache, fit.loss, basis, basis, refit.theta)
        return Source(
            *(basis, refit.theta, refit.hessian, refit.ridge, *moments),
            *(features.loadings(basis), trained, False, refit.gradient),
        )

    def complete_labels(
        self, given: Given, loss: Loss, min_active: float, max_features: MaxFeatures
    ) -> None:
        """Fill in missing labels, as `missing` explains."""
        totals, names = self.grouping.totals, self.grouping.schema.outcomes
        zeros = totals.mean.new_zeros(len(names))
        shares = recorded_shares(self._cache, zeros, names, totals.weight, self.ranks)
        fit = self.head_fit(given, loss.skipping_missing(), Remarks())
        basis, narrowing = fit.basis(fit.features(min_active), max_features)
        keeps_rest = given.fixed > 0 or (narrowing is not None and narrowing.trained)
        blocks = partial(fit.narrowed, basis, keeps_rest)
        refit, trained = fit.refit(
            basis, basis.of_coordinates(), blocks, keeps_rest, narrowing is not None
        )
        values = head_values(basis, refit.theta, trained if keeps_rest else None)
        self.rewrite(completed(self._cache, loss, partial(outputs_of, values), shares))
        self.remarks.notes.append(
            f"Up to {1 - float(shares.min()):.0%} of a label's values are missing. They are "
            "taken to be missing at random, and the intervals are narrower than they should be."
        )

    def _kept(self, blocks: Iterable[Block]) -> Iterator[Block]:
        for block in filter(len, blocks):
            self._cache.append(block)
            yield block

    def _progress(self, blocks: Iterable[Block], what: str) -> Iterator[Block]:
        return with_progress(blocks, what, self._cache.rows or None, shown=self.ranks.rank == 0)

    def _renumbered(self, blocks: Iterable[Block]) -> Iterator[Block]:
        return map(self.grouping.renumbered, self._progress(blocks, "Summing"))

    def _first_pass(self, blocks: Iterable[Block]) -> Grouping:
        builder, sums, width = self._builder, None, 0
        with self.ranks.together():
            for block in blocks:
                width = block.features.shape[1]
                widths = block.outcomes.shape[1], block.covariates.shape[1], width
                sums = sums or TotalsSum(*widths, block.features.device)
                # Missing labels count as zeros, until `rewrite` has the completed ones.
                sums.add(replace(block, outcomes=block.outcomes.nan_to_num()), len(builder.labels))
        layout, width = self._agree(width)
        sums = sums or TotalsSum(len(layout.outcomes), len(layout.covariates), width, self._device)
        self._checksum = sums.checksum() if self.ranks.size > 1 else ""
        return settle_groups(builder, layout, sums, self.ranks, self._variances)

    def _agree(self, width: int) -> tuple[Layout, int]:
        """The columns and the number of features. A rank without rows learns them here."""
        seen = self.ranks.gather((self._cache.rows, self._builder.layout, width))
        rows = sum(count for count, _, _ in seen)
        if rows < 2:
            raise ValueError(
                f"The source has {counted(rows, 'row')} with a positive weight; at least two are "
                "needed. Check the arguments, or that the loader is not used up."
            )
        layout, *others = [shape for _, shape, _ in seen if shape]
        for other in others:
            layout.require_same(other, "ranks")
        return layout, max(width for _, _, width in seen)

    def _check_totals(self) -> None:
        if not 0 < self.grouping.totals.effective_rows < torch.inf:
            raise ValueError("sample_weight is too large or too small to square. Rescale it.")
        if self.ranks.size > 1 and len(set(self.ranks.gather(self._checksum))) == 1:
            self.remarks.doubts.append(
                "Every rank seems to have the same rows, which overstates the source's size. Give "
                "each rank its own shard, or pass distributed=False."
            )

    def _check_size(self, parameters: int) -> None:
        schema, groups = self.grouping.schema, len(self.grouping.totals.shares) - 1
        terms = len(schema.variables) * (1 + schema.variances)
        limits.check_groups(groups, terms, parameters, self.grouping.overlapping)

    def _covariate_fill(self) -> Callable[[Block], Block]:
        grouping, names = self.grouping, self.grouping.schema.covariates
        like = grouping.totals.centres[:-1, -len(names) :]
        blocks = self._renumbered(self._cache.without_features())
        fill = CovariateFill(blocks, like, grouping.overlapping, self.ranks)
        missing = dict(zip(names, fill.missing_shares.tolist(), strict=True))
        if empty := [name for name in names if missing[name] == 1]:
            raise ValueError(f"covariates has no value at all for {listing(empty)}. Leave it out.")
        shares = {name.partition("=")[0]: share for name, share in missing.items() if share}
        told = (f"{name!r} ({100 * share:.2g}%)" for name, share in shares.items())
        self.remarks.notes.append(
            f"The source has missing values in {listing(told, quote=False)}. As in a table, the "
            "means are over the rows that have one."
        )
        return lambda block: replace(block, covariates=fill.of(grouping.renumbered(block)))

    def _second_pass(
        self, cache: BlockCache, gradients: GradientSum | None
    ) -> tuple[MomentsSum, GroupMoments]:
        sums = self.grouping.sums(gradients)
        with self.ranks.together():
            for block in self._renumbered(cache):
                sums.add(block)
        groups = sums.merge_groups(self.ranks)
        if not groups.products.isfinite().all():
            raise ValueError("y or a covariate is too large to square. Rescale it and the table.")
        return sums, groups

    def _moments(
        self, cache: BlockCache, loss: Loss, basis: Basis, working: Basis, theta: Tensor
    ) -> tuple[GroupMoments, GradientMoments, PredictionMoments]:
        """`working` takes the features in `cache` to the coordinates of `basis`."""
        totals = self.grouping.totals
        sums, groups = self._second_pass(cache, GradientSum(loss, working, theta))
        gradients = sums.merge_gradients(self.ranks, groups)
        coordinates = basis.of_differences(totals.feature_offsets[:-1])
        third = PredictionPass(loss, working, theta, groups, gradients, coordinates)
        if RowSample.is_worthwhile(groups):  # Its terms are small, and need not be exact.
            sample = RowSample(groups)
            found = third.run(map(sample.of, self._renumbered(cache)), totals.weight, self.ranks)
            if sample.was_fair(self.ranks):
                return groups, gradients, found
        return groups, gradients, third.run(self._renumbered(cache), totals.weight, self.ranks)


def describe(rows: Rows, variances: bool) -> tuple[Described, Block]:
    """The passes for rows in memory, with no model. Also returns the rows as they were summed."""
    builder, cpu = BlockBuilder(), torch.device("cpu")
    with BlockCache(0, borrowed=True) as cache:
        block = builder.block(rows, torch.empty(len(rows), 0))
        passes = Passes([block], builder, cache, Ranks(merge=False), variances, cpu)
        return passes.described(), next(passes.numbered_blocks())
