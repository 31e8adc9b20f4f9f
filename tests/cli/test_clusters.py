"""`sagenn train` under SLURM and torchrun: real processes on loopback, with their variables set."""

import multiprocessing
import os
import socket
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from unittest.mock import patch

import pytest
import torch

from sagenn.cli.main import main
from sagenn.runs.compose import compose_config
from sagenn.runs.config import read_sections
from sagenn.runs.folder import FILES
from sagenn.training.devices import placement
from tests.cli.conftest import results
from tests.conftest import ROOT

TRAIN = ["train", "model=mlp", "trainer.max_epochs=3", "trainer.accelerator=cpu"]
SECONDS = 180
JOB = {"SLURM_JOB_ID": "7", "SLURM_JOB_NAME": "job", "SLURM_NNODES": "1", "SLURM_NODEID": "0"}
FIRST = JOB | {"SLURM_PROCID": "0", "SLURM_LOCALID": "0", "SLURM_NODELIST": "127.0.0.1"}
# In each of these the command is started once, so it must start any other process itself.
ALONE = {
    "sbatch without srun": FIRST | {"SLURM_NTASKS": "4"},
    "interactive": FIRST | {"SLURM_NTASKS": "2", "SLURM_JOB_NAME": "bash", "SLURM_STEP_ID": "0"},
    "one task": FIRST | {"SLURM_NTASKS": "1", "SLURM_STEP_ID": "0"},
}


def srun(rank):
    own = {"SLURM_PROCID": str(rank), "SLURM_LOCALID": str(rank)}
    return FIRST | own | {"SLURM_NTASKS": "2", "SLURM_STEP_ID": "0", "SLURM_STEP_NUM_TASKS": "2"}


def torchrun(rank):
    ranks = {"RANK": str(rank), "LOCAL_RANK": str(rank), "GROUP_RANK": "0"}
    return ranks | {"WORLD_SIZE": "2", "GROUP_WORLD_SIZE": "1", "TORCHELASTIC_RUN_ID": "none"}


def where(*options):
    return placement(read_sections(compose_config("train", list(options))).trainer)


def one_rank(rank, variables, folder, arguments):
    os.chdir(folder)
    os.environ.update(variables)
    with Path(f"{rank}.txt").open("w") as file, redirect_stdout(file), redirect_stderr(file):
        status = main(arguments)
    sys.exit(status)


def launch(launcher, *arguments):
    """Each rank's exit status and output. They fork from a server that has imported Lightning."""
    if sys.platform != "linux":
        pytest.skip("clusters run Linux")
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([__name__, "sagenn.runs.train", "sagenn.training.network"])
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = str(probe.getsockname()[1])
    meeting = {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": port, "GLOO_SOCKET_IFNAME": "lo"}
    work = [(rank, launcher(rank) | meeting, Path.cwd(), [*arguments]) for rank in range(2)]
    processes = [context.Process(target=one_rank, args=args, daemon=True) for args in work]
    with patch.dict(os.environ, PYTHONPATH=str(ROOT)):
        for process in processes:
            process.start()
    for process in processes:
        process.join(SECONDS)
        process.kill()
    return [(one.exitcode, Path(f"{rank}.txt").read_text()) for rank, one in enumerate(processes)]


@pytest.mark.parametrize("job", ALONE)
def test_a_job_that_started_one_process_is_not_waiting_for_others(job, monkeypatch, sagenn):
    monkeypatch.setattr(os, "environ", os.environ | ALONE[job])
    assert "Saved in" in sagenn(*TRAIN)
    assert where("trainer=ddp", "trainer.accelerator=cpu")["strategy"] == "ddp_spawn"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("job", "devices"), [("interactive", "trainer=ddp"), ("one task", "trainer.devices=[0,1]")]
)
def test_such_a_job_starts_two_processes_that_write_once(job, devices, sagenn):
    command = [sys.executable, ROOT / "scripts" / "train.py", *TRAIN[1:], devices, "output_dir=two"]
    done = subprocess.run(
        command, env=os.environ | ALONE[job], capture_output=True, text=True, timeout=SECONDS
    )
    assert done.stdout.count("Saved in") == 1 and "same rows" not in done.stdout, done.stderr
    assert sorted(path.name for path in Path("two").iterdir()) == sorted(FILES)
    sagenn(*TRAIN, "output_dir=one")
    assert results("two")["gamma"] == pytest.approx(results("one")["gamma"], rel=1e-8)
    assert results("two")["test_loss"] == pytest.approx(results("one")["test_loss"], rel=0.25)


@pytest.mark.slow
def test_launched_ranks_share_one_run_and_ignore_a_stale_checkpoint():
    Path("second/unfinished").mkdir(parents=True)
    Path("second/unfinished/last.ckpt").write_text("Left by another run.")
    Path("second/unfinished/sagenn-fingerprint").write_text("Of another run.")
    for launcher, folder in ((srun, "first"), (torchrun, "second")):
        ranks = launch(launcher, *TRAIN, "trainer=ddp", f"output_dir={folder}", "overwrite=true")
        assert [(status, text.count("Saved in")) for status, text in ranks] == [(0, 1), (0, 0)]
    assert results("first") == results("second")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "message"),
    [("trainer=ddp output_dir=taken", "overwrite=true"), ("output_dir=new", "Add trainer=ddp")],
)
def test_a_mistake_stops_every_rank(options, message, sagenn):
    sagenn("train", "output_dir=taken")
    for status, text in launch(srun, *TRAIN, *options.split()):
        assert status == 1 and message in text


def test_a_list_of_gpus(monkeypatch):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 4)
    monkeypatch.setattr(os, "environ", dict(os.environ))
    found = where("trainer.devices=[1,3]")
    assert (found["accelerator"], found["devices"]) == ("cuda", [1, 3])
    with pytest.raises(ValueError, match="needs 5 GPU"):
        where("trainer.devices=[0,4]")
