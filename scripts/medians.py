"""Four ways to treat a table that gives its skewed variables as medians with quartiles.

The tasks are those natural shifts that have a skewed outcome once any logarithm is taken off it.
Each figure is the hybrid's test loss as a percentage of the network's as trained.
"""

import argparse
import re
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pandas as pd

from sagenn.datasets.shifts import Shifts
from sagenn.methods import Problem, solve
from sagenn.runs.compare import baselines, outputs_of
from sagenn.runs.compose import compose_config
from sagenn.runs.config import Sections, read_sections
from sagenn.runs.encoding import Encoding, outcome_tensor
from sagenn.summaries.public import Summaries, table_of
from sagenn.training.fit import SourceTraining
from sagenn.training.scores import score

_SKEWED = 0.7
_QUARTILES = {"q1": 0.25, "median": 0.5, "q3": 0.75}


def main() -> None:
    """Print a row for each task."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=3)
    parser.add_argument("--seed", type=int, default=1000, help="that of the first trial")
    given = parser.parse_args()
    sections = read_sections(compose_config("train", ["dataset=shifts"]))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        records = [
            record
            for study in skewed_studies(sections)
            for seed in range(given.seed, given.seed + given.trials)
            for record in trial(sections, study, seed)
        ]
    by_task = pd.DataFrame(records).groupby("task").mean()
    by_task.loc["average"] = by_task.mean()
    print(by_task.round(1).to_string())


def skewed_studies(sections: Sections) -> Iterator[Shifts]:
    """The tasks, with their outcomes in their own units."""
    shifts = sections.study
    assert isinstance(shifts, Shifts)
    for name, task in shifts.tasks.items():
        unlogged = replace(task, predict=re.sub(r"^log\((.*)\)$", r"\1", task.predict))
        study = replace(shifts, task=name, tasks={name: unlogged})
        if task.loss in ("squared", "poisson"):
            rows = study.draw_source(study.resolve(study.targets()[0])[0], 0)
            yield from [study] if rows["outcome"].skew() > _SKEWED else []  # type: ignore[operator]


def trial(sections: Sections, study: Shifts, seed: int) -> Iterator[dict[str, Any]]:
    """A record for each target."""
    roles, source = study.roles, study.resolve(study.targets()[0])[0]
    rows = study.draw_source(source, seed)
    encoding = Encoding.fit(rows, roles)
    training = SourceTraining(sections.model, sections.trainer, roles.loss, False, seed)
    y = outcome_tensor(rows, roles)
    network = training.fit(encoding.transform(rows), y, roles.fit_arguments(rows))
    skews = rows[["outcome", *roles.numeric]].skew()
    skewed = list(skews.index[skews.abs() > _SKEWED])
    for target in study.targets():
        behind, test = study.split_target(target, seed)
        means = study.table_of(behind, variances=False).to_frame()
        without = means.drop(columns=[f"{name}_mean" for name in skewed])
        by_group = behind.groupby("group")[skewed]
        quartiles = {s: by_group.quantile(p).add_suffix(f"_{s}") for s, p in _QUARTILES.items()}
        tables = {
            "left out": without,
            "as if means": without.join(by_group.median().add_suffix("_mean"), on="group"),
            "set against the source's": without.join(
                pd.concat(quartiles.values(), axis=1), on="group"
            ),
            "true means": means,
        }
        problems = {
            k: Problem(network.fitted, table_of(Summaries.read(t))) for k, t in tables.items()
        }
        models = {k: network.with_values(solve(p, "hybrid").values) for k, p in problems.items()}
        inputs, y = encoding.transform(test), outcome_tensor(test, roles)
        own, *losses = (
            float(score(roles.loss, outputs_of(model, inputs), y))
            for model in (baselines(network)["trained"], *models.values())
        )
        yield {"task": study.task} | {k: 100 * v / own for k, v in zip(models, losses, strict=True)}


if __name__ == "__main__":
    main()
