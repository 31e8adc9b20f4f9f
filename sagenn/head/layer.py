"""The kinds of layer that can be a head. To add one, add it here."""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn

_CONVOLUTIONS = nn.Conv1d | nn.Conv2d | nn.Conv3d


@dataclass(frozen=True)
class Layer:
    """An `nn.Linear` or a 1 x 1 convolution, seen as a linear map of feature vectors."""

    module: Any

    @property
    def inputs(self) -> int:
        """The length of a feature vector."""
        return self.module.weight.shape[1]

    @property
    def outputs(self) -> int:
        """The number of outputs."""
        return len(self.module.weight)

    @property
    def has_bias(self) -> bool:
        """Whether it has one."""
        return self.module.bias is not None

    @property
    def sums_device(self) -> torch.device:
        """Where its float64 sums live."""
        return sums_device(self.module.weight)

    def vectors(self, values: Tensor) -> Tensor:
        """Its input or output as a matrix, with a row for each row, token or position."""
        if isinstance(self.module, _CONVOLUTIONS):
            values = values.movedim(1, -1)
        return values.reshape(-1, values.shape[-1])

    def read(self) -> Tensor:
        """Its values: one row per output, the bias first."""
        weight = self.module.weight.flatten(1)
        parts = [self.module.bias[:, None], weight] if self.has_bias else [weight]
        return torch.cat(parts, dim=1).detach()

    @torch.no_grad()
    def write(self, values: Tensor) -> None:
        """Set its values in place."""
        weight = self.module.weight
        rounded = values.to(weight.dtype)
        if not rounded.isfinite().all():
            raise ValueError(
                f"The head's new values (up to {values.abs().max():.3g}) do not fit in "
                f"{weight.dtype}. Check the table's units, or use a float32 model."
            )
        weight.copy_(rounded[:, -self.inputs :].reshape(weight.shape))
        if self.has_bias:
            self.module.bias.copy_(rounded[:, 0])


def sums_device(weight: Tensor) -> torch.device:
    """Float64 sums live with the weights, except on MPS, which has no float64."""
    return torch.device("cpu") if weight.device.type == "mps" else weight.device


def is_layer(module: object) -> bool:
    """Whether a module can be a head."""
    if isinstance(module, _CONVOLUTIONS):
        sizes = {*module.kernel_size, *module.stride, module.groups}
        return sizes == {1} and (isinstance(module.padding, str) or not any(module.padding))
    return isinstance(module, nn.Linear)


def layers_of(model: nn.Module) -> dict[str, Layer]:
    """All that can be a head, by their dotted names."""
    return {name: Layer(module) for name, module in model.named_modules() if is_layer(module)}


def layer_at(model: nn.Module, name: str) -> Layer:
    """The layer with this dotted name."""
    return Layer(model.get_submodule(name))
