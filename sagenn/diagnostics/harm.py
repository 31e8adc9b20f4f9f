"""Whether a head is likely to do worse on the target than the model that the user brought."""

from collections.abc import Iterator

import pandas as pd
import torch
from torch import Tensor

from sagenn.diagnostics.cautions import Check
from sagenn.diagnostics.changes import material
from sagenn.estimators.hybrid.inference import mean_gap
from sagenn.estimators.hybrid.method import Hybrid
from sagenn.estimators.hybrid.response import unreported_share
from sagenn.estimators.hybrid.row_forecast import RowForecast
from sagenn.estimators.linalg import apply_blocks
from sagenn.rows.schema import Schema

LIKELY_HARM = "This result is likely to be worse than no adaptation"

# The expected loss, over that of the user's model, from which a warning is given.
_WORSE, _WORSE_IF_BIASED = 1.04, 1.02
# The share of the move in the rows' mean prediction that a small bias is taken to make.
_ROWS_ERROR = 0.2
# Rows look selected if their predictions lack this share of the source's variance.
_NARROW = 0.5
# A calibrated classifier's log loss is about this many times its mean p (1 - p).
_LOSS_PER_CURVATURE = 3.0


def likely_harm(
    schema: Schema, hybrid: Hybrid, theta: Tensor | None, expected: pd.DataFrame | None
) -> Iterator[Check]:
    """Judge a head by taking the hybrid's for the target's best: on the rows, or from `theta`."""
    start = hybrid.setting.start
    if expected is not None and start.trusted:
        ratio = float(expected["adapted"]["loss"] / expected["own"]["loss"])
    elif theta is not None:
        ratio = _ratio(hybrid, theta)
    else:
        return
    baseline = "your own model's" if start.trusted else "the refitted source model's"
    passed = f"Its loss on the target is estimated to be no worse than about {baseline}."
    if ratio < _WORSE:
        yield Check(passed)
        return
    size = f"{ratio - 1:.0%} above" if ratio < 3 else "several times"
    doubt = f"{LIKELY_HARM}: its loss on the target is estimated at {size} {baseline}."
    if theta is not None:
        doubt += _overshoot(schema, hybrid, theta)
    yield Check(passed, f"{doubt} Use method='hybrid'.")


def rests_on_rows(without_rows: Hybrid, hybrid: Hybrid) -> Iterator[Check]:
    """Whether the hybrid's head would do harm if the target's rows were a biased part of it."""
    if hybrid.change is None:
        return
    doubt = (
        "The result rests on the target's rows: the model's predictions for them differ from the "
        "source's in a way that the table cannot confirm. If they are all of the target's rows, "
        "or a random sample, it is sound. If they are a selected part, it is likely to be worse "
        "than your own model."
    )
    setting, forecast = hybrid.setting, hybrid.forecast
    assert isinstance(forecast, RowForecast)
    unmoved, moved, fitted = (
        mean_gap(forecast, estimate.means[setting.table.used].T)
        for estimate in (
            without_rows.forecast.at(0 * hybrid.gaps),
            forecast.at(0 * hybrid.gaps),
            forecast.at(hybrid.gaps),
        )
    )
    # The rows may be wrong altogether, or only in part: about a share of the move that they show,
    # or by as much as a selection that explains their narrow spread would shift them.
    unseen = setting.regression.unseen_variance
    lost = 1 - forecast.rows.spread / (unseen / setting.cells.rate**2).clamp(min=1e-300)
    selected = (unreported_share(setting) * unseen * lost.where(lost > _NARROW, 0)).sqrt()
    change = (fitted - moved).abs()
    error = torch.maximum(_ROWS_ERROR * (moved - unmoved).abs(), selected).minimum(change)
    residual = setting.start.dispersion * setting.start.curvature.diagonal()
    in_part = 1 + float((change * (2 * error - change) / (residual + (change - error) ** 2)).max())
    is_exposed = _ratio(without_rows, hybrid.theta) > _WORSE_IF_BIASED or in_part > _WORSE
    yield Check(
        "A small bias in the target's rows would not make the result harmful.", doubt * is_exposed
    )


def _ratio(hybrid: Hybrid, theta: Tensor) -> float:
    return float(expected_loss(hybrid, theta) / expected_loss(hybrid, hybrid.setting.start.own))


def _overshoot(schema: Schema, hybrid: Hybrid, theta: Tensor) -> str:
    start, centre = hybrid.setting.start, hybrid.forecast.places[-1]
    needed, taken = (start.in_outputs(head - start.own, centre) for head in (hybrid.theta, theta))
    past = (taken * needed > 1.5 * needed**2) & (needed.abs() > material(hybrid.setting))
    if not past.any():
        return ""
    i = int((past * taken.abs()).argmax())
    return (
        f" The step overshoots: it moves the level of {schema.outcomes[i]!r} about "
        f"{float(taken[i] / needed[i]):.1f} times as far as the table calls for."
    )


def expected_loss(hybrid: Hybrid, theta: Tensor) -> Tensor:
    """The target loss of `theta`: exact between the cells' means, and quadratic within them."""
    setting, error = hybrid.setting, theta - hybrid.theta
    source = setting.source
    start = setting.start
    loss = setting.loss
    shares = setting.source.groups.shares
    in_source = start.in_outputs(error, setting.cells.places[:-1])
    steepness = setting.cells.rates[:-1] / setting.cells.rate
    between = shares @ (in_source @ start.curvature * in_source * steepness) / shares.sum()
    within = (error * apply_blocks(source.hessian, error)).sum(1) - between
    within = within if loss.coupled else within.clamp(min=0)

    best = loss.outputs_for(setting.cells.smoothed)
    best = best + start.in_outputs(hybrid.theta - start.theta, hybrid.forecast.places)
    taken, means = best + start.in_outputs(error, hybrid.forecast.places), loss.mean(best)
    excess = loss.of_rows(taken, means) - loss.of_rows(best, means)
    if loss.classifies:  # Only the rows near a boundary feel a change.
        excess = excess * start.curvature.trace() / setting.cells.rate.sum() + within.sum() / 2
        least = _LOSS_PER_CURVATURE * (start.coupling or 1) * start.curvature.trace()
    elif loss.name == "poisson":  # On the log scale, an error's spread raises the mean rate.
        excess += taken.exp() @ (within / start.curvature.diagonal() / 2).expm1()
        least = start.dispersion @ means[-1] / 2
    else:
        excess, least = excess + within.sum() / 2, start.dispersion.sum() / 2

    # Rows in groups of unknown size are taken to be like the whole.
    counts = setting.table.counts.clone()
    counts[-1] = (counts[-1] - counts[:-1].sum()).clamp(min=0)
    return (least + counts @ excess.where(counts > 0, 0) / counts.sum()).nan_to_num(torch.inf)
