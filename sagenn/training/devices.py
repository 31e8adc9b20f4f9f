"""From the trainer's options and the cluster's variables to Lightning's placement."""

import atexit
import os
import sys
from typing import Any

import torch
from torch import distributed

from sagenn.training.settings import TrainerSettings

# Where none of these is set, no launcher is, and Lightning need not be imported to find that out.
_SIGNS = ("WORLD_SIZE", "SLURM_NTASKS", "LSB_JOBID", "OMPI_COMM_WORLD_SIZE", "PMI_SIZE")
_SLURM_STEP = ("SLURM_STEP_ID", "SLURM_STEPID", "SLURM_STEP_NUM_TASKS", "SLURM_SRUN_COMM_HOST")


def launcher() -> Any:
    """Lightning's cluster environment, if a launcher has started several of this process."""
    if not any(name in os.environ for name in _SIGNS):
        return None
    from lightning.fabric.plugins import environments

    found: list[Any] = []
    if all(name in os.environ for name in ("WORLD_SIZE", "RANK", "LOCAL_RANK")):
        found = [environments.TorchElasticEnvironment()]
    elif "SLURM_NTASKS" not in os.environ:
        others = environments.LSFEnvironment, environments.MPIEnvironment
        found = [kind() for kind in others if kind.detect()]
    elif _started_by_srun(environments.SLURMEnvironment.detect()):
        per_node = int(os.environ["SLURM_NTASKS"]) // int(os.environ.get("SLURM_NNODES", "1"))
        os.environ.setdefault("SLURM_NTASKS_PER_NODE", str(per_node))  # Lightning demands it.
        found = [environments.SLURMEnvironment(auto_requeue=False)]
    return found[0] if found and found[0].world_size() > 1 else None


def _started_by_srun(is_batch_job: bool) -> bool:
    """A batch script and an interactive shell have SLURM's variables too, but are one process."""
    if int(os.environ.get("SLURM_PROCID", "0")) > 0:
        return True
    is_step = any(name in os.environ for name in _SLURM_STEP)
    return is_step and is_batch_job and os.environ.get("SLURM_STEP_NUM_TASKS") != "1"


def placement(settings: TrainerSettings) -> dict[str, Any]:
    """The arguments of `Trainer` that say where to train, apart from the cluster environment."""
    found = {"cuda": torch.cuda.device_count(), "mps": int(torch.backends.mps.is_available())}
    accelerator, devices, cluster = settings.accelerator, settings.devices, launcher()
    listed = isinstance(devices, list)
    if accelerator == "auto" and devices != 1:
        found["mps"] = 0  # It cannot run several processes.
    if accelerator in ("auto", "gpu"):
        fallback = "cpu" if accelerator == "auto" else "cuda"
        accelerator = next((name for name, count in found.items() if count), fallback)
    needed = max(devices) + 1 if listed else max(devices, 1)
    if accelerator != "cpu" and found[accelerator] < needed:
        raise ValueError(
            f"The trainer needs {needed} GPU(s), but PyTorch sees {found[accelerator]}. Use "
            "trainer=cpu, or install a build of PyTorch for your GPU."
        )
    nodes = settings.num_nodes
    if cluster is None and nodes > 1:
        raise ValueError("trainer.num_nodes above 1 needs a launcher. Start with torchrun or srun.")
    if cluster is not None and nodes == 1:
        nodes = int(os.environ.get("GROUP_WORLD_SIZE") or os.environ.get("SLURM_NNODES") or 1)
    if devices == -1:
        alone = 2 if accelerator == "cpu" else found[accelerator]
        devices = alone if cluster is None else cluster.world_size() // nodes
    count = len(devices) if listed else devices
    if cluster is not None and count * nodes != cluster.world_size():
        raise ValueError(
            f"{cluster.world_size()} processes were launched for {count * nodes} device(s). Add "
            "trainer=ddp, and leave trainer.devices out."
        )
    strategy = "ddp" if cluster is not None else "ddp_spawn" if count > 1 else "auto"
    if strategy == "ddp_spawn" and sys.platform == "linux":
        os.environ.setdefault("GLOO_SOCKET_IFNAME", "lo")  # One machine needs no open port.
    devices = count if accelerator == "cpu" else devices
    return {
        "accelerator": accelerator,
        "devices": devices,
        "num_nodes": nodes,
        "strategy": strategy,
    }


def join_ranks(settings: TrainerSettings | None = None) -> None:
    """Under a launcher, start the process group: for training so, or else for work on the CPU."""
    cluster = launcher()
    if cluster is None or distributed.is_initialized():
        return
    on_cuda = settings is not None and placement(settings)["accelerator"] == "cuda"
    os.environ.update(MASTER_ADDR=cluster.main_address, MASTER_PORT=str(cluster.main_port))
    distributed.init_process_group(
        "cpu:gloo,cuda:nccl" if on_cuda else "gloo",
        rank=cluster.global_rank(),
        world_size=cluster.world_size(),
    )
    atexit.register(lambda: distributed.is_initialized() and distributed.destroy_process_group())
