"""How much of a gap in the outcome is the head's to close.

A mean outcome also moves with inputs that the table does not report, and the model follows those
by itself. Where they are not known, they are taken to move along with the outcome, as they do under
a label shift. For a regression that is assumed only if the table shows that the population moved.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from sagenn.estimators.hybrid.setting import Setting


@dataclass(frozen=True)
class Response:
    """Equations (22) and (23).

    Attributes:
        slope: (outputs, outputs) the mean outcome's slope on the biases, with the inputs following.
        direct: (outputs,) the share of that which the biases make themselves.
        unit: (outputs,) the unit of gaps and priors: an SD, or one on a log or logit scale.
        conversion: (outputs, outputs) from a gap in that unit to a change in the outputs.
        per_gap: (outputs,) the change in an output, or in a class's log odds, for a gap of one.
    """

    slope: Tensor
    direct: Tensor
    unit: Tensor
    conversion: Tensor
    per_gap: Tensor


def find_response(setting: Setting, known: Tensor | float = 0.0) -> Response:
    """`known` is how far the target's rows have settled the inputs' move, from 0 to 1."""
    start, fit, loss, moves = setting.start, setting.regression, setting.loss, setting.moves
    share = unreported_share(setting) * (moves.population_moved or loss.classifies)
    open_share = 1 - (torch.zeros_like(share) + known)
    if loss.coupled:
        share, open_share = share.mean(), open_share.mean()
    following = open_share * (share * fit.unseen).lerp(fit.in_groups, moves.label_shift)
    slope = start.curvature + following / start.dispersion

    spread = (start.dispersion * slope.diagonal()).sqrt()
    unit = spread if loss.name == "squared" else torch.ones_like(spread)
    # A classifier's mean moves by the variance of the outcome for a unit of log odds.
    per_unit = start.curvature + fit.in_groups if loss.classifies else start.curvature
    per_gap = per_unit.diagonal() / slope.diagonal() * unit
    per_unit = start.coupling * per_unit if start.coupling else per_unit.diagonal().diag()
    conversion = start.inverse(slope) @ per_unit * unit
    direct = start.curvature.diagonal() / slope.diagonal()
    return Response(slope, direct, unit, conversion, per_gap)


def unreported_share(setting: Setting) -> Tensor:
    """(outputs,) the share of the unseen variance that is put down to other inputs.

    Where little is unseen, it is mostly the model's bend in covariates that are reported.
    """
    fit = setting.regression
    return (fit.unseen_variance / fit.total.diagonal().clamp(min=1e-300)).clamp(max=1) ** 2
