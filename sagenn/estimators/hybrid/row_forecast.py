"""The forecast from the target's own rows, weighed against the source's by its precision.

In each cell the rows' mean prediction differs from the source's forecast. That difference is the
forecast's error plus the rows' sampling noise. The error has a part that all cells share and a
part of each cell's own, both of uncertain variance, and the forecast moves by its posterior mean.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from sagenn.estimators.hybrid.evidence import FORECAST_ERROR, as_tensors
from sagenn.estimators.hybrid.forecast import Estimate, SourceForecast
from sagenn.estimators.hybrid.regression import with_whole
from sagenn.estimators.hybrid.response import Response
from sagenn.estimators.hybrid.row_means import SOURCE_ROWS, RowMeans
from sagenn.estimators.target_rows import TargetRows


class Belief(NamedTuple):
    """The weight that the rows get, and the variance of the error that is then left."""

    weight: Tensor
    error: Tensor


class RowForecast:
    """Corrects `source`, and stands in for it.

    Args:
        fitted: (cells, outputs) the gaps that the hybrid found without the rows.

    Attributes:
        spread: (outputs,) on the link scale, the variance of a row's prediction in its cell that
            the table's covariates leave.
    """

    def __init__(self, source: SourceForecast, rows: TargetRows, fitted: Tensor) -> None:
        self._source, self._rows, self._means = source, rows, RowMeans(source, rows)
        self.moves, self.prior, self.intercepts = source.moves, source.prior, source.intercepts
        self._shared, self._own = self._weigh(fitted)
        # A classifier's inputs still follow its classes, as far as the rows leave that open.
        weight = self._shared.weight
        self.response = Response(self.moves, weight if self.moves.loss.classifies else 1.0)
        self.shared = self._shared.error / self.response.unit**2
        self.coordinates = self._coordinates()

    def at(self, fitted: Tensor) -> Estimate:
        """The cells' mean outcomes if the head changes by (cells, outputs) `fitted` gaps."""
        moves, source, response = self.moves, self._source, self.response
        variance = moves.link.variance
        # The source's forecast with the inputs following the change, and with the inputs fixed.
        following = source.means(response.unit * fitted)
        fixed = source.means(response.unit * response.direct * fitted)
        found, slopes = self._means.at(fitted @ response.conversion.T)
        means = following + self._believed(found - fixed, fixed)

        steeper = slopes * response.per_gap / response.unit - response.direct * variance(fixed)
        variances = variance(moves.link.clamp(means, 1e-9))
        rates = (variance(following) + self._believed(steeper, fixed)).clamp(min=1e-3 * variances)
        of_table = source.dispersion * variances / moves.counts[:, None]
        sampling = (of_table + self._own.error * variances**2) / rates**2
        return Estimate(means, rates, sampling, torch.zeros_like(rates))

    def _believed(self, differences: Tensor, means: Tensor) -> Tensor:
        """The part of the cells' differences from the forecast `means` that is its error."""
        shared = self._in_common(differences, means)
        return self._shared.weight * shared + self._own.weight * (differences - shared)

    def _in_common(self, differences: Tensor, means: Tensor) -> Tensor:
        """(cells, outputs) the same average difference, as one move on the link scale."""
        rates, pooled = self.moves.link.variance(means).clamp(min=1e-12), self._means.pooled
        return rates * (pooled @ differences) / (pooled @ rates)

    def _weigh(self, fitted: Tensor) -> tuple[Belief, Belief]:
        """For the shared error and for the cells' own, on the link scale."""
        moves, source, first = self.moves, self._source, self._source.response
        counts, pooled = self._rows.counts[:, None], self._means.pooled
        # What was put down to the inputs is expected of a classifier, and otherwise only possible.
        followed = first.unit * (1 - first.direct) * fitted
        possible = followed * (not moves.loss.classifies)
        forecast = source.means(followed - possible)
        found = self._means.at(torch.zeros_like(fitted))[0]
        rates = moves.link.variance(forecast.lerp(found, counts / (counts + SOURCE_ROWS)))
        rates = rates.clamp(min=1e-12)

        spread = self._means.spread / rates**2 + 1e-12 * first.unit**2
        self.spread = size = pooled @ spread
        # Rows that lack the table's covariates cannot follow the table's own sampling in them.
        unfollowed = (spread - first.unseen / moves.fit.rate**2).clamp(min=0)
        noise = spread / counts + unfollowed / moves.counts[:, None].clamp(min=1)
        known = source.dispersion * source.from_source

        shared = self._posterior(
            (pooled @ (found - forecast) / (pooled @ rates))[None],
            (size / counts[-1] + pooled @ unfollowed / moves.counts[-1])[None],
            (known[-1] + source.shared * first.unit**2 + (pooled @ possible) ** 2)[None],
            size,
            torch.ones_like(counts[-1:], dtype=torch.bool),
        )
        judged = ((pooled > 0) & (pooled < 1))[:, None]
        apart = (found - forecast - self._in_common(found - forecast, forecast)) / rates
        known = known + source.own_error + (possible - pooled @ possible) ** 2
        own = self._posterior(apart * judged, noise, known, size, judged)
        # A cell's share of the shared error is not counted again.
        own = Belief(own.weight, own.error * (1 - pooled[:, None]))
        return Belief(shared.weight[0], shared.error[0]), own

    def _posterior(
        self, differences: Tensor, noise: Tensor, known: Tensor, size: Tensor, judged: Tensor
    ) -> Belief:
        """For (cells, outputs) differences, of which those that are `judged` count as evidence.

        The error's prior variance is `known` plus, given any evidence, an uncertain multiple of
        `size`. Rows that are biased in their covariates are taken to be as biased in the rest.
        """
        multiples, log_prior = as_tensors(FORECAST_ERROR, differences)
        prior = known + multiples[:, None, None] * size * judged.any()
        total = prior + noise + self._rows.bias**2 * (differences**2 + size)
        evidence = -(total.log() + differences**2 / total).where(judged, 0).sum(1) / 2
        chances = (evidence + log_prior[:, None]).softmax(0)[:, None]
        weights = prior / total
        weight = (chances * weights).sum(0)
        errors = prior * (1 - weights) + ((weights - weight) * differences) ** 2
        return Belief(weight, (chances * errors).sum(0))

    def _coordinates(self) -> Tensor:
        """The cells' mean coordinates, moved towards the rows' as far as their number allows."""
        moves, rows, fit = self.moves, self._rows, self.moves.fit
        basis, first = moves.source.basis, len(self.prior)
        found = basis.coordinates(rows.means(lambda pairs: pairs.block.features[pairs.rows]))
        found += self._means.differences @ fit.root[first:] @ fit.coordinates.covariates
        in_source = with_whole(moves.source.predictions.group_coordinates)
        error = found - in_source - fit.coordinates.at(moves.shares, moves.inputs)
        error[:, 0] = 0
        shared = self._means.pooled @ error
        weights = (rows.counts / (rows.counts + SOURCE_ROWS))[:, None]
        return moves.coordinates + (weights[-1] * shared + weights * (error - shared))[:, None]
