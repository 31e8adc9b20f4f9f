"""`SurvivalAdapter`: adapt a proportional-hazards model to a paper's figures of survival."""

from os import PathLike
from typing import Any, Self

import numpy as np
import pandas as pd
import torch

from sagenn.adapters.hazards import Hazards
from sagenn.adapters.result import Account, Result, interval_frame
from sagenn.adapters.survival_review import adapt_survival
from sagenn.files.tensors import load_tensors, save_tensors
from sagenn.fitting import storage
from sagenn.fitting.survival import SurvivalSource, fit_survival
from sagenn.remarks import Remarks
from sagenn.rows.arguments import index_of
from sagenn.rows.columns import Array
from sagenn.summaries.public import Summaries, table_of
from sagenn.tables.times import check_unit

_KIND = "sagenn adapted survival"


class AdaptedSurvival(Result):
    """What `SurvivalAdapter.adapt` returns. It has the attributes of `Result`, and no rows.

    Times are in the unit of the source's. `covariates` are taken so that calls can look alike, but
    change no risk.
    """

    def __init__(self, hazards: Hazards, account: Account) -> None:
        super().__init__(account)
        self._hazards = hazards

    def predict(
        self, predictions: Any, groups: Any = None, covariates: Any = None, *, at: Any
    ) -> Array:
        """Each row's risk of the event by time `at`. For a list of times, a column for each."""
        remarks = Remarks()
        risks = self._risks(predictions, groups, at, remarks.doubts)
        remarks.warn()
        return risks if np.ndim(at) else risks[:, 0]

    def survival_curves(
        self, predictions: Any, groups: Any = None, covariates: Any = None, *, at: Any = None
    ) -> pd.DataFrame:
        """Each row's chance of no event, with a column for each time; by default the baseline's."""
        remarks, at = Remarks(), self.baseline.index if at is None else np.ravel(at)
        risks = self._risks(predictions, groups, at, remarks.doubts)
        remarks.warn()
        return pd.DataFrame(
            1 - risks, index_of(predictions, groups, covariates), pd.Index(at, name="time")
        )

    def predict_interval(
        self,
        predictions: Any,
        groups: Any = None,
        covariates: Any = None,
        alpha: float = 0.05,
        *,
        at: Any,
    ) -> pd.DataFrame:
        """`predict` with confidence intervals. For a list of times, a row for each row and time.

        They cover the error of the table and of the source's baseline, not that of your model.
        """
        hazards, remarks = self._hazards, Remarks()
        times = hazards.times(at, remarks.doubts)
        rows = hazards.rows(predictions, groups, remarks.doubts)
        parts = [hazards.intervals(part, times, alpha) for part in rows]
        remarks.warn()
        columns = pd.Index(times.numpy(), name="time") if np.ndim(at) else None
        return interval_frame(parts, len(times), index_of(predictions, groups, covariates), columns)

    @property
    def coefficients(self) -> pd.DataFrame:
        """The adapted log hazard as a linear formula, like `AdaptedPredictions.coefficients`."""
        return self._hazards.coefficients()

    @property
    def baseline(self) -> pd.Series:
        """The cumulative hazard H by time, straight in between. A risk is 1 - exp(-H exp(sum))."""
        return self._hazards.cumulative_hazard()

    def save(self, path: str | PathLike[str]) -> None:
        """Write a file that predicts by itself, atomically."""
        contents = {"hazards": self._hazards.stored(), "account": self._account.stored()}
        save_tensors(path, _KIND, storage.FORMAT_VERSION, contents)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Read a saved result."""
        contents = load_tensors(path, _KIND, storage.FORMAT_VERSION)
        return cls(Hazards.restored(contents["hazards"]), Account.restored(contents["account"]))

    def _risks(self, predictions: Any, groups: Any, at: Any, doubts: list[str]) -> Array:
        hazards = self._hazards
        parts = [part.outputs for part in hazards.rows(predictions, groups, doubts)]
        logs = torch.cat([hazards.formula.values.T[:0], *parts])
        return hazards.risks(logs, hazards.times(at, doubts)).numpy()


class SurvivalAdapter:
    """Adapts any proportional-hazards model to a target's Kaplan-Meier figures, medians or rates.

    Args:
        unit: That of the source's times: "days", "weeks", "months" or "years". Give it if tables
            state theirs, unless the times' name or type already tells it.

    >>> log_hazards = torch.linspace(-1, 1, 400)
    >>> time = -torch.rand(400).log() / log_hazards.exp()
    >>> adapter = SurvivalAdapter().fit(log_hazards, time.clamp(max=2), time < 2)
    >>> table = Summaries.from_values(1000, {"survival": 0.6, "at": 1})
    >>> result = adapter.adapt(table, predictions=log_hazards)
    >>> float(result.predict(log_hazards, at=1).mean().round(1))
    0.4
    """

    def __init__(self, unit: str | None = None) -> None:
        self._unit = check_unit(unit)
        self._source: SurvivalSource | None = None

    def fit(
        self, predictions: Any, time: Any, event: Any, groups: Any = None, covariates: Any = None
    ) -> Self:
        """Find the source's baseline hazard, and how its log hazards follow the covariates.

        Args:
            predictions: Log relative hazards. Those of a flexible model must be out of fold.
            time, event: The time to the event or to censoring, and 1 or True for an event.
            groups, covariates: As for `SummaryAdapter.fit`.
        """
        self._source = fit_survival(predictions, time, event, groups, covariates, self._unit)
        self._source.predictor.fitted.remarks.warn()
        return self

    def adapt(
        self,
        summaries: Summaries,
        *,
        predictions: Any = None,
        groups: Any = None,
        covariates: Any = None,
    ) -> AdaptedSurvival:
        """Adapt to the population that `summaries` describes, as `PredictionAdapter.adapt` does."""
        found = adapt_survival(self._fitted(), table_of(summaries), predictions, groups, covariates)
        found.remarks.warn()
        return AdaptedSurvival(found.hazards, found.account)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fitted sums and curves, atomically. No rows are included."""
        storage.save_survival(path, self._fitted())

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Read a saved adapter."""
        source = storage.load_survival(path)
        adapter = cls(source.unit)
        adapter._source = source
        return adapter

    def _fitted(self) -> SurvivalSource:
        if self._source is None:
            raise ValueError("This adapter is not fitted yet. Call fit first.")
        return self._source
