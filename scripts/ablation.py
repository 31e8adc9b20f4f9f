"""Take out each term and constant of the hybrid in turn, and print what that costs.

A term earns its place if some suite's average moves by 0.3 points without it, or its worst task
by 3. Scores are test losses as a percentage of the user's own model's.
"""

import argparse
import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from ablations.cases import Case, real_cases
from ablations.kinds import simulated_cases
from ablations.terms import OF_ROWS, TERMS
from sagenn.estimators.source import outputs_of
from sagenn.fitting.new_rows import NewRows
from sagenn.methods import METHODS, Problem
from sagenn.training.scores import score

_AVERAGE, _WORST = 0.3, 3.0


def main(arguments: list[str] | None = None) -> None:
    """Print the scores of the whole method, and then a line for each term."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(TERMS), default=list(TERMS))
    parser.add_argument("--seed", type=int, default=9000, help="that of the first trial")
    parser.add_argument("--trials", type=int, default=2, help="for the natural shifts")
    parser.add_argument("--simulated", action="store_true", help="use the made-up kinds alone")
    given = parser.parse_args(arguments)
    warnings.simplefilter("ignore")
    cases = list(simulated_cases(given.seed, given.trials))
    cases += [] if given.simulated else real_cases(given.seed, given.trials)
    whole = scores(cases, every_sample=True)
    print(whole.unstack().round(1).to_string(na_rep=""), end="\n\n", flush=True)
    for name in given.only:
        with TERMS[name]():
            change = (scores(cases, every_sample=name in OF_ROWS) - whole).dropna()
        change = change[(change["average"].abs() >= _AVERAGE) | (change["worst"].abs() >= _WORST)]
        lines = [
            f"{suite}, {rows} {average:+.1f} ({worst:+.0f})"
            for (suite, rows), average, worst in change.sort_values("average")[::-1].itertuples()
        ]
        print(f"Without {name}: {'; '.join(lines) or 'nothing moves'}", flush=True)


def scores(cases: list[Case], every_sample: bool) -> pd.DataFrame:
    """For each suite and sample of target rows, the geometric mean and the worst of its tasks."""
    records = pd.DataFrame(
        [record for case in cases for record in _losses(case, every_sample)],
        columns=["suite", "rows", "task", "own", "adapted"],
    )
    means = records.groupby(["suite", "rows", "task"]).mean()
    percents = (100 * means["adapted"] / means["own"]).groupby(["suite", "rows"])
    average = percents.apply(lambda tasks: np.exp(np.log(tasks).mean()))
    return pd.DataFrame({"average": average, "worst": percents.max()})


def _losses(case: Case, every_sample: bool) -> Iterator[tuple[str, str, str, float, float]]:
    # A copy of the source has none of the results that are kept from table to table.
    fitted = replace(case.fitted, source=replace(case.fitted.source))
    assert fitted.source.trained is not None
    for draw in case.draws:
        own = score(fitted.loss, draw.own, draw.y)
        samples: dict[str, NewRows | None] = {"no rows": None, **draw.samples}
        for name in samples if every_sample else list(samples)[:2]:
            problem = Problem(fitted, draw.table)
            with problem.reading(samples[name]):
                outputs = outputs_of(METHODS["hybrid"](problem).values, draw.features)
            yield (
                case.suite,
                name,
                draw.task,
                float(own),
                float(score(fitted.loss, outputs, draw.y)),
            )


if __name__ == "__main__":
    main()
