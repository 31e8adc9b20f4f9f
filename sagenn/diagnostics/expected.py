"""How well the user's model and the adapted one should do on the target's rows.

The rows have no outcomes, so those are drawn, in expectation, from the hybrid's posterior: their
mean is its prediction, with its error, and their spread about that is the source's.
"""

import pandas as pd
import torch
from torch import Tensor, xlogy

from sagenn.estimators.hybrid.method import Hybrid
from sagenn.estimators.hybrid.spread import hybrid_uncertainty
from sagenn.estimators.intercepts import Linear
from sagenn.estimators.intervals import Scatter, critical_value, standard_errors
from sagenn.estimators.linalg import apply_blocks
from sagenn.estimators.refit.losses import Loss
from sagenn.estimators.source import outputs_of
from sagenn.estimators.target_rows import TargetRows
from sagenn.rows.schema import Schema
from sagenn.text import figure

# The AUC is taken from histograms of the log odds.
_BINS, _WIDEST = 4096, 20.0


def expectation(
    rows: TargetRows,
    hybrid: Hybrid,
    schema: Schema,
    in_table: Tensor,
    own: Tensor,
    adapted: Linear,
    shift: Tensor,
) -> pd.DataFrame:
    """The table of `result.expected`. `shift` is what class weights add to both heads' outputs."""
    setting, loss, uncertainty = hybrid.setting, hybrid.setting.loss, hybrid_uncertainty(hybrid)
    covariance = uncertainty.covariance
    source, outputs = setting.source, len(own)
    best = source.head_values(hybrid.theta, setting.start.trusted), hybrid.intercepts
    # The MSE and the deviance are twice the losses that are fitted.
    factor = 1.0 if loss.classifies else 2.0

    excess, brier, floor = own.new_zeros(2), own.new_zeros(2), own.new_zeros(())
    means, on_gain = own.new_zeros(2, outputs), torch.zeros_like(hybrid.theta)
    histograms = own.new_zeros(2, 2, outputs, _BINS)
    for block in rows:
        assert block.weights is not None
        weights = block.weights / rows.weights[-1]
        coordinates = source.basis.coordinates(block.features)
        heads = torch.stack([rows.outputs(block, head) - shift for head in ((own, None), adapted)])
        centre = rows.outputs(block, best)
        truth, predicted = loss.mean(centre), loss.mean(heads)
        rates = setting.link.variance(truth)
        excess += factor * (loss.of_rows(heads, truth) - loss.of_rows(centre, truth)) @ weights
        floor += weights @ _noise(loss, truth, uncertainty.scatter)
        if not loss.classifies:  # Doubt about a probability is already in its entropy.
            floor += weights @ (rates * standard_errors(covariance, coordinates) ** 2).sum(1)
        means += weights @ predicted
        on_gain += (
            factor
            * (weights[:, None] * _times_variance(loss, truth, heads[1] - heads[0])).T
            @ coordinates
        )
        if loss.classifies:
            brier += ((predicted - truth) ** 2 + rates).sum(2) @ weights
            _add_histograms(histograms, predicted, truth, weights)

    losses = floor + excess
    gain = losses[0] - losses[1]
    error = (on_gain * apply_blocks(covariance, on_gain)).sum().clamp(min=0).sqrt()
    margin = critical_value(0.05) * error

    table = {"loss": losses.tolist()}
    for i, name in enumerate(schema.outcomes):
        suffix = f" of {name}" * (outputs > 1)
        table[f"mean{suffix}"] = means[:, i].tolist()
        if not in_table[i].isnan():
            table[f"table's mean{suffix}"] = [float(in_table[i])] * 2
    if loss.classifies:
        table |= {"auc": _auc(histograms).tolist(), "brier": brier.tolist()}
    for name, value in (
        ("gain", gain),
        ("gain, lower", gain - margin),
        ("gain, upper", gain + margin),
    ):
        table[name] = [0.0, float(value / (losses[1] + value).clamp(min=losses[0] / 100))]
    return pd.DataFrame.from_dict(table, orient="index", columns=["own", "adapted"])


def mean_outputs(rows: TargetRows, own: Tensor, adapted: Tensor) -> pd.DataFrame:
    """All that can be said for a loss function of the user's own."""
    heads = torch.cat([own, adapted])
    means = rows.means(lambda pairs: outputs_of(heads, pairs.block.features)[pairs.rows])[-1]
    names = ["mean"] if len(own) == 1 else [f"mean of output {i}" for i in range(len(own))]
    return pd.DataFrame(means.view(2, -1).T.tolist(), names, ["own", "adapted"])


def outlook(expected: pd.DataFrame) -> list[str]:
    """The expected gain in a sentence, if it is known."""
    if "gain" not in expected.index:
        return []
    gains = expected["adapted"]
    own, adapted = expected["own"]["loss"], gains["loss"]
    if abs(gains["gain"]) < 0.005:
        return [f"On the target's rows, the loss is expected to stay near {figure(own)}."]
    return [
        f"On the target's rows, the loss is expected to go from {figure(own)} to "
        f"{figure(adapted)}: a gain of {gains['gain']:.0%} (range {gains['gain, lower']:.0%} to "
        f"{gains['gain, upper']:.0%})."
    ]


def _noise(loss: Loss, means: Tensor, scatter: Scatter | None) -> Tensor:
    """(rows,) the expected loss of predictions that are right."""
    if scatter is None:
        others = 0 if loss.coupled else xlogy(1 - means, 1 - means)
        return -(xlogy(means, means) + others).sum(1)
    if loss.name == "squared":
        return scatter.linear.sum().expand(len(means))
    return (count_deviance(means, scatter.quadratic) * scatter.linear).sum(1)


def count_deviance(means: Tensor, extra: Tensor) -> Tensor:
    """The expected Poisson deviance of negative binomial counts y about their `means`.

    It is 2 E[y log(y / mean)]. Writing the log as the integral of (exp(-mean t) - exp(-y t)) / t
    turns that into an integral of their Laplace transform, which is summed over log t.

    >>> float(count_deviance(torch.tensor(1e3).double(), torch.tensor(1e-9)).round(decimals=2))
    1.0
    """
    step = 0.5
    t = torch.arange(-35, 15, step, dtype=means.dtype, device=means.device).exp()
    mean, extra = means[..., None], extra[..., None]
    transform = (-t - (1 / extra + 1) * (-extra * mean * (-t).expm1()).log1p()).exp()
    return 2 * means * step * ((-mean * t).exp() - transform).sum(-1)


def _times_variance(loss: Loss, means: Tensor, changes: Tensor) -> Tensor:
    """How the means answer to changes in the outputs."""
    assert loss.link is not None
    if loss.coupled:
        return means * (changes - (means * changes).sum(1, keepdim=True))
    return loss.link.variance(means) * changes


def _add_histograms(histograms: Tensor, predicted: Tensor, truth: Tensor, weights: Tensor) -> None:
    """Count each row as an event by its chance of being one, and as a non-event by the rest."""
    places = (predicted.logit().clamp(-_WIDEST, _WIDEST) / _WIDEST + 1) / 2
    bins = (places * (_BINS - 1)).round().long().mT
    for histogram, chances in zip(histograms, (truth, 1 - truth), strict=True):
        histogram.scatter_add_(2, bins, (weights[:, None] * chances).T.expand_as(bins))


def _auc(histograms: Tensor) -> Tensor:
    """(2,) for each head, averaged over the outputs. Ties count half."""
    events, others = histograms / histograms.sum(-1, keepdim=True).clamp(min=1e-300)
    return (events * (others.cumsum(-1) - others / 2)).sum(-1).mean(-1)
