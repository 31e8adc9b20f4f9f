"""The best head, and the table's mean outcomes, if only the model's inputs had moved."""

from typing import NamedTuple

import torch
from torch import Tensor

from sagenn.estimators.hybrid.intercepts import as_intercepts, in_the_source
from sagenn.estimators.hybrid.moves import Moves
from sagenn.estimators.hybrid.response import Response
from sagenn.estimators.hybrid.start import IN_SAMPLE

# Squared distances, in the covariates' SDs, at which an expansion about the source is half trusted.
_SKEW_REACH, _BEND_REACH = 3.0, 10.0
_NOISE_FACTOR = 2.0
# A group's residual variance is pulled towards the pooled one as if by this many rows.
_POOLING_ROWS = 20.0
# The forecast's error variance, as a share of what it cannot see: in all cells at once, in each,
# from the other groups' shares inside a cell, and from a cell's unknown covariates.
_SHARED_ERROR, _OWN_ERROR, _MIXING_ERROR, _UNKNOWN_ERROR = 0.04, 0.02, 0.3, 0.05
_FURTHEST = 15.0


class Estimate(NamedTuple):
    """Each of these is (cells, outputs).

    Attributes:
        means, rates: The mean outcomes, and their slopes on a gap on the link scale.
        sampling, error: That gap's variance from rows, which cells may share, and its other part.
    """

    means: Tensor
    rates: Tensor
    sampling: Tensor
    error: Tensor


class SourceForecast:
    """The forecast from the source's moments alone.

    Attributes:
        prior: The best head if only the inputs have moved.
        intercepts: What goes with it, for a head that has the groups as indices.
        stepped: The refit with the same step for that move. Its predictions follow the forecast.
        coordinates: As for `Moves`.
        dispersion: (cells, outputs) a row's variance over the link's.
        from_source: (cells, outputs) times that, the sampling variance of the source's mean.
        own_error: (cells, outputs) the forecast's error variance in each cell, on the link scale.
        shared: (outputs,) that of its error in all cells at once, in `response.unit`.
    """

    def __init__(self, moves: Moves) -> None:
        fit, loss, link = moves.fit, moves.loss, moves.link
        self.moves, self.response, self.coordinates = moves, Response(moves), moves.coordinates
        step, expected = _forecast(moves)
        self.prior, self.stepped = moves.start.theta + step, moves.source.theta + step
        others = of_other_columns(moves)
        self.prior += others
        self.intercepts = None
        if moves.indexed is not None:
            self.intercepts = as_intercepts(moves, in_the_source(moves, others))
        expected = expected if loss.name == "squared" else expected.clamp(-_FURTHEST, _FURTHEST)
        expected = link.clamp(link.inverse(link.forward(fit.means) + expected), 1e-12)
        self._outputs = loss.outputs_for(expected)
        unmoved = loss.mean(loss.outputs_for(fit.means))
        self._in_source = (fit.outcomes - unmoved) / link.variance(unmoved)
        self.from_source = 1 / (fit.rates * fit.shares[:, None] * moves.source.groups.rows)
        self.dispersion, self.own_error, shared = _variances(moves, self.response)
        self.shared = shared / self.response.unit**2

    def means(self, gaps: Tensor) -> Tensor:
        """The cells' mean outcomes, moved by (cells, outputs) `gaps` on the link scale."""
        return self.moves.loss.mean(self._outputs + (self.moves.start.coupling or 1) * gaps)

    def at(self, fitted: Tensor) -> Estimate:
        """The same for gaps in `response.unit`, with their noise."""
        means = self.means(self.response.unit * fitted)
        rates = self.moves.link.variance(means).clamp(min=1e-12)
        sampling = self.dispersion * (1 / (rates * self.moves.counts[:, None]) + self.from_source)
        return Estimate(means + rates * self._in_source, rates, sampling, self.own_error)


def _forecast(moves: Moves) -> tuple[Tensor, Tensor]:
    """The head's step, and (cells, outputs) how each mean outcome moves on the link scale."""
    fit, start = moves.fit, moves.start
    residuals = moves.sure_common @ fit.residual_by_cell
    residual = fit.shares[:-1] @ residuals[:-1] / fit.shares[:-1].sum()
    centre = fit.coordinates.at(moves.sure_shares, moves.sure_common)
    step = start.with_level(_slopes(moves, residuals[:-1]), centre, residual)
    with_shares = start.with_level(step, centre, residual + moves.sure_shares @ fit.residual.shares)

    # Outcomes follow their regression, but along the common move they follow the stepped model.
    own = (moves.inputs[:, None] @ fit.outcome_by_cell)[:, 0] - residuals
    pooled = moves.shares @ fit.outcome.shares + start.effect(step, moves.coordinates)
    return with_shares, own / fit.rates + pooled / fit.rate + _bend(moves)


def of_other_columns(moves: Moves) -> Tensor:
    """What the source says of features that its refit left out, at no change in the level."""
    source, start = moves.source, moves.start
    if source.gradient is None:
        return torch.zeros_like(source.theta)
    slopes = start.believed(source.newton_step(source.gradient), IN_SAMPLE / source.groups.rows)
    centre = moves.fit.coordinates.at(moves.sure_shares, moves.sure_common)
    return start.with_level(slopes, centre, torch.zeros_like(slopes[:, 0]))


def _slopes(moves: Moves, residuals: Tensor) -> Tensor:
    """SAGE's step for the covariates' common move, less its noise.

    The gradient's part between groups holds at any distance. The rest comes from skew.
    """
    source, groups, move = moves.source, moves.source.groups, moves.sure_common
    whole = (move @ moves.fit.gradient.covariates).view_as(source.theta)
    between = -(groups.shares[:, None] * residuals).T @ source.predictions.group_coordinates
    between *= not groups.overlapping
    between[:, 0] = -groups.shares @ residuals / groups.shares.sum()
    gradient = between.lerp(whole, 1 / (1 + moves.common.square().sum() / _SKEW_REACH))
    noise = _NOISE_FACTOR * move.square().sum() / groups.rows + 1e-30
    return moves.start.believed(source.newton_step(gradient), noise)


def _bend(moves: Moves) -> Tensor | float:
    """How far the mean prediction departs from a straight line on the link scale."""
    if moves.source.groups.overlapping:
        return 0.0
    fit, variance, mean = moves.fit, moves.link.variance, moves.fit.means[-1]
    direction = fit.root[len(mean) :] @ moves.sure_common
    line = moves.sure_common @ fit.prediction.covariates / fit.rate
    by_link = line * (variance(mean + line * fit.rate) - variance(mean - line * fit.rate)) / 2
    bend = (moves.source.predictions.curvature @ direction @ direction - by_link) / 2 / fit.rate
    power = 0 * line
    if moves.loss.name == "poisson":  # A count that grows as a power of its inputs, not as exp.
        rise = ((-2 * bend / line**2).nan_to_num().clamp(1e-9, 1) * line).clamp(min=-0.9)
        power, bend = (line * (rise.log1p() / rise - 1)).nan_to_num(), bend + rise * line / 2
    return power + bend / (1 + (moves.common.square().sum() / _BEND_REACH) ** 2)


def _variances(moves: Moves, response: Response) -> tuple[Tensor, Tensor, Tensor]:
    """A row's variance over the link's, and the forecast's error in each cell and in all."""
    fit, groups = moves.fit, moves.source.groups
    slopes = (1 - moves.labels) * fit.root @ fit.outcome.covariates
    count, contrast = len(slopes), torch.eye(*slopes.shape).to(slopes) - slopes
    covariances = torch.cat([groups.within[:, :count, :count], fit.covariance[None]])
    own = ((covariances @ contrast) * contrast).sum(1).clamp(min=0)
    # Some noise is always left: tables are rounded, and a source may have had no events.
    floor = 1e-4 if moves.loss.name == "squared" else 1e-4 + 1 / (1 + groups.rows * fit.rate)
    pooled = own[-1] / fit.rate + floor * moves.start.dispersion
    dispersion = groups.rows * own / fit.rates + _POOLING_ROWS * pooled
    dispersion /= groups.rows * fit.shares[:, None] + _POOLING_ROWS

    # Once the covariates' means move, so do their spreads and the inputs that are not reported.
    distance = moves.common.square().sum()
    unseen = response.unseen * distance / (distance + 0.1)
    unknown = (~moves.seen).double() @ (slopes**2 * fit.covariance.diagonal()[:, None])
    error = _OWN_ERROR * unseen + _MIXING_ERROR * (moves.shares @ fit.prediction.shares) ** 2
    error += unknown * (1 / moves.counts[:, None].clamp(min=1) + _UNKNOWN_ERROR)
    error[-1] = 0
    return dispersion, error / fit.rate**2, _SHARED_ERROR * unseen / fit.rate**2
