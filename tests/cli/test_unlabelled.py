"""The commands with the target's rows, and with figures in place of a table."""

import numpy as np
import pandas as pd
import pytest
import torch

from sagenn import PredictionAdapter
from tests.cli.conftest import results
from tests.estimators.test_target_rows import world

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

TRAIN = "train", "dataset=csv", "dataset.rows=rows.csv", "dataset.outcome=y", "dataset.group=site"
LINEAR = *TRAIN, "model=linear", "method=hybrid", "dataset.inputs=[a,b]", "dataset.covariates=[b]"


def frame(sample):
    columns = {"a": sample.x[:, 0], "b": sample.x[:, 1], "site": sample.groups, "y": sample.y}
    return pd.DataFrame(columns).assign(score=sample.x @ [1, 0.3] - 0.5)


@pytest.fixture(autouse=True)
def _files():
    frame(world(2000, "squared", 0)).to_csv("rows.csv", index=False)
    world(1000, "squared", 1, 0.7, -0.6).table().write("table.csv")
    frame(world(1000, "squared", 2, 0.7, -0.6)).to_csv("new.csv", index=False)


def predictions(sagenn, run):
    sagenn("predict", run, "new.csv", "--intervals", "--overwrite")
    return pd.read_csv("predictions.csv")


def test_train_and_adapt_use_the_rows_but_not_their_outcomes(sagenn):
    sagenn(*LINEAR, "target=table.csv", "unlabelled=new.csv", "output_dir=run")
    found = predictions(sagenn, "run")
    assert abs((found["prediction"] - found["y"]).mean()) < 0.1
    np.testing.assert_allclose(
        found[["lower", "upper"]].mean(axis=1), found["prediction"], atol=1e-5
    )
    assert results("run")["expected"]["adapted"]["mean"] == pytest.approx(
        found["prediction"].mean()
    )
    stored = torch.load("run/model.pt")
    assert stored["uncertainty"]["covariance"].shape == (1, 3, 3)

    pd.read_csv("new.csv", keep_default_na=False).assign(y="?").to_csv("blind.csv", index=False)
    sagenn("adapt", "run", "table.csv", "--method=hybrid", "--unlabelled=blind.csv", "-o", "again")
    pd.testing.assert_frame_equal(predictions(sagenn, "again"), found)
    sagenn("adapt", "run", "table.csv", "--method=hybrid", "-o", "without")
    assert (predictions(sagenn, "without")["prediction"] - found["y"]).mean() > 0.5
    assert results("without")["expected"] is None


def test_rows_without_their_groups_or_with_gaps(sagenn, refused):
    sagenn(*LINEAR, "target=table.csv", "output_dir=run")
    new, adapt = pd.read_csv("new.csv"), ("adapt", "run", "table.csv", "--method=hybrid")
    new.assign(b=new["b"].mask(new.index < 5)).to_csv("gaps.csv", index=False)  # And the group NA.
    assert "'b' is missing in 5 rows" in sagenn(*adapt, "--unlabelled=gaps.csv")
    new[["a", "b"]].to_csv("inputs.csv", index=False)
    assert "has no 'site'" in sagenn(*adapt, "--unlabelled=inputs.csv")
    new[["b"]].to_csv("few.csv", index=False)
    assert "'a'" in refused(*adapt, "--unlabelled=few.csv")
    assert "Give a file" in refused(*LINEAR, "target=table.csv", "unlabelled=100")


def test_figures_stand_in_for_a_table(sagenn, refused):
    figures = "dataset.n=1000", "dataset.observed=-0.4", "dataset.means={b:0.01}"
    sagenn(*LINEAR, *figures, "unlabelled=new.csv", "output_dir=run")
    found = predictions(sagenn, "run")
    assert found["prediction"].mean() == pytest.approx(-0.4, abs=0.06)
    common = "--method=hybrid", "--unlabelled=new.csv"
    sagenn("adapt", "run", "--n=1000", "--observed=-0.4", "--mean=b=0.01", *common, "-o", "typed")
    sagenn("adapt", "run", *common, "run/table.csv", "-o", "stored")
    for run in ("typed", "stored"):
        pd.testing.assert_frame_equal(predictions(sagenn, run), found)
    assert "not both" in refused(*LINEAR, *figures, "target=table.csv")
    assert "either a table" in refused("adapt", "run")
    assert "n is None" in refused("adapt", "run", "--observed=1")
    assert "needs a name" in refused("adapt", "run", "--n=9", "--mean=61")


def test_a_column_of_predictions(sagenn):
    rows = pd.read_csv("rows.csv", keep_default_na=False)
    rows["a"] = rows["y"] + np.sin(rows.index)  # Known only later, and not in the table.
    rows.to_csv("rows.csv", index=False)
    options = "dataset.predictions=score", "target=table.csv", "unlabelled=new.csv"
    sagenn(*TRAIN, *options, "output_dir=run")
    new = pd.read_csv("new.csv", keep_default_na=False)
    adapter = PredictionAdapter().fit(rows["score"], rows["y"], rows["site"], rows[["a", "b"]])
    given = {"predictions": new["score"], "groups": new["site"], "covariates": new[["b"]]}
    result = adapter.adapt(world(1000, "squared", 1, 0.7, -0.6).table(), **given)
    found = predictions(sagenn, "run")["prediction"]
    np.testing.assert_allclose(found, result.predict(**given), atol=1e-3)
    assert "may lean on 'a'" in sagenn("adapt", "run", "table.csv", "--method=sage")
