"""From predictions in the outcome's units to the link scale."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from sagenn.estimators.refit.losses import LOSSES
from sagenn.frames import as_pandas
from sagenn.rows.columns import Array, to_numpy
from sagenn.text import label_text, listing

# A probability or a rate under this share of its mean is fitted as if it were that share.
_LEAST = 1 / 200
_EXACT = 1e-15


@dataclass(frozen=True)
class Scale:
    """`margin` keeps predictions of exactly 0 or 1, which trees give, from being infinite.

    `names` are those of the source's columns of predictions, if they had any.
    """

    loss: str
    outputs: int
    margin: float
    names: tuple[str, ...] = ()

    @classmethod
    def of(cls, predictions: Any, loss: str) -> Self:
        """The columns of some of the source's predictions. `with_margin` completes it."""
        outputs, names = _checked(predictions, loss).shape[1], column_names(predictions)
        return cls(loss, outputs, _EXACT, names)

    def with_margin(self, means: Tensor) -> Self:
        """The scale for predictions with these means."""
        rarest = means.minimum(1 - means) if LOSSES[self.loss].classifies else means
        return replace(self, margin=max(_LEAST * float(rarest.min()), 1e-12))

    def order(self, data: Any, role: str = "predictions") -> list[int] | None:
        """Where each of the source's columns is among these, if their names say that they moved."""
        names = column_names(data)
        pairs = zip(names, self.names, strict=False)
        if len(names) != len(self.names) or all(a == b or a not in self.names for a, b in pairs):
            return None
        if sorted(names) != sorted(set(self.names)):
            raise ValueError(
                f"{role} has the columns {listing(names)}, but the source's predictions have "
                f"{listing(self.names)}. Give them the same names."
            )
        return [names.index(name) for name in self.names]

    def read(self, predictions: Any) -> Tensor:
        """(rows, outputs) the checked predictions, in the order of the source's columns."""
        if order := self.order(predictions):
            predictions = to_numpy(predictions)[:, order]
        values = _checked(predictions, self.loss)
        if values.shape[1] != self.outputs:
            raise ValueError(
                f"predictions has {values.shape[1]} column(s), but the source's had {self.outputs}."
            )
        return torch.from_numpy(values)

    def link(self, values: Tensor, exact: bool = False) -> Tensor:
        """What `read` gives, as a head's outputs; if `exact`, without the margin."""
        loss = LOSSES[self.loss]
        assert loss.link is not None
        return loss.outputs_for(loss.link.clamp(values, _EXACT if exact else self.margin))


def column_names(data: Any) -> tuple[str, ...]:
    """Those of a frame, or a column's own. Anything else has none."""
    data = as_pandas(data)
    if isinstance(data, pd.Series):
        return () if data.name is None else (label_text(data.name),)
    return tuple(map(label_text, data.columns)) if isinstance(data, pd.DataFrame) else ()


def _checked(predictions: Any, loss: str) -> Array:
    predictions = as_pandas(predictions)
    if not isinstance(predictions, pd.DataFrame | pd.Series) and hasattr(predictions, "predict"):
        raise ValueError("Pass the model's predictions, as from model.predict(x), not the model.")
    try:
        values = to_numpy(predictions).astype(float)
    except (TypeError, ValueError):
        raise ValueError(
            "predictions must be numbers. For a classifier, pass probabilities, as from "
            "predict_proba."
        ) from None
    values = values[:, None] if values.ndim == 1 else values
    if values.ndim != 2 or not np.isfinite(values).all():
        raise ValueError("predictions must have one finite number, or one row of them, per row.")
    adds_up = values.shape[1] > 1 and np.allclose(values.sum(1), 1, atol=0.02)
    link = LOSSES[loss].link
    assert link is not None
    if (
        (values < link.low).any()
        or (values > link.high).any()
        or (loss == "softmax" and not adds_up)
    ):
        units = {"poisson": "expected counts, which are not negative", "logistic": "probabilities"}
        raise ValueError(
            f"For loss={loss!r}, predictions must be "
            f"{units.get(loss, 'probabilities, with a column per class')}, not scores or logits. "
            f"These run from {values.min():.3g} to {values.max():.3g}."
        )
    # predict_proba gives a column for each of two classes.
    return values[:, 1:] if loss == "logistic" and values.shape[1] == 2 and adds_up else values
