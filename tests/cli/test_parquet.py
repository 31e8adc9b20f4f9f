"""The commands on folders of Parquet files, which they read a part at a time."""

import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet
import pytest

from sagenn import PredictionAdapter, Summaries
from sagenn.files.formats import parquet
from tests.cli.conftest import results
from tests.cli.test_clusters import launch, torchrun
from tests.samples import draw

SUMMARIZE = ["--outcome", "died", "--group", "site", "--covariates", "age", "ward", "--variances"]
OPTIONS = {"outcome": "died", "loss": "logistic", "group": "site", "predictions": "risk"}
TRAIN = ["train", "dataset=csv", *(f"dataset.{key}={value}" for key, value in OPTIONS.items())]
TRAIN += ["dataset.covariates=[age,ward]", "target=table.csv"]


def patients(rows, shift=0.0):
    sample = draw(rows, "logistic", shift)
    frame = pd.DataFrame({"id": pd.array(2**60 + np.arange(rows), "Int64"), "site": sample.groups})
    frame["age"], frame["risk"] = 60 + 9 * sample.x[:, 0], 1 / (1 + np.exp(-sample.x[:, 0] / 2))
    frame["ward"] = np.where(sample.x[:, 1] > 2, "rare", np.where(sample.x[:, 2], "up", "down"))
    frame["died"] = np.where(sample.y, "yes", "no")
    frame = frame.sort_values(["site", "ward"], ignore_index=True)  # Parts then lack levels.
    frame.loc[rows - 9 :, ["id", "age"]] = None
    frame.loc[::97, "died"] = None
    return frame


@pytest.fixture(autouse=True)
def _rows(monkeypatch):
    """The same rows as one CSV file, and as Spark would write them."""
    monkeypatch.setattr(parquet, "_VALUES_AT_ONCE", 1)
    rows, target = patients(6000), patients(700, 0.4).dropna(subset="died")
    rows.to_csv("rows.csv", index=False)
    rows.to_parquet("rows", partition_cols=["site"], row_group_size=500)
    Path("rows/_SUCCESS").touch()
    Path("rows/site=NA/.part.crc").write_text("checksum")
    Summaries.from_rows(target["died"], target["site"], target[["age", "ward"]]).write("table.csv")


def test_summarize_gives_the_table_of_one_file(sagenn):
    told = [sagenn("summarize", n, *SUMMARIZE, "-o", f"of-{n}.csv") for n in ("rows", "rows.csv")]
    assert all("'age' is missing in 9 rows" in text for text in told)
    pd.testing.assert_frame_equal(pd.read_csv("of-rows.csv"), pd.read_csv("of-rows.csv.csv"))


@pytest.mark.filterwarnings("ignore")
def test_train_and_predict_give_what_the_class_does(sagenn):
    assert "Dropped 62 rows" in sagenn(*TRAIN, "dataset.rows=rows", "output_dir=run")
    told = sagenn("predict", "run", "rows", "--intervals", "-o", "out.parquet")
    assert "'age' is missing in 9 rows" in told and "6,000 predictions" in told
    rows = patients(6000)
    known = rows.dropna(subset="died")
    adapter = PredictionAdapter("logistic")
    adapter.fit(known["risk"], known["died"], known["site"], known[["age", "ward"]])
    result = adapter.adapt(Summaries.read("table.csv"))
    expected = result.predict_interval(rows["risk"], rows["site"], rows[["age", "ward"]])
    found = pd.read_parquet("out.parquet", dtype_backend="numpy_nullable")
    np.testing.assert_allclose(
        found[["prediction", "lower", "upper"]].astype(float), expected.drop(columns="std_error")
    )
    assert found["id"].equals(rows["id"]) and (found["site"] == rows["site"]).all()
    stored = pd.Series(results("run")["coefficients"]["coefficient"])
    pd.testing.assert_series_equal(stored, result.coefficients["coefficient"], check_names=False)
    assert re.search("The formula.*logit\\(risk\\)", Path("run/report.html").read_text(), re.DOTALL)


@pytest.mark.parametrize("method", ["sage", "iid", "offset"])
def test_a_run_on_predictions_adapts_by_the_other_methods(method, sagenn):
    patients(900, 0.4).to_csv("new.csv", index=False)
    sagenn(*TRAIN, "dataset.rows=rows.csv", "output_dir=run")
    given = ["--unlabelled", "new.csv", "--test", "new.csv", "--method", method, "-o", "again"]
    sagenn("adapt", "run", "table.csv", *given)
    sagenn("predict", "again", "new.csv")
    found = pd.read_csv("predictions.csv").dropna(subset="died")
    loss = -np.log(
        found["prediction"].where(found["died"] == "yes", 1 - found["prediction"])
    ).mean()
    assert loss == pytest.approx(results("again")["test_loss"][method])
    assert results("again")["percent_of_trained"][method] < 100


def test_a_linear_model_trains_from_a_folder_and_shows_its_formula(sagenn):
    options = ["dataset.rows=rows", "dataset.inputs=[age,ward]", "model=linear", "output_dir=run"]
    sagenn(*(word for word in TRAIN if "predictions" not in word), *options)
    assert "'age' is missing in 9 rows" in sagenn("predict", "run", "rows")
    rows, weights = pd.read_csv("predictions.csv"), results("run")["coefficients"]["coefficient"]
    by_age = (weights["age"] * rows["age"]).fillna(weights["age is missing"])
    sums = weights["intercept"] + by_age + ("ward=" + rows["ward"]).map(weights)
    np.testing.assert_allclose(1 / (1 + np.exp(-sums)), rows["prediction"], rtol=1e-4)


def test_folders_that_are_not_one_table_are_refused(refused):
    first = next(Path("rows").rglob("*.parquet"))
    assert "lies in the folder" in refused("summarize", "rows", *SUMMARIZE, "-o", "rows/table.csv")
    pyarrow.parquet.write_table(pyarrow.table({"age": [1.0]}), first.with_name("odd.parquet"))
    assert "differ in the column(s)" in refused("summarize", "rows", *SUMMARIZE, "-o", "out.csv")
    first.with_name("odd.parquet").write_bytes(first.read_bytes()[:-20])
    assert "odd.parquet is a damaged" in refused("summarize", "rows", *SUMMARIZE, "-o", "out.csv")
    shutil.move(first.with_name("odd.parquet"), "rows/_odd")
    shutil.copy("rows.csv", "rows")
    assert "holds 'rows.csv'" in refused("summarize", "rows", *SUMMARIZE, "-o", "out.csv")
    Path("rows/_delta_log").mkdir()
    assert "deleted rows" in refused("summarize", "rows", *SUMMARIZE, "-o", "out.csv")


@pytest.mark.slow
@pytest.mark.parametrize("rows", ["rows", "rows.csv"])
def test_two_ranks_equal_one(rows, sagenn):
    def commands(name):
        yield "summarize", rows, *SUMMARIZE, "-o", f"{name}-table.csv"
        yield *TRAIN, f"dataset.rows={rows}", f"output_dir={name}"
        yield "predict", name, rows, "--intervals", "-o", f"{name}.csv"

    for one, two in zip(commands("one"), commands("two"), strict=True):
        sagenn(*one)
        (first, told), (second, silent) = launch(torchrun, *two)
        assert (first, second) == (0, 0) and "Note" not in silent, told + silent
    for name in ("{}-table.csv", "{}.csv"):
        found, expected = (pd.read_csv(name.format(ranks)) for ranks in ("two", "one"))
        pd.testing.assert_frame_equal(found, expected, rtol=1e-7)
    assert not list(Path().glob(".*partial*"))
