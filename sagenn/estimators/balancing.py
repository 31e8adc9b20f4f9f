"""Entropy balancing by Newton's method on the dual.

The weights are exp(z'l) / n, where l minimises mean(exp(z'l)) - l'd + penalty |l|^2 / 2 for
whitened features z, a constant among them, and their target mean d. Disjoint groups give
independent small problems, solved side by side.
"""

import math

import torch
from torch import Tensor

from sagenn.estimators.linalg import whitening
from sagenn.estimators.tiles import tile

_TOLERANCE = 1e-10
_MAX_STEPS = 200
# Redundant cells of a rounded table disagree slightly. This much is forgiven, in source SDs.
_ROUNDING = 0.02


class UnbalancedError(ValueError):
    """No weights reach the target. `problems` marks those that failed."""

    def __init__(self, problems: Tensor) -> None:
        super().__init__("No weights match the table.")
        self.problems = problems


def balance(
    features: Tensor, problem: Tensor, goal: Tensor, scale: Tensor, penalty: float
) -> Tensor:
    """Return weights for which each problem's weighted sum of `features` is its `goal`.

    Args:
        features: (rows, m), with ones in the first column.
        problem: (rows,) which independent problem each row belongs to.
        goal: (problems, m).
        scale: (problems, m) the size against which a miss in each feature is judged.
        penalty: Zero for exact balance.
    """
    rows, (count, width) = len(features), goal.shape
    plan = list(tile(problem, width, features.device))
    index, real, owner = (
        torch.cat([getattr(t, n) for t in plan]) for n in ("rows", "real", "groups")
    )

    def total(by_tile: Tensor) -> Tensor:
        return by_tile.new_zeros(count, *by_tile.shape[1:]).index_add_(0, owner, by_tile)

    tiled = features[index] * real[:, :, None]
    second_moment = total(tiled.mT @ tiled) / rows
    root = whitening(second_moment)
    whitened_goal = (goal[:, None] @ root)[:, 0]
    if penalty == 0:
        reachable = (second_moment @ root @ whitened_goal[:, :, None])[:, :, 0]
        _require(((reachable - goal).abs() <= _ROUNDING * scale * goal[:, :1] + 1e-12).all(1))
        real = real * (goal[owner, :1] > 0)
    tiled = tiled @ root[owner]
    # No distribution on these rows is further from uniform than log(rows). A dual value below
    # this bound proves that there is none.
    bound = -goal[:, 0] * math.log(rows) - 1e-9

    def evaluate(multipliers: Tensor) -> tuple[Tensor, Tensor]:
        weights = (tiled @ multipliers[owner, :, None])[:, :, 0].exp() * real / rows
        linear = (multipliers * (penalty / 2 * multipliers - whitened_goal)).sum(1)
        return weights, total(weights.sum(1)) + linear

    multipliers = torch.zeros_like(goal)
    weights, value = evaluate(multipliers)
    for _ in range(_MAX_STEPS):
        weighted = tiled * weights[:, :, None]
        gradient = total(weighted.sum(1)) - whitened_goal + penalty * multipliers
        done = gradient.abs().amax(1) < _TOLERANCE * (1 + whitened_goal.abs().amax(1))
        if done.all():
            result = features.new_zeros(rows).index_add_(0, index.flatten(), weights.flatten())
            return result / result.sum()
        if penalty == 0:
            _require(value >= bound)
        hessian = total(weighted.mT @ tiled)
        hessian.diagonal(dim1=1, dim2=2).add_(penalty + 1e-13)
        step = torch.linalg.solve_ex(hessian, gradient).result.nan_to_num() * ~done[:, None]
        for _ in range(60):
            weights, trial = evaluate(multipliers - step)
            accepted = trial <= value - 1e-4 * (step * gradient).sum(1) + 1e-14 * (1 + value.abs())
            if accepted.all():
                break
            step = torch.where(accepted[:, None], step, step / 2)
        _require(accepted)
        multipliers, value = multipliers - step, trial
    raise UnbalancedError(~done)


def _require(holds: Tensor) -> None:
    if not holds.all():
        raise UnbalancedError(~holds)
