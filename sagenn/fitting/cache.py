"""Keeps the encoder's output, so that it runs once however many passes follow."""

import math
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from io import BufferedRandom

import numpy as np
import torch
from torch import Tensor

from sagenn.estimators.block import Block

DEFAULT_BYTES = 2**28
_HUGE_PAGE = 2**21


@dataclass(frozen=True)
class _Spilled:
    """A tensor that is in the file."""

    position: int
    shape: torch.Size
    dtype: torch.dtype
    device: torch.device


class BlockCache(ExitStack):
    """Blocks in memory up to `budget` bytes, and beyond that in a temporary file with no name.

    Use it as a context manager. `borrowed` says that the caller holds the rows in memory
    anyway, so that only the features count.
    """

    def __init__(self, budget: int, borrowed: bool) -> None:
        super().__init__()
        self._budget, self._room, self._borrowed = budget, budget, borrowed
        self._blocks: list[dict[str, Tensor | _Spilled | None]] = []
        self._file: BufferedRandom | None = None
        self.rows = 0
        self.callback(self._blocks.clear)

    def append(self, block: Block) -> None:
        """Keep a block."""
        parts: dict[str, Tensor | _Spilled | None] = dict(vars(block))
        for name, part in vars(block).items():
            if part is None or (
                self._borrowed and name not in ("features", "offsets") and part.is_cpu
            ):
                continue
            self._room -= part.nbytes
            if self._room < 0 and part.numel():
                parts[name] = self._write(part)
        self._blocks.append(parts)
        self.rows += len(block)

    def converted(self, blocks: Iterable[Block], keep: bool = False) -> "BlockCache":
        """A cache of `blocks` that are made from these. It closes with this one.

        These are let go, unless they are to `keep`.
        """
        smaller = self.enter_context(
            BlockCache(max(self._room, 0) if keep else self._budget, self._borrowed)
        )
        for block in blocks:
            smaller.append(block)
        if not keep:
            self._blocks.clear()
        return smaller

    def __iter__(self) -> Iterator[Block]:
        return map(self._restored, self._blocks)

    def without_features(self) -> Iterator[Block]:
        """The blocks with none of their features, which saves reading those back."""
        for parts in self._blocks:
            block = self._restored(parts | {"features": None, "offsets": None})
            yield replace(block, features=block.outcomes[:, :0])

    def _restored(self, parts: dict[str, Tensor | _Spilled | None]) -> Block:
        read = {k: self._read(v) if isinstance(v, _Spilled) else v for k, v in parts.items()}
        return Block(**read)  # type: ignore[arg-type]

    def _write(self, tensor: Tensor) -> _Spilled:
        try:
            if self._file is None:
                self._file = self.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            assert self._file is not None
            position = self._file.tell()
            self._file.write(_bytes_of(tensor.cpu().contiguous()))
            self._file.flush()
        except OSError as error:
            raise OSError(
                "The rows outgrew the memory that is set aside for them, and could not be written "
                f"under {tempfile.gettempdir()} ({error.strerror}). Point TMPDIR at a larger disk."
            ) from error
        return _Spilled(position, tensor.shape, tensor.dtype, tensor.device)

    def _read(self, spilled: _Spilled) -> Tensor:
        assert self._file is not None
        tensor = allocate(spilled.shape, spilled.dtype, torch.device("cpu"))
        self._file.seek(spilled.position)
        self._file.readinto(_bytes_of(tensor))
        return tensor.to(spilled.device, non_blocking=True)


def allocate(shape: tuple[int, ...], dtype: torch.dtype, device: torch.device) -> Tensor:
    """`torch.empty`, but on a CPU through NumPy, whose huge pages are much quicker to fill."""
    if device.type != "cpu":
        return torch.empty(shape, dtype=dtype, device=device)
    size = math.prod(shape) * dtype.itemsize
    boundary = _HUGE_PAGE if size >= 2 * _HUGE_PAGE else 64
    raw = np.empty(size + boundary, dtype=np.uint8)
    raw = raw[-raw.ctypes.data % boundary :][:size]
    return torch.from_numpy(raw).view(dtype).view(shape)


def _bytes_of(tensor: Tensor) -> memoryview:
    return tensor.reshape(-1).view(torch.uint8).numpy().data
