"""Finding a table's variables among the columns of a frame."""

from typing import Any

import numpy as np
import pandas as pd

from sagenn.remarks import Remarks
from sagenn.rows.align import stem
from sagenn.summaries.names import pair_names
from sagenn.tables.table import Table, stems
from sagenn.text import did_you_mean, figure, label_text

_MOST_LEVELS = 50


def reported_among(frame: Any, table: Table, groups: list[Any], remarks: Remarks) -> list[Any]:
    """The columns, other than `groups`, that the table reports in the same units."""
    if not isinstance(frame, pd.DataFrame):
        return []
    owners: dict[str, Any] = {}
    for column in (name for name in frame.columns if name not in groups):
        name = label_text(column)
        if pd.api.types.is_numeric_dtype(frame[column]):
            owners[name] = column
        elif len(levels := frame[column].dropna().unique()) <= _MOST_LEVELS:
            owners |= {f"{name}={label_text(level)}": column for level in levels}
    names, theirs = list(owners), {stem(name) for name in table.variables}
    pairs = pair_names(names, table.variables, units=True)
    found = [name for i, name in enumerate(names) if i in pairs or stem(name) in theirs]

    matched = {stem(name) for name in found} | {stem(table.variables[j]) for j in pairs.values()}
    others = stems([name for name in names if name not in found])
    for name in stems(table.variables):
        if stem(name) not in matched and (hint := did_you_mean(name, others)):
            remarks.doubts.append(
                f"X has no column for the table's {name!r}.{hint} If so, rename it, or read the "
                "table with names=."
            )

    means = table.with_overall().means[-1]
    for i, j in pairs.items():
        if "=" not in names[i] and (doubt := _other_units(frame[owners[names[i]]], means[j])):
            remarks.doubts.append(doubt)
            found.remove(names[i])
    return list(dict.fromkeys(owners[name] for name in found))


def _other_units(column: pd.Series, mean: float) -> str:
    """An earlier step of a pipeline may have rescaled a column and kept its name."""
    values = column.astype(float)
    low, high = values.min(), values.max()
    is_standardised = abs(values.mean()) < 1e-6 and abs(values.std(ddof=0) - 1) < 1e-6
    is_percentage = low >= 0 and high <= 1 and values.nunique() <= 2
    if np.isnan(mean) or is_percentage or (low <= mean <= high and not is_standardised):
        return ""
    return (
        f"Left out {column.name!r}: the table's mean is {figure(mean)}, and the column runs from "
        f"{figure(low)} to {figure(high)}, so it seems to be in other units. In a pipeline, put "
        "the steps that rescale it inside this estimator."
    )
