"""The plain type of a summary table, and pooling its rows."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sagenn.remarks import Remarks

Floats = NDArray[Any]
Origin = Literal["counts", "total", "argument"]
# What a table may give of each variable, in the order of the last axis of its cells.
STATISTICS = ("mean", "sd", "q1", "median", "q3")


@dataclass(frozen=True, eq=False)
class Table:
    """G groups and V variables. NaN is unknown.

    Attributes:
        n: The sample size.
        counts: (G,) each group's rows.
        cells: (G + 1, V, 5) the `STATISTICS`. The last row is the whole sample's.
        n_from: Whether `n` is the sum of the counts, was stated, or was given by the user.
        left_out: The variables that could not be read, each with the statistics that it may hold.
    """

    n: float
    groups: tuple[str, ...]
    variables: tuple[str, ...]
    counts: Floats
    cells: Floats
    n_from: Origin
    remarks: Remarks = field(default_factory=Remarks)
    left_out: dict[str, tuple[str, ...]] = field(default_factory=dict)

    @property
    def means(self) -> Floats:
        """(G + 1, V)"""
        return self.cells[..., 0]

    def to_frame(self) -> pd.DataFrame:
        """The columns `group`, `n` and `<variable>_<statistic>`, and perhaps a row `Total`."""
        counts = np.append(self.counts, self.n)
        columns: dict[str, Any] = {"group": [*self.groups, "Total"]}
        columns["n"] = (
            counts.astype(int) if (counts % 1 == 0).all() and counts.max() < 2**53 else counts
        )
        for name, cells in zip(self.variables, self.cells.transpose(1, 2, 0), strict=True):
            given = ~np.isnan(cells).all(1)
            given[0] |= not given.any()
            columns |= {
                f"{name}_{s}": c for s, c, has in zip(STATISTICS, cells, given, strict=True) if has
            }
        frame = pd.DataFrame(columns)
        return frame.iloc[:-1] if self.n_from == "counts" else frame

    @property
    def sizes(self) -> Floats:
        """(G + 1,) the rows behind each line: the groups' counts, and then n."""
        return np.append(self.counts, self.n)

    def without(self, names: Sequence[str]) -> "Table":
        """The table with none of these variables."""
        kept = [j for j, name in enumerate(self.variables) if name not in names]
        variables = tuple(self.variables[j] for j in kept)
        return replace(self, variables=variables, cells=self.cells[:, kept])

    def with_variable(self, name: str, cells: Floats) -> "Table":
        """The table with one more variable, from its (G + 1, 5) cells."""
        cells = np.concatenate([self.cells, cells[:, None]], axis=1)
        return replace(self, variables=(*self.variables, name), cells=cells)

    def partition(self) -> list[int]:
        """The rows of some groups that hold every row of the sample once, if there are any."""
        groupings: dict[str, list[int]] = {"": list(range(len(self.groups)))}
        for row, label in enumerate(self.groups):
            groupings.setdefault(label.rpartition("=")[0] + "=", []).append(row)
        whole = (
            rows for rows in groupings.values() if abs(self.counts[rows].sum() / self.n - 1) < 0.005
        )
        return next(whole, [])

    def with_overall(self) -> "Table":
        """The table with what its last row lacks pooled from its groups, where they allow that."""
        rows = self.partition()
        cells = self.cells.copy()
        if rows:
            cells[-1] = np.where(
                np.isnan(cells[-1]), pool(self.counts[rows], cells[rows]), cells[-1]
            )
        return replace(self, cells=cells)


def pool(counts: Floats, cells: Floats) -> Floats:
    """(V, 5) the statistics of disjoint groups taken together. Quartiles cannot be pooled.

    >>> cells = np.array([[[1, 2**0.5, 0, 1, 2]], [[5, 2**0.5, 4, 5, 6]]])
    >>> pool(np.array([2, 2]), cells)[0, :2] ** 2
    array([9.        , 6.66666667])
    """
    counts, cells = counts[counts != 0], cells[counts != 0]
    if len(cells) == 1:
        return cells[0]
    pooled = np.full(cells.shape[1:], np.nan)
    if len(cells) and counts.sum() > 1:
        sizes, means = counts[:, None], cells[..., 0]
        pooled[:, 0] = (sizes * means).sum(0) / counts.sum()
        within = np.where(sizes > 1, (sizes - 1) * cells[..., 1] ** 2, 0)
        between = sizes * (means - pooled[:, 0]) ** 2
        pooled[:, 1] = np.sqrt((within + between).sum(0) / (counts.sum() - 1))
        pooled[np.isnan(cells[..., 1]).all(0), 1] = np.nan
    return pooled


def cells_of(means: Floats, sds: Floats, quartiles: Floats | None = None) -> Floats:
    """Stack statistics as `Table.cells`."""
    rest = np.full((*means.shape, 3), np.nan) if quartiles is None else quartiles
    return np.concatenate([means[..., None], sds[..., None], rest], axis=-1)


def stems(variables: Sequence[str]) -> list[str]:
    """The variables without their levels: `sex` for `sex=F` and `sex=M`."""
    return list(dict.fromkeys(name.partition("=")[0] for name in variables))
