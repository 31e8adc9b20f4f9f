"""One trial of the natural shifts: a network for each task, and every kind of table on it."""

import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from torch import Tensor, nn

from sagenn.adapters.adaptation import Adaptation
from sagenn.adapters.entropy import entropy_weights
from sagenn.adapters.network import SummaryAdapter
from sagenn.datasets.shifts import Shifts
from sagenn.estimators.refit.losses import LOSSES
from sagenn.experiments.anchor import ridge_on_rows
from sagenn.experiments.log import Record
from sagenn.experiments.shift_tables import WITH_INTERVALS
from sagenn.experiments.trial import EB_PENALTY, TARGET_INPUTS
from sagenn.runs.calibration import measures
from sagenn.runs.compare import baselines, outputs_of
from sagenn.runs.config import Sections
from sagenn.runs.encoding import Encoding, outcome_tensor
from sagenn.summaries.public import Summaries
from sagenn.training.fit import SourceTraining
from sagenn.training.scores import score

Rows = tuple[Tensor, Tensor]  # Inputs and outcomes.

_INTERVAL_ROWS, _FEW_INPUTS = 500, 30


class ShiftTrial:
    """Runs `tasks` with each of the study's `tables`."""

    def __init__(
        self, sections: Sections, study: Shifts, tasks: list[str], variances: bool
    ) -> None:
        self._sections, self._variances = sections, variances
        sizes = [(table, rows) for table, listed in study.tables.items() for rows in listed]
        if not sizes:
            raise ValueError("dataset.tables lists no table. Give one, as in {full: [500]}.")
        self._studies = [
            [replace(study, task=task, table=table, target_rows=rows) for table, rows in sizes]
            for task in tasks
        ]

    def run(self, seed: int) -> list[Record]:
        """A record for each task, kind of table and target."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return [record for studies in self._studies for record in self._task(studies, seed)]

    def _task(self, studies: list[Shifts], seed: int) -> Iterator[Record]:
        settings, roles = self._sections, studies[0].roles
        source, _ = studies[0].resolve(studies[0].targets()[0])
        rows = studies[0].draw_source(source, seed)
        encoding = Encoding.fit(rows, roles)
        inputs = encoding.transform(rows)
        training = SourceTraining(settings.model, settings.trainer, roles.loss, False, seed)
        fitted = training.fit(inputs, outcome_tensor(rows, roles), roles.fit_arguments(rows))
        model = baselines(fitted)["trained"]
        own_outputs = outputs_of(model, inputs)

        def fit(study: Shifts, rows: pd.DataFrame) -> SummaryAdapter:
            options = {
                "max_features": settings.model.max_features,
                "min_active": settings.model.min_active,
            }
            arguments = study.roles.fit_arguments(rows)
            adapter = SummaryAdapter(model, roles.loss, **options)
            return adapter.fit(encoding.transform(rows), **arguments, variances=self._variances)

        def stand_in(study: Shifts, tested: pd.DataFrame) -> pd.DataFrame:
            """The head that is best on a target is not known. This refit on its rows stands in."""
            refit = fit(study, tested).adapt(study.table_of(tested, self._variances), gamma=0)
            return refit.predict_interval(encoding.transform(tested)[:_INTERVAL_ROWS])

        best: dict[tuple[str, int], pd.DataFrame] = {}
        for study in studies:
            adapter = fit(study, rows)
            for target in study.targets():
                table = study.draw_target(source, target, seed, self._variances).table
                methods = ["sage", "hybrid"] + ["offset"] * (study.table != "no_outcome")
                results = {method: adapter.adapt(table, method) for method in methods}
                tested = study.split_target(target, seed)[1]
                split = target, study.target_rows  # The test rows depend on both.
                if split not in best:
                    best[split] = stand_in(replace(study, table=studies[0].table), tested)
                for key, chosen in _samples(tested, encoding, model).items():
                    given = study.roles.adapt_arguments(chosen)
                    results[key] = adapter.adapt(
                        table, "hybrid", inputs=encoding.transform(chosen), **given
                    )
                behind, test = (
                    (encoding.transform(part), outcome_tensor(part, roles))
                    for part in study.split_target(target, seed)
                )
                models = {"trained": model, "source": adapter.source_model}
                models |= {method: result.model for method, result in results.items()}
                yield {
                    "seed": seed,
                    "task": study.task,
                    "target": target,
                    "table": study.table,
                    "target_rows": study.target_rows,
                    **_losses(models, roles.loss, behind, test),
                    **{f"{key}_warned": bool(result.warnings) for key, result in results.items()},
                    **_expected(results["with_inputs"], study, table, rows, own_outputs),
                    "own_auc": measures(
                        roles.loss, outputs_of(model, test[0]), test[1], roles.classes
                    ).get("AUC"),
                    **_intervals(results, best[split], test, roles.loss),
                }


def _samples(test: pd.DataFrame, encoding: Encoding, model: nn.Module) -> dict[str, pd.DataFrame]:
    """The test rows that the hybrid is given. The biased ones have the lower outputs."""
    outputs = outputs_of(model, encoding.transform(test))[:, 0]
    rows = test.drop(columns="outcome")
    return {
        "few_inputs": rows.head(_FEW_INPUTS),
        "with_inputs": rows.head(TARGET_INPUTS),
        "biased_inputs": rows[(outputs <= outputs.median()).numpy()].head(TARGET_INPUTS),
    }


def _expected(
    result: Adaptation, study: Shifts, table: Summaries, source: pd.DataFrame, outputs: Tensor
) -> Record:
    """For a full table, what the result expects, and the source's loss with and without weights."""
    if study.table != "full":
        return {}
    assert result.expected is not None
    roles, (own, adapted) = study.roles, (result.expected[key] for key in ("own", "adapted"))
    arguments = roles.fit_arguments(source)
    rows = (arguments[key] for key in ("y", "groups", "covariates"))
    weights = entropy_weights(table, *rows, penalty=EB_PENALTY)
    losses = score(roles.loss, outputs[:, None], outcome_tensor(source, roles)[:, None]).numpy()
    return {
        "expected_loss": own["loss"],
        "reweighted_loss": float(weights @ losses),
        "source_loss": float(losses.mean()),
        "expected_auc": own.get("auc"),
        "gain": adapted["gain"],
        "gain_lower": adapted["gain, lower"],
        "gain_upper": adapted["gain, upper"],
    }


def _losses(models: dict[str, nn.Module], loss: str, behind: Rows, test: Rows) -> dict[str, float]:
    """Each model's test loss, and that of the trained one after a ridge on the table's rows."""
    model, (inputs, y) = models["trained"], behind
    features, new = (
        outputs_of(model[:-1], x) if isinstance(model, nn.Sequential) else x.double()
        for x in (inputs, test[0])
    )
    outputs = {key: outputs_of(other, test[0]) for key, other in models.items()}
    change = ridge_on_rows(LOSSES[loss], features, outputs_of(model, inputs), y, new)
    outputs["rows"] = outputs["trained"] + change
    return {key: float(score(loss, value, test[1])) for key, value in outputs.items()}


def _intervals(results: dict[str, Adaptation], best: pd.DataFrame, test: Rows, loss: str) -> Record:
    """How often each method's intervals cover `best` and single outcomes, and how wide they are.

    `best` has an error of its own, so a row counts as covered if the interval for the difference
    holds zero. That interval adds the two distances to the facing limits in squares.
    """
    (inputs, y), record = (part[:_INTERVAL_ROWS] for part in test), Record()
    for method in WITH_INTERVALS:
        own = results[method].predict_interval(inputs)
        apart = own["estimate"] - best["estimate"]
        below = np.hypot(own["estimate"] - own["lower"], best["upper"] - best["estimate"])
        above = np.hypot(own["upper"] - own["estimate"], best["estimate"] - best["lower"])
        record[f"{method}_covers"] = float(apart.between(-above, below).mean())
        record[f"{method}_width"] = float((own["upper"] - own["lower"]).median())
        if not LOSSES[loss].classifies:
            single = results[method].predict_interval(inputs, of="outcome")
            inside = pd.Series(y.flatten().numpy()).between(single["lower"], single["upper"])
            record[f"{method}_covers_outcomes"] = float(inside.mean())
    return record
