"""Predictions from a finished run."""

from dataclasses import replace

import pandas as pd

from sagenn.adapter import fitted_of, model_of
from sagenn.estimators.refit.losses import LOSSES
from sagenn.files.records import Records
from sagenn.frames.typed import typed_frame
from sagenn.head.layer import layer_at
from sagenn.methods import Problem, solve
from sagenn.result import Adaptation
from sagenn.runs.compare import outputs_of
from sagenn.runs.stored import StoredRun
from sagenn.summaries.public import table_of


def predict(
    run: StoredRun, records: Records, alpha: float | None, notes: list[str]
) -> pd.DataFrame:
    """The rows with their predictions in the outcome's units, and intervals if `alpha` is given."""
    roles = run.trained.roles
    frame = typed_frame(records, roles.numbers, roles.categorical)
    inputs = run.trained.encoding.transform(frame, notes, records.name)
    means = LOSSES[roles.loss].mean(outputs_of(run.model, inputs)).numpy()

    added: dict[str, object] = {}
    names = ["prediction"]
    if roles.loss == "softmax":
        added["prediction"] = [roles.classes[best] for best in means.argmax(1)]
        names = [f"probability_{label}" for label in roles.classes]
    ends = None
    if alpha is not None:
        intervals = _adaptation(run).predict_interval(inputs, alpha)
        ends = intervals[["lower", "upper"]].to_numpy().reshape(*means.shape, 2)
    for output, name in enumerate(names):
        added[name] = means[:, output]
        if ends is not None:
            stem = f"{name}_" if len(names) > 1 else ""
            added[f"{stem}lower"], added[f"{stem}upper"] = ends[:, output].T

    prefix = ""
    while any(prefix + name in records.columns for name in added):
        prefix += "sagenn_"
    if prefix:
        notes.append(
            f"{records.name} already uses a new column's name, so the new ones start with "
            f"{prefix!r}."
        )
    rows = records.typed(labels=roles.categorical + roles.groups)
    return rows.assign(**{prefix + name: values for name, values in added.items()})  # type: ignore[arg-type]


def _adaptation(run: StoredRun) -> Adaptation:
    """The run's result again. The hybrid's keeps the stored head, which may rest on target rows."""
    adapter = run.trained.adapter
    problem = Problem(fitted_of(adapter), table_of(run.table), run.trained.columns)
    answer = solve(problem, run.method, run.gamma)
    if run.method == "hybrid":
        if problem.source.trained is None and run.covariance is None:
            raise ValueError(
                "This run was made with an earlier version of the hybrid, which had no intervals. "
                "Adapt it again (sagenn adapt RUN RUN/table.csv --method hybrid), or leave out "
                "--intervals."
            )
        values = layer_at(run.model, problem.fitted.head.name).read().double()
        answer = replace(answer, values=values)
        if (covariance := run.covariance) is not None:
            answer = replace(answer, covariance=lambda: covariance)
    return Adaptation(model_of(adapter), problem, run.method, answer)
