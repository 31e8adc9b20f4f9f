"""`PredictionAdapter`: adapt the predictions of any model."""

from collections.abc import Iterable, Mapping
from os import PathLike
from typing import Any, Self

from sagenn.adapters.adapted import AdaptedPredictions
from sagenn.adapters.formula import Formula, new_rows, problem_of
from sagenn.adapters.result import Account
from sagenn.estimators.ranks import Ranks
from sagenn.estimators.refit.losses import LOSSES
from sagenn.fitting import storage
from sagenn.fitting.batches import read_batches
from sagenn.fitting.new_rows import check_given
from sagenn.fitting.predictions import PredictionFit, PredictionReader, Predictor
from sagenn.methods import solve
from sagenn.progress import with_progress
from sagenn.remarks import Remarks
from sagenn.rows.arguments import other_indexes
from sagenn.summaries.logged import check_logged
from sagenn.summaries.public import Summaries, table_of
from sagenn.tables.times import check_unit
from sagenn.text import choose


class PredictionAdapter:
    """Adapts any model's predictions to a target population, by the hybrid method.

    Args:
        loss: What the predictions are: "squared" for means, "logistic" for probabilities,
            "poisson" for expected counts, or "softmax" for a probability of each class.
        distributed: Under `torch.distributed`, whether each rank holds a shard of the source.
            If so, all ranks must call `fit_batches` together. `fit` never merges.
        unit: That of any `exposure`: "days", "weeks", "months" or "years". It is needed only
            if a table's is another.

    >>> import torch
    >>> x = torch.linspace(0, 1, 400)
    >>> y = 3 * x + torch.sin(90 * x)
    >>> adapter = PredictionAdapter().fit(3 * x, y, covariates={"x": x})
    >>> result = adapter.adapt(Summaries.from_rows(y + 1, covariates={"x": x}))
    >>> result.predict([0.5, 2.0]).round(1)
    array([1.5, 3. ])
    """

    def __init__(
        self, loss: str = "squared", *, distributed: bool = True, unit: str | None = None
    ) -> None:
        self._loss, self._distributed = choose(loss, list(LOSSES), "loss"), distributed
        self._unit = check_unit(unit)
        self._predictor: Predictor | None = None

    def fit(
        self,
        predictions: Any,
        y: Any,
        groups: Any = None,
        covariates: Any = None,
        sample_weight: Any = None,
        *,
        exposure: Any = None,
    ) -> Self:
        """Sum over the source's rows. The other arguments are those of `SummaryAdapter.fit`.

        Args:
            predictions: For these rows, from a model that was not trained on them, as out-of-fold
                or out-of-bag ones are. Columns of classes are in the order of their sorted labels,
                as scikit-learn gives them, unless `y` is a `pd.Categorical`.
            exposure: For counts, each row's time at risk or size. The predictions are then rates
                for one unit of it, here and in the result.
        """
        batch = {"predictions": predictions, "y": y, "groups": groups, "covariates": covariates}
        batch |= {"sample_weight": sample_weight, "exposure": exposure}
        reader = PredictionReader(self._loss, self._unit)
        self._predictor = PredictionFit(distributed=False).run(reader, [reader(batch)], True)
        remarks = self._predictor.fitted.remarks
        remarks.doubts += other_indexes(batch)
        remarks.warn()
        return self

    def fit_batches(self, batches: Iterable[Mapping[str, Any]]) -> Self:
        """`fit` from an iterable, which is read once, in bounded memory.

        Each batch is a dict with the keys `predictions` and `y`, and optionally `groups`,
        `covariates`, `sample_weight` and `exposure`.
        """
        reader, plan = PredictionReader(self._loss, self._unit), PredictionFit(self._distributed)
        is_shown = Ranks(self._distributed).rank == 0
        checked = with_progress(read_batches(batches, reader), "Reading", None, is_shown)
        self._predictor = plan.run(reader, checked, in_memory=False)
        self._predictor.fitted.remarks.warn()
        return self

    def adapt(
        self,
        summaries: Summaries,
        *,
        predictions: Any = None,
        groups: Any = None,
        covariates: Any = None,
        logged: bool | str = False,
    ) -> AdaptedPredictions:
        """Adapt to the population that `summaries` describes.

        Args:
            predictions, groups, covariates: For the target's rows, or a random sample of them, as
                for `fit`. They need not be the table's rows, and are not kept.
            logged: As for `SummaryAdapter.adapt`.
        """
        result, remarks = adapt(self._fitted(), summaries, predictions, groups, covariates, logged)
        remarks.warn()
        return result

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fitted sums, atomically. No rows are included."""
        storage.save_predictor(path, self._fitted())

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Read a saved adapter."""
        predictor = storage.load_predictor(path)
        adapter = cls(predictor.scale.loss)
        adapter._predictor = predictor
        return adapter

    def _fitted(self) -> Predictor:
        if self._predictor is None:
            raise ValueError("This adapter is not fitted yet. Call fit or fit_batches first.")
        return self._predictor


def adapt(
    predictor: Predictor,
    summaries: Summaries,
    predictions: Any,
    groups: Any,
    covariates: Any,
    logged: bool | str,
) -> tuple[AdaptedPredictions, Remarks]:
    """The hybrid's result, and the remarks that are new since the fit."""
    problem, new = problem_of(predictor, table_of(summaries), check_logged(logged)), None
    if check_given("predictions", predictions, groups, covariates, problem.remarks):
        new = new_rows(predictor, problem, predictions, groups, covariates)
    with problem.reading(new):
        answer = solve(problem, "hybrid")
    formula = Formula.of(predictor, problem, answer, "hybrid")
    result = AdaptedPredictions(formula, Account.of(problem, "hybrid", answer))
    return result, problem.remarks + answer.remarks
