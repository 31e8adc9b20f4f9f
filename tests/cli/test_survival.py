"""Times to an event, exposure and logs, from files."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.adapters.test_exposure_and_logs import claims, wages
from tests.cli.conftest import results
from tests.cohorts import cohort, true_risks

TRAIN = ["train", "dataset=csv", "dataset.rows=rows.csv", "output_dir=run", "unlabelled=new.csv"]
SURVIVAL = [*TRAIN, "dataset.predictions=score", "dataset.outcome=died", "dataset.time=time"]


def write(**frames):
    for name, frame in frames.items():
        frame.drop(columns=["truth", "shape"], errors="ignore").to_csv(f"{name}.csv", index=False)


def test_from_rows_to_risks(sagenn, refused):
    new = cohort(1500, 2, level=0.6)
    write(rows=cohort(3000), theirs=cohort(2000, 1, level=0.6, followed=7), new=new)
    columns = ["--outcome", "died", "--group", "site", "--covariates", "age"]
    sagenn("summarize", "theirs.csv", *columns, "--time", "time", "--at", 3)
    told = sagenn(*SURVIVAL, "dataset.group=site", "target=table.csv", "dataset.test=new.csv")
    assert "The hazard moved" in told and results("run")["percent_of_trained"]["hybrid"] < 95
    assert "predicted survival before and after" in Path("run/report.html").read_text("utf-8")

    assert "--at" in refused("predict", "run", "new.csv")
    sagenn("predict", "run", "new.csv", "--at", 3, "--intervals")
    found = pd.read_csv("predictions.csv")
    assert np.abs(found["prediction"] - true_risks(new, 3)).mean() < 0.025
    assert (found["lower"] < found["prediction"]).all()

    typed = ["--n", 900, "--observed", "survival=0.8,at=3", "--unlabelled", "new.csv"]
    sagenn("adapt", "run", *typed, "-o", "again")
    assert results("again")["expected"]["adapted"]["mean"] == pytest.approx(0.2, abs=0.02)
    for source in (["--run", "run"], ["--rows", "rows.csv", "--outcome", "died"]):
        told = sagenn("inspect", "table.csv", *source)
        assert "log hazard" not in told and "would stop" not in told


def test_a_crude_share_is_refused(refused):
    write(rows=cohort(1000), new=cohort(100))
    assert "no risk" in refused(*SURVIVAL, "dataset.n=400", "dataset.observed=200/400")


def test_exposure(sagenn):
    new = claims(2, 1.6)
    write(rows=claims(0), new=new, theirs=claims(1, 1.6, years=5))
    sagenn("summarize", "theirs.csv", "--outcome", "claims", "--covariates", "years")
    roles = ["predictions=rate", "outcome=claims", "exposure=years", "loss=poisson", "test=new.csv"]
    sagenn(*TRAIN, *(f"dataset.{role}" for role in roles), "target=table.csv")
    assert results("run")["percent_of_trained"]["hybrid"] < 92
    new[["rate"]].to_csv("rates.csv", index=False)
    sagenn("predict", "run", "rates.csv")
    np.testing.assert_allclose(pd.read_csv("predictions.csv")["prediction"], 1.6 * new.rate, 0.1)


def test_a_logged_outcome(sagenn):
    new = wages(2)[["own"]]
    write(rows=wages(0)[["own", "log_wage"]], new=new, theirs=wages(1, 0.4))
    sagenn("summarize", "theirs.csv", "--outcome", "wage")
    roles = ["predictions=own", "outcome=log_wage", "logged=true"]
    assert "SAGE" not in sagenn(*TRAIN, *(f"dataset.{role}" for role in roles), "target=table.csv")
    sagenn("adapt", "run", "table.csv", "--unlabelled", "new.csv", "-o", "again")
    sagenn("predict", "again", "new.csv")
    change = pd.read_csv("predictions.csv")["prediction"] - new["own"]
    assert change.mean() == pytest.approx(0.4, abs=0.05)
