"""How single outcomes of the target scatter about the hybrid's predictions."""

import torch
from torch import Tensor

from sagenn.estimators.hybrid import constants
from sagenn.estimators.hybrid.forecast import of_other_features
from sagenn.estimators.hybrid.intercepts import in_cells
from sagenn.estimators.hybrid.method import Hybrid
from sagenn.estimators.intervals import Scatter, source_scatter
from sagenn.estimators.linalg import apply_blocks
from sagenn.estimators.refit.losses import LOG


def hybrid_scatter(hybrid: Hybrid) -> Scatter | None:
    """Equation (40): the source's, less what features beside the predictions explain."""
    source, loss = hybrid.setting.source, hybrid.setting.loss
    scatter, explained = source_scatter(source, loss), _by_other_features(hybrid)
    if scatter is None:
        return None
    if loss.name == "poisson":
        return Scatter(
            scatter.linear, ((1 + scatter.quadratic) * (-explained).exp() - 1).clamp(min=1e-9)
        )
    # The source's squared residuals are regressed on the features, and read at the target's mean.
    slopes = source.by_output(source.gradients.variance)[:, 0, 1:]
    centre = hybrid.forecast.places[-1, 0, 1:]
    trust = 1 / (1 + centre.square().sum() / constants.SCATTER_REACH)
    variance = LOG.move(scatter.linear, trust * slopes @ centre)
    left = (1 - explained / scatter.linear.clamp(min=1e-300)).clamp(min=0)
    return Scatter(left * variance, scatter.quadratic)


def _by_other_features(hybrid: Hybrid) -> Tensor:
    """(outputs,) on the link scale, the residual variance that a refit on predictions left."""
    setting, intercepts = hybrid.setting, hybrid.forecast.intercepts
    source, start, step = setting.source, setting.start, of_other_features(setting)
    if source.gradient is None:
        return torch.zeros_like(step[:, 0])
    step = start.with_level(step, 0 * step[0], 0 * step[:, 0])
    saved = -(step * (2 * source.gradient + apply_blocks(source.hessian, step))).sum(1)
    by_groups = 0 if intercepts is None else in_cells(setting, intercepts)[1]
    return (saved / start.curvature.diagonal()).clamp(min=0) + by_groups
