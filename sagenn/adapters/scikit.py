"""`AdaptedClassifier` and `AdaptedRegressor`: the estimators for scikit-learn."""

from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd

from sagenn.adapters.predictions import adapt
from sagenn.fitting.predictions import PredictionFit, PredictionReader
from sagenn.frames import as_pandas
from sagenn.remarks import Remarks
from sagenn.rows.arguments import other_indexes
from sagenn.rows.columns import Array
from sagenn.rows.roles import membership
from sagenn.summaries.columns import reported_among
from sagenn.summaries.public import Summaries, table_of
from sagenn.text import choose, label_text, listing

try:
    from sklearn.base import (
        BaseEstimator,
        ClassifierMixin,
        MetaEstimatorMixin,
        RegressorMixin,
        clone,
    )
    from sklearn.frozen import FrozenEstimator
    from sklearn.model_selection import KFold, StratifiedKFold, cross_val_predict
    from sklearn.utils import get_tags
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import check_array, check_is_fitted, column_or_1d, validate_data
except ImportError as error:
    raise ImportError(
        "The scikit-learn estimators need scikit-learn 1.6 or later. Run: pip install "
        "'sagenn[sklearn]'"
    ) from error


class _Adapted(MetaEstimatorMixin, BaseEstimator):  # type: ignore[misc]
    _method: str
    _folds: Any

    def __init__(self, estimator: Any, table: Any, group: Any = None, cv: Any = 5) -> None:
        self.estimator, self.table, self.group, self.cv = estimator, table, group, cv

    def fit(self, X: Any, y: Any, target: Any = None, sample_weight: Any = None) -> Self:
        """Fit the estimator on the source's rows, and adapt it to the table.

        Args:
            X, y: The source. Name `y` as the table names its outcome, as a Series does.
            target: The target's X: the rows that you must predict for, or a random sample.
        """
        validate_data(self, X, y, skip_check_array=True)
        frame, table = as_pandas(X), self.table
        if not isinstance(table, Summaries):
            source = frame if isinstance(frame, pd.DataFrame) else None
            table = Summaries.read(table, source=source)
        labels = column_or_1d(as_pandas(y), warn=True)
        labels = check_array(labels, ensure_2d=False, dtype=None, input_name="y")
        outcome, loss = self._outcome(pd.Series(labels, name=getattr(y, "name", None) or None))

        remarks = Remarks(doubts=other_indexes({"X": X, "y": y, "sample_weight": sample_weight}))
        self.covariates_ = reported_among(frame, table_of(table), self._groupings(frame), remarks)
        groups, covariates = self._columns(frame)
        of_source, is_out_of_fold = self._fit_estimator(X, labels, sample_weight)
        batch = {"predictions": of_source, "y": outcome, "groups": groups, "covariates": covariates}
        batch["sample_weight"] = None if sample_weight is None else np.asarray(sample_weight)
        reader, plan = PredictionReader(loss), PredictionFit(False, out_of_fold=is_out_of_fold)
        predictor = plan.run(reader, [reader(batch)], in_memory=True)
        predictor.fitted.remarks.doubts += remarks.doubts

        own, groups, covariates = (None, None, None) if target is None else self._arguments(target)
        logged = getattr(self, "logged", False)
        self.result_, later = adapt(predictor, table, own, groups, covariates, logged)
        (predictor.fitted.remarks + later).warn()
        return self

    def predict_interval(self, X: Any, alpha: float = 0.05, of: str = "mean") -> pd.DataFrame:
        """As `AdaptedPredictions.predict_interval`. For two classes, it is of the second."""
        check_is_fitted(self, "result_")
        own, groups, covariates = self._arguments(X)
        own = pd.DataFrame(own, X.index) if isinstance(X, pd.DataFrame) else own
        return self.result_.predict_interval(own, groups, covariates, alpha, of)

    def _outcome(self, y: pd.Series) -> tuple[pd.Series, str]:
        """The outcome as the adapter takes it, and the loss."""
        raise NotImplementedError

    def _fit_estimator(self, X: Any, y: Array, sample_weight: Any) -> tuple[Array, bool]:
        """Returns predictions for the source, and whether they are known to be out of fold."""
        if not hasattr(self.estimator, self._method):
            raise ValueError(
                f"{type(self.estimator).__name__} has no {self._method}. Wrap it in "
                "CalibratedClassifierCV, or use an estimator that has."
            )
        if isinstance(self.estimator, FrozenEstimator):
            self.estimator_ = self.estimator
            return getattr(self.estimator, self._method)(X), False
        weights = {} if sample_weight is None else {_weight_key(self.estimator): sample_weight}
        self.estimator_ = clone(self.estimator).fit(X, y, **weights)
        folds = self.cv
        if isinstance(folds, Integral):  # Rows are often sorted, by site or by outcome.
            folds = self._folds(folds, shuffle=True, random_state=0)
        options = {"cv": folds, "method": self._method, "params": weights}
        return cross_val_predict(self.estimator, X, y, **options), True

    def _adapted(self, X: Any) -> Array:
        check_is_fitted(self, "result_")
        return self.result_.predict(*self._arguments(X))

    def _arguments(self, X: Any) -> tuple[Any, Any, Any]:
        own = getattr(self.estimator_, self._method)(X)
        validate_data(self, X, reset=False, skip_check_array=True)
        return own, *self._columns(as_pandas(X))

    def _groupings(self, frame: Any) -> list[Any]:
        if self.group is None:
            return []
        names = list(self.group) if isinstance(self.group, list | tuple) else [self.group]
        columns = {label_text(name): name for name in _named(frame, names).columns}
        return [columns[choose(name, list(columns), "column of X:")] for name in names]

    def _columns(self, frame: Any) -> tuple[Any, Any]:
        """The rows' groups and covariates."""
        groups, used = membership(frame, tuple(self._groupings(frame))), self.covariates_
        return groups, _named(frame, used)[used] if used else None

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags = get_tags(self.estimator).input_tags
        return tags


class AdaptedClassifier(ClassifierMixin, _Adapted):  # type: ignore[misc]
    """A classifier whose probabilities are adapted to the population that `table` describes.

    Args:
        estimator: Any classifier or pipeline with `predict_proba`. A clone is fitted. In a
            `FrozenEstimator` it is used as it is, and `fit` needs rows that it has not seen.
        table: A `Summaries`, or a file for `Summaries.read`.
        group: The column of X that holds the table's groups, or a list for several groupings.
        cv: The number of shuffled folds, or a splitter, for the out-of-fold predictions.

    Attributes:
        result_: The `AdaptedPredictions`, with what changed, the warnings and the formula.
        estimator_: The estimator, fitted on all the rows.
        covariates_: The columns of X that were found in the table.
    """

    _method, _folds = "predict_proba", StratifiedKFold

    def predict_proba(self, X: Any) -> Array:
        """The adapted probabilities, in the order of `classes_`."""
        return self._adapted(X)

    def predict(self, X: Any) -> Array:
        """The class with the greatest adapted probability."""
        best = self._adapted(X).argmax(1)
        return self.classes_[best]

    def _outcome(self, y: pd.Series) -> tuple[pd.Series, str]:
        check_classification_targets(y)
        is_frozen = isinstance(self.estimator, FrozenEstimator)
        self.classes_ = self.estimator.classes_ if is_frozen else np.unique(y)
        if len(self.classes_) < 2 or not y.isin(self.classes_).all():
            raise ValueError(
                f"y has the classes {listing(y.unique())}, and the estimator those "
                f"{listing(self.classes_)}. They must be the same, and more than one class."
            )
        if list(self.classes_) == [0, 1]:
            return y.astype(float), "logistic"
        loss = "logistic" if len(self.classes_) == 2 else "softmax"
        return y.astype(pd.CategoricalDtype(list(self.classes_))), loss


class AdaptedRegressor(RegressorMixin, _Adapted):  # type: ignore[misc]
    """The same for a regressor. See `AdaptedClassifier`.

    Args:
        loss: "squared" adds its changes. "poisson" multiplies, which suits counts and costs.
        logged: As for `SummaryAdapter.adapt`.
    """

    _method, _folds = "predict", KFold

    def __init__(
        self,
        estimator: Any,
        table: Any,
        group: Any = None,
        cv: Any = 5,
        *,
        loss: str = "squared",
        logged: bool | str = False,
    ) -> None:
        super().__init__(estimator, table, group, cv)
        self.loss, self.logged = loss, logged

    def predict(self, X: Any) -> Array:
        """The adapted predictions."""
        return self._adapted(X)

    def _outcome(self, y: pd.Series) -> tuple[pd.Series, str]:
        return y.astype(float), choose(self.loss, ["squared", "poisson"], "loss")


def _named(frame: Any, names: list[Any]) -> pd.DataFrame:
    if not isinstance(frame, pd.DataFrame):
        raise ValueError(
            f"X has no column names, so {listing(names)} cannot be found. Pass a DataFrame. In a "
            "pipeline, put the other steps inside this estimator, or call set_output."
        )
    return frame


def _weight_key(estimator: Any) -> str:
    """A pipeline hands weights to a step by that step's name."""
    steps = getattr(estimator, "steps", None)
    return f"{steps[-1][0]}__{_weight_key(steps[-1][1])}" if steps else "sample_weight"
