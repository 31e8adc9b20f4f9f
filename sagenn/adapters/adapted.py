"""`AdaptedPredictions`: the result of adapting any model's predictions."""

from os import PathLike
from typing import Any, Self

import numpy as np
import pandas as pd
import torch

from sagenn.adapters.formula import Formula
from sagenn.adapters.result import Account, Result, interval_frame
from sagenn.estimators.refit.losses import LOSSES
from sagenn.files.tensors import load_tensors, save_tensors
from sagenn.fitting.storage import FORMAT_VERSION
from sagenn.frames import as_pandas
from sagenn.remarks import Remarks
from sagenn.rows.arguments import index_of
from sagenn.rows.columns import Array, to_numpy

_KIND = "sagenn adapted predictions"


class AdaptedPredictions(Result):
    """What `PredictionAdapter.adapt` returns. It has the attributes of `Result`, and no rows."""

    def __init__(self, formula: Formula, account: Account) -> None:
        super().__init__(account)
        self._formula = formula

    def predict(self, predictions: Any, groups: Any = None, covariates: Any = None) -> Array:
        """The adapted predictions, in the units, the order and the shape of those given.

        Give the rows' groups and covariates if the table reports them. A value that is missing or
        not given is taken to be typical of the target's rows with such a prediction.
        """
        formula, remarks, predictions = self._formula, Remarks(), as_pandas(predictions)
        parts = formula.apply(predictions, groups, covariates, remarks.doubts)
        outputs = torch.cat([formula.values.T[:0], *(part.outputs for part in parts)])
        remarks.warn()
        means, given = LOSSES[formula.scale.loss].mean(outputs), to_numpy(predictions)
        if means.numel() < given.size:  # Both columns of predict_proba.
            means = torch.cat([1 - means, means], dim=1)
        if order := formula.scale.order(predictions):
            means = means[:, np.argsort(order)]
        return means.numpy().reshape(given.shape)

    def predict_interval(
        self,
        predictions: Any,
        groups: Any = None,
        covariates: Any = None,
        alpha: float = 0.05,
        of: str = "mean",
    ) -> pd.DataFrame:
        """`predict` with intervals, under the rows' pandas index if they have one.

        Args:
            of: "mean" covers the adaptation's error, and not that of the model which made the
                predictions. "outcome" covers a single outcome, for the squared and Poisson loss.
        """
        formula, remarks = self._formula, Remarks()
        scale, order = formula.scale, formula.scale.order(predictions)
        columns = np.argsort(order) if order and scale.outputs > 1 else slice(None)
        parts = [
            formula.intervals(part, alpha, of)[:, columns]
            for part in formula.apply(predictions, groups, covariates, remarks.doubts)
        ]
        remarks.warn()
        return interval_frame(parts, scale.outputs, index_of(predictions, groups, covariates))

    @property
    def coefficients(self) -> pd.DataFrame:
        """The adaptation as a linear formula, with a row for each term, in your names and units.

        Hold each term's value within `min` and `max`, multiply it by its `coefficient`, and add
        up. A term such as `site=A` is 1 in that group and 0 elsewhere. The sum is the adapted
        mean, or its log odds for "logistic" and its log for "poisson". With several outputs there
        is a column for each, and for "softmax" the sums are the logits.
        """
        return self._formula.coefficients()

    def save(self, path: str | PathLike[str]) -> None:
        """Write a file that predicts by itself, atomically. It has no `diagnostics`."""
        contents = {"formula": self._formula.stored(), "account": self._account.stored()}
        save_tensors(path, _KIND, FORMAT_VERSION, contents)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Read a saved result."""
        contents = load_tensors(path, _KIND, FORMAT_VERSION)
        return cls(Formula.restored(contents["formula"]), Account.restored(contents["account"]))
