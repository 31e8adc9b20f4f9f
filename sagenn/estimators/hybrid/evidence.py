"""Weighing the variances that a prior allows by how well each explains what was seen."""

from typing import NamedTuple

from torch import Tensor

from sagenn.estimators.hybrid import constants


def as_tensors(prior: dict[float, float], like: Tensor) -> tuple[Tensor, Tensor]:
    """A prior's variances and their log probabilities."""
    return like.new_tensor(list(prior)), like.new_tensor(list(prior.values())).log()


def chances(log_evidence: Tensor, log_prior: Tensor, coupling: float | None) -> Tensor:
    """Each output's posterior over the hypotheses. The classes of a softmax pool their evidence."""
    if coupling is not None:
        log_evidence = coupling * log_evidence.sum(0).expand_as(log_evidence)
    return (log_evidence + log_prior).flatten(1).softmax(1).view_as(log_evidence)


class Judgement(NamedTuple):
    """Of a move in whitened means.

    Attributes:
        evidence, of_noise: Its log density, averaged over delta^2 and with delta^2 = 0.
        believed: The share of it that is not the table's own noise: the paper's step size.
    """

    evidence: Tensor
    of_noise: Tensor
    believed: Tensor


def judge(squares: Tensor, rank: int, source_rows: float, rows: float) -> Judgement:
    """Equation (3), for `rank` differences with this sum of squares."""
    shifts, log_prior = as_tensors(constants.SHIFT, squares)
    variances = shifts + 1 / source_rows + 1 / rows
    likelihood = -(rank * variances.log() + squares / variances) / 2
    joint, steps = likelihood + log_prior, 1 - 1 / rows / variances
    return Judgement(joint.logsumexp(0), likelihood[0], joint.softmax(0) @ steps)
