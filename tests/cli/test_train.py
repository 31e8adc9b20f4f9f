import re
import subprocess
import sys
import time
from pathlib import Path

import pytest
import torch
from omegaconf import OmegaConf

from sagenn.cli.main import main
from sagenn.cli.options import described, listed_choices
from sagenn.cli.overrides import run_jobs
from sagenn.config_files import CONFIGS
from sagenn.estimators.refit.losses import LOSSES
from sagenn.methods import METHODS
from sagenn.runs.config import read_sections
from sagenn.runs.folder import FILES, claim
from sagenn.training.module import SourceModule
from sagenn.training.settings import ACCELERATORS, PRECISIONS
from tests.cli.conftest import results
from tests.conftest import ROOT

SCRIPT = [sys.executable, str(ROOT / "scripts" / "train.py")]
MLP = ["model=mlp", "trainer.max_epochs=4"]


@pytest.mark.slow
def test_a_bare_run_is_complete_and_quiet():
    done = subprocess.run([*SCRIPT, *MLP], capture_output=True, text=True, check=True)
    assert not [
        line
        for line in re.split(r"[\r\n]", done.stderr)
        if line.strip() and not line.startswith("Training:")
    ]
    (folder,) = Path("outputs").iterdir()
    assert {path.name for path in Path().rglob("*") if path.is_file()} == set(FILES)
    assert (folder / "report.html").read_text("utf-8").count("data:image/png;base64,iVBOR") == 3
    found = results(folder)
    assert set(found["test_loss"]) == {
        "trained",
        "source",
        "sage",
        "full_step",
        "iid",
        "offset",
        "hybrid",
    }
    losses = found["test_loss"]
    assert losses["trained"] == pytest.approx(losses["source"], rel=0.3)  # In the outcome's units.
    for baseline in ("source", "trained"):
        expected = {key: 100 * loss / losses[baseline] for key, loss in losses.items()}
        assert found[f"percent_of_{baseline}"] == pytest.approx(expected)
    assert "Model as trained" in (folder / "report.html").read_text("utf-8")
    assert found["test_loss"]["hybrid"] < found["test_loss"]["source"] / 2
    assert f"{found['gamma']:.3f}" in done.stdout and "Shift-ignoring step" in done.stdout
    assert OmegaConf.load(folder / "config.yaml").trainer.max_epochs == 4
    assert torch.load(folder / "model.pt", weights_only=True)["widths"] == [3, 64, 32, 1]


@pytest.mark.slow
def test_the_seed_settles_the_result_and_no_run_replaces_another(sagenn, refused):
    for seed in (0, 0, 1):
        sagenn("train", *MLP, f"seed={seed}")
    first, again, other = (results(folder) for folder in sorted(Path("outputs").iterdir()))
    assert first == again and first["gamma"] != other["gamma"]
    sagenn("train", "output_dir=run")
    assert "overwrite=true" in refused("train", "output_dir=run", "method=hybrid")
    sagenn("train", "output_dir=run", "method=hybrid", "overwrite=true")
    assert results("run")["gamma"] == results("run")["steps"]["hybrid"]


def test_multirun(sagenn, refused):
    assert "Unknown target year" in refused("train", "-m", "target=1995,2030")
    sagenn("train", "-m", "target=1995,1996", "gamma=0.5", "output_dir=runs")
    assert [results(f"runs/target={year}")["gamma"] for year in (1995, 1996)] == [0.5, 0.5]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("dataset=medicar", "Did you mean 'medicare'"),
        ("target=2030", "Choose from '1995'"),
        ("sead=1", "Did you mean 'seed'"),
        ("max_epochs=3", "Did you mean 'trainer.max_epochs'"),
        ("+extra=1", "Bad option extra"),
        ("seed=abc", "Bad option seed"),
        ("trainer.max_epochs=0", "at least 1"),
        ("method=hybird", "Did you mean 'hybrid'"),
        ("target=1995,1996", "Add -m"),
        ("schools", "name=value"),
        ("dataset=csv", "dataset.rows is needed"),
        ("dataset=store", "Kaggle login"),
        ("dataset.target_rows=550", "too few for a table"),
        ("model=mlp model.learning_rate=1e6", "diverged"),
        ("model=mlp model.learning_rate=1e38", "diverged"),
    ],
)
def test_mistakes_give_one_message_and_leave_nothing(options, message, refused):
    assert message in refused("train", *options.split())


def test_the_help_lists_the_values_that_the_code_takes():
    options = described("train", ["dataset=csv"])
    assert {name: listed for name in options if (listed := listed_choices(options[name]))} == {
        "method": [*METHODS],
        "dataset.loss": [*LOSSES],
        "trainer.accelerator": [*ACCELERATORS],
        "trainer.precision": [*PRECISIONS],
    }


@pytest.mark.parametrize("group", ["dataset", "model", "trainer"])
def test_every_config_composes(group):
    files = [
        "dataset.rows=r é.csv",
        "dataset.outcome=Cost ($)",
        "dataset.group=[a b,é]",
        "target=t.csv",
    ]
    for name in (path.stem for path in (CONFIGS / group).glob("*.yaml")):
        configs = []
        run_jobs("train", [f"{group}={name}", *files * (name == "csv")], configs.extend)
        (config,) = configs
        assert read_sections(config).study.name == config.dataset.name
        if name == "csv":
            assert (config.dataset.outcome, config.dataset.group) == ("Cost ($)", ["a b", "é"])


@pytest.mark.parametrize("command", ["summarize", "train", "adapt", "predict", "benchmark"])
def test_help_shows_an_example(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    assert f"\n  sagenn {command} " in capsys.readouterr().out


def test_the_gpu_trainer(sagenn, refused):
    if torch.cuda.is_available() or torch.backends.mps.is_available():
        assert "Hybrid" in sagenn("train", *MLP, "trainer=gpu")
    else:
        assert "Use trainer=cpu" in refused("train", *MLP, "trainer=gpu")


@pytest.mark.slow
def test_a_killed_run_resumes_to_the_same_result(sagenn, refused, monkeypatch):
    options = ["train", "model=mlp", "trainer=cpu", "trainer.max_epochs=40", "trainer.patience=40"]
    with subprocess.Popen(
        [*SCRIPT, *options[1:], "output_dir=run"], stderr=subprocess.DEVNULL
    ) as process:
        while process.poll() is None and not Path("run/unfinished/last.ckpt").exists():
            time.sleep(0.005)
        process.kill()
    assert [path.name for path in Path("run").iterdir()] == ["unfinished"]
    assert "is unfinished" in refused("predict", "run", "rows.csv")
    assert "another, unfinished run" in refused(*options, "output_dir=run", "seed=1")

    epochs = []
    monkeypatch.setattr(
        SourceModule, "on_train_epoch_start", lambda self: epochs.append(self.current_epoch)
    )
    sagenn(*options, "output_dir=run")
    assert epochs[0] > 0
    sagenn(*options, "output_dir=whole")
    assert results("run") == results("whole")


def test_two_runs_cannot_share_a_folder():
    with claim(Path("run"), "same", False, ""), pytest.raises(ValueError, match="Another run"):
        claim(Path("run"), "same", False, "").__enter__()


def test_a_table_with_one_overall_row(sagenn):
    Path("overall.csv").write_text("group,n,cost_mean,age_mean\nTotal,380,2749,64.9\n")
    rows, test = (ROOT / "examples" / f"{whose}-patients.csv" for whose in ("our", "their"))
    options = (
        f"dataset.rows={rows}",
        f"dataset.test={test}",
        "dataset.outcome=cost",
        "dataset.group=ward",
    )
    sagenn(
        "train",
        "dataset=csv",
        *options,
        "model=linear",
        "target=overall.csv",
        "method=hybrid",
        "output_dir=run",
    )
    assert results("run")["percent_of_trained"]["hybrid"] < 90
    sagenn("predict", "run", test, "--intervals")
