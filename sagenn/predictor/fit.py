"""Fitting the head that returns the predictions."""

import warnings
from typing import Any

import torch
from torch import Tensor, nn

from sagenn.adapter import SummaryAdapter, fitted_of, set_on_predictions
from sagenn.fitting.passes import Fitted

# With fewer rows than this for each feature, the features are narrowed as a wide head's are.
_ROWS_PER_FEATURE = 10
# Predictions whose best multiple is above this, or that leave less than this of the variance,
# have probably seen their outcomes.
_TOO_BOLD, _TOO_GOOD = 1.15, 1e-4


def fit_predictions(features: Tensor, outputs: int, loss: str, **arguments: Any) -> SummaryAdapter:
    """An adapter for features that start with the predictions. `arguments` are those of `fit`."""
    with torch.random.fork_rng(devices=[]):
        head = nn.Linear(features.shape[1], outputs, dtype=features.dtype)
    nn.init.eye_(head.weight)
    nn.init.zeros_(head.bias)
    parameters = head.weight.numel() if loss == "softmax" else features.shape[1]
    whole = _ROWS_PER_FEATURE * parameters <= len(features)
    adapter = SummaryAdapter(head, loss, max_features=None if whole else "auto", distributed=False)
    set_on_predictions(adapter)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        adapter.fit(features, **arguments)
    fitted = fitted_of(adapter)
    # What the fit remarks on is a head that the user never sees.
    fitted.remarks.notes, fitted.remarks.doubts = [], _looks_in_sample(fitted)
    return adapter


def _looks_in_sample(fitted: Fitted) -> list[str]:
    assert fitted.twin is not None
    source, trained = fitted.twin.source, fitted.twin.source.trained
    assert trained is not None
    own, refit = trained.theta[:, 1:], source.theta[:, 1:]
    multiple = float((own * refit).sum() / own.square().sum().clamp(min=1e-300))
    residuals = float(source.of_biases(source.gradients.variance).trace())
    outcomes = float(source.groups.covariance.diagonal()[: len(own)].sum())
    # The standard error of that multiple, roughly.
    curvature = float(source.of_biases(source.hessian).diagonal().mean())
    error = (residuals / len(own) / source.groups.rows / float(own.square().sum() + 1e-300)) ** 0.5
    if residuals > _TOO_GOOD * outcomes and multiple < max(_TOO_BOLD, 1 + 4 * error / curvature):
        return []
    return [
        "The predictions are closer to the source's outcomes than they claim to be, as those for a "
        "model's own training rows are. If these are such rows, adapting may do harm: pass "
        "out-of-fold predictions, as from cross_val_predict."
    ]
