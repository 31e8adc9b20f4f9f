"""Outcomes in the form that a loss needs."""

import numpy as np

from sagenn.rows.columns import Array, Columns, indicators
from sagenn.text import counted, listing


def outcomes_for(y: Columns, loss: str, outputs: int) -> Columns:
    """Check `y` against a built-in loss, and turn class labels into indicators."""
    if loss == "softmax" or outputs == 1:
        require_labels(y)
    if loss == "softmax":
        return class_indicators(y, outputs)
    if loss == "logistic" and outputs == 1 and len(y.names) == 2 and _are_shares(y.values):
        y = Columns(y.names[1:], y.values[:, 1:])
    if len(y.names) != outputs:
        hint = "Use loss='softmax' for class labels." if len(y.names) == 1 else "Pass numbers."
        raise ValueError(
            f"The model has {counted(outputs, 'output')}, but y has "
            f"{counted(len(y.names), 'column')} ({listing(y.names)}). loss={loss!r} needs one "
            f"column per output. {hint}"
        )
    if loss == "logistic":
        _require(~((y.values < 0) | (y.values > 1)), y, "loss='logistic' needs y between 0 and 1")
    if loss == "poisson":
        _require(~(y.values < 0), y, "loss='poisson' needs counts, which are not negative")
    return y


def require_labels(y: Columns) -> None:
    """Refuse missing labels."""
    if y.has_missing:
        raise ValueError(
            "y has NaN values. Labels may be missing only where there are several, with "
            "loss='logistic', 'squared' or 'poisson' and no class weights. Drop those rows."
        )


def class_indicators(y: Columns, classes: int) -> Columns:
    """One column per class, from the labels 0, 1, ... or from columns that already are shares."""
    if classes == 1:
        raise ValueError("loss='softmax' needs two or more outputs. For one, use 'logistic'.")
    if len(y.names) == 1 and "=" not in y.names[0]:
        valid = (y.values >= 0) & (y.values < classes) & (y.values % 1 == 0)
        _require(valid, y, f"A model with {classes} outputs needs class labels 0 to {classes - 1}")
        return indicators(y.names[0], y.values[:, 0], [str(c) for c in range(classes)])
    if len(y.names) != classes or not _are_shares(y.values):
        raise ValueError(
            f"The model has {classes} classes, but y gives {listing(y.names)}. Pass the labels 0 "
            f"to {classes - 1}, a pd.Categorical with the classes in the model's order, or one "
            "column per class with rows that sum to one."
        )
    return y


def _are_shares(values: Array) -> bool:
    return bool((values >= 0).all() and np.allclose(values.sum(1), 1, atol=1e-4))


def _require(holds: Array, y: Columns, rule: str) -> None:
    if not holds.all():
        row, column = np.argwhere(~holds)[0]
        raise ValueError(
            f"{rule}, but {y.names[column]!r} is {y.values[row, column]:g} at row {row}. "
            "Recode y or choose another loss."
        )
