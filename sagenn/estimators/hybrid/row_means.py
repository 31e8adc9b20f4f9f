"""The cells' mean predictions on the target's rows, moved to the table's covariates.

The rows are not the table's, so their covariates differ from its means by chance. A regression of
the predictions on the covariates, inside the cells, takes that difference out.
"""

import torch
from torch import Tensor

from sagenn.estimators.hybrid import constants
from sagenn.estimators.hybrid.forecast import SourceForecast
from sagenn.estimators.linalg import used_columns, whitening
from sagenn.estimators.target_rows import Pairs, TargetRows


class RowMeans:
    """Equations (32) to (34), for the head that the forecast starts from.

    Attributes:
        pooled: (cells,) weights that average over the cells that have both rows and an outcome,
            or else pick everyone.
        differences: (cells, covariates) the table's means less the rows'.
        spread: (outputs,) on the link scale, a row's variance about the regression.
    """

    def __init__(self, forecast: SourceForecast, rows: TargetRows) -> None:
        self._setting = setting = forecast.setting
        head = setting.source.head_values(forecast.head, setting.start.trusted)
        self._rows, self._outputs = rows.with_outputs((head, forecast.intercepts)), len(head)
        pooled = rows.weights * setting.table.used
        if not pooled.any():
            pooled[-1] = 1
        self.pooled = pooled / pooled.sum()

        loss, link = setting.loss, setting.link
        self._means = self._plain(torch.zeros_like(forecast.outputs))[0]
        # A cell's predictions vary in proportion to the link's slope there.
        rates = link.variance(self._means).clamp(min=1e-12)
        self._scale = rates / (self.pooled @ rates)
        self.differences = self.covariate_differences()
        slopes, rank = self.slopes()
        moved = link.clamp(link.move(self._means, self.differences @ slopes * self._scale), 1e-12)
        self._adjustment = loss.outputs_for(moved) - loss.outputs_for(self._means)
        self.spread = self._spread(slopes, rank)

    def at(self, changes: Tensor) -> tuple[Tensor, Tensor]:
        """The means if each cell's outputs change by `changes`, and their slopes on those."""
        loss, (means, slopes) = self._setting.loss, self._plain(changes)
        return loss.mean(loss.outputs_for(means) + self._adjustment), slopes

    def covariate_differences(self) -> Tensor:
        """Where the table or the rows lack a cell's mean, it takes the other cells' difference."""
        table, rows, first = self._setting.table, self._rows, self._outputs
        known = table.given[:, first:] & (rows.counts > 0)[:, None] & rows.has_covariates
        in_table = (table.means - self._setting.source.groups.mean)[:, first:]
        differences, weights = in_table - rows.covariate_means, table.counts[:, None] * known
        average = (weights * differences).sum(0) / weights.sum(0).clamp(min=1e-300)
        return differences.where(known, average)

    def slopes(self) -> tuple[Tensor, int]:
        """(covariates, outputs) the regression's slopes, pulled to the source's, and its rank."""
        fit, rows, first = self._setting.regression, self._rows, self._outputs
        covariance = self._setting.source.groups.covariance[first:, first:]
        gram = covariance * constants.SOURCE_ROWS / rows.counts[-1]
        cross = gram @ (fit.root @ fit.prediction.covariates)[first:]
        per_weight = self.pooled / rows.weights.clamp(min=1e-300)
        for pairs in rows.pairs() if rows.has_covariates.any() else ():
            covariates, predicted = self._centred(pairs)
            weighted = covariates * pairs.weights * per_weight[pairs.cells, None]
            gram += weighted.T @ covariates
            cross += weighted.T @ predicted
        root = whitening(gram, keep=rows.has_covariates, variances=covariance.diagonal())
        return root @ root.T @ cross, int(used_columns(root).sum())

    def _plain(self, changes: Tensor) -> tuple[Tensor, Tensor]:
        loss, link = self._setting.loss, self._setting.link

        def values(pairs: Pairs) -> Tensor:
            means = loss.mean(pairs.block.features[pairs.rows] + changes[pairs.cells])
            return torch.cat([means, link.variance(means)], dim=1)

        means, slopes = self._rows.means(values).chunk(2, dim=1)
        return link.clamp(means, 1e-12), slopes

    def _centred(self, pairs: Pairs) -> tuple[Tensor, Tensor]:
        """The covariates and the predictions, less their cell's means."""
        predicted = self._setting.loss.mean(pairs.block.features)
        covariates = pairs.covariates - self._rows.covariate_means[pairs.cells]
        return covariates, predicted[pairs.rows] - self._means[pairs.cells]

    def _spread(self, slopes: Tensor, rank: int) -> Tensor:
        """Pooled over the cells, and pulled towards the source's."""
        setting, counts, added = self._setting, self._rows.counts, constants.SOURCE_ROWS
        inside = self.pooled > 0

        def squares(pairs: Pairs) -> Tensor:
            covariates, predicted = self._centred(pairs)
            return (predicted - covariates @ slopes * self._scale[pairs.cells]) ** 2

        total = counts[inside] @ self._rows.means(squares)[inside]
        # A cell's mean uses up one of its rows, and the slopes a share of all.
        free = (counts[inside] - 1).clamp(min=0) * (1 - rank / (counts[-1] + added)).clamp(min=0.1)
        size = (
            free @ setting.link.variance(self._means[inside]) ** 2 + added * setting.cells.rate**2
        )
        return (total + added * setting.regression.unseen_variance) / size
