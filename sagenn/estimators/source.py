"""Everything that is kept of the source: aggregates whose size does not depend on its rows."""

from dataclasses import dataclass, field
from functools import cached_property

from torch import Tensor

from sagenn.estimators.linalg import apply_blocks, symmetric_inverse
from sagenn.estimators.memory import Memory
from sagenn.estimators.moments.groups import GradientMoments, GroupMoments
from sagenn.estimators.moments.predictions import PredictionMoments, group_predictions
from sagenn.estimators.refit.basis import Basis


@dataclass(frozen=True)
class Source:
    """The refitted head and the source's moments around it.

    Attributes:
        theta: (outputs, q) the paper's theta_init, in the coordinates of `basis`.
        hessian: The paper's H_s, in blocks (see `apply_blocks`).
        ridge: The penalty that the refit needed, or zero.
    """

    basis: Basis
    theta: Tensor
    hessian: Tensor
    ridge: float
    groups: GroupMoments
    gradients: GradientMoments
    predictions: PredictionMoments
    memory: Memory = field(default_factory=Memory, init=False, repr=False)

    @cached_property
    def inverse_hessian(self) -> Tensor:
        """H^-1, in the same blocks."""
        return symmetric_inverse(self.hessian)

    def newton_step(self, gradient: Tensor) -> Tensor:
        """-H^-1 gradient, in the shape of `theta`."""
        return -apply_blocks(self.inverse_hessian, gradient.reshape(self.theta.shape))

    def group_predictions(self) -> Tensor:
        """(K, outputs) each group's mean prediction, for a built-in loss and a head with a bias."""
        return group_predictions(self.groups, self.gradients, self.theta)
