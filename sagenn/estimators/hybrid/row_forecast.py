"""Step 1, with the target's own rows, which correct the source's forecast by their precision.

In each cell the rows' mean prediction differs from the source's forecast. That difference is the
forecast's error plus the rows' sampling noise. The error has a part that all cells share and a
part of each cell's own, both of uncertain variance, and the forecast moves by its posterior mean.
"""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from sagenn.estimators.hybrid import constants
from sagenn.estimators.hybrid.evidence import as_tensors
from sagenn.estimators.hybrid.forecast import Expected, Forecast, SourceForecast
from sagenn.estimators.hybrid.response import find_response
from sagenn.estimators.hybrid.row_means import RowMeans
from sagenn.estimators.hybrid.setting import Setting
from sagenn.estimators.target_rows import TargetRows


class Belief(NamedTuple):
    """The weight that the rows get, and the variance of the error that is then left."""

    weight: Tensor
    error: Tensor


@dataclass(frozen=True)
class RowForecast(Forecast):
    """Equations (35) to (38). `shared` and `own` are the beliefs about the error's two parts."""

    source: SourceForecast
    rows: RowMeans
    shared: Belief
    own: Belief

    def at(self, gaps: Tensor) -> Expected:
        """Equation (37)."""
        link, source, response = self.setting.link, self.source, self.response
        # The source's forecast with the inputs following the change, and with the inputs fixed.
        following = source.means(response.unit * gaps)
        fixed = source.means(response.unit * response.direct * gaps)
        found, slopes = self.rows.at(gaps @ response.conversion.T)
        means = following + self._believed(found - fixed, fixed)

        steeper = slopes * response.per_gap / response.unit - response.direct * link.variance(fixed)
        variances = link.variance(link.clamp(means, 1e-9))
        rates = link.variance(following) + self._believed(steeper, fixed)
        rates = rates.clamp(min=1e-3 * variances)
        of_table = source.dispersion * variances / self.setting.table.worth[:, None]
        return Expected(means, rates, (of_table + self.own.error * variances**2) / rates**2)

    def _believed(self, differences: Tensor, means: Tensor) -> Tensor:
        """The part of the cells' differences from the forecast `means` that is its error."""
        rates = self.setting.link.variance(means).clamp(min=1e-12)
        shared = rates * _on_link_scale(differences, rates, self.rows.pooled)
        return self.shared.weight * shared + self.own.weight * (differences - shared)


def forecast_from_rows(source: SourceForecast, rows: TargetRows, gaps: Tensor) -> RowForecast:
    """Equation (36). `gaps` are those that the hybrid found without the rows."""
    setting, means, counts = source.setting, RowMeans(source, rows), rows.counts[:, None]
    pooled, spread = means.pooled, means.spread + 1e-12 * source.response.unit**2
    expected, possible = put_down_to_inputs(source, gaps)
    forecast, found = source.means(expected), means.at(torch.zeros_like(gaps))[0]
    rates = setting.link.variance(forecast.lerp(found, counts / (counts + constants.SOURCE_ROWS)))
    rates = rates.clamp(min=1e-12)

    common = _on_link_scale(found - forecast, setting.link.variance(forecast), pooled)
    apart = (found - forecast - common * setting.link.variance(forecast)) / rates
    shared = weigh_rows(
        _on_link_scale(found - forecast, rates, pooled)[None],
        spread / counts[-1:],
        source.error[-1:] + (pooled @ possible) ** 2,
        spread,
        rows.bias,
    )
    own = weigh_rows(
        apart,
        spread / counts,
        source.error + (possible - pooled @ possible) ** 2,
        spread,
        rows.bias,
        judged=(pooled > 0) & (pooled < 1),
    )
    # A cell's share of the shared error is not counted again.
    own = Belief(own.weight, own.error * (1 - pooled[:, None]))

    # A classifier's inputs still follow its classes, as far as the rows leave that open.
    response = find_response(setting, shared.weight[0] if setting.loss.classifies else 1.0)
    places = places_from_rows(setting, rows, means)
    error = shared.error[0] / response.unit**2
    return RowForecast(
        setting,
        source.head,
        source.intercepts,
        places,
        response,
        error,
        source,
        means,
        shared,
        own,
    )


def put_down_to_inputs(source: SourceForecast, gaps: Tensor) -> tuple[Tensor, Tensor]:
    """That part of the gaps is expected in a classifier's rows, and in a regression's possible."""
    part = source.response.unit * (1 - source.response.direct) * gaps
    return (part, 0 * part) if source.setting.loss.classifies else (0 * part, part)


def weigh_rows(
    differences: Tensor,
    noise: Tensor,
    known: Tensor,
    spread: Tensor,
    bias: float,
    judged: Tensor | None = None,
) -> Belief:
    """Equation (35), for (cells, outputs) differences, of which the `judged` count as evidence.

    The forecast's error variance is `known` plus, given any evidence, an uncertain multiple of
    `spread`. Rows that have a `bias` in their covariates are taken to be as biased in the rest.
    """
    judged = torch.ones_like(differences[:, 0], dtype=torch.bool) if judged is None else judged
    differences = differences * judged[:, None]
    multiples, log_prior = as_tensors(constants.FORECAST_ERROR, differences)
    prior = known + multiples[:, None, None] * spread * judged.any()
    total = prior + noise + bias**2 * (differences**2 + spread)
    evidence = -(total.log() + differences**2 / total)[:, judged].sum(1) / 2
    chances = (evidence + log_prior[:, None]).softmax(0)[:, None]
    weights = prior / total
    weight = (chances * weights).sum(0)
    errors = prior * (1 - weights) + ((weights - weight) * differences) ** 2
    return Belief(weight, (chances * errors).sum(0))


def places_from_rows(setting: Setting, rows: TargetRows, means: RowMeans) -> Tensor:
    """Equation (38): the cells' places, moved to the rows' as their number allows."""
    fit, basis, first = setting.regression, setting.source.basis, len(setting.source.theta)
    found = basis.coordinates(rows.means(lambda pairs: pairs.block.features[pairs.rows]))
    found += means.differences @ fit.root[first:] @ fit.coordinates.covariates
    moved = fit.coordinates.at(setting.moves.shares, setting.moves.covariates)
    error = found - setting.cells.coordinates - moved
    error[:, 0] = 0
    shared, weights = means.pooled @ error, rows.counts / (rows.counts + constants.SOURCE_ROWS)
    believed = weights[-1] * shared + weights[:, None] * (error - shared)
    return setting.moves.places + believed[:, None]


def _on_link_scale(differences: Tensor, rates: Tensor, pooled: Tensor) -> Tensor:
    """(outputs,) the one move on the link scale that makes the same average difference."""
    return (pooled @ differences) / (pooled @ rates).clamp(min=1e-12)
