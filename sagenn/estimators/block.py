"""The unit in which source rows travel through the passes."""

from dataclasses import dataclass

import torch
from torch import Tensor


@dataclass(frozen=True)
class Block:
    """Some source rows after the encoder.

    Attributes:
        features: (rows, p) the head's inputs, in the model's precision.
        outcomes: (rows, outcomes); for classes, their indicators.
        covariates: (rows, covariates).
        members: On the CPU, a group number per row or a boolean column per group.
        weights: (rows,) positive, or None for equal weights.
    """

    features: Tensor
    outcomes: Tensor
    covariates: Tensor
    members: Tensor
    weights: Tensor | None

    def __len__(self) -> int:
        return len(self.features)

    def __getitem__(self, rows: slice | Tensor) -> "Block":
        return Block(
            self.features[rows],
            self.outcomes[rows],
            self.covariates[rows],
            self.members[rows],
            None if self.weights is None else self.weights[rows],
        )

    def split(self, rows: int) -> list["Block"]:
        """Views of at most `rows` rows each."""
        return [self[start : start + rows] for start in range(0, len(self), rows)]

    def values(self) -> Tensor:
        """The variables that tables report: outcomes, then covariates, in float64."""
        return torch.cat([self.outcomes, self.covariates], dim=1)

    def weighted(self, values: Tensor) -> Tensor:
        """Multiply each row of `values` by its weight."""
        if self.weights is None:
            return values
        return values * self.weights.reshape(-1, *[1] * (values.ndim - 1))
