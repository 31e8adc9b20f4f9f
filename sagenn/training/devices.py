"""From the trainer's options to Lightning's accelerator, devices and strategy."""

import os
import sys
from typing import Any

import torch

from sagenn.training.settings import TrainerSettings


def launched_rank() -> int | None:
    """This process's rank if torchrun or SLURM started several, and otherwise None."""
    for size, rank in (("WORLD_SIZE", "RANK"), ("SLURM_NTASKS", "SLURM_PROCID")):
        if int(os.environ.get(size, "1")) > 1 and rank in os.environ:
            return int(os.environ[rank])
    return None


def placement(settings: TrainerSettings) -> dict[str, Any]:
    """The arguments of `Trainer` that say where to train."""
    found = {"cuda": torch.cuda.device_count(), "mps": int(torch.backends.mps.is_available())}
    accelerator, devices = settings.accelerator, settings.devices
    if accelerator == "auto" and devices != 1:
        found["mps"] = 0  # It cannot run several processes.
    if accelerator in ("auto", "gpu"):
        fallback = "cpu" if accelerator == "auto" else "cuda"
        accelerator = next((name for name, count in found.items() if count), fallback)
    if accelerator != "cpu" and found[accelerator] < max(devices, 1):
        raise ValueError(
            f"The trainer asks for {max(devices, 1)} GPU(s), but PyTorch sees "
            f"{found[accelerator]}. Use trainer=cpu, or install a build of PyTorch for your GPU."
        )
    launched = launched_rank() is not None
    if devices == -1:
        default = 2 if accelerator == "cpu" else found[accelerator]
        devices = int(os.environ.get("LOCAL_WORLD_SIZE", default))
    if settings.num_nodes > 1 and not launched:
        raise ValueError("trainer.num_nodes above 1 needs a launcher. Start with torchrun or srun.")
    if launched and devices * settings.num_nodes == 1:
        raise ValueError("Several processes were launched for one device. Add trainer=ddp.")
    strategy = "ddp" if launched else "ddp_spawn" if devices > 1 else "auto"
    if strategy == "ddp_spawn" and sys.platform == "linux":
        os.environ.setdefault("GLOO_SOCKET_IFNAME", "lo")  # One machine needs no open port.
    return {
        "accelerator": accelerator,
        "devices": devices,
        "num_nodes": settings.num_nodes,
        "strategy": strategy,
    }
