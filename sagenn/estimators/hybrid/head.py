"""Step 3: write the inferred change into the head."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from sagenn.estimators.hybrid import constants
from sagenn.estimators.hybrid.cells import overlaps
from sagenn.estimators.hybrid.forecast import Forecast
from sagenn.estimators.hybrid.inference import Change, mean_gap
from sagenn.estimators.hybrid.intercepts import as_intercepts
from sagenn.estimators.intercepts import Intercepts


def changed_head(forecast: Forecast, change: Change) -> Tensor:
    """Equation (29)."""
    start = forecast.setting.start
    gaps = in_coordinates(forecast, change.line[..., None], change.effects[..., None])[..., 0]
    outputs = forecast.response.conversion @ gaps
    # Slopes turn about the rows that the loss is most sensitive to.
    moved = start.with_level(outputs, 0 * outputs[0], start.curvature @ outputs[:, 0])
    moved[:, 0] += left_to_inputs(forecast, change)[1]
    return forecast.head + moved


def changed_intercepts(forecast: Forecast, change: Change) -> Intercepts | None:
    """Equation (43): with groups as indices, each takes its own effect."""
    if forecast.intercepts is None:
        return None
    used = forecast.setting.table.used
    effects = change.effects.new_zeros(len(used), len(change.effects))
    effects[used] = change.effects.T @ forecast.response.conversion.T
    return as_intercepts(forecast.setting, forecast.intercepts.by_group + effects[:-1])


def in_coordinates(forecast: Forecast, lines: Tensor, effects: Tensor) -> Tensor:
    """(outputs, q, columns) a level and slopes on the coordinates, for columns of each part."""
    slopes = forecast.setting.start.loadings @ lines[:, 1:]
    return torch.cat([lines[:, :1], slopes], dim=1) + of_groups(forecast).mT @ effects


def of_groups(forecast: Forecast) -> Tensor:
    """Equation (28): (outputs, used cells, q) each cell's indicator as the head can express it.

    That is its regression on the coordinates, with the mean that it has in the target.
    """
    setting, outputs = forecast.setting, len(forecast.head)
    table, cells, used = setting.table, setting.cells, setting.table.used
    if setting.indexed is not None:  # The intercepts take all but the mean.
        shares = pad(table.shares, (0, 1), value=1)[used, None]
        return pad(shares, (0, forecast.head.shape[1] - 1)).repeat(outputs, 1, 1)
    slopes = (cells.shares[:, None] * cells.coordinates)[used]
    weights, overlap = table.weights[used, :outputs].T, overlaps(setting.source.groups, used)
    shares = weights if overlap is None else weights @ overlap
    regressions = slopes.repeat(outputs, 1, 1)
    regressions[..., 0] = (
        shares - torch.einsum("ok,koq->oq", weights, forecast.places[used]) @ slopes.T
    )
    return regressions


def left_to_inputs(forecast: Forecast, change: Change) -> tuple[Tensor, Tensor]:
    """What of a regression's mean gap is left to unreported inputs, and what is beyond them."""
    setting, response, gap = forecast.setting, forecast.response, mean_gap(forecast, change.gaps)
    if setting.loss.classifies:
        return torch.zeros_like(gap), torch.zeros_like(gap)
    unclosed = gap * (response.unit - response.conversion.diagonal())
    reach = constants.INPUTS_REACH * setting.regression.unseen_variance.sqrt() / setting.cells.rate
    left = unclosed.clamp(-reach, reach)
    return left, unclosed - left
