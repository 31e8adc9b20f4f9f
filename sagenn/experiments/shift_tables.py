"""From the records of the natural shifts to tables."""

import numpy as np
import pandas as pd

METHODS = ("source", "sage", "offset", "hybrid", "rows")
# Percentages of the trained model's loss above which a task is harmed, and a draw badly so.
HARMED, _BADLY_HARMED = 103, 110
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
    """How well SAGE's warnings and the intervals did."""
    percent, warned = 100 * trials["sage"] / trials["trained"], trials["sage_warned"]
    harmed, helped = warned[percent > _BADLY_HARMED], warned[percent < 100]
    covers = trials.groupby("task")[["sage_covers", "hybrid_covers"]].mean().mean()
    return (
        f"SAGE warned in {harmed.sum()} of the {len(harmed)} draws where it was over "
        f"{_BADLY_HARMED - 100}% worse, and in {helped.sum()} of the {len(helped)} where it "
        "helped.\n"
        f"95% intervals covered a refit on the test rows at {covers['hybrid_covers']:.0%} of those "
        f"rows for the hybrid, and at {covers['sage_covers']:.0%} for SAGE."
    )
