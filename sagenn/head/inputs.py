"""A model's inputs: one array, or a tuple or dict of them."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd
import torch
from torch import Tensor, nn

from sagenn.rows.aligned import require_one_length
from sagenn.rows.columns import to_numpy, to_tensor

# Batches hold about this many input values, so that images and token sequences fit as well.
_BATCH_VALUES = 2**18
_BATCH_ROWS = (16, 4096)


@dataclass(frozen=True)
class Inputs:
    """Positional and keyword arguments, with row-aligned tensors at any depth.

    The tensors may be views of the user's data. `columns` are those of any DataFrames.
    """

    args: tuple[Any, ...]
    kwargs: dict[str, Any]
    columns: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.tensors[0])

    def __getitem__(self, rows: slice) -> "Inputs":
        return self.map(lambda tensor: tensor[rows])

    @property
    def tensors(self) -> list[Tensor]:
        """All the tensors."""
        found: list[Tensor] = []
        _walk((self.args, self.kwargs), "", lambda _, tensor: found.append(tensor))
        return found

    def map(self, change: Callable[[Tensor], Tensor]) -> "Inputs":
        """Apply `change` to every tensor."""
        args, kwargs = _walk((self.args, self.kwargs), "", lambda _, tensor: change(tensor))
        return Inputs(args, kwargs, self.columns)

    def batches(self, size: int | None = None) -> Iterator["Inputs"]:
        """Views of `size` rows each; by default, a size that suits the rows' width."""
        if size is None:
            width = max(1, sum(tensor[:1].numel() for tensor in self.tensors))
            size = min(max(_BATCH_VALUES // width, _BATCH_ROWS[0]), _BATCH_ROWS[1])
        for start in range(0, len(self), size):
            yield self[start : start + size]

    def feed(self, model: nn.Module, cast_integers: bool) -> Any:
        """Call `model` on copies, in its dtype and on its device, in case it works in place."""
        like = next(p for p in model.parameters() if p.is_floating_point())

        def convert(tensor: Tensor) -> Tensor:
            dtype = like.dtype if cast_integers or tensor.is_floating_point() else tensor.dtype
            return tensor.to(like.device, dtype, non_blocking=like.is_cuda, copy=True)

        converted = self.map(convert)
        return model(*converted.args, **converted.kwargs)


def read_inputs(inputs: Any) -> Inputs:
    """Check and convert what the user passed as `inputs`."""
    lengths: dict[str, int] = {}
    columns: list[str] = []

    def convert(name: str, data: Any) -> Tensor:
        tensor = _tensor(name, data)
        lengths[name] = len(tensor)
        columns.extend(map(str, data.columns) if isinstance(data, pd.DataFrame) else ())
        return tensor

    tree = _walk(inputs, "inputs", convert)
    if not lengths:
        raise ValueError("inputs has no rows. Pass what the model takes, with one entry per row.")
    require_one_length(lengths)
    if isinstance(tree, dict):
        return Inputs((), tree, tuple(columns))
    return Inputs(tree if isinstance(tree, tuple) else (tree,), {}, tuple(columns))


def _walk(tree: Any, name: str, change: Callable[[str, Any], Any]) -> Any:
    """Apply `change` to each array in nested tuples and dicts. None and scalars pass through."""
    if isinstance(tree, Mapping):
        return {key: _walk(part, f"{name}[{key!r}]", change) for key, part in tree.items()}
    # A DataLoader turns tuples into lists.
    listed = isinstance(tree, list) and all(
        getattr(p, "ndim", 0) or isinstance(p, Mapping) for p in tree
    )
    if listed or isinstance(tree, tuple):
        return tuple(_walk(part, f"{name}[{i}]", change) for i, part in enumerate(tree))
    return tree if isinstance(tree, str | float | int | None) else change(name, tree)


def _tensor(name: str, data: Any) -> Tensor:
    if not isinstance(data, Tensor):
        values = to_numpy(data)
        if values.dtype.kind not in "biuf":
            if not isinstance(data, pd.DataFrame) or not all(
                pd.api.types.is_numeric_dtype(dtype) for dtype in data.dtypes
            ):
                raise ValueError(
                    f"{name} is not all numbers. Encode it as the model was trained to take it."
                )
            values = data.to_numpy(dtype=float, na_value=float("nan"))
        data = to_tensor(values)
    tensor: Tensor = data.detach()
    if tensor.layout != torch.strided:
        raise ValueError(f"{name} is sparse. Use to_dense(), batch by batch with fit_batches.")
    if tensor.ndim == 0:
        raise ValueError(f"{name} is a single value. It needs one entry per row.")
    # A GPU would have to be waited for; there, the check on the features finds the same.
    if tensor.is_cpu and tensor.is_floating_point() and not tensor.sum().isfinite():
        bad = ~torch.isfinite(tensor).reshape(len(tensor), -1).all(1)
        if bad.any():
            raise ValueError(
                f"{name} has NaN or infinite values in {int(bad.sum())} row(s), the first at row "
                f"{int(bad.nonzero()[0])}. Drop or fill in those rows."
            )
    return tensor
