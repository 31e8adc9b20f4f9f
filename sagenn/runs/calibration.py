"""How predictions fare on labelled rows: their calibration and their discrimination."""

import math

import pandas as pd
import torch
from torch import Tensor

from sagenn.estimators.block import Block
from sagenn.estimators.ranks import Ranks
from sagenn.estimators.refit.basis import Basis
from sagenn.estimators.refit.losses import LOSSES, Loss
from sagenn.estimators.refit.newton import SourceRisk, newton
from sagenn.training.scores import SCORE_NAMES, score

_MOST_BINS, _ROWS_PER_BIN = 10, 20


def measures(loss: str, outputs: Tensor, y: Tensor, classes: tuple[str, ...]) -> dict[str, float]:
    """The usual figures of an external validation. Each class is set against the rest."""
    means = LOSSES[loss].mean(outputs)
    found = {SCORE_NAMES[loss]: float(score(loss, outputs, y))}
    for i, suffix in enumerate([f", {name}" for name in classes] if loss == "softmax" else [""]):
        observed, expected = float(y[:, i].mean()), float(means[:, i].mean())
        if observed >= 0 and expected > 0:
            found[f"observed / expected{suffix}"] = observed / expected
        else:  # A ratio means nothing for an outcome of either sign.
            found[f"observed - expected{suffix}"] = observed - expected
    if loss == "softmax":
        loss, outputs = "logistic", means.clamp(1e-12, 1 - 1e-12).logit()
    columns = list(zip(outputs.T, y.T, strict=True))
    found["calibration slope"] = _average([_slope(LOSSES[loss], *pair) for pair in columns])
    if loss == "logistic":
        found["AUC"] = _average([_auc(*pair) for pair in columns])
    return found


def calibration_curve(loss: str, outputs: Tensor, y: Tensor) -> pd.DataFrame:
    """The `predicted` and `observed` means in bins of equal size, with the latter's `error`."""
    values = {"predicted": LOSSES[loss].mean(outputs), "observed": y}
    rows = pd.DataFrame({name: part.flatten().numpy() for name, part in values.items()})
    count = max(1, min(_MOST_BINS, len(rows) // _ROWS_PER_BIN))
    # Equal predictions stay in one bin, so that the rows' order plays no part.
    bins = rows.groupby((rows["predicted"].rank(method="min") - 1) * count // len(rows))
    return bins.mean().assign(error=bins["observed"].sem())


def _slope(loss: Loss, outputs: Tensor, y: Tensor) -> float:
    """The coefficient of the outputs, in a regression with the model's own link."""
    spread = float(outputs.std()) if len(y) > 2 else 0.0
    if not spread > 0 or bool((y == y[0]).all()):
        return math.nan
    basis = Basis(outputs.mean()[None], y.new_tensor([1, 1 / spread]).diag(), bias=True)
    block = Block(outputs[:, None], y[:, None], y[:, None][:, :0], torch.zeros(len(y)), None)
    start = torch.stack([loss.outputs_for(y.mean()), y.new_zeros(())])[None]
    fit = newton(
        SourceRisk(loss, basis, lambda: [block], len(y), Ranks(merge=False), start), [start]
    )
    return math.nan if fit.ridge else float(fit.theta[0, 1]) / spread  # A ridge means separation.


def _auc(outputs: Tensor, y: Tensor) -> float:
    events, others = float(y.sum()), float((1 - y).sum())
    ranks = pd.Series(outputs.numpy()).rank().to_numpy() - 0.5
    return (ranks @ y.numpy() - events**2 / 2) / (events * others) if events * others else math.nan


def _average(values: list[float]) -> float:
    return float(pd.Series(values).mean())
