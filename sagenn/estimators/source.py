"""Everything that is kept of the source: aggregates whose size does not depend on its rows."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import torch
from torch import Tensor

from sagenn.estimators.linalg import apply_blocks, own_blocks, symmetric_inverse
from sagenn.estimators.memory import Memory
from sagenn.estimators.moments.groups import GradientMoments, GroupMoments
from sagenn.estimators.moments.third_pass import PredictionMoments
from sagenn.estimators.refit.basis import Basis


@dataclass(frozen=True)
class TrainedHead:
    """The head that the user brought.

    Attributes:
        values: (outputs, bias + p) its bias and weights.
        theta: (outputs, q) the part of it that the basis can express.
        excess: Its source loss less the refit's.
        constant_excess: The same for a constant prediction.
    """

    values: Tensor
    theta: Tensor
    excess: float
    constant_excess: float


@dataclass(frozen=True)
class Source:
    """The refitted head and the source's moments around it.

    Attributes:
        theta: (outputs, q) the paper's theta_init, in the coordinates of `basis`.
        hessian: The paper's H_s, in blocks (see `apply_blocks`).
        ridge: The penalty that the refit needed, or zero.
        loadings: How a change in the head tends to spread over the slopes (`Features.loadings`).
        trained: None for an adapter from a file that did not keep it.
        keeps_rest: Whether the refit keeps the trained head in directions that the basis lacks.
        gradient: (outputs, q) the mean gradient, where `theta` was refitted on some features only.
    """

    basis: Basis
    theta: Tensor
    hessian: Tensor
    ridge: float
    groups: GroupMoments
    gradients: GradientMoments
    predictions: PredictionMoments
    loadings: Tensor
    trained: TrainedHead | None
    keeps_rest: bool
    gradient: Tensor | None = None
    memory: Memory = field(default_factory=Memory, init=False, repr=False)

    @cached_property
    def inverse_hessian(self) -> Tensor:
        """H^-1, in the same blocks."""
        return symmetric_inverse(self.hessian)

    def newton_step(self, gradient: Tensor) -> Tensor:
        """-H^-1 gradient, in the shape of `theta`."""
        return -apply_blocks(self.inverse_hessian, gradient.reshape(self.theta.shape))

    def head_values(self, theta: Tensor, from_trained: bool = False) -> Tensor:
        """The bias and weights for `theta`; if `from_trained`, with the rest of that head."""
        return head_values(
            self.basis, theta, self.trained if from_trained or self.keeps_rest else None
        )

    def with_free(self, free: list[bool]) -> "Source":
        """The same source, of which the hybrid may change the weights of these features only."""
        return replace(self, loadings=self.basis.loadings(free))

    def of_biases(self, blocks: Tensor) -> Tensor:
        """(outputs, outputs) the biases' part of a matrix that is in blocks, such as H or U."""
        outputs, width = self.theta.shape
        if blocks.shape[-1] > width:
            return blocks[0, ::width, ::width]
        return blocks[:, 0, 0].expand(outputs).diag()

    def by_output(self, blocks: Tensor) -> Tensor:
        """(outputs, q, q) each output's own block of such a matrix."""
        outputs, width = self.theta.shape
        return own_blocks(blocks, width).expand(outputs, -1, -1)


def head_values(basis: Basis, theta: Tensor, rest: TrainedHead | None) -> Tensor:
    """The bias and weights for `theta`, with `rest` in the directions that the basis lacks."""
    if rest is None:
        return theta @ basis.to_head().T
    return rest.values + (theta - rest.theta) @ basis.to_head().T


def outputs_of(values: Tensor, features: Tensor) -> Tensor:
    """A head's outputs in float64. Its values are a bias, if it has one, and then the weights."""
    count = features.shape[1]
    return features.double() @ values[:, -count:].T + values[:, :-count].sum(1)


@dataclass(frozen=True)
class Twin:
    """The source for a head with a bias and no class weights, which is what the hybrid needs.

    For a head on another model's predictions, it is the source refitted on those alone.

    Attributes:
        constant: (p,) for a head with no bias, weights on its features that come nearest to one.
        shift: (outputs,) what class weights add to the log odds.
    """

    source: Source
    constant: Tensor | None
    shift: Tensor

    def in_head(self, values: Tensor, shifted: bool = True) -> Tensor:
        """From the twin's values to those of the user's head."""
        bias = values[:, :1] + self.shift[:, None] if shifted else values[:, :1]
        if self.constant is None:
            return torch.cat([bias, values[:, 1:]], dim=1)
        return values[:, 1:] + bias * self.constant

    @property
    def basis(self) -> Basis:
        """The coordinates whose combinations the user's head can follow."""
        if self.constant is None:
            return self.source.basis
        matrix = self.in_head(self.source.basis.to_head().T, shifted=False).T
        return Basis(torch.zeros_like(self.constant), matrix, bias=False)
