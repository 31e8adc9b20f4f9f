"""`PredictionAdapter`: adapt the predictions of any model."""

import warnings
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from os import PathLike
from typing import Any, Self

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from sagenn import storage
from sagenn.adapter import fitted_of
from sagenn.estimators.refit.losses import LOSSES
from sagenn.estimators.source import outputs_of
from sagenn.files.tensors import load_tensors
from sagenn.fitting.new_rows import NewRows, check_given
from sagenn.fitting.passes import Fitted
from sagenn.methods import Answer, Problem, solve
from sagenn.predictor.features import Features
from sagenn.predictor.fit import fit_predictions
from sagenn.predictor.scale import Scale, column_names
from sagenn.result import Result
from sagenn.rows.arguments import in_other_orders, read_rows
from sagenn.rows.columns import Array, to_numpy
from sagenn.summaries.public import Summaries, table_of
from sagenn.text import choose, label_text, listing

_KIND = "sagenn prediction adapter"
# Predictions beyond the scale's margin are adapted as if at it. This much of the rest is added
# back, which keeps their order and no more.
_TIE_BREAK = 1e-6


@dataclass(frozen=True)
class _State:
    scale: Scale
    features: Features
    fitted: Fitted

    def features_of(
        self, problem: Problem, outputs: Tensor, groups: Any, covariates: Any
    ) -> Iterator[Tensor]:
        """New rows' features. What they lack is filled in about the target's mean features."""
        features, basis = self.features, problem.linked.basis
        place = problem.without_rows.moves.coordinates[-1, 0]
        centre = features.mean + features.covariance @ basis.matrix[1:] @ place
        return features.of_new(outputs, groups, covariates, centre, self.ignored(problem))

    def ignored(self, problem: Problem) -> list[bool]:
        """Which columns have no weight. The hybrid of a file of format 2 has one for each."""
        return [absent and self.fitted.twin is not None for absent in problem.unreported]


class AdaptedPredictions(Result):
    """What `PredictionAdapter.adapt` returns. It is like an `Adaptation` with no model."""

    def __init__(self, state: _State, problem: Problem, answer: Answer) -> None:
        super().__init__(problem, "hybrid", answer)
        self._state = state

    def predict(self, predictions: Any, groups: Any = None, covariates: Any = None) -> Array:
        """The adapted predictions, in the units and the shape of those given.

        Give the rows' groups and covariates if the table reports them. Without them, each row is
        taken to be typical of the target's rows with such a prediction.
        """
        parts = [outputs for outputs, _ in self._outputs(predictions, groups, covariates)]
        means = self._loss.mean(torch.cat([self._answer.values.T[:0], *parts]))
        shape = to_numpy(predictions).shape
        if means.numel() < to_numpy(predictions).size:  # Both columns of predict_proba.
            means = torch.cat([1 - means, means], dim=1)
        if order := self._state.scale.order(predictions):
            means = means[:, np.argsort(order)]
        return means.numpy().reshape(shape)

    def predict_interval(
        self, predictions: Any, groups: Any = None, covariates: Any = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """`predict` with confidence intervals, as from `Adaptation.predict_interval`.

        They cover the adaptation's error, and not that of the model which made the predictions.
        """
        outputs = self._outputs(predictions, groups, covariates)
        intervals = self._intervals(outputs, alpha, predictions)
        scale = self._state.scale
        if scale.outputs > 1 and (order := scale.order(predictions)):
            rows = np.arange(len(intervals)).reshape(-1, scale.outputs)[:, np.argsort(order)]
            return intervals.iloc[rows.ravel()].set_axis(intervals.index)
        return intervals

    def _outputs(
        self, predictions: Any, groups: Any, covariates: Any
    ) -> Iterator[tuple[Tensor, Tensor]]:
        """The adapted outputs on the link scale, and the features, a block at a time."""
        state, start = self._state, 0
        doubts = in_other_orders(
            {"predictions": predictions, "groups": groups, "covariates": covariates}
        )
        unseen, absent = state.features.unmatched(groups, state.ignored(self._problem))
        if absent:
            doubts.append(
                f"groups has no column {listing(absent)}, so each row's membership was estimated "
                "from the rest. Give the columns that fit was given."
            )
        if unseen:
            doubts.append(
                f"The source lacks the group(s) {listing(unseen)}. Their rows are taken to be "
                "typical of the target."
            )
        for doubt in doubts:
            warnings.warn(doubt, stacklevel=4)
        outputs = state.scale.link(predictions)
        beyond = _TIE_BREAK * (state.scale.link(predictions, exact=True) - outputs)
        for features in state.features_of(self._problem, outputs, groups, covariates):
            rows, start = slice(start, start + len(features)), start + len(features)
            yield outputs_of(self._answer.values, features) + beyond[rows], features


class PredictionAdapter:
    """Adapts any model's predictions to a target population, by the hybrid method.

    Args:
        loss: What the predictions are: "squared" for means, "logistic" for probabilities,
            "poisson" for expected counts, or "softmax" for a probability of each class.

    >>> x = torch.linspace(0, 1, 400)
    >>> y = 3 * x + torch.sin(90 * x)
    >>> adapter = PredictionAdapter().fit(3 * x, y, covariates={"x": x})
    >>> result = adapter.adapt(Summaries.from_rows(y + 1, covariates={"x": x}))
    >>> result.predict([0.5, 2.0]).round(1)
    array([1.5, 3. ])
    """

    def __init__(self, loss: str = "squared") -> None:
        self._loss = choose(loss, list(LOSSES), "loss")
        self._state: _State | None = None

    def fit(
        self,
        predictions: Any,
        y: Any,
        groups: Any = None,
        covariates: Any = None,
        sample_weight: Any = None,
    ) -> Self:
        """Sum over the source's rows. The other arguments are those of `SummaryAdapter.fit`.

        Args:
            predictions: For these rows, from a model that was not trained on them, as out-of-fold
                or out-of-bag ones are. Columns of classes are in the order of their sorted labels,
                as scikit-learn gives them, unless `y` is a `pd.Categorical`.
        """
        scale = Scale.of(predictions, self._loss)
        if isinstance(y, pd.DataFrame) and (order := scale.order(y, "y")):
            y = y.iloc[:, order]
        if self._loss == "softmax":
            y = _as_classes(y, predictions)
        features, values = Features.of(
            scale.link(predictions), read_rows(y, groups, covariates, sample_weight)
        )
        arguments = {
            "y": y,
            "groups": groups,
            "covariates": covariates,
            "sample_weight": sample_weight,
        }
        fitted = fitted_of(fit_predictions(values, scale.outputs, self._loss, **arguments))
        fitted.remarks.doubts += in_other_orders({"predictions": predictions} | arguments)[:1]
        self._state = _State(scale, features, fitted)
        fitted.remarks.warn()
        return self

    def adapt(
        self,
        summaries: Summaries,
        *,
        predictions: Any = None,
        groups: Any = None,
        covariates: Any = None,
    ) -> AdaptedPredictions:
        """Adapt to the population that `summaries` describes.

        Args:
            predictions, groups, covariates: For the target's rows, or a random sample of them, as
                for `fit`. They need not be the table's rows, and are not kept.
        """
        state = self._fitted()
        problem, new = Problem(state.fitted, table_of(summaries), state.features.columns), None
        if check_given("predictions", predictions, groups, covariates, problem.remarks):
            features = state.features_of(problem, state.scale.link(predictions), groups, covariates)
            new = NewRows(features, groups, covariates)
        with problem.reading(new):
            answer = solve(problem, "hybrid")
        (problem.remarks + answer.remarks).warn()
        return AdaptedPredictions(state, problem, answer)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fitted sums, atomically. No rows are included."""
        state = self._fitted()
        described = {"scale": asdict(state.scale), "features": asdict(state.features)}
        storage.save_fitted(path, _KIND, state.fitted, described)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Read a saved adapter."""
        contents = load_tensors(path, _KIND, storage.FORMAT_VERSION)
        fitted = storage.restore(contents, torch.device("cpu"))
        adapter = cls(fitted.loss)
        adapter._state = _State(
            Scale(**contents["scale"]), Features(**contents["features"]), fitted
        )
        return adapter

    def _fitted(self) -> _State:
        if self._state is None:
            raise ValueError("This adapter is not fitted yet. Call fit first.")
        return self._state


def _as_classes(y: Any, predictions: Any) -> Any:
    """Labels as a Categorical whose order is that of the predictions' columns."""
    if to_numpy(y).ndim > 1:
        return y
    labels = (
        y
        if isinstance(y, pd.Series)
        else pd.Series(y if isinstance(y, pd.Categorical) else to_numpy(y))
    )
    classes = labels.astype("category").cat.categories
    by_text = {label_text(label): label for label in classes}
    named = column_names(predictions)
    if set(named) == set(by_text):
        return labels.astype("category").cat.reorder_categories([by_text[name] for name in named])
    return labels.astype("category") if len(classes) == to_numpy(predictions).shape[1] else y
