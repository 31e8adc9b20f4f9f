"""The hybrid's step sizes: the paper's rule, weighed by the evidence that a block has shifted."""

import math

import torch
from torch import Tensor

from sagenn.estimators.hybrid.movement import Movement
from sagenn.estimators.hybrid.offset import papers_rule
from sagenn.estimators.source import Source

# Prior odds against a shift. A change of level is common; any other given block's is not.
LEVEL_ODDS = 2.0
BLOCK_ODDS = 20.0


def _chance_of_shift(inflation: Tensor, coordinates: Tensor | float, odds: float) -> Tensor:
    """The posterior probability of a shift, from the likelihood ratio of a scaled chi-squared."""
    excess = inflation.clamp(1, 1e300)
    return torch.sigmoid(coordinates / 2 * (excess - 1 - excess.log()) - math.log(odds))


def cautious_rule(inflation: Tensor, iid_step: Tensor, coordinates: int, odds: float) -> Tensor:
    """The paper's step size if the block has shifted and the i.i.d. one if not, averaged."""
    chance = _chance_of_shift(inflation, coordinates, odds)
    return iid_step + chance * (papers_rule(inflation, iid_step) - iid_step)


def shrink_groups(
    move: Movement, squares: Tensor, sizes: Tensor, counts: Tensor
) -> tuple[Tensor, Tensor]:
    """Judge departures from the common move by each group's own target count.

    Args:
        squares: (K, blocks) each departure's squared length, in units of one row's variance.
        sizes: (K, blocks) its number of coordinates; zero where it is not seen.
        counts: (K, blocks) the target rows behind it.

    Returns:
        The paper's step size for each group and block, and each block's shift variance.
    """
    groups = move.source.groups
    shares = groups.shares[:, None]
    precision = (sizes > 0) / (1 / counts + 1 / (groups.rows * shares))
    free = sizes.sum(0) - sizes.amax(0)
    inflation = (squares * precision).sum(0) / free.clamp(min=1e-300)
    excess = _chance_of_shift(inflation, free, BLOCK_ODDS) * (inflation - 1).clamp(min=0)
    spread = excess * sizes.sum(0) / (sizes * precision / shares).sum(0)
    shift_variance = torch.where(free > 0, spread, 0)
    source_variance = 1 / groups.rows + shift_variance
    return (sizes > 0) * source_variance / (source_variance + shares / counts), shift_variance


def gradient_noise(source: Source) -> float:
    """trace(H^-1 U): one row's gradient variance, in the Hessian's metric."""
    return float((source.inverse_hessian * source.gradients.variance).sum())


def reliable(source: Source, gradient: Tensor, distance: float, noise: float) -> Tensor:
    """A block's Newton step, less the share of it that is noise in the source's own moments."""
    step = source.newton_step(gradient)
    size = -float(gradient @ step.flatten())
    return step * max(0.0, 1 - noise * distance / size) if size > 0 else torch.zeros_like(step)
