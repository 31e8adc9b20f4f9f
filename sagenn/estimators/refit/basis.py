"""Whitened coordinates for the head's inputs, and the way back to its own."""

from dataclasses import dataclass

import torch
from torch import Tensor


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

    def of_coordinates(self) -> "Basis":
        """The basis for features that are already these coordinates, less the constant."""
        identity = torch.eye(self.matrix.shape[1]).to(self.matrix)
        return Basis(identity.new_zeros(len(identity) - self.bias), identity, self.bias)

    def to_head(self) -> Tensor:
        """The matrix A for which theta A' is the head's (bias, weight)."""
        matrix = self.matrix.clone()
        if self.bias:
            matrix[0] -= self.centre @ matrix[1:]
        return matrix

    def with_features(self) -> Tensor:
        """(p, q - bias) the features' covariance with the coordinates, if those leave none out.

        It is the inverse of the whitening.
        """
        slopes = self.matrix[int(self.bias) :, int(self.bias) :]
        lengths = slopes.norm(dim=1, keepdim=True).clamp(min=1e-300)
        return torch.linalg.pinv(slopes / lengths).T / lengths * (lengths > 1e-300)

    def of_head(self, values: Tensor) -> Tensor:
        """For such a basis with a bias, a head's theta from its bias and weights."""
        at_centre = values[:, :1] + values[:, 1:] @ self.centre[:, None]
        return torch.cat([at_centre, values[:, 1:] @ self.with_features()], dim=1)

    def loadings(self, features: list[bool] | slice) -> Tensor:
        """For such a basis, `Features.loadings` of a head on some of the features."""
        standardised = torch.nn.functional.normalize(self.with_features()[features], dim=1)
        root = torch.linalg.qr(standardised, mode="r").R.T
        return root / root.norm().clamp(min=1e-300)
