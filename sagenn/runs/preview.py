"""A run's source rows as a table sees them, before any training."""

from contextlib import suppress
from dataclasses import replace

import pandas as pd

from sagenn.files.records import Records
from sagenn.fitting.passes import Described, describe
from sagenn.rows.arguments import read_rows
from sagenn.rows.columns import Columns
from sagenn.rows.roles import Roles, membership, reported_columns
from sagenn.rows.typed import split_by_type, typed_frame

_MOST_LEVELS = 50


def describe_records(records: Records, outcome: str | None, groups: list[str]) -> Described:
    """Every column of a file that a table could report."""
    groups = [records.find(name) for name in groups]
    first = [records.find(outcome)] if outcome else []
    others = [name for name in records.columns if name not in first + groups]
    numeric, labels = split_by_type(records, first + others, [])
    columns = {}
    for name in first + others:
        with suppress(ValueError):  # A column with stray text is of no use here.
            column = typed_frame(records, [name] * (name in numeric), [name] * (name in labels))[
                name
            ]
            if column.notna().any() and (name in numeric or column.nunique() <= _MOST_LEVELS):
                columns[name] = column
    frame = typed_frame(records, [], groups).assign(**columns).dropna(subset=groups)
    values = reported_columns(frame, tuple(columns))
    count = len(reported_columns(frame, tuple(name for name in first if name in columns)).columns)
    y = values.iloc[:, :count].fillna(values.mean()) if count else None
    covariates = values.iloc[:, count:].dropna(axis=1, how="all")
    return describe(read_rows(y, membership(frame, tuple(groups)), covariates), False)[0]


def describe_source(frame: pd.DataFrame, roles: Roles, variances: bool) -> Described:
    """Summarise the rows as the adapter will."""
    rows = read_rows(*roles.fit_arguments(frame).values())
    if roles.loss == "logistic":  # Of two classes, the adapter keeps the positive one.
        rows = replace(
            rows, outcomes=Columns(rows.outcomes.names[-1:], rows.outcomes.values[:, -1:])
        )
    return describe(rows, variances)[0]
