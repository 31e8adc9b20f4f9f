"""Made-up cohorts whose true risks are known, and which are censored in different ways."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from sagenn import Summaries, SurvivalAdapter

_SOURCE_ROWS, _TABLE_ROWS, _NEW_ROWS, _HORIZON = 3000, 500, 500, 3.0
# The change in the log hazard, and in the mean of the inputs.
SHIFTS = {
    "None": (0, 0),
    "Inputs": (0, 0.5),
    "Slight": (0.15, 0),
    "Hazard": (0.5, 0),
    "Both": (-0.5, 0.5),
}


def true_risks(log_hazards: np.ndarray, at: float) -> np.ndarray:
    """The baseline is Weibull's."""
    return -np.expm1(-((at / 6) ** 1.3) * np.exp(log_hazards))


def cohort(
    random: np.random.Generator, rows: int, followed: float, level: float = 0, mean: float = 0
) -> pd.DataFrame:
    """Rows are censored at uniform times up to `followed`. The model's `score` lacks `level`."""
    score = 0.7 * random.normal(mean, 1, rows)
    until = 6 * (random.exponential(size=rows) / np.exp(score + level)) ** (1 / 1.3)
    lost = random.uniform(0, followed, rows)
    return pd.DataFrame({"score": score, "time": np.minimum(until, lost), "event": until <= lost})


def scores(seed: int, draws: int) -> pd.DataFrame:
    """In percent: the mean risk's change and its error, and the intervals' coverage."""
    records = [record for draw in range(seed, seed + draws) for record in _draw(draw)]
    frame = pd.DataFrame(records, columns=["shift", "figure", "change", "error", "covered"])
    return 100 * frame.groupby(["shift", "figure"], sort=False).agg(
        change=("change", "mean"),
        size_of_change=("change", lambda changes: changes.abs().mean()),
        error=("error", "mean"),
        coverage=("covered", "mean"),
    )


def _draw(seed: int) -> Iterator[tuple[str, str, float, float, float]]:
    random = np.random.default_rng(seed)
    source = cohort(random, _SOURCE_ROWS, followed=15)
    adapter = SurvivalAdapter().fit(source["score"], source["time"], source["event"])
    for shift, (level, mean) in SHIFTS.items():
        seen, new = (cohort(random, n, 7, level, mean) for n in (_TABLE_ROWS, _NEW_ROWS))
        rate = {"events": seen["event"].sum(), "exposure": seen["time"].sum()}
        tables = {
            "Kaplan-Meier": Summaries.from_rows(seen["event"], time=seen["time"], at=_HORIZON),
            "Person-years": Summaries.from_values(_TABLE_ROWS, rate),
        }
        truth = true_risks(new["score"].to_numpy() + level, _HORIZON)
        for name, table in tables.items():
            result = adapter.adapt(table, predictions=new["score"])
            found = result.predict_interval(new["score"], at=_HORIZON)
            covered = (found["lower"] <= truth) & (truth <= found["upper"])
            assert result.expected is not None
            own, adapted = result.expected.loc["mean"].to_numpy()
            error = found["estimate"].mean() / truth.mean() - 1
            yield shift, name, adapted / own - 1, error, covered.mean()
