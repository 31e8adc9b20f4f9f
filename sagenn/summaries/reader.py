"""`Summaries.read`: file, grid, entries, values, table."""

import math
from numbers import Real
from os import PathLike
from pathlib import Path

import pandas as pd

from sagenn.files.grid import frame_grid, parse_grid, read_bytes, require_within
from sagenn.remarks import Remarks
from sagenn.summaries.assemble import assemble
from sagenn.summaries.layouts import LAYOUTS, ours
from sagenn.summaries.layouts.sheet import Sheet
from sagenn.summaries.table import Summaries
from sagenn.summaries.values import read_values
from sagenn.text import listing

SIZE_LIMIT = 20 * 10**6
_BYTES_PER_CELL = 10


def read_table(
    source: str | PathLike[str] | pd.DataFrame,
    n: float | None,
    encoding: str | None,
    decimal: str | None,
    sheet: str | None,
) -> Summaries:
    """Read a table in the first layout that recognises it."""
    if n is not None and (not isinstance(n, Real) or not 1 <= n < math.inf):
        raise ValueError(f"n is {n!r}; it must be the target's sample size, at least 1.")
    if isinstance(source, pd.DataFrame):
        require_within(SIZE_LIMIT, source.size * _BYTES_PER_CELL, "The DataFrame")
        grid = frame_grid(source)
    else:
        data = read_bytes(source, SIZE_LIMIT)
        grid = parse_grid(data, Path(source).name, SIZE_LIMIT, encoding, sheet)
    lines = Sheet(grid)
    if len(lines.lines) < 2:
        raise ValueError(f"{grid.name} is empty, or has only a header. It needs a row per group.")
    for layout in LAYOUTS:
        if entries := layout(lines):
            break
    else:
        raise ValueError(
            f"{grid.name} is not a summary table that sagenn knows: no counts or means were found "
            f"under {listing(filter(None, lines.lines[0].cells))}. The simplest layout has the "
            "columns group,n,<variable>_mean. If the file holds rows, use `sagenn summarize`."
        )
    remarks = Remarks(notes=list(grid.notes))
    return assemble(
        read_values(entries, grid, decimal, remarks), grid.name, n, layout is ours, remarks
    )
