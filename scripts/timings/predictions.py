"""`PredictionAdapter` beside scikit-learn's logistic regression, and the commands on Parquet."""

import multiprocessing
import tempfile
import time
from contextlib import chdir, redirect_stdout
from io import StringIO
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from timings.clock import median_seconds, peak_megabytes, report

_COVARIATES = [f"x{i}" for i in range(10)]
_FILE_ROWS = 10**6


def patients(rows: int, groups: int, seed: int, shift: float = 0) -> pd.DataFrame:
    """A risk score that misses the sites and one covariate. The covariates are standardised."""
    random = np.random.default_rng([seed, rows])
    x, sites = random.standard_normal((rows, len(_COVARIATES))), random.integers(groups, size=rows)
    score = -1.5 + x[:, :5] @ [0.8, -0.5, 0.4, 0.3, 0.2]
    truth = score + shift + 0.2 * x[:, 5] + np.random.default_rng(0).normal(0, 0.3, groups)[sites]
    return pd.DataFrame(x, columns=_COVARIATES).assign(
        site=np.array([f"site {i}" for i in range(groups)], dtype=object)[sites],
        risk=1 / (1 + np.exp(-score)),
        died=(random.logistic(size=rows) < truth).astype(float),
    )


def against_logistic_regression(scale: float, repeats: int) -> None:
    """It gets a ready sparse matrix of the same columns, and the better of two thread settings."""
    for rows, groups in product((int(2e5 * scale), int(1e6 * scale)), (100, 1000)):
        ours, predict, *theirs = median_seconds(_jobs(rows, groups), min(repeats, 5))
        what, other = f"{rows:,} rows, {groups:,} groups", "LogisticRegression"
        report(f"fit + adapt, {what}", ours, other, min(theirs), "at most 2 x")
        report(f"predict, {what}", predict, other, min(theirs), "under 0.5 x at a million")


def _jobs(rows: int, groups: int) -> list[Any]:
    from scipy import sparse
    from sklearn.linear_model import LogisticRegression
    from sklearn.preprocessing import OneHotEncoder
    from threadpoolctl import threadpool_limits

    from sagenn import PredictionAdapter, Summaries

    source, target = patients(rows, groups, 0), patients(20_000, groups, 1, shift=0.4)
    table = Summaries.from_rows(target["died"], target["site"], target[_COVARIATES])
    risk, died, site, covariates = (source[key] for key in ("risk", "died", "site", _COVARIATES))
    numbers = np.column_stack([np.log(risk / (1 - risk)), covariates])
    matrix = sparse.hstack([numbers, OneHotEncoder().fit_transform(source[["site"]])], format="csr")

    def adapt() -> Any:
        return PredictionAdapter("logistic").fit(risk, died, site, covariates).adapt(table)

    def on_one_thread() -> None:
        with threadpool_limits(1):
            LogisticRegression().fit(matrix, died)

    result = adapt()
    return [
        adapt,
        lambda: result.predict(risk, site, covariates),
        lambda: LogisticRegression().fit(matrix, died),
        on_one_thread,
    ]


def commands_on_parquet(scale: float, repeats: int) -> None:
    """Each command in a process of its own, on ten files with 100 groups."""
    train = "train dataset=csv dataset.rows=rows dataset.outcome=died dataset.loss=logistic"
    commands = [
        f"summarize rows --outcome died --group site --covariates {' '.join(_COVARIATES)}",
        f"{train} dataset.predictions=risk dataset.group=site target=table.csv output_dir=run",
        "predict run rows -o adapted.parquet",
    ]
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        Path("rows").mkdir()
        for seed in range(10):
            patients(int(_FILE_ROWS * scale), 100, seed).to_parquet(f"rows/part-{seed}.parquet")
        for words in map(str.split, commands):
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                seconds, peak = pool.apply(_run, (words,))
            what = f"sagenn {words[0]}, {10 * int(_FILE_ROWS * scale):,} rows"
            print(f"{what:<44}{seconds:>8.1f} s  peak memory {peak:,.0f} MiB", flush=True)


def _run(words: list[str]) -> tuple[float, float]:
    from sagenn.cli.main import main

    start = time.perf_counter()
    with redirect_stdout(StringIO()):
        if main(words):
            raise RuntimeError(f"sagenn {words[0]} failed.")
    return time.perf_counter() - start, peak_megabytes()
