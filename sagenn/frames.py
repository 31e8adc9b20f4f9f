"""Frames and columns of polars, pyarrow and the like, as those of pandas."""

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd


def as_pandas(data: Any) -> Any:
    """Convert another library's frame or column. Anything else is returned as it is.

    >>> import pyarrow
    >>> as_pandas(pyarrow.table({"age": [61, None]}))
        age
    0  61.0
    1   NaN
    """
    if data is None or isinstance(data, pd.DataFrame | pd.Series | np.ndarray | dict | list):
        return data
    if type(data).__module__.startswith("pyarrow"):  # narwhals takes only its tables and chunks.
        return data.to_pandas() if hasattr(data, "to_pandas") else data
    found: Any = nw.from_native(data, pass_through=True, allow_series=True)
    if isinstance(found, nw.LazyFrame):
        raise ValueError(
            f"A {type(data).__name__} has no rows until it is computed. Collect it first, or give "
            "its parts to fit_batches."
        )
    if isinstance(found, nw.Series):
        return found.to_pandas().rename(found.name or None)
    return found.to_pandas() if isinstance(found, nw.DataFrame) else data
