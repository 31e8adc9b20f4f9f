"""The uncertainty of the hybrid's head, from the posterior that gave it."""

import torch
from torch import Tensor

from sagenn.estimators.hybrid import constants
from sagenn.estimators.hybrid.forecast import Forecast
from sagenn.estimators.hybrid.head import in_coordinates, left_to_inputs, of_groups
from sagenn.estimators.hybrid.inference import Change, mean_gap
from sagenn.estimators.hybrid.method import Hybrid
from sagenn.estimators.hybrid.posterior import Spread
from sagenn.estimators.hybrid.scatter import hybrid_scatter
from sagenn.estimators.hybrid.setting import Setting
from sagenn.estimators.intervals import GroupErrors, Uncertainty


def hybrid_uncertainty(hybrid: Hybrid) -> Uncertainty:
    """Equation (39): the source's error under random shift, plus the posterior's."""
    setting, forecast, change = hybrid.setting, hybrid.forecast, hybrid.change
    source, scatter = setting.source, hybrid_scatter(hybrid)
    sandwich = source.inverse_hessian @ source.gradients.variance @ source.inverse_hessian
    covariance = (
        1 / source.groups.rows + shift_variance(setting) + unseen_shift(hybrid)
    ) * sandwich
    if change is None:
        return Uncertainty(covariance, scatter)

    spread = change.posterior.spread()
    factor = in_coordinates(forecast, spread.of_line, spread.of_effects)
    groups = of_groups(forecast)
    of_gaps = factor @ factor.mT + groups.mT @ (spread.alone[..., None] * groups)
    # An output that the table lacks is treated as all are when it has no outcome.
    of_gaps *= setting.table.given[:, : len(of_gaps)].any(0)[:, None, None]
    covariance = covariance + _in_head(forecast, change, of_gaps).reshape(-1, *covariance.shape[1:])
    by_group = None if hybrid.intercepts is None else _by_group(forecast, spread, factor)
    return Uncertainty(covariance, scatter, _skew(hybrid, of_gaps), by_group)


def shift_variance(setting: Setting) -> float:
    """The paper's delta^2, from how far the groups' covariates depart from their common move.

    The common move and the outcomes are left out, since the hybrid has accounted for those.
    """
    groups, table, moves = setting.source.groups, setting.table, setting.moves
    seen = table.given[:-1, len(setting.source.theta) :].any(1)
    free = len(moves.common) * (int(seen.sum()) - 1)
    if free <= 0:
        return 0.0
    shares = groups.shares[seen]
    precision = 1 / (1 / table.counts[:-1][seen] + 1 / (groups.rows * shares))
    squares = float(precision @ (moves.covariates[:-1][seen] - moves.common).square().sum(1))
    return max(squares / free - 1, 0) / float((precision / shares).mean())


def unseen_shift(hybrid: Hybrid) -> float:
    """Where the table's means have moved, so has what they cannot show. This is its delta^2."""
    setting, moves = hybrid.setting, hybrid.setting.moves
    moved = torch.cat([moves.believed_shares, moves.believed_common])
    gap = mean_gap(hybrid.forecast, hybrid.gaps[setting.table.used].T)
    rate = 1 if setting.loss.name == "squared" else setting.cells.rate / setting.start.dispersion
    return constants.UNSEEN_SHIFT * float(
        torch.cat([moved**2, (rate * gap**2).mean()[None]]).mean()
    )


def _in_head(forecast: Forecast, change: Change, of_gaps: Tensor) -> Tensor:
    """The covariance of the head, as `changed_head` makes it from gaps with this covariance."""
    source, coupling = forecast.setting.source, forecast.setting.start.coupling
    blocks, conversion = source.by_output(source.hessian), forecast.response.conversion
    recentre = torch.eye(blocks.shape[1]).to(blocks).repeat(len(blocks), 1, 1)
    recentre[:, 0, 1:] = -blocks[:, 0, 1:] / blocks[:, 0, :1]
    covariance = recentre @ of_gaps @ recentre.mT
    if coupling:
        return torch.einsum("ae,be,eij->aibj", conversion, conversion, covariance) / coupling
    covariance *= conversion.diagonal()[:, None, None] ** 2
    # Those inputs may not have moved at all.
    covariance[:, 0, 0] += (left_to_inputs(forecast, change)[0] / 2) ** 2
    return covariance


def _skew(hybrid: Hybrid, of_gaps: Tensor) -> Tensor | None:
    """The level's standard error, as far as it rests on a count of events."""
    setting, forecast, table = hybrid.setting, hybrid.forecast, hybrid.setting.table
    if setting.loss.name == "squared":
        return None
    mean = mean_gap(forecast, table.outcomes[table.used].T)
    centre = forecast.places[-1, 0].clone()
    centre[0] = 1
    error = (centre @ of_gaps @ centre).clamp(min=0).sqrt() * forecast.response.per_gap
    return error * (1 - 2 * mean.clamp(0, 1) if setting.loss.classifies else 1)


def _by_group(forecast: Forecast, spread: Spread, factor: Tensor) -> GroupErrors:
    table, per_gap = forecast.setting.table, forecast.response.per_gap[:, None]
    of_effects = factor.new_zeros(len(factor), len(table.used), factor.shape[2])
    alone = torch.zeros_like(of_effects[..., 0])
    of_effects[:, table.used], alone[:, table.used] = spread.of_effects, spread.alone
    scale = per_gap[..., None]
    return GroupErrors(
        scale * factor, scale * of_effects[:, :-1], per_gap**2 * alone[:, :-1], table.shares
    )
