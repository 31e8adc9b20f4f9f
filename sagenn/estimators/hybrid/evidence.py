"""The hybrid's priors, and how hypotheses are weighed under them."""

from typing import NamedTuple

from torch import Tensor

# Each prior gives variances, in units of one row's variance, with their probabilities.
SHIFT = {0: 0.6, 0.001: 0.1, 0.01: 0.1, 0.1: 0.1, 1: 0.1}  # The paper's delta^2.
LEVEL = {0: 0.4, 1e-4: 0.15, 0.001: 0.12, 0.01: 0.12, 0.1: 0.08, 1: 0.07, 10: 0.05, 1e4: 0.01}
GROUPS = {0: 0.4, 0.0003: 0.2, 0.003: 0.2, 0.03: 0.15, 0.3: 0.05}
SLOPES = {0: 0.8, 0.003: 0.08, 0.03: 0.08, 0.3: 0.04}
MISFIT = {0: 0.5} | {10 ** (power / 2): 0.5 / 11 for power in range(-8, 3)}  # Of a head's slopes.
# Of the source's forecast, in units of the variance of a prediction that the table's means leave.
FORECAST_ERROR = {0: 0.4, 0.003: 0.15, 0.03: 0.15, 0.3: 0.15, 3: 0.1, 100: 0.05}


def as_tensors(prior: dict[float, float], like: Tensor) -> tuple[Tensor, Tensor]:
    """A prior's variances and their log probabilities."""
    return like.new_tensor(list(prior)), like.new_tensor(list(prior.values())).log()


def weigh(evidence: Tensor, log_prior: Tensor, coupling: float | None) -> Tensor:
    """Each output's posterior over the hypotheses. Coupled outputs pool their evidence."""
    if coupling is not None:
        evidence = coupling * evidence.sum(0).expand_as(evidence)
    return (evidence + log_prior).flatten(1).softmax(1).view_as(evidence)


class Judgement(NamedTuple):
    """The log evidence, averaged over delta^2 and at zero, and the paper's step size, averaged."""

    evidence: Tensor
    of_noise: Tensor
    step: Tensor


def judge(squares: Tensor, rank: int, source_rows: float, rows: float) -> Judgement:
    """Judge `rank` whitened differences, by the sum of their squares, under random shift."""
    shifts, log_prior = as_tensors(SHIFT, squares)
    variances = shifts + 1 / source_rows + 1 / rows
    likelihood = -(rank * variances.log() + squares / variances) / 2
    joint, steps = likelihood + log_prior, 1 - 1 / rows / variances
    return Judgement(joint.logsumexp(0), likelihood[0], joint.softmax(0) @ steps)
