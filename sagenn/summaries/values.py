"""A table from a few typed numbers, such as those of an abstract."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sagenn.rows.schema import Schema
from sagenn.tables.table import Table
from sagenn.tables.typed import (
    OUTCOME,
    estimate_cell,
    finite,
    read_outcome,
    read_value,
    require_share,
)
from sagenn.text import label_text


def table_from_values(n: Any, outcome: Any, means: Any) -> Table:
    """One overall row. `Summaries.from_values` explains the arguments."""
    size = finite(n)
    if size is None or size < 1:
        raise ValueError(f"n is {n!r}. Give the number of target rows that the figures are from.")
    if means is not None and not isinstance(means, Mapping):
        raise ValueError(f"means is {means!r}. Give each mean a name, as in {{'age': 61.2}}.")
    given = [] if outcome is None else list(read_outcome(outcome, size).items())
    for name, value in ((label_text(name), value) for name, value in (means or {}).items()):
        given.append((name, estimate_cell("mean", read_value(name, value, size), size)))
    names = tuple(name for name, _ in given)
    if not names:
        raise ValueError("A size alone says nothing of the target. Give the outcome, or means.")
    if len(set(names)) < len(names):
        raise ValueError(f"{max(names, key=names.count)!r} is given twice. Give it once.")
    cells = np.array([[cell for _, cell in given]])
    return Table(size, (), names, np.empty(0), cells, "total")


def require_possible(table: Table, schema: Schema, loss: str) -> None:
    """Refuse a typed outcome that is no rate or mean count, once the loss says which it is."""
    if table.groups or OUTCOME not in table.variables or OUTCOME in schema.covariates:
        return
    value = float(table.means[-1, table.variables.index(OUTCOME)])
    if loss == "logistic":
        require_share("The outcome", value, table.n)
    if loss == "poisson" and value < 0:
        raise ValueError(f"The outcome is {value:g}, but a mean count is not negative. Correct it.")
