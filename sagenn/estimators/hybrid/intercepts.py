"""The groups' intercepts, for a head that has the groups as indices and not among its features."""

import torch
from torch import Tensor

from sagenn.estimators.hybrid.moves import Moves
from sagenn.estimators.hybrid.posterior import Posterior
from sagenn.estimators.intercepts import Intercepts
from sagenn.estimators.moments.third_pass import group_predictions


def in_the_source(moves: Moves, step: Tensor) -> Tensor:
    """(groups, outputs) the effects in the source's own residuals, once the head has taken `step`.

    The source is read as one more table, and its gaps are shrunk as a table's are.
    """
    assert moves.indexed is not None
    source, fit, start, link = moves.source, moves.fit, moves.start, moves.link
    rows = source.groups.rows * fit.shares[:-1, None]
    # The predictions are kept from the ends of the range as the outcomes are.
    excess = group_predictions(source.groups, source.gradients, source.theta) - fit.outcomes[:-1]
    predicted = fit.means[:-1] + excess * rows / (rows + 0.5 / fit.rates[-1])
    gaps = link.forward(fit.means[:-1]) - link.forward(link.clamp(predicted, 1e-12))
    gaps -= start.effect(step, fit.places[:-1]) / fit.rate

    unit = start.dispersion.sqrt() if moves.loss.name == "squared" else torch.ones_like(fit.rate)
    noise = (start.dispersion / (rows * link.variance(predicted.lerp(fit.means[:-1], 0.5)))).T
    noise = (noise / unit[:, None] ** 2)[:, moves.indexed]
    gaps = (gaps / unit).T[:, moves.indexed]
    members = moves.members(torch.cat([moves.indexed, moves.indexed.new_zeros(1)]))
    columns = torch.stack([gaps, torch.ones_like(gaps)], dim=2)
    noise = noise if members is None else noise.diag_embed()
    posterior = Posterior(columns, noise, members, 0 * unit, start.coupling)
    effects = torch.zeros_like(excess)
    effects[moves.indexed] = posterior.effects.T * unit * fit.rate
    return effects @ start.inverse(start.curvature)


def as_intercepts(moves: Moves, by_group: Tensor) -> Intercepts:
    """Add what a row of no known group needs."""
    source, centre = moves.source, moves.coordinates[-1]
    slopes = on_coordinates(moves, by_group)
    slopes[:, 0] = -(slopes * centre).sum(1)
    return Intercepts(by_group, moves.target_shares, slopes @ source.basis.to_head().T)


def on_coordinates(moves: Moves, by_group: Tensor) -> Tensor:
    """(outputs, q) the slopes of a row's intercept on its coordinates, in the source."""
    source = moves.source
    return (source.groups.shares[:, None] * by_group).T @ source.predictions.group_coordinates


def in_cells(moves: Moves, intercepts: Intercepts) -> tuple[Tensor, Tensor]:
    """(cells, outputs) the mean intercept in each cell, and (outputs,) its variance over rows."""
    groups, by_group = moves.source.groups, intercepts.by_group
    means = by_group
    if groups.overlapping:
        means = groups.products[:, :, 0, 0] / groups.shares[:, None] @ by_group
    variance = groups.shares @ (by_group * means) - (groups.shares @ by_group) ** 2
    return torch.cat([means, intercepts.mean[None]]) - intercepts.mean, variance
