"""From predictions in the outcome's units to the link scale."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import torch

from sagenn.estimators.refit.losses import LOSSES
from sagenn.rows.columns import Array, to_numpy
from sagenn.text import label_text, listing

# A probability or a rate under this share of its mean is fitted as if it were that share.
_LEAST = 1 / 200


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
        """Check the source's predictions."""
        values = _checked(predictions, loss)
        if LOSSES[loss].classifies and np.isin(values, (0, 1)).all():
            raise ValueError(
                "The predictions are all 0 or 1, so they are classes, or come from a model that "
                "has memorised these rows. Pass out-of-fold probabilities, as from predict_proba."
            )
        means = values.mean(0)
        rarest = np.minimum(means, 1 - means) if LOSSES[loss].classifies else means
        margin = max(_LEAST * float(rarest.min()), 1e-12)
        return cls(loss, values.shape[1], margin, column_names(predictions))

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

    def link(self, predictions: Any, exact: bool = False) -> torch.Tensor:
        """(rows, outputs) the predictions as a head's outputs; if `exact`, without the margin."""
        if order := self.order(predictions):
            predictions = to_numpy(predictions)[:, order]
        values, loss = _checked(predictions, self.loss), LOSSES[self.loss]
        if values.shape[1] != self.outputs:
            raise ValueError(
                f"predictions has {values.shape[1]} column(s), but the source's had {self.outputs}."
            )
        assert loss.link is not None
        return loss.outputs_for(
            loss.link.clamp(torch.tensor(values), 1e-15 if exact else self.margin)
        )


def column_names(data: Any) -> tuple[str, ...]:
    """Those of a frame. Anything else has none."""
    return tuple(label_text(name) for name in getattr(data, "columns", ()))


def _checked(predictions: Any, loss: str) -> Array:
    if hasattr(predictions, "predict"):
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
