"""`Summaries`: what is known of the target."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from sagenn.frames import as_pandas
from sagenn.rows.arguments import read_rows
from sagenn.rows.times import read_events, read_time
from sagenn.summaries.aggregate import aggregate
from sagenn.summaries.kaplan_meier import with_times
from sagenn.summaries.values import table_from_values
from sagenn.tables.read import read_table
from sagenn.tables.reading import make_reading
from sagenn.tables.show import MOST_COLUMNS, show
from sagenn.tables.source import source_of
from sagenn.tables.table import Table
from sagenn.tables.write import write_table


class Summaries:
    """A table of subgroup counts, means and perhaps SDs. See the methods that make one."""

    def __init__(self, table: Table) -> None:
        self._table = table

    @property
    def n(self) -> float:
        """The sample size."""
        return self._table.n

    @property
    def groups(self) -> tuple[str, ...]:
        """The subgroups' labels."""
        return self._table.groups

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of the variables that have a mean or a median."""
        return self._table.variables

    @classmethod
    def from_rows(
        cls,
        y: Any,
        groups: Any = None,
        covariates: Any = None,
        variances: bool = False,
        *,
        time: Any = None,
        at: float | Sequence[float] = (),
    ) -> "Summaries":
        """Summarise rows. The arguments are those of `SummaryAdapter.fit`; `y` may be None.

        A covariate's mean is over the rows where it is not missing.
        Categorical and text columns give the share of each level. So does an outcome of integer
        type with values from 0 to below 100, beside its mean, since it may hold class labels.

        With `time`, `y` says who had the event. The table then has the Kaplan-Meier survival `at`
        those times, the median survival, and the events with their person-time.

        >>> Summaries.from_rows([1.0, 2.0, 6.0], ["a", "a", "b"]).to_frame()
          group  n  y_mean
        0     a  2     1.5
        1     b  1     6.0
        """
        rows = read_rows(y, groups, covariates, missing_labels=True)
        table, moments = aggregate(rows, variances), np.ravel(at).tolist()
        if time is None and moments:
            raise ValueError("at needs each row's time to the event or to censoring. Pass time=.")
        if time is None:
            return cls(table)
        times, _, unit = read_time(time, "time")
        events, name = read_events(y, len(times))
        table = table.without([name, *rows.outcomes.names])
        return cls(with_times(table, times, events, rows.groups, moments, unit))

    @classmethod
    def from_values(
        cls,
        n: float | None,
        outcome: Any = None,
        means: Mapping[str, float | str] | None = None,
    ) -> "Summaries":
        """A table from a few numbers, such as those of an abstract.

        Args:
            n: The number of target rows that they are from.
            outcome: Its mean or rate: a number, a percentage such as "14.1%", or "58/412". Or a
                dict such as `{"survival": 0.49, "at": 5}`, `{"median_survival": 4.1}` or
                `{"events": 120, "exposure": 5400}`; docs/survival.md has all the forms.
            means: The covariates' means or shares by name, in the same forms. A level is named
                as in "sex=F", and so are the classes of an outcome that has several.

        >>> Summaries.from_values(400, "58/400", {"age": 61.2}).to_frame()
           group    n  outcome_mean  age_mean
        0  Total  400         0.145      61.2
        """
        return cls(table_from_values(n, outcome, means))

    @classmethod
    def read(
        cls,
        path: str | PathLike[str] | pd.DataFrame,
        n: float | None = None,
        *,
        source: pd.DataFrame | None = None,
        outcome: Any = None,
        reading: str | PathLike[str] | None = None,
        names: Mapping[str, str | None] | None = None,
        groups: Mapping[str, str] | None = None,
        units: Mapping[str, float] | None = None,
        statistics: Mapping[str, str] | str | None = None,
        column: str | Sequence[str] | None = None,
        medians: bool | None = None,
        rows_are: str | None = None,
        table: int | str | Sequence[int | str] | None = None,
        sheet: str | Sequence[str] | None = None,
        encoding: str | None = None,
        decimal: str | None = None,
    ) -> "Summaries":
        """Read a file or a DataFrame, in any format and layout in docs/tables.md.

        The options are needed only where a message asks for one.

        Args:
            n: The sample size, where the table does not settle it: groups overlap, a count is
                suppressed, or the counts are population estimates.
            source: Your own rows. They show which table is meant, and what its cells hold.
            outcome: One that the table lacks, as in `from_values`; or one for each column, as in
                `{"Placebo": "30/200", "Drug": "28/212"}`; or the label of its line in another of
                the document's tables.
            reading: A file with any of these options, as `sagenn inspect` writes it.
            names: The source's name for a variable or level, as in `{"Female sex": "sex=F"}`.
                None leaves it out.
            groups: The source's label for a group. Groups that get the same label are pooled.
            units: A factor that puts a variable into the source's units.
            statistics: What a row holds, as in `{"Age": "mean (SD)"}`. A single text stands for
                every row that is unclear.
            column: The one column or arm that is the target, or a list of them.
            medians: False leaves out the variables that have only a median.
            rows_are: "groups" or "variables", if the layout was mistaken.
            table, sheet: Where a document has several tables: one's number or part of its caption,
                or the worksheet's name. Of a list, the later ones are joined to the first.
            encoding: The text encoding, where it cannot be told.
            decimal: "." or ",", where the numbers do not show which is the decimal mark.
        """
        asked = make_reading(
            reading,
            n=n,
            outcome=outcome,
            names=names,
            groups=groups,
            units=units,
            statistics=statistics,
            column=column,
            medians=medians,
            rows_are=rows_are,
            table=table,
            sheet=sheet,
            encoding=encoding,
            decimal=decimal,
        )
        path, source = as_pandas(path), as_pandas(source)
        if source is not None and not isinstance(source, pd.DataFrame):
            raise ValueError(
                f"source is a {type(source).__name__}. Give your own rows as a DataFrame, whose "
                "columns have the variables' names."
            )
        found = read_table(path, asked, None if source is None else source_of(source))
        found.remarks.warn()
        return cls(found)

    def write(self, path: str | PathLike[str]) -> None:
        """Write `to_frame` as CSV, or as TSV or xlsx by the suffix. `read` gives it back whole."""
        write_table(self._table, path)

    def to_frame(self) -> pd.DataFrame:
        """The columns `group`, `n`, `<variable>_mean` and `<variable>_sd`.

        A variable with a median has `<variable>_median`, `_q1` and `_q3`. A last row `Total` is
        there if it says anything that the other rows do not.
        """
        return self._table.to_frame()

    def __repr__(self) -> str:
        is_tall = len(self.groups) <= MOST_COLUMNS and len(self.variables) > 3
        text = show(self._table) if is_tall else self.to_frame().to_string(max_rows=30)
        lines = [f"Summaries of {self.n:,.0f} rows", text]
        return "\n".join(lines + self._table.remarks.lines())


def table_of(value: object) -> Table:
    """The plain table behind a `Summaries`. Refuses anything else."""
    if not isinstance(value, Summaries):
        raise ValueError(
            f"Expected a Summaries, not {type(value).__name__}. Make one from a file or a "
            "DataFrame with Summaries.read, from rows with Summaries.from_rows, or from a few "
            "numbers with Summaries.from_values."
        )
    return value._table
