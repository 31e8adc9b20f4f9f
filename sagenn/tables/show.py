"""A table as text, with a line for each variable."""

import numpy as np

from sagenn.tables.table import Floats, Table
from sagenn.text import counted

MOST_COLUMNS = 6


def show(table: Table) -> str:
    """What was read, in the way that a paper would print it."""
    rows = list(range(len(table.groups)))[:MOST_COLUMNS]
    rows += [-1] if table.n_from != "counts" else []
    labels, counts = [*table.groups, "Total"], table.sizes
    lines = [["n", "", *(_number(counts[row]) for row in rows)]]
    for name, cells in zip(table.variables, table.cells.transpose(1, 0, 2), strict=True):
        mean, sd, q1, median, _ = ~np.isnan(cells).all(0)
        if mean or not median:
            kind = (
                "mean (SD)"
                if sd
                else "share"
                if np.nanmax(abs(cells[:, 0]), initial=0) <= 1
                else "mean"
            )
            lines.append([name, kind, *(_cell(cells[row, 0], cells[row, 1:2]) for row in rows)])
        if median:
            kind = "median (Q1, Q3)" if q1 else "median"
            lines.append([name, kind, *(_cell(cells[row, 3], cells[row, [2, 4]]) for row in rows)])
    lines.insert(0, ["", "", *(labels[row][:24] for row in rows)])
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    text = "\n".join("  " + "  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)
    more = len(table.groups) - MOST_COLUMNS
    return text + f"\n  ... and {counted(more, 'more group')}" * (more > 0)


def _cell(centre: float, spread: Floats) -> str:
    if np.isnan(spread).any():
        return _number(centre)
    return f"{_number(centre)} ({', '.join(map(_number, spread))})"


def _number(value: float) -> str:
    return "-" if np.isnan(value) else f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
