"""Files that earlier releases wrote still open, and still give the same numbers."""

import shutil

import numpy as np
import pandas as pd
import pytest
import torch

from sagenn import AdaptedPredictions, AdaptedSurvival, PredictionAdapter, Summaries, SummaryAdapter
from sagenn.cli.main import main
from sagenn.files.tensors import load_tensors, save_tensors
from sagenn.methods import METHODS
from tests.cli.conftest import results
from tests.conftest import ROOT
from tests.samples import draw, mlp

VERSIONS = sorted((ROOT / "tests" / "formats").iterdir())


@pytest.mark.parametrize("folder", VERSIONS, ids=lambda folder: folder.name)
class TestStoredFiles:
    def test_adapter_and_table(self, folder):
        model = mlp()
        model.load_state_dict(torch.load(folder / "network.pt"))
        adapter = SummaryAdapter.load(folder / "adapter.pt", model)
        table = Summaries.read(folder / "table.csv")
        expected = pd.read_csv(folder / "confint.csv", index_col=0)
        pd.testing.assert_frame_equal(adapter.adapt(table).confint(), expected, rtol=1e-7)
        assert (adapter.trained_model is None) == (folder.name == "1")
        for method in METHODS:
            assert 0 < adapter.adapt(table, method).gamma < 1
        # More events in the table raise the hybrid's probabilities by about as much.
        higher = Summaries.read(table.to_frame().eval("y_mean = y_mean + 0.25"))
        inputs = torch.tensor(draw(500).x)
        models = (adapter.adapt(t, "hybrid").model for t in (table, higher))
        before, after = (model(inputs).sigmoid().mean() for model in models)
        assert 0.18 < after - before < 0.32

    def test_run(self, folder):
        expected = pd.read_csv(folder / "predictions.csv")
        expected.iloc[:, :-3].to_csv("rows.csv", index=False)
        run = folder / "run"
        assert main(["adapt", str(run), str(run / "table.csv"), "-o", "again"]) == 0
        for source in (str(run), "again"):
            assert main(["predict", source, "rows.csv", "--intervals", "--overwrite"]) == 0
            pd.testing.assert_frame_equal(pd.read_csv("predictions.csv"), expected, rtol=1e-4)

    @pytest.mark.parametrize("method", METHODS)
    def test_a_run_adapts_by_every_method(self, folder, method):
        run, test = folder / "run", ROOT / "examples" / "their-patients.csv"
        options = ["--method", method, "--test", str(test), "-o", "again"]
        assert main(["adapt", str(run), str(run / "table.csv"), *options]) == 0
        found = results("again")
        assert found["percent_of_source"][method] < 100
        assert ("trained" in found["test_loss"]) == (folder.name != "1")


def test_intervals_are_refused_for_a_head_that_an_earlier_hybrid_gave(capsys):
    shutil.copytree(VERSIONS[0] / "run", "run")
    stored = load_tensors("run/model.pt", "sagenn model", 1)
    save_tensors("run/model.pt", "sagenn model", 1, stored | {"method": "hybrid"})
    rows = str(ROOT / "examples" / "their-patients.csv")
    assert main(["predict", "run", rows, "--intervals"]) == 1
    assert "Adapt it again" in capsys.readouterr().err
    assert main(["adapt", "run", "run/table.csv", "--method", "hybrid", "-o", "again"]) == 0
    assert main(["predict", "again", rows, "--intervals"]) == 0


def test_a_hybrid_run_of_format_2_keeps_its_head_inside_its_intervals():
    """Its head is not the one that today's hybrid gives, and it has no covariance."""
    shutil.copytree(VERSIONS[1] / "run", "run")
    stored = load_tensors("run/model.pt", "sagenn model", 2)
    save_tensors("run/model.pt", "sagenn model", 2, stored | {"method": "hybrid"})
    expected = pd.read_csv(VERSIONS[1] / "predictions.csv")
    expected.iloc[:, :-3].to_csv("rows.csv", index=False)
    assert main(["predict", "run", "rows.csv", "--intervals"]) == 0
    found = pd.read_csv("predictions.csv")
    for values in (found["prediction"], found[["lower", "upper"]].mean(axis=1)):
        np.testing.assert_allclose(values, expected["prediction"], rtol=1e-4)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("folder", VERSIONS[1:], ids=lambda folder: folder.name)
def test_a_prediction_adapter(folder):
    rows = pd.read_csv(
        folder / "adapted-predictions.csv", keep_default_na=False, dtype={"group": str}
    )
    given = {"predictions": rows["risk"], "groups": rows["group"], "covariates": rows[[*"abc"]]}
    adapter = PredictionAdapter.load(folder / "prediction-adapter.pt")
    table = Summaries.read(folder / "table.csv")
    np.testing.assert_allclose(adapter.adapt(table).predict(**given), rows["adapted"], atol=2e-3)
    assert adapter.adapt(table, **given).expected is not None
    without_c = Summaries.read(table.to_frame().filter(regex="^(?!c_)"))
    assert ("may lean on 'c'" in str(adapter.adapt(without_c))) == (folder.name == "2")


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("2/predictions-run", []),
        ("3/predictions-run", ["--intervals"]),
        ("3/survival-run", ["--intervals", "--at", "3"]),
    ],
)
def test_a_run_on_another_models_predictions(name, options):
    run = VERSIONS[0].parent / name
    expected = pd.read_csv(run.with_suffix(".csv"))
    expected.iloc[:, :4].to_csv("rows.csv", index=False)
    assert main(["adapt", str(run), str(run / "table.csv"), "-o", "again"]) == 0
    for source, tolerance in ((str(run), 1e-6), ("again", 0.02)):  # The hybrid may have changed.
        assert main(["predict", source, "rows.csv", *options, "--overwrite"]) == 0
        pd.testing.assert_frame_equal(pd.read_csv("predictions.csv"), expected, atol=tolerance)


def test_saved_results():
    folder = VERSIONS[2]
    rows = pd.read_csv(folder / "predictions-run.csv")
    result = AdaptedPredictions.load(folder / "adapted-predictions.pt")
    found = result.predict(rows["risk"], rows["site"], rows[["age"]])
    np.testing.assert_allclose(found, rows["prediction"], rtol=1e-6)
    rows = pd.read_csv(folder / "survival-run.csv")
    result = AdaptedSurvival.load(folder / "adapted-survival.pt")
    found = result.predict_interval(rows["score"], rows["site"], at=3)
    np.testing.assert_allclose(found[["estimate", "lower", "upper"]], rows.iloc[:, 4:], rtol=1e-6)
