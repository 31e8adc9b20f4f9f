"""Whitened coordinates for the head's inputs, and the way back to its own."""

from dataclasses import dataclass

import torch
from torch import Tensor

from sagenn.estimators.linalg import whitening


@dataclass(frozen=True)
class Basis:
    """Coordinates (1, whitened features), or the whitened features alone without a bias.

    The paper standardises the features. A Newton step does not depend on the coordinates, so
    whitening gives the same model, and it also removes dead and duplicate units.

    Attributes:
        centre: (p,) the features' mean; zero without a bias.
        matrix: (bias + p, q) from (1, features - centre) to the coordinates.
        bias: Whether the head has one. It is coordinate 0.
    """

    centre: Tensor
    matrix: Tensor
    bias: bool

    def centred(self, features: Tensor, out: Tensor | None = None) -> Tensor:
        """(1, features - centre) in float64. Further columns of `out` are left alone."""
        if out is None:
            out = self.centre.new_empty(*features.shape[:-1], len(self.matrix))
        out[..., : int(self.bias)] = 1
        out[..., int(self.bias) : len(self.matrix)].copy_(features).sub_(self.centre)
        return out

    def coordinates(self, features: Tensor) -> Tensor:
        """Rows of features in the whitened coordinates."""
        return self.centred(features) @ self.matrix

    def of_differences(self, differences: Tensor) -> Tensor:
        """Differences of features, or covariances with them, in the whitened coordinates."""
        return differences @ self.matrix[int(self.bias) :]

    def to_head(self) -> Tensor:
        """The matrix A for which theta A' is the head's (bias, weight)."""
        matrix = self.matrix.clone()
        if self.bias:
            matrix[0] -= self.centre @ matrix[1:]
        return matrix


def whitened_basis(
    mean: Tensor, covariance: Tensor, keep: Tensor, bias: bool, precision: float
) -> Basis:
    """Whiten the features marked in `keep`. The matrix is square, with zero columns to spare.

    Directions no larger than the rounding error of the model's dtype (`precision`, its
    epsilon) are dropped: fitting them would give huge weights that the dtype cannot hold.
    """
    second_moment = covariance + torch.outer(mean, mean)
    matrix = whitening(
        covariance if bias else second_moment,
        keep=keep,
        noise=(precision / 2) ** 2 * second_moment.diagonal(),
        floor=1e-12,
    )
    if not bias:
        return Basis(torch.zeros_like(mean), matrix, bias)
    return Basis(mean, torch.block_diag(matrix.new_ones(1, 1), matrix), bias)
