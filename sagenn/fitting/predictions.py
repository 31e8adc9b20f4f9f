"""The engine, run on another model's predictions.

They are the first features of a linear head that starts by returning them. The covariates are the
other features. Groups stay indices, and get intercepts of their own when a table is met.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
import torch
from torch import Tensor
from torch.nn.functional import pad

from sagenn.estimators.block import Block
from sagenn.estimators.ranks import Ranks
from sagenn.estimators.refit.losses import LOSSES
from sagenn.estimators.source import Twin
from sagenn.fitting.batches import OPTIONAL, require_keys
from sagenn.fitting.block_builder import BlockBuilder, joined, rows_per_block
from sagenn.fitting.cache import DEFAULT_BYTES, BlockCache
from sagenn.fitting.head_fit import Given
from sagenn.fitting.in_sample import in_sample_signs
from sagenn.fitting.passes import Fitted, Passes
from sagenn.frames import as_pandas
from sagenn.head.scale import Scale, column_names
from sagenn.head.terms import Terms
from sagenn.remarks import Remarks
from sagenn.rows.arguments import Rows, read_rows, require_one_length
from sagenn.rows.columns import to_numpy
from sagenn.rows.outcomes import outcomes_for
from sagenn.rows.times import read_time
from sagenn.summaries.exposure import Exposure
from sagenn.text import label_text

# With fewer rows than this for each parameter, a refit on all features is narrowed.
_ROWS_PER_PARAMETER = 10


@dataclass(frozen=True)
class Predictor:
    """A fitted source of predictions."""

    scale: Scale
    terms: Terms
    fitted: Fitted
    exposure: Exposure | None = None


@dataclass(frozen=True)
class Predicted:
    """Some rows, and their predictions in the outcome's units, followed by any exposure."""

    values: Tensor
    rows: Rows

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, rows: slice) -> "Predicted":
        return Predicted(self.values[rows], self.rows[rows])


class PredictionReader:
    """Checks batches. The first sets the `scale`, and names the `grouping` and any `exposure`."""

    def __init__(self, loss: str, unit: str | None = None) -> None:
        self.loss, self.grouping, self._unit = loss, "group", unit
        self.exposure: tuple[str, str | None] | None = None
        self.scale: Scale | None = None
        self.doubts: list[str] = []

    def __call__(self, batch: Any) -> Predicted:
        require_keys(batch, ("predictions", "y"), (*OPTIONAL, "exposure"))
        predictions, y, is_first = as_pandas(batch["predictions"]), batch["y"], self.scale is None
        if self.scale is None:
            self.scale = Scale.of(predictions, self.loss)
            labels = as_pandas(batch.get("groups"))
            if isinstance(labels, pd.Series):
                self.grouping = (*column_names(labels), self.grouping)[0]
        scale, values = self.scale, self.scale.read(predictions)
        if order := scale.order(y, "y"):
            y = as_pandas(y).iloc[:, order]
        if self.loss == "softmax":
            y = _as_classes(as_pandas(y), scale)
        rows = read_rows(y, *map(batch.get, OPTIONAL), missing_labels=True)
        require_one_length({"predictions": len(values), "y": len(rows)})
        outcomes = outcomes_for(rows.outcomes, self.loss, scale.outputs)
        if not is_first and (batch.get("exposure") is None) != (self.exposure is None):
            raise ValueError("Only some batches have an exposure. Give it to all or none.")
        if batch.get("exposure") is not None:
            values = self._with_exposure(values, batch["exposure"])
        return Predicted(values, replace(rows, outcomes=outcomes))

    def _with_exposure(self, rates: Tensor, given: Any) -> Tensor:
        """The rates, the exposure and their product, of which the first pass takes the means."""
        if self.loss != "poisson" or rates.shape[1] != 1:
            raise ValueError("exposure is for one column of rates, with loss='poisson'.")
        values, name, unit = read_time(given, "exposure", self._unit)
        require_one_length({"predictions": len(rates), "exposure": len(values)})
        exposure = torch.from_numpy(values)[:, None]
        if self.exposure is None and _are_proportional(rates, exposure):
            self.doubts.append(
                "The predictions grow in proportion to the exposure, so they look like expected "
                "counts and not rates. If so, divide them by the exposure."
            )
        self.exposure = name, unit
        return torch.cat([rates, exposure, rates * exposure], dim=1)


@dataclass(frozen=True)
class PredictionFit:
    """How to fit.

    Attributes:
        out_of_fold: Whether the predictions are known to be so.
        for_sage: Also refit on all features, which is where the paper's methods step from.
    """

    distributed: bool = True
    variances: bool = False
    out_of_fold: bool = False
    for_sage: bool = False

    def run(
        self, reader: PredictionReader, batches: Iterable[Predicted], in_memory: bool
    ) -> Predictor:
        """Fit on batches that `reader` has checked."""
        ranks, builder = Ranks(self.distributed), BlockBuilder()
        # Two caches are alive while the features are rewritten.
        budget = DEFAULT_BYTES if in_memory else DEFAULT_BYTES // 4
        with torch.inference_mode(False), BlockCache(budget, in_memory) as cache:
            blocks = joined(_blocks(batches, builder))
            passes = Passes(blocks, builder, cache, ranks, self.variances, torch.device("cpu"))
            scale, grouping, named = _agreed(reader, passes)
            exposure = named and _exposure(passes, *named)
            bounds = passes.usual_range()[:, scale.outputs :]
            rows = passes.blocks() if exposure is None else _as_rates(passes, exposure)
            passes.rewrite((_with_features(block, scale, bounds) for block in rows), not exposure)
            if exposure:  # They were of the counts.
                passes.quantiles[:, 0] = torch.nan
            fitted = self._fitted(passes, scale, any(ranks.gather(builder.missing_labels)))
        totals, rest = passes.grouping.totals, slice(scale.outputs, None)
        moments = totals.mean[rest], totals.covariance[rest, rest]
        terms = Terms((), fitted.schema.covariates, bounds, *moments, grouping)
        return Predictor(scale, terms, fitted, exposure)

    def _fitted(self, passes: Passes, scale: Scale, missing_labels: bool) -> Fitted:
        schema, loss, outputs = passes.grouping.schema, LOSSES[scale.loss], scale.outputs
        if not passes.grouping.totals.covariance.isfinite().all():
            raise ValueError(
                "The predictions or a covariate are too large to square. Rescale them."
            )
        identity = pad(torch.eye(outputs).double(), (1, len(schema.covariates)))
        given = Given(identity, True, 0, torch.finfo(torch.float64).eps, hidden=False)
        parameters = (identity.shape[1] - 1) * (outputs if loss.coupled else 1)
        is_whole = _ROWS_PER_PARAMETER * parameters <= passes.grouping.totals.effective_rows
        if missing_labels:
            passes.complete_labels(given, loss, 0, None if is_whole else "auto")

        # What the refits remark on is a head that the user never sees.
        fit = passes.head_fit(given, loss, Remarks())
        source, remarks, twin = passes.recalibrated(fit), passes.remarks, None
        if not self.out_of_fold:
            remarks += in_sample_signs(passes, source, loss)
        if self.for_sage:
            twin = Twin(source, None, identity.new_zeros(outputs))
            source = passes.refitted(fit, 0, None if is_whole else "auto", last=True)
        return Fitted(scale.loss, schema, source, remarks, passes.quantiles, twin)


def _blocks(batches: Iterable[Predicted], builder: BlockBuilder) -> Iterator[Block]:
    for batch in batches:
        size = rows_per_block(2 * batch.values.shape[1] + len(batch.rows.covariates.names))
        for start in range(0, len(batch), size):
            part = batch[start : start + size]
            yield builder.block(part.rows, part.values)


def _agreed(
    reader: PredictionReader, passes: Passes
) -> tuple[Scale, str, tuple[str, str | None] | None]:
    """The scale, the grouping's name and the exposure's, from the ranks that had rows."""
    first, *others = [found for found in passes.ranks.gather(reader) if found.scale]
    scale = first.scale
    assert scale is not None
    if scale.outputs > 1 and any(other.scale != scale for other in others):
        raise ValueError("The columns of predictions differ between ranks. Give them one order.")
    passes.remarks.doubts += first.doubts
    totals = passes.grouping.totals
    own = slice(scale.outputs, 2 * scale.outputs)
    means, variances = (part[own] for part in (totals.mean, totals.covariance.diag()))
    # Only values of 0 and 1 vary as much as this.
    if LOSSES[scale.loss].classifies and (variances >= means * (1 - means) * (1 - 1e-9)).all():
        raise ValueError(
            "The predictions are all 0 or 1, so they are classes, or come from a model that "
            "has memorised these rows. Pass out-of-fold probabilities, as from predict_proba."
        )
    return scale.with_margin(means), first.grouping, first.exposure


def _exposure(passes: Passes, name: str, unit: str | None) -> Exposure:
    totals = passes.grouping.totals
    rates, exposure, expected = (totals.mean[1:] + totals.feature_offsets).T
    if not exposure[-1] > 0:
        raise ValueError(
            "exposure is zero in every row. Give each row's time at risk, or its size."
        )
    exposure = exposure.where(exposure > 1e-9 * exposure[-1], exposure[-1])
    ratios = (rates * exposure / expected).where(expected > 1e-9 * expected[-1], 1)
    return Exposure(name, unit, exposure, ratios, bool(totals.high[0] <= 1))


def _as_rates(passes: Passes, exposure: Exposure) -> Iterator[Block]:
    """Each count becomes its row's predicted rate plus its residual, per unit of mean exposure.

    A group's mean of those is its events over its exposure, times its `ratios`.
    """
    scales = exposure.ratios / exposure.means
    for block in passes.blocks():
        groups = passes.grouping.renumbered(block).members
        scale = scales[groups, None] if groups.ndim == 1 else scales[-1]
        rates, _, expected = block.features.split(1, dim=1)
        yield replace(block, features=rates, outcomes=rates + scale * (block.outcomes - expected))


def _with_features(block: Block, scale: Scale, bounds: Tensor) -> Block:
    features = block.features.new_empty(len(block), scale.outputs + bounds.shape[1])
    features[:, : scale.outputs] = scale.link(block.features)
    features[:, scale.outputs :].copy_(block.covariates).clamp_(*bounds)
    return replace(block, features=features)


def _as_classes(y: Any, scale: Scale) -> Any:
    """Labels as a Categorical whose order is that of the predictions' columns."""
    if to_numpy(y).ndim > 1:
        return y
    labels = pd.Series(y if isinstance(y, pd.Series | pd.Categorical) else to_numpy(y))
    labels = labels.astype("category")
    texts = [label_text(label) for label in labels.cat.categories]
    if set(texts) <= set(scale.names):
        return labels.cat.rename_categories(texts).cat.set_categories(list(scale.names))
    return labels if len(texts) == scale.outputs else y


def _are_proportional(rates: Tensor, exposure: Tensor) -> bool:
    """Whether the slope of one's log on the other's is nearer one than zero, beyond chance."""
    logs = torch.cat([rates, exposure], dim=1).log()
    logs = logs[logs.isfinite().all(1)]
    if len(logs) < 3:
        return False
    (of_rates, cross), (_, of_exposure) = logs.T.cov()
    return bool(cross > of_exposure / 2 and len(logs) * cross**2 > 25 * of_rates * of_exposure)
