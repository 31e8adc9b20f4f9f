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
        offsets: (rows, outputs) a fixed part of the outputs, or None.
    """

    features: Tensor
    outcomes: Tensor
    covariates: Tensor
    members: Tensor
    weights: Tensor | None
    offsets: Tensor | None = None

    def __len__(self) -> int:
        return len(self.features)

    def __getitem__(self, rows: slice | Tensor) -> "Block":
        parts = (None if part is None else part[rows] for part in vars(self).values())
        return Block(*parts)  # type: ignore[arg-type]

    def split(self, rows: int) -> list["Block"]:
        """Views of at most `rows` rows each."""
        return [self[start : start + rows] for start in range(0, len(self), rows)]

    def values(self) -> Tensor:
        """The variables that tables report: outcomes, then covariates, in float64."""
        return torch.cat([self.outcomes, self.covariates], dim=1)

    def with_offsets(self, outputs: Tensor) -> Tensor:
        """Add the fixed part to the outputs that the features give."""
        return outputs if self.offsets is None else outputs + self.offsets

    def weighted(self, values: Tensor) -> Tensor:
        """Multiply each row of `values` by its weight."""
        if self.weights is None:
            return values
        return values * self.weights.reshape(-1, *[1] * (values.ndim - 1))
