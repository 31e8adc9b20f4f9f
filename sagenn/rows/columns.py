"""Named numeric columns from tensors, arrays, Series, DataFrames and dicts."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sagenn.frames import as_pandas
from sagenn.text import label_text, listing

Array = NDArray[Any]

# Text with more distinct values than this is more likely unparsed numbers or an identifier.
_MOST_TEXT_LEVELS = 200


@dataclass(frozen=True)
class Columns:
    """A (rows, columns) array with a name for each column. It may be a view of the user's data."""

    names: tuple[str, ...]
    values: Array
    sorted_text: bool = False  # The columns are levels of text, in an order that we chose.

    def __len__(self) -> int:
        return len(self.values)

    @property
    def has_missing(self) -> bool:
        """Whether any value is NaN."""
        return self.values.dtype.kind == "f" and bool(np.isnan(self.values).any())


def to_numpy(data: Any) -> Array:
    """An array for anything array-like, including tensors on any device and in bfloat16."""
    torch = sys.modules.get("torch")  # Where it was never imported, there are no tensors.
    if torch is not None and isinstance(data, torch.Tensor):
        data = data.detach().cpu()
        return (data.float() if data.dtype in (torch.bfloat16, torch.float16) else data).numpy()
    return np.asarray(as_pandas(data))


def read_columns(data: Any, role: str, *, allow_missing: bool = False) -> Columns:
    """Read `data`, which is called `role` in messages and where it has no name of its own.

    A categorical or text column becomes one indicator per level, named `column=level`.
    """
    data = as_pandas(data)
    if isinstance(data, pd.Series):
        data = {role if data.name is None else data.name: data}
    if isinstance(data, pd.DataFrame) and all(_is_plain(dtype) for dtype in data.dtypes):
        values = data.to_numpy()
        names = tuple(label_text(name) for name in data.columns)
        columns = Columns(names, values.astype(float) if values.dtype == object else values)
    elif isinstance(data, pd.DataFrame | Mapping):
        columns = _join([_column(label_text(name), part) for name, part in data.items()], role)
    elif isinstance(data, pd.Categorical) or (data := to_numpy(data)).shape[1:] in ((), (1,)):
        columns = _column(role, data)
    elif data.ndim == 2 and _is_plain(data.dtype):
        columns = Columns(tuple(f"{role}_{i}" for i in range(data.shape[1])), data)
    else:
        raise ValueError(
            f"{role} has shape {data.shape} and type {data.dtype}. Pass numbers with one row per "
            "source row: shape (rows,) or (rows, columns)."
        )
    _check_finite(columns, role, allow_missing)
    return columns


def indicators(name: str, codes: Array, levels: list[str]) -> Columns:
    """One column per level. A code of -1 is missing."""
    values = (codes[:, None] == np.arange(len(levels))).astype(float)
    values[codes < 0] = np.nan
    return Columns(tuple(f"{name}={level}" for level in levels), values)


def _is_plain(dtype: object) -> bool:
    return isinstance(dtype, np.dtype) and dtype.kind in "biuf"


def _column(name: str, data: Any) -> Columns:
    data = as_pandas(data)
    if not isinstance(data, pd.Series | pd.Categorical):
        data = to_numpy(data)
        if data.ndim == 0 or data.shape[1:] not in ((), (1,)):
            raise ValueError(f"{name!r} has shape {data.shape}; it needs one value per row.")
        data = data.reshape(-1)
    if _is_plain(data.dtype):
        return Columns((name,), np.asarray(data)[:, None])
    series = pd.Series(data)
    if not isinstance(series.dtype, pd.CategoricalDtype):
        kind = pd.api.types.infer_dtype(series)
        if kind in ("integer", "floating", "mixed-integer-float", "boolean", "decimal", "empty"):
            whole = kind == "integer" and not series.hasnans
            numbers = series.astype(int) if whole else series.astype("Float64").astype(float)
            return Columns((name,), numbers.to_numpy()[:, None])
        if kind != "string" or series.nunique() > _MOST_TEXT_LEVELS:
            raise ValueError(
                f"{name!r} holds neither numbers nor a few text categories (it starts with "
                f"{listing(series.head(3))}). Convert it with pd.to_numeric or pd.Categorical."
            )
        found = _column(name, series.str.strip().astype("category"))
        return Columns(found.names, found.values, sorted_text=True)
    levels = [label_text(level) for level in series.cat.categories]
    return indicators(name, series.cat.codes.to_numpy(), levels)


def _join(parts: list[Columns], role: str) -> Columns:
    if len({len(part) for part in parts}) != 1:
        lengths = ", ".join(f"{part.names[0]!r}: {len(part)}" for part in parts) or "no columns"
        raise ValueError(f"The columns of {role} must have one common length; found {lengths}.")
    names = tuple(name for part in parts for name in part.names)
    # Filling the transpose copies whole columns at a time.
    values = np.concatenate([part.values.T for part in parts]).T
    return Columns(names, values, any(part.sorted_text for part in parts))


def _check_finite(columns: Columns, role: str, allow_missing: bool) -> None:
    values = columns.values
    with np.errstate(all="ignore"):
        if values.dtype.kind != "f" or np.isfinite(values.sum()):
            return
    bad = np.isinf(values) if allow_missing else ~np.isfinite(values)
    if bad.any():
        row, column = np.argwhere(bad)[0]
        raise ValueError(
            f"{role} has {bad.sum()} NaN or infinite value(s), the first in column "
            f"{columns.names[column]!r} at row {row}. Drop or fill in those rows."
        )
