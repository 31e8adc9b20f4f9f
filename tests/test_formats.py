"""Files that earlier releases wrote still open, and still give the same numbers."""

import pandas as pd
import pytest
import torch

from sagenn import Summaries, SummaryAdapter
from sagenn.cli.main import main
from tests.conftest import ROOT
from tests.samples import mlp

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
        assert 0 < adapter.adapt(table, "hybrid").gamma < 1

    def test_run(self, folder):
        expected = pd.read_csv(folder / "predictions.csv")
        expected.iloc[:, :-3].to_csv("rows.csv", index=False)
        run = folder / "run"
        assert main(["adapt", str(run), str(run / "table.csv"), "-o", "again"]) == 0
        for source in (str(run), "again"):
            assert main(["predict", source, "rows.csv", "--intervals", "--overwrite"]) == 0
            pd.testing.assert_frame_equal(pd.read_csv("predictions.csv"), expected, rtol=1e-4)
