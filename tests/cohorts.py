"""Made-up times to an event, whose true risks are known."""

import numpy as np
import pandas as pd


def true_risks(rows, at):
    return -np.expm1(-((at / 6) ** rows["shape"]) * np.exp(rows["truth"])).to_numpy()


def cohort(rows, seed=0, level=0.0, older=0.0, followed=15.0, of_b=0.0, shape=1.3):
    """The model's `score` lacks `level`, and site b's further log hazard `of_b`."""
    random = np.random.default_rng([seed, rows])
    age, stage = random.normal(60 + older, 10, rows), random.integers(2, size=rows)
    site, score = random.choice(["a", "b"], rows), 0.06 * (age - 60) + 0.7 * (stage - 0.5)
    truth = score + level + of_b * (site == "b")
    until = 6 * (random.exponential(size=rows) / np.exp(truth)) ** (1 / shape)
    lost = random.uniform(0, followed, rows)
    outcome = {"time": np.minimum(until, lost), "died": 1 * (until <= lost)}
    known = {"truth": truth, "shape": shape}
    return pd.DataFrame(
        {"age": age, "stage": stage, "site": site, "score": score} | outcome | known
    )
