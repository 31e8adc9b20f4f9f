"""The figures that a paper would print for a cohort, given the spread of its log hazards."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from sagenn.estimators.survival.baseline import Baseline

# A cohort is kept as the mean log hazards of slices of its rows, which are thinner in the tails.
_EDGES = pad(
    pad(torch.special.ndtr(torch.linspace(-2.75, 2.75, 31).double()), (1, 0)), (0, 1), value=1
)
WEIGHTS = _EDGES.diff()
# The most by which a table's follow-up is taken to be shorter or longer than the source's.
_STRETCHES, _HALVINGS = (1 / 400, 20.0), 32


def slices(values: Tensor, weights: Tensor) -> Tensor:
    """(slices,) the mean of the values in each.

    >>> float(WEIGHTS @ slices(torch.tensor([1.0, 2, 6]).double(), torch.ones(3).double()))
    3.0
    """
    values, order = values.sort()
    weights = weights[order] / weights.sum()
    shares, sums = pad(weights.cumsum(0), (1, 0)), pad((weights * values).cumsum(0), (1, 0))
    row = (torch.searchsorted(shares, _EDGES) - 1).clamp(0, len(values) - 1)
    return (sums[row] + (_EDGES - shares[row]) * values[row]).diff() / WEIGHTS


def survival(log_hazards: Tensor, hazards: Tensor) -> Tensor:
    """(cohorts, times) for (cohorts, slices) log hazards and the baseline's at those times."""
    return (-hazards[..., None] * log_hazards.exp()[:, None]).exp() @ WEIGHTS


def rates(
    baseline: Baseline, hazard: Tensor, log_hazards: Tensor, exposure: Tensor
) -> tuple[Tensor, Tensor]:
    """(cohorts,) the events per person-time, and the person-time for a row.

    Censoring has the source's pattern, stretched to give the mean `exposure` where that is known.
    """
    followed = (baseline.followed[:-2] + baseline.followed[1:-1]) / 2

    def expected(stretch: Tensor) -> tuple[Tensor, Tensor]:
        times = stretch.exp()[:, None] * baseline.times[:-1]
        alive = survival(log_hazards, baseline.at(times, hazard))
        time = ((alive[:, :-1] + alive[:, 1:]) / 2 * times.diff()) @ followed
        return -alive.diff() @ followed, time

    low, high = (torch.full_like(exposure, bound).log() for bound in _STRETCHES)
    for _ in range(_HALVINGS * bool(len(exposure))):
        middle = (low + high) / 2
        is_short = expected(middle)[1] < exposure
        low, high = middle.where(is_short, low), high.where(is_short, middle)
    events, time = expected(low.where(~exposure.isnan(), 0))
    return events / time, time
