"""What Hydra's users expect of `sagenn train`."""

import argparse
import logging
from pathlib import Path

import pandas as pd
import pytest
from omegaconf import OmegaConf

from sagenn.cli.main import main
from sagenn.runs.folder import FILES
from tests.cli.conftest import results
from tests.conftest import ROOT


def runs():
    return sorted(path.parent.as_posix() for path in Path().rglob("results.json"))


@pytest.fixture
def printed(capsys, monkeypatch):
    """Hydra ends some of its own flags with `sys.exit`, and --info sets up logging."""
    monkeypatch.setattr(logging.root, "handlers", [])
    monkeypatch.setattr(logging.root, "level", logging.root.level)

    def run(*arguments):
        try:
            assert main(["train", *arguments]) == 0
        except SystemExit as stop:
            assert not stop.code
        assert not list(Path().iterdir())
        return capsys.readouterr().out

    return run


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("hydra.run.dir=here/${seed}", ["here/0"]),
        ("hydra.run.dir=here output_dir=there", ["there"]),
        ("hydra.run.dir=here output_dir=there hydra.job.chdir=true", ["here/there"]),
        ("-m seed=1,2 hydra.sweep.dir=sweep", ["sweep/0", "sweep/1"]),
        ("-m seed=range(1,3) hydra.sweep.dir=s hydra.sweep.subdir=${seed}", ["s/1", "s/2"]),
        ("seed=1,2 output_dir=s --multirun", ["s/seed=1", "s/seed=2"]),
    ],
)
def test_runs_go_where_hydra_is_told(options, expected, sagenn):
    sagenn("train", *options.split())
    assert runs() == expected
    assert {path.name for path in Path(expected[0]).iterdir()} == set(FILES)


def test_a_sweep_leaves_only_its_runs(sagenn):
    sagenn("train", "-m", "seed=1,2")
    assert sorted(path.as_posix() for path in Path("outputs").iterdir()) == runs()


def test_inputs_are_found_from_where_the_command_was_given(sagenn):
    Path("rows.csv").write_bytes((ROOT / "examples" / "our-patients.csv").read_bytes())
    Path("table.csv").write_bytes((ROOT / "examples" / "their-table.csv").read_bytes())
    Path("mine/dataset").mkdir(parents=True)
    Path("mine/dataset/clinic.yaml").write_text(
        "# @package _global_\ndefaults: [csv, {override /model: linear}, _self_]\n"
        "target: table.csv\ndataset: {rows: rows.csv, outcome: cost, group: ward}\n"
    )
    Path("mine/weekly.yaml").write_text(
        "defaults: [train, {override dataset: clinic}, _self_]\nmethod: hybrid\n"
    )
    sagenn("train", "-cd", "mine", "dataset=clinic", "hydra.run.dir=a", "hydra.job.chdir=true")
    sagenn("train", "--config-dir", "mine", "--config-name", "weekly", "output_dir=b")
    assert results("b")["gamma"] == results("a")["steps"]["hybrid"]


@pytest.mark.parametrize("flags", ["--cfg", "-c job", "--cfg job --resolve"])
def test_the_config_is_printed(flags, printed):
    config = OmegaConf.create(printed("output_dir=r${seed}", *flags.split(), "seed=3"))
    shown = OmegaConf.to_container(config)["output_dir"]
    assert shown == ("r3" if "--resolve" in flags else "r${seed}")


def test_hydras_other_flags(printed):
    assert printed("-m", "model=glob(*)", "--cfg").count("\nseed: ") == 3
    assert "dataset/schools" in printed("--info", "defaults")


@pytest.mark.parametrize(
    ("line", "choice"),
    [("train dataset=me", "dataset=medicare"), ("benchmark ", "trials="), ("tr", "train")],
)
def test_completion(line, choice, sagenn, monkeypatch):
    monkeypatch.setenv("COMP_LINE", f"sagenn {line}")
    assert choice in sagenn("-sc", "query=bash").split()


def test_hydras_help_suits_the_argparse_of_python_3_14(printed, monkeypatch):
    """That version checks every help text as it is added, and Hydra has one that is not text."""
    add = argparse.ArgumentParser.add_argument

    def checking(parser, *names, **options):
        action = add(parser, *names, **options)
        parser._check_help(action)
        return action

    def check_help(parser, action):
        parser._get_formatter()._expand_help(action) if action.help else None

    monkeypatch.setattr(argparse.ArgumentParser, "_check_help", check_help, raising=False)
    monkeypatch.setattr(argparse.ArgumentParser, "add_argument", checking)
    assert "seed: 0" in printed("--cfg")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("~trainer", "trainer"),
        ("~seed", "seed"),
        ("model=glob(*)", "Add -m"),
        ("logger=wandb", "Choose from csv, none, tensorboard"),
        ("--config-name nothing", "nothing"),
        ("trainer.devices=[0,0]", "a list such as [0,1]"),
    ],
)
def test_slips_end_in_one_line(options, message, refused):
    assert message in refused("train", *options.split())


def test_the_csv_logger(sagenn):
    sagenn("train", "model=mlp", "trainer.max_epochs=3", "logger=csv", "output_dir=run")
    logged = pd.read_csv("run/logs/metrics.csv")
    assert logged["val_loss"].count() == 3 and logged["train_loss"].count()


def test_the_tensorboard_logger(sagenn):
    events = pytest.importorskip("tensorboard.backend.event_processing.event_accumulator")
    sagenn("train", "model=mlp", "trainer.max_epochs=3", "logger=tensorboard", "output_dir=run")
    assert len(events.EventAccumulator("run/logs").Reload().Scalars("val_loss")) == 3


@pytest.mark.slow
def test_a_sweep_through_submitit(sagenn):
    pytest.importorskip("hydra_plugins.hydra_submitit_launcher")
    sagenn("train", "-m", "seed=1,2", "hydra/launcher=submitit_local", "hydra.sweep.dir=sweep")
    sagenn("train", "seed=2", "output_dir=alone")
    assert results("sweep/1") == results("alone") != results("sweep/0")


def test_a_sweep_set_in_a_config_gets_a_folder_for_each_job(sagenn):
    Path("mine/plan").mkdir(parents=True)
    lines = ["# @package _global_", "hydra:", "  mode: MULTIRUN", "  sweeper:", "    params:"]
    Path("mine/plan/twice.yaml").write_text("\n".join([*lines, "      seed: 3,4"]))
    sagenn("train", "--config-dir", "mine", "+plan=twice", "output_dir=s")
    assert runs() == ["s/seed=3", "s/seed=4"]
