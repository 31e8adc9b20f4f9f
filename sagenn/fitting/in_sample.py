"""Signs that predictions are for the very rows that their model was trained on.

The outcomes then lie further out than the predictions. So do those of a model that was stopped
early, whose predictions are all drawn towards their mean. The two differ in the part of the
predictions that follows the covariates: a model that has seen the rows has that part right.
"""

import torch

from sagenn.estimators.linalg import whitening
from sagenn.estimators.refit.losses import Loss
from sagenn.estimators.source import Source
from sagenn.fitting.passes import Passes
from sagenn.remarks import Remarks

# The best multiple of the predictions from which they are suspect.
_TOO_TIMID = 1.15
# The share of the outcome's variance that is left: by a copy of it, and by suspect predictions.
_COPY, _TOO_GOOD = 1e-4, 0.3
# Covariates can tell the two cases apart if they explain this share of the predictions, or a
# smaller one in so many rows that its slope is well known.
_TELLING = 0.1

_DOUBT = (
    "The predictions are closer to the source's outcomes than they claim to be, as those for a "
    "model's own training rows are. If these are such rows, adapting may do harm: pass "
    "out-of-fold predictions, as from cross_val_predict."
)
_NOTE = (
    "The source's outcomes lie further out than the predictions, so adapting stretches those. "
    "That is right unless the model was trained on these rows."
)


def in_sample_signs(passes: Passes, source: Source, loss: Loss) -> Remarks:
    """A doubt if the predictions look in-sample, and a note if that cannot be told."""
    assert source.trained is not None
    own, refit = source.trained.theta[:, 1:], source.theta[:, 1:]
    size = float(own.square().sum()) + 1e-300
    multiple = float((own * refit).sum()) / size
    residuals = float(source.of_biases(source.gradients.variance).trace())
    outcomes = float(source.groups.covariance.diagonal()[: len(own)].sum())
    # The standard error of that multiple, roughly.
    curvature = float(source.of_biases(source.hessian).diagonal().mean())
    error = (residuals / len(own) / source.groups.rows / size) ** 0.5 / curvature
    if residuals <= _COPY * outcomes:
        return Remarks(doubts=[_DOUBT])
    if multiple < max(_TOO_TIMID, 1 + 4 * error):
        return Remarks()

    part, whole, of_part, of_whole = _by_covariates(passes, source, loss)
    error_of_part = (residuals / len(own) / source.groups.rows / part) ** 0.5
    if part > _TELLING * whole or of_whole - 1 > 4 * error_of_part:
        return Remarks(doubts=[_DOUBT] * (of_part - 1 < (of_whole - 1) / 2))
    return Remarks(doubts=[_DOUBT]) if residuals < _TOO_GOOD * outcomes else Remarks([_NOTE])


def _by_covariates(passes: Passes, source: Source, loss: Loss) -> tuple[float, ...]:
    """The variance of the predictions' part that covariates explain, and of all; y's slopes."""
    outputs, groups = len(source.theta), source.groups
    products = groups.mean.new_zeros(outputs, 1 + len(groups.mean) + outputs)
    for block in passes.blocks():
        predicted = loss.mean(block.features[:, :outputs]) - groups.mean[:outputs]
        columns = [predicted.new_ones(len(block), 1), block.values() - groups.mean, predicted]
        products += block.weighted(predicted).T @ torch.cat(columns, dim=1)
    products = passes.ranks.sum(products) / passes.grouping.totals.weight
    mean, with_outcomes, with_covariates, with_itself = products.tensor_split(
        [1, 1 + outputs, -outputs], dim=1
    )
    variance = (with_itself.trace() - mean.square().sum()).clamp(min=1e-300)

    root = whitening(groups.covariance[outputs:, outputs:])
    slopes, outcome_slopes = with_covariates @ root, groups.covariance[:outputs, outputs:] @ root
    part = slopes.square().sum().clamp(min=1e-300)
    of_part, of_whole = (slopes * outcome_slopes).sum() / part, with_outcomes.trace() / variance
    return float(part), float(variance), float(of_part), float(of_whole)
