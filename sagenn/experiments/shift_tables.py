"""From the records of the natural shifts to tables."""

import numpy as np
import pandas as pd

METHODS = (
    "source",
    "sage",
    "offset",
    "hybrid",
    "few_inputs",
    "with_inputs",
    "biased_inputs",
    "rows",
)
WITH_INTERVALS = ("sage", "hybrid", "with_inputs")
# Percentages of the trained model's loss above which a task is harmed, and a draw badly so.
HARMED, _BADLY_HARMED = 103, 110
# Allows for the noise of a gain that is measured on a few thousand rows.
_SLACK = 0.005
_TABLE = ["table", "target_rows"]


def by_task(trials: pd.DataFrame) -> pd.DataFrame:
    """Each method's mean loss over a task's draws, as a percentage of the trained model's."""
    methods = [method for method in METHODS if method in trials]
    means = trials.groupby([*_TABLE, "task"], sort=False)[["trained", *methods]].mean()
    percents = 100 * means[methods].div(means["trained"], axis=0)
    return (
        percents.melt(var_name="method", value_name="percent", ignore_index=False)
        .dropna()
        .reset_index()
    )


def format_overview(summary: pd.DataFrame) -> str:
    """A row for each kind of table."""

    def cell(percents: pd.Series) -> str:
        mean = np.exp(np.log(percents).mean())
        return f"{mean:.1f} ({(percents > HARMED).sum()}; {percents.max():.0f})"

    cells = summary.groupby([*_TABLE, "method"], sort=False)["percent"].apply(cell).reset_index()
    cells["row"] = cells["table"] + ", " + cells["target_rows"].astype(str)
    table = cells.pivot(index="row", columns="method", values="percent")
    table = table.loc[cells["row"].unique(), cells["method"].unique()]
    return table.rename_axis(index=None, columns=None).to_string(na_rep="")


def format_checks(trials: pd.DataFrame) -> str:
    """How well the warnings, the intervals and `expected` did."""
    lines = []
    for method in ("sage", "hybrid", "few_inputs", "with_inputs", "biased_inputs"):
        percent, warned = 100 * trials[method] / trials["trained"], trials[f"{method}_warned"]
        harmed, helped = warned[percent > _BADLY_HARMED], warned[percent < 100]
        lines.append(
            f"{method} warned in {harmed.sum()} of the {len(harmed)} draws where it was over "
            f"{_BADLY_HARMED - 100}% worse, and in {helped.sum()} of the {len(helped)} where it "
            "helped."
        )
    lines += _of_expected(trials[trials["table"] == "full"])
    return "\n".join([*lines, "", *_of_intervals(trials)])


def _of_intervals(trials: pd.DataFrame) -> list[str]:
    """Coverage is averaged over the tasks. Widths are set against SAGE's, by their median."""
    columns: dict[str, pd.Series | float] = {}
    for method in WITH_INTERVALS:
        columns[method] = 100 * trials[f"{method}_covers"]
        columns[f"{method}, outcomes"] = 100 * trials.get(f"{method}_covers_outcomes", np.nan)
    tables = trials["table"] + ", " + trials["target_rows"].astype(str)
    tasks = pd.DataFrame(columns).groupby([tables, trials["task"]], sort=False).mean()
    table = tasks.groupby(level=0, sort=False).mean()
    table.loc["all"] = table.mean()
    for method in WITH_INTERVALS[1:]:
        widths = 100 * trials[f"{method}_width"] / trials["sage_width"]
        table[f"{method}, width"] = widths.groupby(tables).median()
        table.loc["all", f"{method}, width"] = widths.median()
    return ["Coverage of 95% intervals, and width against SAGE's, in %:", table.round().to_string()]


def _of_expected(full: pd.DataFrame) -> list[str]:
    if full.empty:
        return []
    errors = {
        key: (full[f"{key}_loss"] / full["trained"] - 1).abs()
        for key in ("expected", "reweighted", "source")
    }
    gain = 1 - full["with_inputs"] / full["trained"]
    inside = gain.between(full["gain_lower"] - _SLACK, full["gain_upper"] + _SLACK)
    auc_error = (full["expected_auc"].astype(float) - full["own_auc"].astype(float)).abs()
    return [
        f"In {len(full)} draws with a full table, the expected loss of the model as trained was "
        f"off by {errors['expected'].median():.1%} in the median, and by over "
        f"{errors['expected'].quantile(0.9):.0%} in a tenth. The source's loss was off by "
        f"{errors['source'].median():.1%}, and reweighted to the table by "
        f"{errors['reweighted'].median():.1%}.",
        f"The expected AUC was off by {auc_error.median():.3f}. The gain was overstated by "
        f"{100 * (full['gain'] - gain).mean():.1f} points on average. Its range, widened by "
        f"{100 * _SLACK:g} points, held the test rows' gain in {inside.mean():.0%}.",
    ]
