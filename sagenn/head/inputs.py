"""A model's inputs: one array, or a tuple or dict of them."""

import copy
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, cast

import pandas as pd
import torch
from torch import Tensor, nn
from torch.nn.utils.rnn import PackedSequence
from torch.utils.data import DataLoader, Dataset

from sagenn.frames import as_pandas
from sagenn.rows.columns import to_numpy
from sagenn.rows.tensors import to_tensor

# Batches hold about this many input values, so that images and token sequences fit as well.
_BATCH_VALUES = 2**18
_BATCH_ROWS = (16, 4096)


@dataclass(frozen=True)
class Inputs:
    """Positional and keyword arguments, with tensors at any depth.

    Attributes:
        args, kwargs: Their tensors may be views of the user's data.
        columns: Those of any DataFrames.
        rows: How many rows they hold, where that is known.
        divisible: Whether every tensor has one entry per row. If not, they are fed whole.
        start: The number of their first row, for messages.
    """

    args: tuple[Any, ...]
    kwargs: dict[str, Any]
    columns: tuple[str, ...]
    rows: int | None
    divisible: bool
    start: int = 0

    def __getitem__(self, rows: slice) -> "Inputs":
        if not self.divisible:
            return self
        kept = range(self.rows or 0)[rows]
        return replace(self._map(lambda t: t[rows]), rows=len(kept), start=self.start + kept.start)

    def whole(self, rows: int | None = None) -> "Inputs":
        """The same inputs, never to be cut."""
        return replace(self, rows=rows, divisible=False)

    @property
    def tensors(self) -> list[Tensor]:
        """All the dense tensors."""
        found: list[Any] = []
        self._map(found.append)
        return [part for part in found if isinstance(part, Tensor) and part.layout == torch.strided]

    def batches(self, size: int | None = None) -> Iterator["Inputs"]:
        """Views of `size` rows each; by default, a size that suits the rows' width."""
        if not self.divisible:
            yield self
            return
        if size is None:
            width = max(1, sum(tensor[:1].numel() for tensor in self.tensors))
            size = min(max(_BATCH_VALUES // width, _BATCH_ROWS[0]), _BATCH_ROWS[1])
        for start in range(0, self.rows or 0, size):
            yield self[start : start + size]

    def feed(self, model: nn.Module, cast_integers: bool) -> Any:
        """Call `model` on copies, in its dtype and on its device, in case it works in place."""
        like = next(p for p in model.parameters() if p.is_floating_point())

        def convert(part: Any) -> Any:
            if isinstance(part, PackedSequence):
                return cast(Any, part).to(like.device)._replace(data=convert(part.data))
            if not isinstance(part, Tensor):  # Such as a graph, whose `to` works in place.
                return copy.deepcopy(part).to(like.device)
            dtype = like.dtype if cast_integers or part.is_floating_point() else part.dtype
            return part.to(like.device, dtype, non_blocking=like.is_cuda, copy=True)

        converted = self._map(convert)
        return model(*converted.args, **converted.kwargs)

    def _map(self, change: Callable[[Any], Any]) -> "Inputs":
        args, kwargs = _walk((self.args, self.kwargs), "", lambda _, part: change(part))
        return replace(self, args=args, kwargs=kwargs)


def read_inputs(inputs: Any) -> tuple[Inputs, dict[str, int | None]]:
    """Convert what the user passed as `inputs`. Also returns the length of each part."""
    if isinstance(inputs, DataLoader | Dataset | Iterator):
        raise ValueError(
            f"inputs is a {type(inputs).__name__}. To fit from a loader, call fit_batches with "
            "batches that are dicts with 'inputs' and 'y'."
        )
    lengths: dict[str, int | None] = {}
    columns: list[str] = []

    def convert(name: str, data: Any) -> Any:
        data = as_pandas(data)
        part = (
            data
            if hasattr(data, "to") and not isinstance(data, pd.DataFrame | pd.Series)
            else _tensor(name, data)
        )
        has_rows = isinstance(part, Tensor) and part.ndim and part.layout == torch.strided
        lengths[name] = len(part) if has_rows else None
        columns.extend(map(str, data.columns) if isinstance(data, pd.DataFrame) else ())
        return part.detach() if isinstance(part, Tensor) else part

    tree = _walk(inputs, "inputs", convert)
    if not lengths:
        raise ValueError("inputs has no rows. Pass what the model takes, with one entry per row.")
    rows = next(iter(lengths.values())) if len(set(lengths.values())) == 1 else None
    args = () if isinstance(tree, dict) else tree if type(tree) is tuple else (tree,)
    kwargs = tree if isinstance(tree, dict) else {}
    return Inputs(args, kwargs, tuple(columns), rows, rows is not None), lengths


def _walk(tree: Any, name: str, change: Callable[[str, Any], Any]) -> Any:
    """Apply `change` to each array in nested tuples and dicts. None and scalars pass through."""
    if isinstance(tree, Mapping):
        return {key: _walk(part, f"{name}[{key!r}]", change) for key, part in tree.items()}
    # A DataLoader turns tuples into lists.
    listed = isinstance(tree, list) and all(
        getattr(p, "ndim", 0) or isinstance(p, Mapping | PackedSequence) for p in tree
    )
    if listed or (isinstance(tree, tuple) and not isinstance(tree, PackedSequence)):
        return tuple(_walk(part, f"{name}[{i}]", change) for i, part in enumerate(tree))
    return tree if isinstance(tree, str | float | int | None) else change(name, tree)


def _tensor(name: str, data: Any) -> Tensor:
    values = to_numpy(data)
    if values.dtype.kind not in "biuf":
        if not isinstance(data, pd.DataFrame) or not all(
            pd.api.types.is_numeric_dtype(dtype) for dtype in data.dtypes
        ):
            raise ValueError(
                f"{name} is not all numbers. Encode it as the model was trained to take it."
            )
        values = data.to_numpy(dtype=float, na_value=float("nan"))
    return to_tensor(values)
