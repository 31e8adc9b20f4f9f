"""New rows' groups and covariates, in the source's columns."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sagenn.rows.columns import Array, read_columns, to_numpy
from sagenn.text import did_you_mean, label_text, listing, loose


def aligned_covariates(
    covariates: Any, names: Sequence[str], needed: Sequence[bool], allow_missing: bool = False
) -> Array:
    """(rows, names) the `needed` columns, found by name, and zero in the others.

    >>> aligned_covariates({"sex": ["M"], "Age": [61]}, ["age", "sex=F", "sex=M"], [True] * 3)
    array([[61.,  0.,  1.]])
    """
    wanted = [name for name, is_needed in zip(names, needed, strict=True) if is_needed]
    if absent := [n for n, has in zip(wanted, among(covariates, wanted), strict=True) if not has]:
        raise ValueError(
            f"covariates has no {listing(absent)}.{did_you_mean(absent[0], map(str, covariates))} "
            f"Give all that the table and the adapter share ({listing(wanted)}), or none."
        )
    stems = {stem(name) for name in wanted} | {loose(name) for name in wanted}
    used = {name: covariates[name] for name in covariates if _keys(str(name)) & stems}
    for name in used:  # Codes or booleans that were categorical in `fit`.
        own = [source for source in wanted if stem(source) == loose(str(name))]
        if own and all("=" in source for source in own) and _are_levels(used[name], name, names):
            used[name] = pd.Categorical(to_numpy(used[name]))
    found = read_columns(used, "covariates", allow_missing=allow_missing)
    position = {loose(name): i for i, name in enumerate(found.names)}
    with_levels = {stem(name) for name in found.names if "=" in name}
    unfound = [name for name in wanted if loose(name) not in position]
    if other := [name for name in unfound if "=" not in name or stem(name) not in with_levels]:
        raise ValueError(
            f"The covariate {other[0].partition('=')[0]!r} holds numbers here and labels in the "
            "source, or the reverse. Give it as it was given to fit."
        )
    single = found.values.dtype == np.float32
    values = np.zeros((len(found), len(names)), dtype=np.float32 if single else float)
    for i, name in enumerate(names):
        if needed[i] and loose(name) in position:  # Otherwise no row has this level.
            values[:, i] = found.values[:, position[loose(name)]]
    return values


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
