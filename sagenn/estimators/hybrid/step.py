"""The hybrid: sagenn's own method, not the paper's. docs/hybrid.md explains it.

The table is split into blocks. Each gives a Newton step for the slopes, scaled by the evidence
that the block has shifted. The bias is set last, from the target's mean outcome.
"""

import torch
from torch import Tensor

from sagenn.estimators.hybrid.movement import Movement
from sagenn.estimators.hybrid.offset import Level
from sagenn.estimators.hybrid.shrinkage import (
    BLOCK_ODDS,
    LEVEL_ODDS,
    cautious_rule,
    gradient_noise,
    reliable,
    shrink_groups,
)
from sagenn.estimators.hybrid.tilt import Tilt
from sagenn.estimators.refit.losses import Loss
from sagenn.estimators.sage.projection import project
from sagenn.estimators.source import Source
from sagenn.estimators.target import Target

# A group's residual variance is pulled towards the pooled one as if by this many rows.
_POOLING_ROWS = 20.0


def hybrid_step(source: Source, target: Target, loss: Loss) -> tuple[Tensor, float]:
    """Return the change to theta and the share of the gap in level that it closes."""
    assert loss.link is not None
    move = Movement(source, target, project(source, target.known)[0])
    tilt = Tilt(move)
    iid_step = move.common.new_tensor(target.rows / (source.groups.rows + target.rows))
    sampling = 1 / source.groups.rows + 1 / target.rows

    def block_step_size(whitened: Tensor) -> Tensor:
        inflation = whitened.square().sum() / max(len(whitened), 1) / sampling
        return cautious_rule(inflation, iid_step, len(whitened), BLOCK_ODDS)

    shares_gamma = block_step_size(move.shares)
    common_gamma = block_step_size(move.common @ move.covariates)
    departures, shift_variance = _covariate_departures(move)
    noise = (1 / source.groups.rows + shift_variance) * gradient_noise(source)

    step = shares_gamma * reliable(source, *tilt.of_shares(), noise)
    step += common_gamma * reliable(source, *tilt.of_moves(move.common[None], fade=True), noise)
    step += reliable(source, *tilt.of_moves(departures), noise)
    if loss.name != "squared":
        step *= _damping(source, step)
    # Fit the group offsets with the head by least squares; its coordinates are already white.
    offsets, shares = _group_offsets(move, loss), source.groups.shares
    offsets -= shares @ offsets / shares.sum()
    step += move.on_shares(offsets).T @ move.on_shares(source.predictions.group_coordinates)

    step[:, 0] = _neutral_bias(move, loss, step, shares_gamma, common_gamma)

    direction = common_gamma * move.slopes(move.common)
    level = Level.of(move, loss, bend=0.5 * (source.predictions.curvature @ direction) @ direction)
    # A count's variance follows its mean. Taking it half way keeps one rare event from alarming.
    halfway = loss.link.clamp(level.predicted + level.gap / 2, level.margin)
    inflation = level.inflation * loss.link.variance(level.mean) / loss.link.variance(halfway)
    gamma = cautious_rule(inflation, level.iid_step, 1, LEVEL_ODDS)
    step[:, 0] += level.bias_change(gamma, move.has_outcome | ~move.has_outcome.any())
    return step, float(gamma.mean())


def _covariate_departures(move: Movement) -> tuple[Tensor, float]:
    """(K, V) each group's shrunken departure from the common move, and their shift variance."""
    departures = move.by_group - move.common
    used = (move.covariates != 0).any(1)
    sizes = move.seen[:, used].sum(1) * move.covariates.shape[1] / max(int(used.sum()), 1)
    squares = (departures @ move.covariates).square().sum(1)
    gamma, variance = shrink_groups(move, squares[:, None], sizes[:, None], move.counts[:, None])
    return gamma * departures, float(variance)


def _group_offsets(move: Movement, loss: Loss) -> Tensor:
    """(K, outputs) each group's shrunken departure from a common offset on the link scale."""
    groups, outputs, link = move.source.groups, move.outputs, loss.link
    assert link is not None
    seen, source_counts = move.seen[:, :outputs], groups.rows * groups.shares[:, None]
    margin = 0.5 / (1 + source_counts)
    means = groups.mean[:outputs] + groups.offsets[:, :outputs]
    observed = means + move.by_group[:, :outputs]
    expected = link.move(means, move.by_group @ move.outcome_slopes)

    def on_link(mean: Tensor) -> Tensor:
        return loss.outputs_for(link.clamp(mean, 0.5 / (groups.rows + move.target.rows)))

    offset = on_link(move.average(observed, seen)) - on_link(move.average(expected, seen))
    expected = loss.mean(on_link(link.clamp(expected, margin)) + offset)
    # A rarer outcome varies less and says less: convert to the source's scale.
    ratio = link.variance(expected) / link.variance(link.clamp(means, margin))
    departures = observed - expected
    departures = departures / ratio - move.average(departures, seen) / move.average(ratio, seen)
    departures = torch.where(seen, departures, 0)

    variables = len(groups.mean)
    contrast = torch.eye(variables, outputs).to(means) - move.outcome_slopes
    own = ((groups.within[:, :variables, :variables] @ contrast) * contrast).sum(1) * groups.rows
    pooled = own.sum(0) / (source_counts - 1).clamp(min=0).sum().clamp(min=1)
    variance = (own + _POOLING_ROWS * pooled) / (source_counts + _POOLING_ROWS)
    squares = departures**2 / variance.clamp(min=1e-100)
    gamma, _ = shrink_groups(move, squares, seen.double(), move.counts[:, None] * ratio)
    return on_link(link.move(expected, gamma * departures * ratio)) - on_link(expected)


def _neutral_bias(
    move: Movement, loss: Loss, step: Tensor, shares_gamma: Tensor, common_gamma: Tensor
) -> Tensor:
    """The bias with which the new slopes leave the target's mean prediction where it was."""
    assert loss.link is not None
    source, groups, target = move.source, move.source.groups, move.target
    shares = groups.shares + shares_gamma * target.known.shares * (target.shares - groups.shares)
    shares /= shares.sum()
    changes = source.predictions.group_coordinates @ step.T
    changes += step @ move.drift(shares_gamma, common_gamma) - shares @ changes
    before = loss.link.clamp(source.group_predictions(), 1e-12)
    before = loss.mean(loss.outputs_for(before))
    after = loss.mean(loss.outputs_for(before) + changes)
    return loss.outputs_for(shares @ before) - loss.outputs_for(shares @ after)


def _damping(source: Source, step: Tensor) -> Tensor:
    """log(1 + d) / d for the largest change d in a group's outputs.

    On a log scale, a Newton step of d aims at a (1 + d)-fold rise and gives an exp(d)-fold one.
    """
    by_group = source.predictions.group_coordinates @ step.T
    largest = torch.maximum(by_group.abs().max(), step[:, 1:].norm(dim=1).max()).clamp(min=1e-12)
    return largest.log1p() / largest
