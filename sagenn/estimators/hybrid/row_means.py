"""The cells' mean predictions on the target's rows, moved to the table's covariates.

The rows are not the table's, so their covariates differ from its means by chance. A regression of
the predictions on the covariates, inside the cells, takes that difference out.
"""

import torch
from torch import Tensor

from sagenn.estimators.hybrid.forecast import SourceForecast
from sagenn.estimators.linalg import used_columns, whitening
from sagenn.estimators.target_rows import Pairs, TargetRows

# What the source says of slopes, spreads and features counts as this many of the target's rows.
SOURCE_ROWS = 10.0


class RowMeans:
    """For the head that the forecast starts from.

    Attributes:
        pooled: (cells,) weights that average over the cells that have both rows and an outcome,
            or else pick all rows together.
        differences: (cells, covariates) the table's means less the rows'.
        spread: (cells, outputs) the variance of a row's prediction about the regression.
    """

    def __init__(self, forecast: SourceForecast, rows: TargetRows) -> None:
        moves, loss, link = forecast.moves, forecast.moves.loss, forecast.moves.link
        head = moves.source.head_values(forecast.prior, moves.start.trusted)
        self._rows = rows.with_outputs((head, forecast.intercepts))
        self._moves, self._outputs = moves, len(head)
        pooled = rows.weights * moves.used
        if not pooled.any():
            pooled[-1] = 1
        self.pooled = pooled / pooled.sum()

        self._means = self._plain(torch.zeros_like(moves.outcomes))[0]
        # A cell's predictions vary in proportion to the link's slope there.
        rates = link.variance(self._means).clamp(min=1e-12)
        self._scale = rates / (self.pooled @ rates)
        self.differences = self._covariate_differences()
        slopes, rank = self._slopes()
        moved = link.clamp(link.move(self._means, self.differences @ slopes * self._scale), 1e-12)
        self._adjustment = loss.outputs_for(moved) - loss.outputs_for(self._means)
        self.spread = self._spread(slopes, rank, forecast.response.unseen)

    def at(self, changes: Tensor) -> tuple[Tensor, Tensor]:
        """The means if each cell's outputs change by `changes`, and their slopes on those."""
        loss, (means, slopes) = self._moves.loss, self._plain(changes)
        return loss.mean(loss.outputs_for(means) + self._adjustment), slopes

    def _plain(self, changes: Tensor) -> tuple[Tensor, Tensor]:
        loss, link = self._moves.loss, self._moves.link

        def values(pairs: Pairs) -> Tensor:
            means = loss.mean(pairs.block.features[pairs.rows] + changes[pairs.cells])
            return torch.cat([means, link.variance(means)], dim=1)

        means, slopes = self._rows.means(values).chunk(2, dim=1)
        return link.clamp(means, 1e-12), slopes

    def _covariate_differences(self) -> Tensor:
        """Where the table or the rows lack a cell's mean, it takes the other cells' difference."""
        moves, rows, first = self._moves, self._rows, self._outputs
        seen = moves.seen[:, first:] & (rows.counts > 0)[:, None] & rows.has_covariates
        differences = (moves.table - moves.source.groups.mean)[:, first:] - rows.covariate_means
        weights = moves.counts[:, None] * seen
        average = (weights * differences).sum(0) / weights.sum(0).clamp(min=1e-300)
        return differences.where(seen, average)

    def _centred(self, pairs: Pairs) -> tuple[Tensor, Tensor]:
        """The covariates and the predictions, less their cell's means."""
        predicted = self._moves.loss.mean(pairs.block.features)
        covariates = pairs.covariates - self._rows.covariate_means[pairs.cells]
        return covariates, predicted[pairs.rows] - self._means[pairs.cells]

    def _slopes(self) -> tuple[Tensor, int]:
        """(covariates, outputs) the regression's slopes, pulled to the source's, and its rank."""
        moves, rows, first = self._moves, self._rows, self._outputs
        covariance = moves.source.groups.covariance[first:, first:]
        gram = covariance * SOURCE_ROWS / rows.counts[-1]
        cross = gram @ (moves.fit.root @ moves.fit.prediction.covariates)[first:]
        per_weight = self.pooled / rows.weights.clamp(min=1e-300)
        for pairs in rows.pairs() if rows.has_covariates.any() else ():
            covariates, predicted = self._centred(pairs)
            weighted = covariates * pairs.weights * per_weight[pairs.cells, None]
            gram += weighted.T @ covariates
            cross += weighted.T @ predicted
        root = whitening(gram, keep=rows.has_covariates, variances=covariance.diagonal())
        return root @ root.T @ cross, int(used_columns(root).sum())

    def _spread(self, slopes: Tensor, rank: int, in_source: Tensor) -> Tensor:
        """Each cell's own, pulled towards that of all cells, and that towards the source's."""
        counts, inside = self._rows.counts[:, None], (self.pooled > 0).double()

        def squares(pairs: Pairs) -> Tensor:
            covariates, predicted = self._centred(pairs)
            return (predicted - covariates @ slopes * self._scale[pairs.cells]) ** 2

        sums = self._rows.means(squares) * counts
        # A cell's mean uses up one of its rows, and the slopes a share of all.
        free = (counts - 1).clamp(min=0) * (1 - rank / (counts[-1] + SOURCE_ROWS)).clamp(min=0.1)
        scale = self._scale.where(counts > 0, 1) ** 2
        usual = (inside @ sums + SOURCE_ROWS * in_source) / (inside @ (free * scale) + SOURCE_ROWS)
        return (sums + SOURCE_ROWS * usual * scale) / (free + SOURCE_ROWS)
