"""The groups' intercepts, for a head that has the groups as indices and not among its features."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from sagenn.estimators.hybrid.cells import overlaps
from sagenn.estimators.hybrid.posterior import Posterior
from sagenn.estimators.hybrid.setting import Setting
from sagenn.estimators.intercepts import Intercepts


def in_the_source(setting: Setting, step: Tensor) -> Tensor:
    """Equation (42): (groups, outputs) the effects in the source's residuals, after `step`.

    The source is read as one more table, and its gaps are shrunk as a table's are.
    """
    assert setting.indexed is not None
    groups, cells, start, link = setting.source.groups, setting.cells, setting.start, setting.link
    predicted, chosen = link.clamp(cells.predictions, 1e-12), pad(setting.indexed, (0, 1))
    gaps = link.forward(cells.smoothed) - link.forward(predicted)
    gaps -= start.effect(step, cells.places) / cells.rate
    rates = link.variance(predicted.lerp(cells.smoothed, 0.5))
    noise = start.dispersion / (groups.rows * cells.shares[:, None] * rates)

    is_squared = setting.loss.name == "squared"
    unit = start.dispersion.sqrt() if is_squared else torch.ones_like(cells.rate)
    gaps, noise = (gaps / unit)[chosen].T, (noise / unit**2)[chosen].T
    no_design = gaps.new_zeros(*gaps.shape, 0)
    found = Posterior(gaps, noise, no_design, overlaps(groups, chosen), 0 * unit, start.coupling)
    effects = torch.zeros_like(predicted[:-1])
    effects[setting.indexed] = found.effects.T * unit
    return effects * cells.rate @ start.inverse(start.curvature)


def as_intercepts(setting: Setting, by_group: Tensor) -> Intercepts:
    """Add what a row of no known group needs."""
    slopes = on_coordinates(setting, by_group)
    slopes[:, 0] = -slopes @ setting.moves.places[-1, 0]
    return Intercepts(by_group, setting.table.shares, slopes @ setting.source.basis.to_head().T)


def on_coordinates(setting: Setting, by_group: Tensor) -> Tensor:
    """(outputs, q) the slopes of a row's intercept on its coordinates, in the source."""
    return (setting.cells.shares[:-1, None] * by_group).T @ setting.cells.coordinates[:-1]


def in_cells(setting: Setting, intercepts: Intercepts) -> tuple[Tensor, Tensor]:
    """(cells, outputs) the mean intercept in each cell, and (outputs,) its variance over rows."""
    groups, by_group = setting.source.groups, intercepts.by_group
    means = by_group
    if groups.overlapping:
        means = groups.products[:, :, 0, 0] / groups.shares[:, None] @ by_group
    variance = groups.shares @ (by_group * means) - (groups.shares @ by_group) ** 2
    return torch.cat([means, intercepts.mean[None]]) - intercepts.mean, variance
