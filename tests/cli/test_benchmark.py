from pathlib import Path

import pandas as pd
import pytest
import torch

from sagenn.experiments import plots
from sagenn.experiments.trial import METHODS, Trial, whitened_differences

SMALL = ["benchmark", "dataset=schools", "targets=[1995,1998]"]


def test_a_benchmark_writes_its_tables_and_figures(sagenn):
    sagenn("benchmark", "dataset=simulation", "targets=[smaller]", "trials=3", "output_dir=out")
    assert all(
        Path("out", f"{name}.png").read_bytes().startswith(b"\x89PNG")
        for name in ("bars", "qq", "qq-whitened", "risk")
    )
    trials = pd.read_csv("out/trials.csv")
    assert (trials["oracle"] <= trials[["source", "full_step"]].min(axis=1)).all()
    assert trials["source"].between(0.005, 0.1).all()  # The excess risk: about 17 * 4.4 / 3000.
    assert list(pd.read_csv("out/summary.csv")["method"].unique()) == list(METHODS)


@pytest.mark.slow
def test_an_interrupted_benchmark_resumes(sagenn, refused, monkeypatch):
    monkeypatch.setattr(plots, "_save", lambda *_: None)
    sagenn(*SMALL, "trials=4", "output_dir=whole")
    sagenn(*SMALL, "trials=3", "output_dir=parts")
    log = Path("parts/trials.jsonl")
    log.write_bytes(log.read_bytes()[:-50])
    seeds, run = [], Trial.run
    monkeypatch.setattr(Trial, "run", lambda self, *job: seeds.append(self.seed) or run(self, *job))
    sagenn(*SMALL, "trials=4", "output_dir=parts")
    assert seeds == [2, 3]
    assert Path("parts/summary.csv").read_text() == Path("whole/summary.csv").read_text()
    assert "other results" in refused(*SMALL, "dataset.target_rows=50", "output_dir=parts")


@pytest.mark.parametrize(
    ("dataset", "options", "most"),
    [
        ("medicare", ["targets=[MI,IN]", "trainer.max_epochs=15"], 85),
        ("store", ["targets=[2]"], 30),
        ("nhanes_tableshift", ["targets=[1999-2017]"], 30),
        ("nhanes", ["targets=[1999-2017]"], 30),
        ("nhanes", ["targets=[1999-2017]", "dataset.binary=true"], 60),
    ],
)
@pytest.mark.slow
def test_the_hybrid_helps_on_real_data(dataset, options, most, real_data, sagenn, monkeypatch):
    real_data(dataset.partition("_")[0])
    monkeypatch.setattr(plots, "_save", lambda *_: None)
    sagenn("benchmark", f"dataset={dataset}", *options, "trials=2", "output_dir=out")
    average = (
        pd.read_csv("out/summary.csv").query("target == 'Average'").set_index("method")["percent"]
    )
    assert average["hybrid"] < min(most, average["sage"])


@pytest.mark.parametrize("version", [1, 2])
def test_trials_of_earlier_formats_are_kept_and_run_again(version, sagenn, monkeypatch):
    monkeypatch.setattr(plots, "_save", lambda *_: None)
    sagenn(*SMALL, "trials=1", "output_dir=out")
    log, summary = Path("out/trials.jsonl"), Path("out/summary.csv").read_text()
    old = (
        log.read_text()
        .replace('"format_version": 3', f'"format_version": {version}')
        .replace('"trained"', '"x"')
    )
    log.write_text(old)
    sagenn(*SMALL, "trials=1", "output_dir=out")
    assert log.read_text().startswith(old) and Path("out/summary.csv").read_text() == summary


def test_the_whitened_differences_add_up_to_the_mahalanobis_distance():
    mix = torch.randn(4, 4, dtype=torch.float64)
    source, target = (torch.randn(rows, 4).double() @ mix + rows / 100 for rows in (200, 50))
    gap = source.mean(0) - target.mean(0)
    expected = gap @ source.T.cov().inverse() @ gap / (1 / 200 + 1 / 50)
    redundant = (torch.cat([x, x[:, :1] - x[:, 1:2], 0 * x[:, :1]], 1) for x in (source, target))
    found = whitened_differences(*redundant)
    assert len(found) == 4 and float(found.square().sum()) == pytest.approx(float(expected))
