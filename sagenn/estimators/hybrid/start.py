"""What the source alone says of the head: where to start, and how much of a change to believe."""

import torch
from torch import Tensor
from torch.nn.functional import normalize, pad

from sagenn.estimators.hybrid import constants
from sagenn.estimators.hybrid.evidence import as_tensors, chances, judge
from sagenn.estimators.linalg import apply_blocks, symmetric_inverse
from sagenn.estimators.refit.losses import Loss
from sagenn.estimators.source import Source


class Start:
    """Equations (1), (2) and (4) to (7).

    Attributes:
        curvature: (outputs, outputs) J, the slope of the mean predictions on the biases.
        dispersion: (outputs,) phi, the residuals' variance over the link's.
        coupling: For softmax c, the part of a class's log odds against the rest that is its output.
        trusted, own: Whether the source bears out the user's head; that head, or else the refit.
        loadings: (outputs, q - 1, m) a root of Sigma, the shape of a change of slopes.
        theta: `own`, moved towards the refit as far as the source demands.
    """

    def __init__(self, source: Source, loss: Loss) -> None:
        self._hessian, self.curvature = source.hessian, source.of_biases(source.hessian)
        self.dispersion = _dispersion(source, loss, self.curvature)
        self.coupling = _coupling(source) if loss.coupled else None
        self._inverse = self.inverse(self.curvature)
        self.trusted = _is_trusted(source, loss, self.dispersion)
        self.own = source.trained.theta if source.trained and self.trusted else source.theta
        self.loadings = slope_loadings(source, self.own)

        # Along these axes, the prior and the noise of a change of slopes are both diagonal.
        blocks = source.by_output(source.hessian)
        precision = blocks[:, 1:, 1:] - blocks[:, 1:, :1] * blocks[:, :1, 1:] / blocks[:, :1, :1]
        strengths, vectors = torch.linalg.eigh(self.loadings.mT @ precision @ self.loadings)
        self._strengths, self._axes = strengths.clamp(min=0)[:, None], self.loadings @ vectors
        self._to_scores = precision @ self._axes
        self.theta = self.towards_refit(source, len(source.theta) - loss.coupled)

    def towards_refit(self, source: Source, free: int) -> Tensor:
        """Equation (7). `free` is the number of biases that can change the predictions."""
        rows, change = source.groups.rows, source.theta - self.own
        centre = torch.zeros_like(change[0])
        level = self.effect(change, centre)
        squares = level @ self._inverse @ (level / self.dispersion)
        doubted_level = (1 - judge(squares, free, torch.inf, rows).believed) * level
        doubted_slopes = change - self.believed(change, constants.IN_SAMPLE / rows)
        return source.theta - self.with_level(doubted_slopes, centre, doubted_level)

    def believed(self, change: Tensor, noise: Tensor | float) -> Tensor:
        """Equation (6): the posterior mean of slopes whose error is `noise` times one row's."""
        sizes, log_prior = as_tensors(constants.MISFIT, change)
        scores = change[:, None, 1:] @ self._to_scores
        signal = sizes[:, None] * self._strengths / noise
        gains = sizes[:, None] / noise / (1 + signal)
        of_a_row = self.dispersion[:, None, None] * (self.coupling or 1) ** 2
        evidence = (gains * scores**2 / (noise * of_a_row) - signal.log1p()).sum(2) / 2
        along_axes = chances(evidence, log_prior, self.coupling)[:, None] @ (gains * scores)
        return pad((along_axes @ self._axes.mT)[:, 0], (1, 0))

    def effect(self, change: Tensor, coordinates: Tensor) -> Tensor:
        """Equation (2): a small change's effect on the mean predictions at (..., outputs, q)."""
        at_centre = apply_blocks(self._hessian, change)[:, 0]
        return at_centre + (coordinates * change).sum(-1) @ self.curvature

    def with_level(self, change: Tensor, coordinates: Tensor, effect: Tensor) -> Tensor:
        """The same slopes, with the biases that give them this effect."""
        biases = self._inverse @ (effect - self.effect(change, coordinates))
        return change + pad(biases[:, None], (0, change.shape[1] - 1))

    def in_outputs(self, change: Tensor, coordinates: Tensor) -> Tensor:
        """The change of bias that has the same effect."""
        return self.effect(change, coordinates) @ self._inverse

    def inverse(self, matrix: Tensor) -> Tensor:
        """Invert a matrix over the outputs. Unless they are coupled, only its diagonal counts."""
        return symmetric_inverse(matrix) if self.coupling else (1 / matrix.diagonal()).diag()


def slope_loadings(source: Source, own: Tensor) -> Tensor:
    """Equation (5): slopes change as those of a random head would, or all in proportion."""
    in_proportion = normalize(own[:, 1:, None], eps=1e-150)
    return torch.cat([source.loadings.expand(len(own), -1, -1), in_proportion], dim=2)


def _dispersion(source: Source, loss: Loss, curvature: Tensor) -> Tensor:
    if loss.classifies:
        return torch.ones_like(source.theta[:, 0])
    outcomes = source.groups.covariance.diagonal()[: len(source.theta)]
    residuals = source.of_biases(source.gradients.variance).diagonal() + 1e-12 * outcomes
    one_event = 1 / source.groups.rows if loss.name == "poisson" else 1e-100
    return (residuals + one_event) / (curvature.diagonal() + one_event)


def _coupling(source: Source) -> float:
    classes = source.groups.covariance[: len(source.theta), : len(source.theta)]
    scale = classes.diagonal().clamp(min=1e-12).rsqrt()
    return 1 / max(float(torch.linalg.eigvalsh(classes * scale * scale[:, None])[-1]), 1)


def _is_trusted(source: Source, loss: Loss, dispersion: Tensor) -> bool:
    """Equation (4)."""
    if source.trained is None:
        return False
    of_refit = source.trained.constant_excess
    gain, chance = of_refit - source.trained.excess, float(dispersion.mean()) / source.groups.rows
    parameters = (len(source.theta) - loss.coupled) * source.theta.shape[1]
    is_near = gain > constants.TRUSTED_GAIN * of_refit - chance * parameters
    return is_near and gain > max(constants.LEAST_GAIN * of_refit, 2 * chance)
