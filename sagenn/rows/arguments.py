"""One set of row-aligned arguments."""

import warnings
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from sagenn.frames import as_pandas
from sagenn.rows.columns import Array, Columns, read_columns
from sagenn.rows.groups import EVERY_ROW, Membership, read_groups
from sagenn.text import listing


@dataclass(frozen=True)
class Rows:
    """Everything about the rows except the model's inputs."""

    outcomes: Columns
    groups: Membership
    covariates: Columns
    weights: Array | None = None

    def __len__(self) -> int:
        return len(self.groups)

    def __getitem__(self, rows: slice | Array) -> "Rows":
        return Rows(
            Columns(self.outcomes.names, self.outcomes.values[rows]),
            Membership(self.groups.labels, self.groups.members[rows]),
            Columns(self.covariates.names, self.covariates.values[rows]),
            None if self.weights is None else self.weights[rows],
        )

    def variables(self) -> Columns:
        """Outcomes, then covariates, in float64."""
        parts = (self.outcomes, self.covariates)
        values = np.concatenate([part.values for part in parts], axis=1, dtype=float)
        return Columns(self.outcomes.names + self.covariates.names, values)


def read_rows(
    y: Any,
    groups: Any,
    covariates: Any = None,
    weights: Any = None,
    *,
    missing_labels: bool = False,
) -> Rows:
    """Check and convert the arguments. `y` may be None where there is no outcome.

    NaN is allowed in the covariates, and with `missing_labels` in a `y` of several columns.
    """
    frames = y, groups, covariates, weights
    y, covariates = as_pandas(y), as_pandas(covariates)
    if covariates is not None and not isinstance(covariates, pd.DataFrame | pd.Series | Mapping):
        raise ValueError(
            "Tables refer to covariates by name, so covariates must be a DataFrame or a dict of "
            f"columns, not {type(covariates).__name__}. Use pd.DataFrame(values, columns=[...])."
        )
    if isinstance(covariates, Mapping) and not covariates:
        covariates = None
    several = missing_labels and len(getattr(y, "shape", ())) == 2 and y.shape[1] > 1
    outcomes, reported = (
        None if data is None else read_columns(data, role, allow_missing=allowed)
        for data, role, allowed in ((y, "y", several), (covariates, "covariates", True))
    )
    if groups is None:
        length = max((len(part) for part in (outcomes, reported) if part is not None), default=0)
        membership = Membership((EVERY_ROW,), np.zeros(length, dtype=np.int64))
    else:
        membership = read_groups(groups)
    nothing = Columns((), np.empty((len(membership), 0)))
    outcomes, reported = (nothing if part is None else part for part in (outcomes, reported))
    weight = None if weights is None else _read_weights(weights)

    given = dict(zip(("y", "groups", "covariates", "sample_weight"), frames, strict=True))
    read = dict(zip(given, (outcomes, membership, reported, weight), strict=True))
    require_one_length(
        {k: len(v) for k, v in read.items() if v is not None and _is_given(given[k])}
    )
    for doubt in other_indexes(given):
        warnings.warn(doubt, stacklevel=3)
    repeated = [name for name, n in Counter(outcomes.names + reported.names).items() if n > 1]
    if repeated:
        raise ValueError(
            f"The name {listing(repeated)} is used twice among y and covariates. Give each "
            "variable once, under its own name."
        )
    return Rows(outcomes, membership, reported, weight)


def require_one_length(lengths: Mapping[str, int]) -> None:
    """Refuse arguments that are not row-aligned."""
    if len(set(lengths.values())) > 1:
        found = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise ValueError(f"The lengths differ: {found} rows. Pass one entry per row in each.")


def _is_given(argument: Any) -> bool:
    return argument is not None and not (isinstance(argument, Mapping) and not argument)


def _read_weights(weights: Any) -> Array:
    values = read_columns(weights, "sample_weight").values
    if values.shape[1] != 1 or (values < 0).any():
        raise ValueError("sample_weight must be one number per row, and none may be negative.")
    return values[:, 0].astype(float)


def other_indexes(given: Mapping[str, Any]) -> list[str]:
    """A doubt, if the indexes of two pandas arguments disagree.

    An index of 0, 1, 2, ... is what pandas gives by default, so it disagrees only with its own
    numbers in another order.
    """
    indexed = [(k, v.index) for k, v in given.items() if isinstance(v, pd.Series | pd.DataFrame)]
    for (first_name, first), (name, index) in combinations(indexed, 2):
        if len(index) != len(first) or index.equals(first):
            continue
        if index.isin(first).all() and first.isin(index).all():
            problem = "the same index in different orders"
        elif not (_is_default(first) or _is_default(index)):
            problem = "different indexes"
        else:
            continue
        return [
            f"{first_name} and {name} have {problem}. Rows are paired by position, so check that "
            "both hold the same rows in the same order."
        ]
    return []


def index_of(*given: Any) -> pd.Index | None:
    """The rows' index, if any argument has one. A default index comes last."""
    indexes = [part.index for part in given if isinstance(part, pd.Series | pd.DataFrame)]
    return min(indexes, key=_is_default, default=None)


def _is_default(index: pd.Index) -> bool:
    return index.names == [None] and index.equals(pd.RangeIndex(len(index)))
