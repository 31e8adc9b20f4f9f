"""What each column of a table of rows is for."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from sagenn.rows.arguments import read_rows
from sagenn.summaries.aggregate import aggregate
from sagenn.summaries.public import Summaries
from sagenn.tables.table import Table
from sagenn.text import label_text


@dataclass(frozen=True)
class Roles:
    """Column names by purpose. In the frames, NaN is missing and labels are text.

    Attributes:
        groups: No column of labels, one, or several, whose groups are then named `column=label`.
        numeric, categorical: The model's inputs.
        covariates: What tables report.
        classes: For a text outcome, its labels in the order of the head's outputs; for the
            logistic loss, the negative label and then the positive one.
        predictions: The columns of another model's predictions, if those are to be adapted.
    """

    outcome: str
    groups: tuple[str, ...]
    numeric: tuple[str, ...]
    categorical: tuple[str, ...]
    covariates: tuple[str, ...]
    loss: str = "squared"
    classes: tuple[str, ...] = ()
    weight: str | None = None
    predictions: tuple[str, ...] = ()

    @property
    def numbers(self) -> tuple[str, ...]:
        """The columns of numbers that predicting needs."""
        return self.predictions + self.numeric

    @property
    def outputs(self) -> int:
        """The number of outputs that the head needs."""
        return len(self.classes) if self.loss == "softmax" else 1

    def y(self, frame: pd.DataFrame) -> pd.Series:
        """The outcome, as `SummaryAdapter.fit` takes it."""
        column = frame[self.outcome]
        return (
            column.astype(pd.CategoricalDtype(list(self.classes)))
            if self.classes
            else column.astype(float)
        )

    def fit_arguments(self, frame: pd.DataFrame) -> dict[str, Any]:
        """`y`, `groups`, `covariates` and `sample_weight` for `SummaryAdapter.fit`."""
        return {
            "y": self.y(frame),
            "groups": membership(frame, self.groups),
            "covariates": _filled(frame, self.covariates, self.groups),
            "sample_weight": frame[self.weight] if self.weight else None,
        }

    def adapt_arguments(self, frame: pd.DataFrame) -> dict[str, Any]:
        """`groups` and `covariates` of the target's rows, as far as the frame has them."""
        groups = tuple(name for name in self.groups if name in frame and name != self.outcome)
        names = tuple(n for n in self.covariates if n in frame and frame[n].notna().any())
        labels = frame[list(groups)].fillna("(missing)").map(label_text)
        members = pd.get_dummies(labels, prefix_sep="=") if self.groups[1:] and groups else None
        return {
            "groups": membership(labels, groups) if members is None else members,
            "covariates": _filled(frame, names, groups) if names else None,
        }

    def summarise(self, frame: pd.DataFrame, variances: bool) -> Summaries:
        """The table that the holder of these rows would share."""
        return Summaries(summarise(frame, (self.outcome, *self.covariates), self.groups, variances))


def summarise(
    frame: pd.DataFrame, variables: tuple[str, ...], groups: tuple[str, ...], variances: bool
) -> Table:
    """Summarise each variable over the rows where it is not missing."""
    columns = reported_columns(frame, variables)
    return aggregate(
        read_rows(None, membership(frame, groups), columns, allow_missing=True), variances
    )


def _filled(frame: pd.DataFrame, names: tuple[str, ...], groups: tuple[str, ...]) -> pd.DataFrame:
    """A missing covariate takes its group's mean.

    That leaves the mean as a table would report it: over the rows that have a value.
    """
    covariates = reported_columns(frame, names)
    if not covariates.isna().to_numpy().any():
        return covariates
    if groups:
        by_group = covariates.groupby([frame[column] for column in groups])
        covariates = covariates.fillna(by_group.transform("mean"))
    return covariates.fillna(covariates.mean())


def membership(frame: pd.DataFrame, columns: tuple[str, ...]) -> Any:
    """Labels for one grouping; for several, a boolean column per group."""
    if len(columns) < 2:
        return frame[columns[0]] if columns else None
    return pd.get_dummies(frame[list(columns)].map(label_text), prefix_sep="=")


def reported_columns(frame: pd.DataFrame, names: tuple[str, ...]) -> pd.DataFrame:
    """Numbers as they are, and labels as an indicator per level."""
    columns: dict[str, Any] = {}
    for name in names:
        column = frame[name]
        if pd.api.types.is_numeric_dtype(column):
            columns[name] = column.to_numpy(dtype=float)
        else:
            for level in sorted(column.dropna().unique()):
                columns[f"{name}={level}"] = (column == level).astype(float).mask(column.isna())
    return pd.DataFrame(columns, index=frame.index)
