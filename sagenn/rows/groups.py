"""Subgroup membership, from labels or from boolean columns."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sagenn.frames import as_pandas
from sagenn.rows.columns import Array, read_columns, to_numpy
from sagenn.text import label_text, listing

# The one group of rows that were given no groups.
EVERY_ROW = "all rows"


@dataclass(frozen=True)
class Membership:
    """Who is in which group.

    Attributes:
        labels: The groups' names, sorted.
        members: For labels, each row's position in `labels`; otherwise (rows, groups) booleans.
    """

    labels: tuple[str, ...]
    members: Array

    def __len__(self) -> int:
        return len(self.members)

    @property
    def from_columns(self) -> bool:
        """Whether groups were given as columns, and so may overlap or leave rows out."""
        return self.members.ndim == 2


def read_groups(groups: Any) -> Membership:
    """Read one label per row, or a boolean column per subgroup."""
    if isinstance(groups, Membership):
        return groups
    groups = as_pandas(groups)
    if isinstance(groups, str):
        raise ValueError(
            f"groups is {groups!r}. Pass one label per row, or a boolean DataFrame with a column "
            "per subgroup. If there are no subgroups, leave it out."
        )
    if isinstance(groups, pd.DataFrame) and groups.shape[1] == 1:
        only = groups.iloc[:, 0]
        groups = groups if pd.api.types.is_bool_dtype(only) else only
    if isinstance(groups, pd.DataFrame | Mapping):
        return _from_columns(groups)
    if isinstance(groups, list | tuple) and groups and isinstance(groups[0], str):
        groups = np.array(groups, dtype=object)
    if not isinstance(groups, pd.Series | pd.Categorical | pd.Index):
        groups = to_numpy(groups)
        if groups.ndim == 2 and groups.shape[1] > 1:
            return _from_columns(dict(enumerate(groups.T)))
        groups = groups.reshape(-1)
    return _from_labels(groups)


def _from_labels(groups: Any) -> Membership:
    codes, distinct = pd.factorize(groups)
    texts = [label_text(label) for label in distinct.tolist()]
    if (codes < 0).any() or "" in texts:
        row = np.flatnonzero(np.array([text == "" for text in texts] + [True])[codes])[0]
        raise ValueError(
            f"groups has a missing or blank label at row {row}. Drop such rows or give them a "
            "label. If the label is the text 'NA', read the file with keep_default_na=False."
        )
    labels = sorted(set(texts))
    position = {label: i for i, label in enumerate(labels)}
    return Membership(tuple(labels), np.array([position[t] for t in texts], dtype=np.int64)[codes])


def _from_columns(groups: Any) -> Membership:
    columns = read_columns(groups, "groups")
    values = columns.values
    given = [label_text(name) for name in groups]
    if list(columns.names) != given or (values.dtype != bool and not np.isin(values, (0, 1)).all()):
        raise ValueError(
            f"The columns of groups ({listing(given)}) must be boolean, one per subgroup. For "
            "columns of labels, pass pd.get_dummies(groups, prefix_sep='=')."
        )
    if len(set(given)) < len(given) or not given:
        raise ValueError(f"groups needs columns with distinct names; it has {listing(given)}.")
    order = np.argsort(given)
    return Membership(tuple(sorted(given)), np.ascontiguousarray(values[:, order], dtype=bool))
