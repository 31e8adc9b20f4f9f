"""What the user's own rows say of the variables that a table names."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import pandas as pd

from sagenn.tables.likeness import SURE, likeness
from sagenn.text import label_text, loose

_MOST_LEVELS = 50
# Beyond this, only equal names are looked for.
_MOST_COMPARED = 500


@dataclass(frozen=True)
class Variable:
    """A column's scale. A column of labels has one of these for each level, as `sex=F`."""

    name: str
    sd: float = 0.5
    low: float = 0
    high: float = 1
    description: str = ""

    @property
    def is_share(self) -> bool:
        """Whether its mean lies between 0 and 1."""
        return self.low >= 0 and self.high <= 1


@dataclass(frozen=True)
class Source:
    """The user's variables and groups. `names` are those that the user gave the table's."""

    variables: tuple[Variable, ...] = ()
    groups: tuple[str, ...] = ()
    names: Mapping[str, str] = field(default_factory=dict)

    def named(self, label: str) -> Variable | None:
        """The variable of just this name."""
        name = next((new for old, new in self.names.items() if loose(old) == loose(label)), label)
        return next((v for v in self.variables if loose(v.name) == loose(name)), None)

    def like(self, label: str) -> Variable | None:
        """The variable that a label most likely stands for."""
        if (same := self.named(label)) or len(self.variables) > _MOST_COMPARED:
            return same
        scores = {
            v: max(likeness(label, name) for name in {v.name, v.description or v.name})
            for v in self.variables
        }
        best = max(scores, key=scores.__getitem__, default=None)
        return best if best and scores[best] >= SURE else None

    def covered(self, labels: Iterable[str]) -> int:
        """How many of the user's columns some label stands for."""
        return len({v.name.partition("=")[0] for v in map(self.like, labels) if v})

    def tells_apart(self, labels: Iterable[str]) -> bool:
        """Whether these are the user's own groups, or levels of one of the user's columns."""
        levels = {"": {loose(group.rpartition("=")[2]) for group in self.groups}}
        for stem, _, level in (variable.name.partition("=") for variable in self.variables):
            levels.setdefault(stem, set()).add(loose(level))
        wanted = set(map(loose, labels))
        return any(wanted <= known for known in levels.values())


def source_of(rows: pd.DataFrame) -> Source:
    """Describe each column. Those of dates, of free text or with no value are passed over."""
    variables = []
    for key, column in rows.items():
        name, values = label_text(key), column.dropna()
        if values.empty:
            continue
        if pd.api.types.is_numeric_dtype(values):
            numbers = values.astype(float)
            scale = float(numbers.std()), float(numbers.min()), float(numbers.max())
            if all(map(math.isfinite, scale)):
                variables.append(Variable(name, *scale))
        elif len(levels := values.astype(str).unique()) <= _MOST_LEVELS:
            variables += [Variable(f"{name}={level}") for level in levels]
    return Source(tuple(variables))
