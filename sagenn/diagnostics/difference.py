"""The difference between the user's predictions and the adapted ones, on the target.

Every statement of what changed comes from this one value.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from sagenn.estimators.hybrid.cells import with_whole
from sagenn.estimators.hybrid.forecast import SourceForecast, level_for_shares
from sagenn.estimators.hybrid.intercepts import in_cells, on_coordinates
from sagenn.estimators.hybrid.method import Hybrid
from sagenn.estimators.intercepts import Intercepts, Linear
from sagenn.estimators.moments.third_pass import of_bias
from sagenn.estimators.refit.losses import Loss
from sagenn.estimators.target_rows import Pairs, TargetRows


@dataclass(frozen=True)
class Difference:
    """By cell: the groups and, last, the whole target.

    Attributes:
        counts: (cells,) the rows in each.
        before, after: (cells, outputs) the mean predictions, in the outcome's units.
        own, change: (cells, outputs) the user's mean outputs on the link scale, and their change.
        covariance: (outputs, 2, 2) of a row's own output and its change.
        negative: (2, outputs) the share of outputs below zero, before and after.
        measured: Whether these are of the target's rows, and not estimated from the source's.
    """

    counts: Tensor
    before: Tensor
    after: Tensor
    own: Tensor
    change: Tensor
    covariance: Tensor
    negative: Tensor
    measured: bool


def on_rows(
    rows: TargetRows, loss: Loss, own: Tensor, adapted: Linear, shift: Tensor
) -> Difference:
    """Measure it for two heads' values. `shift` is what class weights add to their outputs."""
    rows = rows.with_outputs((own, None), adapted)

    def outputs(both: Tensor) -> tuple[Tensor, Tensor]:
        before, after = (part - shift for part in both.chunk(2, dim=1))
        if loss.coupled:  # What is added to all classes changes nothing.
            return before - before.mean(1, keepdim=True), after - after.mean(1, keepdim=True)
        return before, after

    def values(pairs: Pairs) -> Tensor:
        before, after = outputs(pairs.block.features)
        parts = loss.mean(before), loss.mean(after), before, after - before, before < 0, after < 0
        return torch.cat(parts, dim=1)[pairs.rows]

    before, after, own_mean, change, *negative = rows.means(values).chunk(6, dim=1)
    covariance = own.new_zeros(len(own), 2, 2)
    for block in rows:
        first, second = outputs(block.features)
        centred = torch.stack([first - own_mean[-1], second - first - change[-1]], dim=2)
        covariance += torch.einsum("roi,roj->oij", block.weighted(centred), centred)
    covariance /= rows.weights[-1]
    negatives = torch.stack(negative)[:, -1]
    return Difference(rows.counts, before, after, own_mean, change, covariance, negatives, True)


def from_moments(hybrid: Hybrid, theta: Tensor, intercepts: Intercepts | None) -> Difference:
    """Estimate it from the hybrid's forecast, with the source's spread and a normal shape."""
    setting, forecast, response = hybrid.setting, hybrid.forecast, hybrid.forecast.response
    assert isinstance(forecast, SourceForecast)
    source, loss, link = setting.source, setting.loss, setting.link
    has_own = source.trained is not None and source.trained.values.any()
    own = source.trained.theta if source.trained and has_own else source.theta

    def outputs(head: Tensor) -> Tensor:
        return head[:, 0] + (forecast.places * head).sum(2)

    # The forecast is of outcomes. Less the source's residuals, it is of `stepped`'s predictions.
    stepped = source.theta + forecast.step + level_for_shares(setting)
    excess = of_bias(source.gradients.with_groups[:, 0], source.theta)
    excess = with_whole(excess / source.groups.shares[:, None])
    predicted = forecast.means(response.unit * (1 - response.direct) * hybrid.gaps) + excess
    predicted = loss.outputs_for(link.clamp(predicted, 1e-3 * setting.cells.rates))
    gain = response.direct * response.unit / response.per_gap
    added, by_slopes, beside = 0 * predicted, 0 * theta, 0 * theta[:, 0]
    if intercepts is not None:
        added, variance = in_cells(setting, intercepts)
        by_slopes = on_coordinates(setting, intercepts.by_group)
        beside = (variance - by_slopes.square().sum(1)).clamp(min=0)
    before = loss.mean(predicted + gain * outputs(own - stepped))
    after = loss.mean(predicted + gain * (outputs(theta - stepped) + added))

    slopes = torch.stack([own, theta + by_slopes - own], dim=1)[..., 1:]
    spreads = torch.stack([own, theta])[..., 1:].norm(dim=2).clamp(min=1e-300)
    negative = torch.special.ndtr(-torch.stack([before, after])[:, -1] / spreads)
    change, covariance = outputs(theta - own) + added, slopes @ slopes.mT
    covariance[:, 1, 1] += beside
    return Difference(
        setting.table.counts, before, after, outputs(own), change, covariance, negative, False
    )
