"""Times to an event, and exposure, as checked arrays."""

from typing import Any

import numpy as np
import pandas as pd

from sagenn.frames import as_pandas
from sagenn.rows.arguments import require_one_length
from sagenn.rows.columns import Array, read_columns, to_numpy
from sagenn.tables.times import UNITS, check_unit, unit_in
from sagenn.text import listing


def read_time(data: Any, role: str, unit: str | None = None) -> tuple[Array, str, str | None]:
    """Durations, their name, and their unit: as given, or as their type or their name tells."""
    data, unit = as_pandas(data), check_unit(unit)
    if to_numpy(data).dtype.kind == "m":
        unit = unit or "days"
        data = pd.Series(data).dt.total_seconds() / (24 * 3600 * UNITS[unit])
    columns = read_columns(data, role)
    if len(columns.names) != 1 or "=" in columns.names[0] or (columns.values < 0).any():
        raise ValueError(f"{role} must be one number for each row, and none may be negative.")
    name = columns.names[0]
    return columns.values[:, 0].astype(float), name, unit or (unit_in(name) if name[1:] else None)


def read_events(event: Any, rows: int) -> tuple[Array, str]:
    """1 for an event and 0 for a censored time, and the column's name."""
    columns = read_columns(event, "event")
    require_one_length({"time": rows, "event": len(columns)})
    if (
        len(columns.names) != 1
        or "=" in columns.names[0]
        or not np.isin(columns.values, (0, 1)).all()
    ):
        found = columns.names if "=" in columns.names[0] else np.unique(columns.values)
        raise ValueError(
            f"event must be 1 or True for an event, and 0 for a censored time; it has "
            f"{listing(found)}. Recode it, with any competing event as 0."
        )
    return columns.values[:, 0].astype(float), columns.names[0]
