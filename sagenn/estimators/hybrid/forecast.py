"""Step 1, from the source's moments: the best head and the cells' means, if only inputs moved."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from sagenn.estimators.hybrid import constants
from sagenn.estimators.hybrid.cells import with_whole
from sagenn.estimators.hybrid.intercepts import as_intercepts, in_the_source
from sagenn.estimators.hybrid.response import Response, find_response
from sagenn.estimators.hybrid.setting import Setting
from sagenn.estimators.intercepts import Intercepts

# On a log or logit scale. It only keeps an absurd table's numbers finite.
_FURTHEST = 15.0


class Expected(NamedTuple):
    """What a forecast expects of each cell, given its gap. All are (cells, outputs).

    Attributes:
        means, rates: The mean outcome, and its slope on the gap, on the link scale.
        noise: The variance, on that scale, of the table's mean about it.
    """

    means: Tensor
    rates: Tensor
    noise: Tensor


@dataclass(frozen=True)
class Forecast:
    """What the other steps need of either kind of forecast.

    Attributes:
        head, intercepts: The best if only the inputs have moved.
        places: (cells, outputs, q) as in `Moves`.
        shared_error: (outputs,) the variance of an error in all cells at once, in `response.unit`.
    """

    setting: Setting
    head: Tensor
    intercepts: Intercepts | None
    places: Tensor
    response: Response
    shared_error: Tensor

    def at(self, gaps: Tensor) -> Expected:
        """For (cells, outputs) gaps in `response.unit`."""
        raise NotImplementedError


@dataclass(frozen=True)
class SourceForecast(Forecast):
    """Equations (17) to (21), and (24).

    Attributes:
        step: The change in the head for the inputs' move.
        outputs: (cells, outputs) what predicts the cells' mean outcomes.
        dispersion: (cells, outputs) a row's variance over the link's.
        error: (cells, outputs) the forecast's own error variance, on the link scale.
    """

    step: Tensor
    outputs: Tensor
    dispersion: Tensor
    error: Tensor

    def means(self, shifts: Tensor) -> Tensor:
        """The cells' mean outcomes, moved by (cells, outputs) `shifts` on the link scale."""
        return self.setting.loss.mean(self.outputs + (self.setting.start.coupling or 1) * shifts)

    def at(self, gaps: Tensor) -> Expected:
        """Equation (24)."""
        loss, link, cells = self.setting.loss, self.setting.link, self.setting.cells
        means = self.means(self.response.unit * gaps)
        rates = link.variance(means).clamp(min=1e-12)
        # Undo the smoothing, so that a table like the source shows no gap.
        unmoved = loss.mean(loss.outputs_for(cells.smoothed))
        means = means + rates * (cells.outcomes - unmoved) / link.variance(unmoved)
        of_table = self.dispersion / (rates * self.setting.table.worth[:, None])
        return Expected(means, rates, of_table + self.error)


def forecast_from_source(setting: Setting) -> SourceForecast:
    """The forecast from the table alone."""
    link, cells, moves, fit = setting.link, setting.cells, setting.moves, setting.regression
    residuals = moves.believed_common @ fit.residual_by_cell
    step = step_for_covariates(setting, residuals[:-1])

    # Outcomes follow their regression, but along the common move they follow the stepped head.
    by_covariates = torch.einsum("kr,kro->ko", moves.covariates, fit.outcome_by_cell) - residuals
    by_shares = moves.shares @ fit.outcome.shares
    by_step = setting.start.effect(step, moves.places)
    shift = by_covariates / cells.rates + (by_shares + by_step) / cells.rate
    shift += bend(setting)
    shift -= luck_of_the_source(setting, shift)
    if setting.loss.name != "squared":
        shift = shift.clamp(-_FURTHEST, _FURTHEST)
    means = link.clamp(link.inverse(link.forward(cells.smoothed) + shift), 1e-12)

    others = of_other_features(setting)
    head = setting.start.theta + step + level_for_shares(setting) + others
    intercepts = None
    if setting.indexed is not None:
        intercepts = as_intercepts(setting, in_the_source(setting, others))
    dispersion = row_dispersion(setting)
    of_source = dispersion / (cells.rates * cells.shares[:, None] * setting.source.groups.rows)
    return SourceForecast(
        *(setting, head, intercepts, moves.places, find_response(setting), 0 * cells.rate),
        *(step, setting.loss.outputs_for(means), dispersion, of_source),
    )


def step_for_covariates(setting: Setting, residuals: Tensor) -> Tensor:
    """Equation (17): SAGE's step for the common move, less its noise.

    `residuals` are the groups' mean residuals after that move. The gradient that they make holds at
    any distance. The rest of it comes from the covariates' skew, and holds only nearby.
    """
    source, groups, moves = setting.source, setting.source.groups, setting.moves
    mean_residual = groups.shares @ residuals / groups.shares.sum()
    between = -(groups.shares[:, None] * residuals).T @ setting.cells.coordinates[:-1]
    between *= not groups.overlapping
    between[:, 0] = -mean_residual
    whole = (moves.believed_common @ setting.regression.gradient.covariates).view_as(source.theta)
    gradient = between.lerp(whole, 1 / (1 + moves.common.square().sum() / constants.SKEW_REACH))
    noise = constants.IN_SAMPLE * moves.believed_common.square().sum() / groups.rows + 1e-30
    slopes = setting.start.believed(source.newton_step(gradient), noise)
    return setting.start.with_level(slopes, _centre(setting), mean_residual)


def level_for_shares(setting: Setting) -> Tensor:
    """Groups that the head fits badly raise or lower its best level as their shares move."""
    nothing = torch.zeros_like(setting.source.theta)
    residual = setting.moves.believed_shares @ setting.regression.residual.shares
    return setting.start.with_level(nothing, nothing[0], residual)


def of_other_features(setting: Setting) -> Tensor:
    """Equation (41): what the source says of features that its refit left out."""
    source, start = setting.source, setting.start
    if source.gradient is None:
        return torch.zeros_like(source.theta)
    noise = constants.IN_SAMPLE / source.groups.rows
    slopes = start.believed(source.newton_step(source.gradient), noise)
    return start.with_level(slopes, _centre(setting), torch.zeros_like(slopes[:, 0]))


def bend(setting: Setting) -> Tensor | float:
    """Equation (18): how far the mean prediction departs from a line on the link scale."""
    if setting.source.groups.overlapping:
        return 0.0
    fit, moves, variance = setting.regression, setting.moves, setting.link.variance
    mean, rate = setting.cells.smoothed[-1], setting.cells.rate
    direction = fit.root[len(mean) :] @ moves.believed_common
    line = moves.believed_common @ fit.prediction.covariates / rate
    by_link = line * (variance(mean + line * rate) - variance(mean - line * rate)) / 2
    second = (setting.source.predictions.curvature @ direction @ direction - by_link) / 2 / rate
    lasting, second = as_a_power(line, second) if setting.loss.name == "poisson" else (0, second)
    return lasting + second / (1 + (moves.common.square().sum() / constants.BEND_REACH) ** 2)


def as_a_power(line: Tensor, second: Tensor) -> tuple[Tensor, Tensor]:
    """The bend of a count that is a power of its inputs holds at any distance. Also the rest."""
    rise = ((-2 * second / line**2).nan_to_num().clamp(1e-9, 1) * line).clamp(min=-0.9)
    return (line * (rise.log1p() / rise - 1)).nan_to_num(), second + rise * line / 2


def luck_of_the_source(setting: Setting, shift: Tensor) -> Tensor | float:
    """Equation (19): the part of a group's mean prediction that is the luck of its source rows.

    Left in the forecast, it would look like a change of slopes. It is taken out as far as the
    table, set against the forecast `shift`, bears that out.
    """
    groups = setting.source.groups
    cells = setting.cells
    fit = setting.regression
    link = setting.link
    if groups.overlapping:
        return 0.0
    by_covariates = groups.offsets @ fit.root @ fit.prediction.covariates / cells.rate
    apart = link.forward(link.clamp(cells.predictions[:-1], 1e-12)) - by_covariates
    apart -= groups.shares @ apart
    noise = fit.unseen_variance / cells.rate**2 / (groups.rows * groups.shares[:, None])
    real = (groups.shares @ (apart**2 - noise)).clamp(min=0)
    luck = with_whole(apart * noise / (real + noise).clamp(min=1e-300))

    table = setting.table
    weights = table.counts[:, None] * table.given[:, : len(cells.rate)] * cells.rates
    centred = luck - (weights * luck).sum(0) / weights.sum(0).clamp(min=1e-300)
    shortfall = shift - (table.outcomes - cells.outcomes) / cells.rates
    slope = (weights * centred * shortfall).sum(0) / (weights * centred**2).sum(0).clamp(min=1e-300)
    return luck * slope.clamp(0, 1)


def row_dispersion(setting: Setting) -> Tensor:
    """Equation (21): a row's variance about the covariates that the table gives for its cell."""
    fit, rate = setting.regression, setting.cells.rate
    slopes = (1 - setting.moves.label_shift) * fit.root @ fit.outcome.covariates
    contrast = torch.eye(*slopes.shape).to(slopes) - slopes
    variance = (fit.covariance @ contrast * contrast).sum(0).clamp(min=0)
    unknown = (~setting.table.given).double() @ (slopes**2 * fit.covariance.diagonal()[:, None])
    # Some noise is always left: tables are rounded, and a source may have had no events.
    least = 1e-4 + (setting.loss.name != "squared") / (1 + setting.source.groups.rows * rate)
    return (variance + unknown) / rate + least * setting.start.dispersion


def _centre(setting: Setting) -> Tensor:
    moves = setting.moves
    return setting.regression.coordinates.at(moves.believed_shares, moves.believed_common)
