"""New rows' groups and covariates, in the source's columns."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sagenn.frames import as_pandas
from sagenn.rows.columns import Array, Columns, read_columns, to_numpy
from sagenn.text import did_you_mean, label_text, listing, loose


def aligned_covariates(covariates: Any, names: Sequence[str], needed: Sequence[bool]) -> Array:
    """(rows, names) the `needed` columns, found by name, and zero in the others.

    >>> aligned_covariates({"sex": ["M"], "Age": [61]}, ["age", "sex=F", "sex=M"], [True] * 3)
    array([[61.,  0.,  1.]])
    """
    covariates = as_pandas(covariates)
    wanted = [name for name, is_needed in zip(names, needed, strict=True) if is_needed]
    if absent := [n for n, has in zip(wanted, among(covariates, wanted), strict=True) if not has]:
        raise ValueError(
            f"covariates has no {listing(absent)}.{did_you_mean(absent[0], map(str, covariates))} "
            f"Give all that the table and the adapter share ({listing(wanted)}), or none."
        )
    stems = {stem(name) for name in wanted} | {loose(name) for name in wanted}
    used = {name: covariates[name] for name in covariates if _keys(str(name)) & stems}
    length = len(next(iter(used.values())))
    empty = {stem(str(name)) for name, column in used.items() if _is_empty(column)}
    used = {name: column for name, column in used.items() if stem(str(name)) not in empty}
    for name in used:  # Codes or booleans that were categorical in `fit`.
        own = [source for source in wanted if stem(source) == loose(str(name))]
        if own and all("=" in source for source in own) and _are_levels(used[name], name, names):
            used[name] = pd.Categorical(to_numpy(used[name]))
    nothing = Columns((), np.empty((length, 0)))
    found = read_columns(used, "covariates", allow_missing=True) if used else nothing

    single = found.values.dtype == np.float32
    values = np.zeros((len(names), len(found)), dtype=np.float32 if single else float).T
    position = {loose(name): i for i, name in enumerate(names) if needed[i]}
    position |= {name: i for i, name in enumerate(names) if needed[i]}
    filled = set()
    for name, column in zip(found.names, found.values.T, strict=True):
        if (i := position.get(name, position.get(loose(name)))) is not None:
            values[:, i] += column
            filled.add(i)
    with_levels = {stem(name): j for j, name in enumerate(found.names) if "=" in name}
    for i, name in ((i, n) for i, n in enumerate(names) if needed[i] and i not in filled):
        if stem(name) in empty:
            values[:, i] = np.nan
        elif "=" in name and stem(name) in with_levels:  # No row has it, unless one is missing.
            values[:, i] = 0 * found.values[:, with_levels[stem(name)]]
        else:
            raise ValueError(
                f"The covariate {name.partition('=')[0]!r} holds numbers here and labels in the "
                "source, or the reverse. Give it as it was given to fit."
            )
    return values


def _is_empty(column: Any) -> bool:
    first = pd.Series(to_numpy(getattr(column, "iloc", column)[:1]).ravel())
    return bool(first.isna().all() and pd.isna(to_numpy(column)).all())


def _are_levels(column: Any, name: object, names: Sequence[str]) -> bool:
    """Whether a column of numbers holds only the source's levels of its variable."""
    values = to_numpy(column)
    if values.ndim != 1 or values.dtype.kind not in "biuf":
        return False
    levels = {loose(f"{name}={label_text(value)}") for value in pd.unique(values[~pd.isna(values)])}
    return levels <= set(map(loose, names))


def among(covariates: Any, names: Sequence[str]) -> list[bool]:
    """For each of the source's columns, whether `covariates` has its variable."""
    if not hasattr(covariates, "keys"):
        raise ValueError("covariates must be a DataFrame or a dict of columns, as for fit.")
    given = {key for name in covariates for key in _keys(str(name))}
    return [bool(_keys(name) & given) for name in names]


def _keys(name: str) -> set[str]:
    return {stem(name), loose(name)}


def stem(name: str) -> str:
    """The variable that a column such as `sex=F` belongs to, as it is matched."""
    return loose(name.partition("=")[0])
