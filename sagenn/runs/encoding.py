"""Preprocessing: from a frame of numbers and labels to the model's inputs."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from sagenn.head.scale import Scale
from sagenn.remarks import Tally
from sagenn.rows.roles import Roles
from sagenn.text import listing, loose

# Stands for a missing label. No label that is read from a file is blank.
_MISSING = ""


@dataclass(frozen=True)
class Encoding:
    """Any predictions, then standardised numbers, flags for missing ones, and one-hot labels.

    Attributes:
        scales: Each numeric column's mean and SD in the source. A missing value takes the mean.
        ranges: Its least and greatest values there.
        flagged: The numeric columns with missing values in the source.
        levels: Each categorical column's labels in the source.
        shares: Their shares. A label that the source lacks is encoded as that average.
        predictions, scale, bounds: In a run of format 2 on another model's predictions: their
            columns, their `Scale`, and what each numeric column is held within.
    """

    scales: dict[str, tuple[float, float]]
    ranges: dict[str, tuple[float, float]]
    flagged: list[str]
    levels: dict[str, list[str]]
    shares: dict[str, list[float]]
    predictions: tuple[str, ...] = ()
    scale: dict[str, Any] | None = None
    bounds: dict[str, list[float]] = field(default_factory=dict)

    @classmethod
    def fit(cls, frame: pd.DataFrame, roles: Roles) -> Self:
        """Learn the encoding from the source."""
        scales = {
            n: (float(frame[n].mean()), float(frame[n].std(ddof=0)) or 1.0) for n in roles.numeric
        }
        shares = {
            n: frame[n].fillna(_MISSING).value_counts(normalize=True).sort_index()
            for n in roles.categorical
        }
        return cls(
            scales,
            {name: (float(frame[name].min()), float(frame[name].max())) for name in roles.numeric},
            [name for name in roles.numeric if frame[name].hasnans],
            {name: [str(label) for label in share.index] for name, share in shares.items()},
            {name: share.tolist() for name, share in shares.items()},
        )

    def transform(self, frame: pd.DataFrame, tally: Tally | None = None, what: str = "") -> Tensor:
        """Encode rows. Missing values and unseen labels in `what` are counted in `tally`."""
        tally, parts = tally or Tally(), []
        if self.scale:
            scale = Scale(**self.scale)
            parts.append(scale.link(scale.read(frame[list(self.predictions)])).numpy())
        for name, (mean, sd) in self.scales.items():
            column, (low, high) = frame[name], self.ranges[name]
            tally.count(
                f"{name!r} is missing in",
                int(column.isna().sum()),
                f"of {what}; the source's mean was used.",
            )
            tally.count(
                f"{name!r} is far outside the source's range ({low:g} to {high:g}) in",
                int(((column < low - 2 * sd) | (column > high + 2 * sd)).sum()),
                f"of {what}. Check its units; an identifier should not be an input.",
            )
            values = column.clip(*self.bounds.get(name, (None, None))).to_numpy(dtype=float)
            parts.append(np.nan_to_num((values - mean) / sd)[:, None])
        parts += [frame[name].isna().to_numpy()[:, None] for name in self.flagged]
        for name, levels in self.levels.items():
            codes, labels = pd.factorize(frame[name].fillna(_MISSING))
            position = {loose(level): i for i, level in enumerate(levels)}
            position |= {level: i for i, level in enumerate(levels)}
            found = np.array(
                [position.get(label, position.get(loose(label), -1)) for label in labels]
            )
            unseen = sorted(label for label in labels[found < 0] if label != _MISSING)
            tally.count(f"{name!r} is missing in", int(frame[name].isna().sum()), f"of {what}.")
            tally.count(
                f"{name!r} has unseen categories in",
                int(frame[name].isin(unseen).sum()),
                f"of {what} ({listing(unseen)}); the source's average category was used.",
            )
            table = np.vstack([np.eye(len(levels)), self.shares[name]]).astype(np.float32)
            parts.append(table[found[codes]])
        return torch.from_numpy(np.concatenate(parts, axis=1, dtype=np.float32))

    def columns(self, roles: Roles) -> list[str]:
        """What the inputs after any predictions are, as a `Problem` takes it."""
        labels = [
            level if roles.groups == (name,) else name
            for name, levels in self.levels.items()
            for level in levels
        ]
        return [*self.scales, *self.flagged, *labels]

    def coefficients(self, values: Tensor, outcomes: tuple[str, ...]) -> pd.DataFrame | None:
        """A linear head in the columns' own units, like `AdaptedPredictions.coefficients`.

        A number that is missing counts as zero there, beside its own term.
        """
        if self.predictions:
            return None
        names = [*self.scales, *(f"{name} is missing" for name in self.flagged)]
        names += [
            f"{name}={level}" if level != _MISSING else f"{name} is missing"
            for name, levels in self.levels.items()
            for level in levels
        ]
        frame = pd.DataFrame(
            values.T.cpu().numpy().copy(),
            pd.Index(["intercept", *names], name="term"),
            ["coefficient"] if len(outcomes) == 1 else list(outcomes),
        )
        for i, (name, (mean, sd)) in enumerate(self.scales.items(), 1):
            frame.iloc[i] /= sd
            frame.iloc[0] -= mean * frame.iloc[i]
            if name in self.flagged:
                frame.iloc[1 + len(self.scales) + self.flagged.index(name)] += mean * frame.iloc[i]
        return frame


def outcome_tensor(frame: pd.DataFrame, roles: Roles) -> Tensor:
    """(rows, outputs) the outcomes, with classes as indicators."""
    y = roles.y(frame)
    values = np.eye(len(roles.classes))[y.cat.codes] if roles.classes else y.to_numpy()[:, None]
    return torch.tensor(values[:, -roles.outputs :])
