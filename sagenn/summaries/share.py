"""`sagenn summarize`: from a file's rows to a table that can be shared."""

from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np
import pandas as pd

from sagenn.files.parts import Parts
from sagenn.files.records import Records
from sagenn.rows.arguments import read_rows
from sagenn.rows.census import Census
from sagenn.rows.roles import membership, reported_columns
from sagenn.rows.times import read_events, read_time
from sagenn.rows.typed import split_by_type
from sagenn.summaries.aggregate import Sums, suppress
from sagenn.summaries.kaplan_meier import with_times
from sagenn.tables.table import Table
from sagenn.text import counted

_SMALL_GROUP = 5


class Times(NamedTuple):
    """The columns of times and of events, the times to report, and their unit."""

    time: str
    event: str
    at: list[float]
    unit: str | None


def table_to_share(
    parts: Parts,
    variables: list[str],
    groups: list[str],
    categorical: list[str],
    variances: bool,
    min_count: int,
    times: Times | None = None,
) -> tuple[Table, list[str]]:
    """The table, without groups of under `min_count` rows, and notes on what was done."""
    records = parts.first
    groups, variables, categorical = (
        _find(records, names) for names in (groups, variables, categorical)
    )
    variables = [name for name in variables if name not in groups]
    timed = [] if times is None else [records.find(times.time), records.find(times.event)]
    if not (groups or variables or timed):
        raise ValueError("Name what to summarise with --outcome, --covariates or --group.")
    numeric, labels = split_by_type(records, variables, categorical)
    notes = list(records.notes)
    census = Census(parts, numeric + timed, labels + groups, groups + timed, notes)
    notes += [
        f"{name!r} is missing in {counted(missing, 'row')}; its means are over the rest."
        for name in variables
        if (missing := census.missing[name])
    ]

    own, kept = list[Sums](), list[pd.DataFrame]()
    with parts.peers.together():
        for frame in census.frames("Summing"):
            columns = reported_columns(frame, tuple(variables))
            rows = read_rows(None, membership(frame, tuple(groups)), columns)
            own = [reduce(add, own, Sums.of(rows))]
            kept += [frame[timed + groups]] if timed else []
    sums = reduce(add, (sums for share in parts.peers.gather(own) for sums in share))
    table, recorded = sums.table(variances), sums.recorded()
    if times is not None:  # An estimate of survival needs all the times at once.
        frame = pd.concat([frame for share in parts.peers.gather(kept) for frame in share])
        time, _, unit = read_time(frame[timed[0]], "--time", times.unit)
        event, _ = read_events(frame[timed[1]], len(time))
        members = read_rows(event, membership(frame, tuple(groups))).groups
        table = with_times(table, time, event, members, times.at, unit)
        sizes = table.sizes[:, None]
        recorded = np.hstack([recorded, sizes.repeat(len(table.variables) - len(sums.names), 1)])
    if min_count > 1:
        table = suppress(table, min_count, recorded)
    if hidden := int(np.isnan(table.counts).sum()):
        notes.append(
            f"Suppressed {counted(hidden, 'group')}: those under {min_count} rows, and any "
            "more needed so that the total does not give them away."
        )
    if small := int((table.counts < _SMALL_GROUP).sum()):
        notes.append(
            f"The table shows {counted(small, 'group')} of under {_SMALL_GROUP} rows, whose means "
            "may reveal individuals. --min-count suppresses them."
        )
    return table, notes


def _find(records: Records, names: list[str]) -> list[str]:
    """Columns by name; "age,smoker" is two unless a column has that name."""
    split = (
        part for name in names for part in ([name] if name in records.columns else name.split(","))
    )
    return list(dict.fromkeys(records.find(name) for name in split))
