"""From rows to a table."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from sagenn.rows.arguments import Rows, read_rows
from sagenn.rows.columns import Array, indicators
from sagenn.rows.groups import EVERY_ROW
from sagenn.rows.roles import membership, reported_columns
from sagenn.tables.table import Table, cells_of

_MOST_CLASSES = 100


@dataclass(frozen=True)
class Sums:
    """What a table is made from. Those of two sets of rows add up to those of both.

    Attributes:
        lines: For each group, (3, variables) the rows that have each variable, its mean, and the
            sum of its squared deviations.
    """

    n: int
    names: tuple[str, ...]
    counts: dict[str, int]
    lines: dict[str, Array]
    may_overlap: bool

    @classmethod
    def of(cls, rows: Rows) -> Self:
        """Each variable uses the rows where it is not NaN."""
        if len(rows) == 0:
            raise ValueError("There are no rows to summarise. Check the selection of target rows.")
        columns, y = rows.variables(), rows.outcomes.values
        names, values = columns.names, columns.values
        is_whole = y.shape[1] == 1 and y.dtype.kind in "iu"
        if is_whole and y.min() >= 0 and 2 <= y.max() < _MOST_CLASSES:
            classes = indicators(names[0], y[:, 0], [str(c) for c in range(y.max() + 1)])
            names, values = names + classes.names, np.hstack([values, classes.values])

        members, labels = rows.groups.members, rows.groups.labels
        if rows.groups.from_columns:
            parts = [values[inside] for inside in members.T]
        else:
            ends = np.bincount(members, minlength=len(labels)).cumsum()
            parts = np.split(values[np.argsort(members, kind="stable")], ends[:-1])
        counts = dict(zip(labels, map(len, parts), strict=True))
        lines = dict(zip(labels, map(_line, parts), strict=True))
        return cls(len(rows), names, counts, lines, rows.groups.from_columns)

    def __add__(self, other: "Sums") -> "Sums":
        counts, lines = dict(self.counts), dict(self.lines)
        for label, line in other.lines.items():
            counts[label] = counts.get(label, 0) + other.counts[label]
            lines[label] = _merged(lines[label], line) if label in lines else line
        return replace(self, n=self.n + other.n, counts=counts, lines=lines)

    def table(self, variances: bool) -> Table:
        """The counts, the means and perhaps the SDs."""
        recorded, means, squares = self._stacked()
        with np.errstate(divide="ignore", invalid="ignore"):
            sds = np.where(variances & (recorded > 1), np.sqrt(squares / (recorded - 1)), np.nan)
        return Table(
            self.n,
            self._groups,
            self.names,
            np.array([self.counts[label] for label in self._groups], dtype=float),
            cells_of(np.where(recorded > 0, means, np.nan), sds),
            "counts" if self._groups and not self.may_overlap else "total",
        )

    def recorded(self) -> Array:
        """(groups + 1, variables) the rows behind each of the table's means."""
        return self._stacked()[0]

    @property
    def _groups(self) -> tuple[str, ...]:
        return () if list(self.lines) == [EVERY_ROW] else tuple(sorted(self.lines))

    def _stacked(self) -> Array:
        """A table with groups leaves its last line, that of all rows, unknown."""
        whole = np.zeros((3, len(self.names))) if self._groups else self.lines[EVERY_ROW]
        return np.stack([*(self.lines[label] for label in self._groups), whole], axis=1)


def aggregate(rows: Rows, variances: bool) -> Table:
    """Count and average each group's rows."""
    return Sums.of(rows).table(variances)


def summarise(
    frame: pd.DataFrame, variables: tuple[str, ...], groups: tuple[str, ...], variances: bool
) -> Table:
    """The table of some of a frame's columns."""
    columns = reported_columns(frame, variables)
    return aggregate(read_rows(None, membership(frame, groups), columns), variances)


def suppress(table: Table, smallest: int, recorded: Array | None = None) -> Table:
    """Blank the groups of 1 to `smallest` - 1 rows, and more until those hidden reach that many.

    Otherwise the total would give a single hidden count away. A grouping is the groups whose
    labels share a `variable=` prefix, or all of them where counts add up to the total.
    `recorded` gives the rows that have each variable; means of too few are blanked too.
    """
    counts = table.counts
    hidden = (counts > 0) & (counts < smallest)
    several = counts.sum() > table.n
    groupings = np.array([label.partition("=")[0] * bool(several) for label in table.groups])
    for grouping in set(groupings[hidden]):
        inside = (groupings == grouping) & (counts > 0)
        for group in np.flatnonzero(inside)[np.argsort(counts[inside], kind="stable")]:
            if counts[inside & hidden].sum() < smallest:
                hidden[group] = True
    blank = np.append(hidden, table.n < smallest)[:, None]
    if recorded is not None:
        blank = blank | (recorded < smallest)
    return replace(
        table,
        counts=np.where(hidden, np.nan, counts),
        cells=np.where(blank[..., None], np.nan, table.cells),
        n_from="total" if hidden.any() else table.n_from,
    )


def _line(values: Array) -> Array:
    present = ~np.isnan(values)
    count = present.sum(0)
    some = count.clip(min=1)
    mean = values.sum(0, where=present) / some
    deviations = values - mean
    squares = (deviations**2).sum(0, where=present)
    # Beside a large offset the sum loses digits, which the deviations still have.
    mean += np.where(mean**2 > 1e6 * squares / some, deviations.sum(0, where=present) / some, 0)
    return np.stack([count, mean, squares])


def _merged(first: Array, second: Array) -> Array:
    count, gap = first[0] + second[0], second[1] - first[1]
    share = second[0] / count.clip(min=1)
    return np.stack(
        [count, first[1] + share * gap, first[2] + second[2] + first[0] * share * gap**2]
    )
