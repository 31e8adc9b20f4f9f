"""Merging sums across the processes of `torch.distributed`."""

import os
from contextlib import nullcontext
from typing import Any, TypeVar

import torch
from torch import Tensor, distributed

from sagenn.peers import Peers

T = TypeVar("T")


class Ranks(Peers):
    """The processes that share a fit. With one process, every method does nothing.

    `device` is the model's. NCCL sends from this rank's GPU, which need not be the current one.
    """

    def __init__(self, merge: bool = True, device: torch.device | None = None) -> None:
        active = merge and distributed.is_available() and distributed.is_initialized()
        self.size = distributed.get_world_size() if active else 1
        self.rank = distributed.get_rank() if active else 0
        # After a bare init_process_group() the backend has no name, but its config lists devices.
        self._gpu: torch.device | None = None
        if self.size > 1 and "cpu:" not in distributed.get_backend_config():
            on_gpu = device is not None and device.type == "cuda"
            self._gpu = (
                device
                if on_gpu
                else torch.device(
                    "cuda", int(os.environ.get("LOCAL_RANK", torch.cuda.current_device()))
                )
            )

    def sum(self, local: Tensor) -> Tensor:
        """The sum over ranks."""
        return self._reduce(local, "SUM")

    def max(self, local: Tensor) -> Tensor:
        """The largest value over ranks."""
        return self._reduce(local, "MAX")

    def first(self, local: Tensor) -> Tensor:
        """Rank zero's value. Unlike hardware rounds differently, and ranks must not part ways."""
        return self.sum(local if self.rank == 0 else torch.zeros_like(local))

    def gather(self, local: T) -> list[T]:
        """Every rank's small Python object."""
        if self.size == 1:
            return [local]
        gathered: list[Any] = [None] * self.size
        with nullcontext() if self._gpu is None else torch.cuda.device(self._gpu):
            distributed.all_gather_object(gathered, local)
        return gathered

    def _reduce(self, local: Tensor, operation: str) -> Tensor:
        if self.size == 1 or local.numel() == 0:
            return local
        merged = local.to(self._gpu or local.device, copy=True).contiguous()
        distributed.all_reduce(merged, getattr(distributed.ReduceOp, operation))
        return merged.to(local.device)
