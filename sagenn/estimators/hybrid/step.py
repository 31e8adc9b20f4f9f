"""The hybrid: sagenn's own method, not the paper's. docs/hybrid.md explains it.

On the link scale, each cell of the table that reports the outcome gives one observation:

    mean outcome = forecast + level + slopes . coordinates + the groups' effects + noise

The forecast carries the source to the target's shares and covariates, and the target's own rows
correct it. The level, the slopes and the effects have normal priors of uncertain variance, zero
included. The head takes their posterior mean, less the share that unknown inputs would explain.
"""

import torch
from torch import Tensor
from torch.nn.functional import pad

from sagenn.estimators.hybrid.forecast import SourceForecast
from sagenn.estimators.hybrid.intercepts import as_intercepts
from sagenn.estimators.hybrid.observations import Cells
from sagenn.estimators.hybrid.regression import with_whole
from sagenn.estimators.hybrid.row_forecast import RowForecast
from sagenn.estimators.target_rows import TargetRows


class Hybrid:
    """The hybrid's answer for one table.

    Attributes:
        prior, theta: The head for the target's inputs alone, and the adapted head.
        cells: What the table says of the outcome, or None.
        fitted: (all cells, outputs) the gaps that it shows, in `response.unit`.
        of_groups: (outputs, cells, q) each group's effect as a level and slopes.
        by_groups: The part of the change in the head that those effects make.
        followed: (outputs,) the part of the gap in level that is put down to unreported inputs.
    """

    def __init__(self, forecast: SourceForecast | RowForecast) -> None:
        self.forecast, self.moves, self.response = forecast, forecast.moves, forecast.response
        self.prior = self.theta = forecast.prior
        self.intercepts = forecast.intercepts
        self.by_groups, self.fitted = torch.zeros_like(self.prior), 0 * self.moves.outcomes
        self.cells, self.followed = None, torch.zeros_like(self.prior[:, 0])
        if not self.moves.used.any():
            return

        self.cells = cells = Cells(forecast)
        self.fitted = cells.everywhere
        slopes = (self.moves.start.loadings @ cells.mean[:, 1:, None])[..., 0]
        change = self.response.in_head(torch.cat([cells.mean[:, :1], slopes], dim=1))
        self.of_groups = _of_groups(forecast, cells)
        self.by_groups = self.response.in_head((cells.effects[:, None] @ self.of_groups)[:, 0])
        self.followed, refused = self.response.followed((cells.weights * cells.fitted).sum(1))
        self.theta = self.prior + change + self.by_groups
        self.theta[:, 0] += refused
        if self.intercepts is not None:
            effects = torch.zeros_like(self.fitted)
            effects[self.moves.used] = cells.effects.T @ self.response.conversion.T
            self.intercepts = as_intercepts(self.moves, self.intercepts.by_group + effects[:-1])

    def with_rows(self, rows: TargetRows) -> "Hybrid":
        """The answer once the target's own rows have corrected the forecast."""
        assert isinstance(self.forecast, SourceForecast)
        return Hybrid(RowForecast(self.forecast, rows, self.fitted))


def _of_groups(forecast: SourceForecast | RowForecast, cells: Cells) -> Tensor:
    """Each cell's indicator regressed on the coordinates, keeping its mean in the target."""
    moves, weights = forecast.moves, cells.weights
    if moves.indexed is not None:  # The intercepts take all but the mean.
        shares = pad(moves.target_shares, (0, 1), value=1)[moves.used, None]
        return pad(shares, (0, forecast.prior.shape[1] - 1)).repeat(len(weights), 1, 1)
    in_source = with_whole(moves.source.predictions.group_coordinates)
    slopes = (moves.fit.shares[:, None] * in_source)[moves.used]
    regressions = slopes.repeat(len(weights), 1, 1)
    shares = weights if cells.members is None else weights @ cells.members
    centre = torch.einsum("ok,koq->oq", weights, forecast.coordinates[moves.used])
    regressions[..., 0] = shares - centre @ slopes.T
    return regressions
