"""Applying the user's names and units to a table."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np

from sagenn.tables.reading import Reading
from sagenn.tables.table import Table, pool, stems
from sagenn.text import choose

T = TypeVar("T")


def renamed(table: Table, reading: Reading) -> Table:
    """Levels that get one name are added up, groups are pooled, and a blank name leaves one out."""
    variables = [*table.variables, *table.left_out]
    names = _by_exact_name(reading.names, variables + stems(variables), "variable in names:")
    # A factor may be given under either name.
    known = [*variables, *filter(None, names.values())]
    units = _by_exact_name(reading.units, known, "variable in units:")
    new_names = [_new_name(name, names) for name in table.variables]
    factors = [
        units.get(a, units.get(b, 1.0)) for a, b in zip(table.variables, new_names, strict=True)
    ]
    cells = table.cells * np.array(factors)[:, None]

    columns = _positions(new_names)
    for name, sources in columns.items():
        if len(sources) > 1:
            if len(stems([table.variables[i] for i in sources])) > 1:
                raise ValueError(
                    f"names gives {name!r} to both {table.variables[sources[0]]!r} and "
                    f"{table.variables[sources[1]]!r}. Only levels of one variable may share one."
                )
            cells[:, sources[0], 0] = cells[:, sources, 0].sum(1)
            cells[:, sources[0], 1:] = np.nan
    cells = cells[:, [sources[0] for sources in columns.values()]]
    left_out = {name: held for name, held in table.left_out.items() if _new_name(name, names)}
    table = replace(table, variables=tuple(columns), cells=cells, left_out=left_out)
    return _regrouped(table, reading) if reading.groups else table


def _regrouped(table: Table, reading: Reading) -> Table:
    labels = _by_exact_name(reading.groups, table.groups, "group in groups:")
    if not all(labels.values()):
        raise ValueError("Every name in groups needs a label. To use only some, give column.")
    rows = _positions([labels.get(label, label) for label in table.groups])
    pooled = [
        pool(table.counts[r], table.cells[r]) if r[1:] else table.cells[r[0]] for r in rows.values()
    ]
    return replace(
        table,
        groups=tuple(rows),
        counts=np.array([table.counts[sources].sum() for sources in rows.values()]),
        cells=np.stack([*pooled, table.cells[-1]]),
    )


def _by_exact_name(given: Mapping[str, T], known: Iterable[str], what: str) -> dict[str, T]:
    choices = list(dict.fromkeys(known))
    return {choose(name, choices, what): value for name, value in given.items()}


def _new_name(name: str, names: dict[str, str]) -> str:
    stem, equals, level = name.partition("=")
    if name in names or stem not in names:
        return names.get(name, name)
    return names[stem] and f"{names[stem]}{equals}{level}"


def _positions(names: list[str]) -> dict[str, list[int]]:
    positions = defaultdict(list)
    for position, name in enumerate(names):
        if name:
            positions[name].append(position)
    return positions
