"""A Cox model of each real source, adapted to each kind of figure that papers print."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import torch
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import SurvfuncRight

from cohorts.tasks import Task
from sagenn import Summaries, SurvivalAdapter
from sagenn.estimators.survival.scores import brier_score

_TABLE_ROWS, _TEST_ROWS = 500, 2000


def scores(task: Task, seed: int, draws: int) -> pd.Series:
    """Each method's Brier score, as a percentage of that with the source's baseline."""
    inputs = task.source.columns.drop(["time", "event"])
    slopes = PHReg(task.source["time"], task.source[inputs], task.source["event"]).fit().params
    centre = task.source[inputs].mean()
    source, *targets = (
        rows.assign(score=(rows[inputs] - centre) @ slopes) for rows in (task.source, *task.targets)
    )
    adapter = SurvivalAdapter(task.unit).fit(source["score"], source["time"], source["event"])
    found = []
    for draw in range(seed, seed + draws):
        for target in targets:
            rows = target.sample(frac=1, random_state=draw)
            count = min(_TABLE_ROWS, len(target) // 2)
            seen, test = rows[:count], rows[count:][:_TEST_ROWS]
            risks = {
                name: -np.expm1(-_breslow(of, task.horizon) * np.exp(test["score"].to_numpy()))
                for name, of in (("own", source), ("Baseline refitted", seen))
            }
            for name, figures, with_rows in _figures(seen, task.horizon):
                outcome = [figure | {"unit": task.unit} for figure in figures]
                table, given = Summaries.from_values(count, outcome), test["score"]
                result = adapter.adapt(table, predictions=given if with_rows else None)
                risks[name] = result.predict(given, at=task.horizon)
            time, event = (torch.tensor(test[name].to_numpy()) for name in ("time", "event"))
            score = partial(brier_score, time, event, at=task.horizon)
            found.append({name: score(torch.tensor(risk)) for name, risk in risks.items()})
    frame = pd.DataFrame(found).dropna(axis=1)  # A median counts only if every draw has one.
    return 100 * frame.drop(columns="own").mean() / frame["own"].mean()


def _breslow(rows: pd.DataFrame, at: float) -> float:
    time, ratios = rows["time"].to_numpy(), np.exp(rows["score"].to_numpy())
    return sum(1 / ratios[time >= t].sum() for t in time[(rows["event"] == 1) & (time <= at)])


def _figures(rows: pd.DataFrame, horizon: float) -> Iterator[tuple[str, Any, bool]]:
    """Each method's name, its table's outcome, and whether it is given the target's rows."""
    curve = SurvfuncRight(rows["time"], rows["event"])

    def survival(at: float) -> dict[str, float]:
        return {"survival": np.append(1, curve.surv_prob[curve.surv_times <= at])[-1], "at": at}

    yield "Kaplan-Meier", [survival(horizon)], True
    yield "Kaplan-Meier, no rows", [survival(horizon)], False
    yield "Two times", [survival(horizon / 3), survival(horizon)], True
    yield "Person-years", [{"events": rows["event"].sum(), "exposure": rows["time"].sum()}], True
    if np.isfinite(median := curve.quantile(0.5)):
        yield "Median", [{"median_survival": median}], True
