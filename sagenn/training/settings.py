"""The options in configs/model and configs/trainer."""

import math
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from torch import nn

from sagenn.fitting.width import check_max_features
from sagenn.text import choose

_PRECISIONS = ("32-true", "bf16-mixed", "16-mixed", "64-true")


@dataclass
class ModelSettings:
    """A multilayer perceptron, or a linear model if it has no hidden layers."""

    hidden: list[int]
    learning_rate: float = 0.003
    weight_decay: float = 0.01
    min_active: float = 0.01
    # Left out of the repr, which identifies checkpoints: training does not depend on it.
    max_features: Any = field(default="auto", repr=False)

    def __post_init__(self) -> None:
        check_max_features(self.max_features)
        if (
            min(self.hidden, default=1) < 1
            or not 0 < self.learning_rate < math.inf
            or not self.weight_decay >= 0
        ):
            raise ValueError(
                "model.hidden and model.learning_rate must be positive, and model.weight_decay "
                "must not be negative."
            )


@dataclass
class TrainerSettings:
    """Where and for how long to train."""

    accelerator: str
    devices: int
    num_nodes: int
    precision: str
    max_epochs: int
    patience: int
    batch_size: int
    validation_share: float

    def __post_init__(self) -> None:
        self.accelerator = choose(
            self.accelerator, ("auto", "cpu", "gpu", "cuda", "mps"), "accelerator"
        )
        self.precision = choose(
            {"32": "32-true"}.get(self.precision, self.precision), _PRECISIONS, "precision"
        )
        for name in ("num_nodes", "max_epochs", "patience", "batch_size"):
            if getattr(self, name) < 1:
                raise ValueError(f"trainer.{name} is {getattr(self, name)}; it must be at least 1.")
        if self.devices < 1 and self.devices != -1:
            raise ValueError("trainer.devices must be a positive number, or -1 for all.")
        if not 0 < self.validation_share < 1:
            raise ValueError("trainer.validation_share must lie between 0 and 1.")


def build_network(widths: list[int]) -> nn.Module:
    """ReLU layers between the given widths, from plain torch modules only.

    >>> build_network([3, 1])
    Linear(in_features=3, out_features=1, bias=True)
    """
    layers: list[nn.Module] = []
    for before, after in pairwise(widths):
        layers += [nn.Linear(before, after), nn.ReLU()]
    return layers[0] if len(layers) == 2 else nn.Sequential(*layers[:-1])
