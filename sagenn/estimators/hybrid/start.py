"""The head that the hybrid starts from, and how much of a noisy change in a head to believe."""

import torch
from torch import Tensor
from torch.nn.functional import normalize, pad

from sagenn.estimators.hybrid.evidence import MISFIT, as_tensors, judge, weigh
from sagenn.estimators.linalg import apply_blocks, symmetric_inverse
from sagenn.estimators.refit.losses import Loss
from sagenn.estimators.source import Source

# An encoder has fitted its training rows' noise, so a fit on them is less sure than it looks.
IN_SAMPLE = 5.0


class Start:
    """What the source alone says of the head.

    Attributes:
        curvature: (outputs, outputs) how the mean predictions respond to the biases.
        dispersion: (outputs,) the residuals' variance over the link's; one for classes.
        coupling: For softmax, the part of a class's log odds against the rest that is its output.
        trusted, own: Whether the source bears out the trained head; that head, or else the refit.
        loadings: (outputs, q - 1, q) how slopes tend to change: as a random head, or in scale.
        theta: `own`, moved towards the refit as far as the source demands.
    """

    def __init__(self, source: Source, loss: Loss) -> None:
        self._source, theta, rows = source, source.theta, source.groups.rows
        outcomes = source.groups.covariance[: len(theta), : len(theta)]
        self.curvature = source.of_biases(source.hessian)
        self.dispersion, self.coupling = torch.ones_like(theta[:, 0]), None
        if not loss.classifies:
            residuals = source.of_biases(source.gradients.variance) + 1e-12 * outcomes
            event = 1 / rows if loss.name == "poisson" else 1e-100
            self.dispersion = (residuals.diagonal() + event) / (self.curvature.diagonal() + event)
        if loss.coupled:
            scale = outcomes.diagonal().clamp(min=1e-12).rsqrt()
            largest = torch.linalg.eigvalsh(outcomes * scale * scale[:, None])[-1]
            self.coupling = 1 / max(float(largest), 1)
        self._inverse, free = self.inverse(self.curvature), len(theta) - loss.coupled

        # The head must do a third of what the refit does, and bar chance three quarters.
        self.trusted, self.own = False, theta
        if trained := source.trained:
            chance = float(self.dispersion.mean()) / rows
            near = trained.excess < trained.constant_excess / 4 + chance * free * theta.shape[1]
            gain = trained.constant_excess - trained.excess
            if near and gain > max(trained.constant_excess / 3, 2 * chance):
                self.trusted, self.own = True, trained.theta

        rescaling = normalize(self.own[:, 1:, None], eps=1e-150)
        self.loadings = torch.cat([source.loadings.expand(len(theta), -1, -1), rescaling], dim=2)
        blocks = source.by_output(source.hessian)
        precision = blocks[:, 1:, 1:] - blocks[:, 1:, :1] * blocks[:, :1, 1:] / blocks[:, :1, :1]
        strengths, vectors = torch.linalg.eigh(self.loadings.mT @ precision @ self.loadings)
        self._strengths, self._axes = strengths.clamp(min=0)[:, None], self.loadings @ vectors
        self._scores = precision @ self._axes

        centre, change = torch.zeros_like(theta[0]), theta - self.own
        level = self.effect(change, centre)
        believed = judge(level @ self._inverse @ (level / self.dispersion), free, torch.inf, rows)
        doubted = change - self.believed(change, IN_SAMPLE / rows)
        self.theta = theta - self.with_level(doubted, centre, (1 - believed.step) * level)

    def believed(self, change: Tensor, noise: Tensor | float) -> Tensor:
        """The posterior mean of a change of slopes whose error is `noise` times one row's."""
        sizes, log_prior = as_tensors(MISFIT, change)
        scores = change[:, None, 1:] @ self._scores
        signal = sizes[:, None] * self._strengths / noise
        gains = sizes[:, None] / noise / (1 + signal)
        row = self.dispersion[:, None, None] * (self.coupling or 1) ** 2
        evidence = (gains * scores**2 / (noise * row) - signal.log1p()).sum(2) / 2
        chances = weigh(evidence, log_prior, self.coupling)
        return pad((chances[:, None] @ (gains * scores) @ self._axes.mT)[:, 0], (1, 0))

    def effect(self, change: Tensor, coordinates: Tensor) -> Tensor:
        """How a small change moves the mean prediction at (..., outputs, q) coordinates."""
        at_centre = apply_blocks(self._source.hessian, change)[:, 0]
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
