"""A table from a few typed numbers, such as those of an abstract."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from sagenn.rows.schema import Schema
from sagenn.tables.table import Table, cells_of
from sagenn.text import label_text

# What a table calls an outcome whose name in the source it does not know.
OUTCOME = "outcome"

_COUNT = r"(\d+|\d{1,3}(?:,\d{3})+)"
_FRACTION = re.compile(rf"{_COUNT}\s*(?:/|of)\s*{_COUNT}")


def table_from_values(n: Any, outcome: Any, means: Any) -> Table:
    """One overall row. `Summaries.from_values` explains the arguments."""
    size = _number(n)
    if size is None or size < 1:
        raise ValueError(f"n is {n!r}. Give the number of target rows that the figures are from.")
    if means is not None and not isinstance(means, Mapping):
        raise ValueError(f"means is {means!r}. Give each mean a name, as in {{'age': 61.2}}.")
    given = [(OUTCOME, outcome)] * (outcome is not None)
    given += [(label_text(name), value) for name, value in (means or {}).items()]
    names = tuple(name for name, _ in given)
    if not names:
        raise ValueError("A size alone says nothing of the target. Give the outcome, or means.")
    if len(set(names)) < len(names):
        raise ValueError(f"{max(names, key=names.count)!r} is given twice. Give it once.")
    values = np.array([[read_value(name, value, size) for name, value in given]])
    return Table(size, (), names, np.empty(0), cells_of(values, np.nan * values), "total")


def read_value(name: str, value: Any, n: float) -> float:
    """A mean or a share, from a number, a percentage, or a count out of at most `n`.

    >>> read_value("died", "103/412", 412), read_value("died", "25 %", 412)
    (0.25, 0.25)
    """
    text = value.strip() if isinstance(value, str) else ""
    if fraction := _FRACTION.fullmatch(text):
        count, total = (int(part.replace(",", "")) for part in fraction.groups())
        # A few rows may lack the value, but a total far from n is another sample's.
        if count > total or not n / 2 <= total <= n:
            raise ValueError(
                f"{name} is {value!r}, which is not a count out of the {n:,.0f} rows. Correct it "
                "or n. For events per row or per year, give the rate as a number."
            )
        return count / total
    number = _number(text[:-1] if text.endswith("%") else value)
    if number is None:
        raise ValueError(
            f"{name} is {value!r}. Give a mean or a rate as a number, a percentage as '14.1%', or "
            "a count as '58/412'."
        )
    if text.endswith("%") and not 0 <= number <= 100:
        raise ValueError(f"{name} is {value!r}, but a share lies between 0% and 100%.")
    number = number / 100 if text.endswith("%") else number
    if "=" in name:
        _require_share(name, number, n)
    return number


def require_possible(table: Table, schema: Schema, loss: str) -> None:
    """Refuse a typed outcome that is no rate or mean count, once the loss says which it is."""
    if table.groups or OUTCOME not in table.variables or OUTCOME in schema.covariates:
        return
    value = float(table.means[-1, table.variables.index(OUTCOME)])
    if loss == "logistic":
        _require_share("The outcome", value, table.n)
    if loss == "poisson" and value < 0:
        raise ValueError(f"The outcome is {value:g}, but a mean count is not negative. Correct it.")


def _require_share(name: str, value: float, n: float) -> None:
    if value < 0 or value > 1:
        forms = [f"a count as '{value:.0f}/{n:.0f}'"] * (1 < value <= n and value % 1 == 0)
        forms += [f"a percentage as '{value:g}%'"] * (1 < value <= 100)
        remedy = f"Write {', or '.join(forms)}." if forms else "Correct it."
        raise ValueError(f"{name} is {value:g}, but a share lies between 0 and 1. {remedy}")


def _number(value: Any) -> float | None:
    try:
        number = float(value)
    except (TypeError, ValueError):
        return None
    return number if math.isfinite(number) and not isinstance(value, bool) else None
