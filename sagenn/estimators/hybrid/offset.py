"""The offset: move the bias until the model's mean prediction meets the target's mean outcome."""

import torch
from torch import Tensor

from sagenn.estimators.hybrid.response import Response
from sagenn.estimators.hybrid.setting import Setting


def offset_step(setting: Setting, response: Response) -> tuple[Tensor, float]:
    """Return the change to theta and the share of the gap that it closes."""
    source, fit, loss, link = setting.source, setting.regression, setting.loss, setting.link
    start, cells, table, moves = setting.start, setting.cells, setting.table, setting.moves
    outputs, source_rows, mean = len(source.theta), source.groups.rows, cells.smoothed[-1]
    rows, known = table.rows[:outputs].clamp(min=1e-300), table.rows[:outputs] > 0
    if not known.any():
        raise ValueError(
            "method='offset' needs the outcome's mean, which this table does not report. "
            "Use method='sage' or 'hybrid', which also work from covariates alone."
        )
    margin, overall = 0.5 / (source_rows + table.counts[-1]), (moves.shares[-1], moves.common)
    before = loss.outputs_for(link.clamp(link.move(mean, fit.prediction.at(*overall)), margin))
    predicted = loss.mean(before)
    surprises = table.outcomes - cells.outcomes - fit.outcome.at(moves.shares, moves.covariates)
    observed = mean + fit.outcome.at(*overall) + (table.weights[:, :outputs] * surprises).sum(0)
    gap = known * (observed - predicted)

    # The paper's step size, for this one coordinate.
    variance = fit.covariance.diagonal()[:outputs] - fit.outcome.covariates.square().sum(0)
    variance = variance.clamp(min=0) + torch.cat(fit.residual).square().sum(0)
    inflation = gap**2 / (variance * (1 / source_rows + 1 / rows)).clamp(min=1e-300)
    gamma = 1 - source_rows / (source_rows + rows) / inflation.clamp(min=1)

    change, at_mean = gamma * gap, cells.rates[-1].diag()
    if loss.coupled:  # Classes that the table leaves out make up the difference.
        change -= change.sum() * ~known * predicted / (~known * predicted).sum().clamp(min=1e-300)
        at_mean = mean.diag() - torch.outer(mean, mean)
    after = loss.outputs_for(link.clamp(predicted + change, margin))
    slope = response.slope if loss.classifies else start.curvature
    step = torch.zeros_like(source.theta)
    step[:, 0] = start.inverse(slope) @ at_mean @ (after - before)
    return step, float(gamma[known].mean())
