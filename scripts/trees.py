"""PredictionAdapter on scikit-learn's gradient-boosted trees, over the natural shifts.

Each figure is the adapted test loss as a percentage of the trees' own, for tables of 500 rows.
They are full tables, and the adapter has up to 1,000 of the target's rows, unless a column says
otherwise.
"""

import argparse
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pandas as pd

from sagenn.adapters.predictions import PredictionAdapter
from sagenn.datasets.shifts import Shifts
from sagenn.experiments.trial import TARGET_INPUTS
from sagenn.head.scale import Scale
from sagenn.runs.compose import compose_config
from sagenn.runs.config import read_sections
from sagenn.runs.encoding import Encoding, outcome_tensor
from sagenn.training.scores import score

_FOLDS = 5


def main() -> None:
    """Print a row for each task."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=3)
    parser.add_argument("--seed", type=int, default=1000, help="that of the first trial")
    parser.add_argument("--early-stopping", action="store_true", help="and not the defaults alone")
    given = parser.parse_args()
    shifts = read_sections(compose_config("train", ["dataset=shifts"])).study
    assert isinstance(shifts, Shifts)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        records = [
            record
            for study in (replace(shifts, task=task) for task in shifts.tasks)
            for seed in range(given.seed, given.seed + given.trials)
            for record in trial(study, seed, given.early_stopping)
        ]
    by_task = pd.DataFrame(records).groupby("task").mean()
    print(pd.concat([by_task, by_task.agg(["mean", "max"])]).round(1).to_string())


def trial(study: Shifts, seed: int, early_stopping: bool) -> Iterator[dict[str, Any]]:
    """A record for each target."""
    from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
    from sklearn.model_selection import cross_val_predict

    roles, source = study.roles, study.resolve(study.targets()[0])[0]
    rows = study.draw_source(source, seed)
    encoding, arguments = Encoding.fit(rows, roles), roles.fit_arguments(rows)
    options = {"early_stopping": early_stopping, "random_state": seed}
    trees, how = HistGradientBoostingClassifier(**options), "predict_proba"
    if roles.loss in ("squared", "poisson"):
        loss = "poisson" if roles.loss == "poisson" else "squared_error"
        trees, how = HistGradientBoostingRegressor(loss=loss, **options), "predict"
    x, y = encoding.transform(rows).numpy(), rows[roles.outcome]
    predict = getattr(trees.fit(x, y), how)
    adapter = PredictionAdapter(roles.loss).fit(
        cross_val_predict(trees, x, y, cv=_FOLDS, method=how), **arguments
    )
    in_sample = PredictionAdapter(roles.loss).fit(predict(x), **arguments)

    for target in study.targets():
        draw = study.draw_target(source, target, seed, variances=False)
        assert draw.test is not None
        own, given = (
            predict(encoding.transform(draw.test).numpy()),
            roles.adapt_arguments(draw.test),
        )
        some = roles.adapt_arguments(draw.test.head(TARGET_INPUTS)) | {
            "predictions": own[:TARGET_INPUTS]
        }
        outcome_only = replace(study, table="outcome_only").draw_target(source, target, seed, False)
        result, misled = adapter.adapt(draw.table), in_sample.adapt(draw.table)
        adapted = {
            "adapted": adapter.adapt(draw.table, **some).predict(own, **given),
            "outcome only": adapter.adapt(outcome_only.table, **some).predict(own, **given),
            "no rows": result.predict(own, **given),
            "no rows, outcome only": adapter.adapt(outcome_only.table).predict(own, **given),
            "no rows, predictions alone": result.predict(own),
            "no rows, in sample": misled.predict(own, **given),
        }
        scale, outcomes = Scale.of(own, roles.loss), outcome_tensor(draw.test, roles)
        before, *after = (
            float(score(roles.loss, scale.link(scale.read(values)), outcomes))
            for values in (own, *adapted.values())
        )
        percents = {key: 100 * loss / before for key, loss in zip(adapted, after, strict=True)}
        warned = any("out-of-fold" in doubt for doubt in misled.warnings)
        yield {"task": study.task, **percents, "% of those warned": 100 * warned}


if __name__ == "__main__":
    main()
