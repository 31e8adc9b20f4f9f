"""What each column of a table of rows is for."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from sagenn.rows.columns import indicators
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
        time, exposure: For those, the column of times to the event, or of counts' exposure. With
            a time the loss is "cox", and the last of any `classes` is the event.
        logged: The kind of log that the outcome is of what tables report.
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
    time: str | None = None
    exposure: str | None = None
    logged: str | None = None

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
        if self.time and self.classes:
            return (column == self.classes[-1]).astype(float)
        return (
            _categorical(column).cat.set_categories(list(self.classes))
            if self.classes
            else column.astype(float)
        )

    def fit_arguments(self, frame: pd.DataFrame) -> dict[str, Any]:
        """`y`, `groups`, `covariates` and `sample_weight` for `SummaryAdapter.fit`."""
        return {
            "y": self.y(frame),
            "groups": membership(frame, self.groups),
            "covariates": reported_columns(frame, self.covariates),
            "sample_weight": frame[self.weight] if self.weight else None,
        }

    def adapt_arguments(self, frame: pd.DataFrame) -> dict[str, Any]:
        """`groups` and `covariates` of the target's rows, as far as the frame has them."""
        groups = tuple(name for name in self.groups if name in frame and name != self.outcome)
        names = [name for name in self.covariates if name in frame and frame[name].notna().any()]
        return {
            "groups": self.groups_of(frame, groups) if groups else None,
            "covariates": reported_columns(frame, tuple(names)) if names else None,
        }

    def groups_of(self, frame: pd.DataFrame, names: tuple[str, ...]) -> Any:
        """New rows' groups, from these of the columns. A missing label is one of its own."""
        labels = frame[list(names)].astype(object).fillna("(missing)")
        return indicator_groups(labels, names) if self.groups[1:] else labels[names[0]]


def membership(frame: pd.DataFrame, columns: tuple[str, ...]) -> Any:
    """Labels for one grouping; for several, a boolean column per group."""
    if len(columns) < 2:
        return frame[columns[0]] if columns else None
    return indicator_groups(frame, columns)


def indicator_groups(frame: pd.DataFrame, columns: tuple[str, ...]) -> pd.DataFrame:
    """A boolean column `column=label` for each label."""
    labels = {name: _categorical(frame[name]).cat.rename_categories(label_text) for name in columns}
    return pd.get_dummies(pd.DataFrame(labels), prefix_sep="=")


def _categorical(column: pd.Series) -> pd.Series:
    """One that already is keeps its levels, even those that no row has."""
    return column.astype("category")


def reported_columns(frame: pd.DataFrame, names: tuple[str, ...]) -> pd.DataFrame:
    """Numbers as they are, and labels as an indicator per level."""
    columns: dict[str, Any] = {}
    for name in names:
        column = frame[name]
        if pd.api.types.is_numeric_dtype(column):
            columns[name] = column.to_numpy(dtype=float)
        else:
            labels = _categorical(column).cat
            found = indicators(name, labels.codes.to_numpy(), list(labels.categories))
            columns |= dict(zip(found.names, found.values.T, strict=True))
    return pd.DataFrame(columns, index=frame.index)
