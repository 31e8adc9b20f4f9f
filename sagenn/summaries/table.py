"""`Summaries`: what is known of the target."""

from dataclasses import dataclass, field
from os import PathLike
from typing import Any, Literal

import numpy as np
import pandas as pd

from sagenn.remarks import Remarks
from sagenn.rows.aligned import read_rows
from sagenn.rows.columns import Array


@dataclass(frozen=True, eq=False, repr=False)
class Summaries:
    """A table of subgroup counts, means and perhaps SDs. Make one with `from_rows` or `read`.

    Attributes:
        n: The sample size.
        groups, variables: The names of the table's rows and columns.
    """

    n: float
    groups: tuple[str, ...]
    variables: tuple[str, ...]
    # NaN is unknown. The means and SDs have one more row than there are groups: the overall one.
    _counts: Array
    _means: Array
    _sds: Array
    _n_from: Literal["counts", "total", "argument"]
    _remarks: Remarks = field(default_factory=Remarks)

    @classmethod
    def from_rows(
        cls, y: Any, groups: Any, covariates: Any = None, variances: bool = False
    ) -> "Summaries":
        """Summarise rows. The arguments are those of `SummaryAdapter.fit`; `y` may be None.

        Categorical and text columns give the share of each level. So does an outcome of integer
        type with values from 0 to below 100, beside its mean, since it may hold class labels.

        >>> Summaries.from_rows([1.0, 2.0, 6.0], ["a", "a", "b"]).to_frame()
          group  n  y_mean
        0     a  2     1.5
        1     b  1     6.0
        """
        from sagenn.summaries.aggregate import aggregate

        return aggregate(read_rows(y, groups, covariates), variances)

    @classmethod
    def read(
        cls,
        path: str | PathLike[str] | pd.DataFrame,
        n: float | None = None,
        *,
        encoding: str | None = None,
        decimal: str | None = None,
        sheet: str | None = None,
    ) -> "Summaries":
        """Read a CSV, TSV or xlsx file or a DataFrame, in any layout in docs/tables.md.

        Args:
            n: The sample size, where the table does not settle it: groups overlap, a count is
                suppressed, or the counts are population estimates.
            encoding: The text encoding, where it cannot be told.
            decimal: "." or ",", where the numbers do not show which is the decimal mark.
            sheet: The worksheet, where a workbook has several.
        """
        from sagenn.summaries.reader import read_table

        table = read_table(path, n, encoding, decimal, sheet)
        table._remarks.warn()
        return table

    def write(self, path: str | PathLike[str]) -> None:
        """Write `to_frame` as CSV, or as TSV or xlsx by the suffix. `read` gives it back whole."""
        from sagenn.summaries.writer import write_table

        write_table(self, path)

    def to_frame(self) -> pd.DataFrame:
        """The columns `group`, `n`, `<variable>_mean` and `<variable>_sd`.

        A last row `Total` is there if it says anything that the other rows do not.
        """
        counts = np.append(self._counts, self.n)
        columns: dict[str, Any] = {"group": [*self.groups, "Total"]}
        columns["n"] = counts.astype(int) if (counts % 1 == 0).all() else counts
        for name, means, sds in zip(self.variables, self._means.T, self._sds.T, strict=True):
            columns[f"{name}_mean"] = means
            if not np.isnan(sds).all():
                columns[f"{name}_sd"] = sds
        frame = pd.DataFrame(columns)
        return frame.iloc[:-1] if self._n_from == "counts" else frame

    def __repr__(self) -> str:
        lines = [f"Summaries of {self.n:,.0f} rows", repr(self.to_frame())]
        lines += [f"Warning: {text}" for text in self._remarks.doubts]
        return "\n".join(lines + [f"Note: {text}" for text in self._remarks.notes])


def require_summaries(value: object) -> None:
    """Refuse anything but a `Summaries`."""
    if not isinstance(value, Summaries):
        raise ValueError(
            f"Expected a Summaries, not {type(value).__name__}. Make one from a file or a "
            "DataFrame with Summaries.read, or from rows with Summaries.from_rows."
        )
