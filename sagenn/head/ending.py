"""What a model does between its head and its output, where that is affine.

On the link scale, such an output is `scale * (an average of the head's outputs) + offset`. The
average may pick one token or pool many, and the offset may differ from row to row. So the model
acts as a plain head on the same average of the features, with the offset as one more feature for
each output, whose weight is fixed at one. Running it with the head's output set to zero gives the
offset, and the gradient there gives the average's weights.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, fields, is_dataclass
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn

from sagenn.head.inputs import Inputs
from sagenn.head.layer import Layer

_Map = Callable[[Tensor], Tensor]
# What may come last, with the loss whose link it undoes and the way back to that link's scale.
LAST: dict[str, tuple[str | None, _Map, _Map]] = {
    "": (None, torch.clone, torch.clone),
    "sigmoid": ("logistic", torch.sigmoid, torch.logit),
    "softmax": ("softmax", partial(torch.softmax, dim=-1), torch.log),
    "log_softmax": ("softmax", partial(torch.log_softmax, dim=-1), torch.clone),
    "exp": ("poisson", torch.exp, torch.log),
}
_SUMS = {"AddBackward", "SubBackward", "RsubBackward", "AddcmulBackward", "CopySlices"}
_PRODUCTS = {"MulBackward", "DivBackward"}


@dataclass(frozen=True)
class Ending:
    """How the output follows from the head.

    Attributes:
        position: The output's place among the tensors that the model returns.
        last: A key of `LAST`.
        scale: Each output's factor.
        has_offset: Whether anything is added.
    """

    position: int
    last: str
    scale: tuple[float, ...]
    has_offset: bool


@dataclass(frozen=True)
class Opened:
    """A forward pass in which the head's output was zero, with the graph from there on."""

    layer: Layer
    features: Tensor
    zeros: Tensor
    returned: list[Tensor]

    @torch.enable_grad()
    def offsets(self, position: int, last: str) -> Tensor:
        """(rows, outputs) one of the returned tensors, on the link scale."""
        values = self.returned[position].reshape(-1, self.layer.outputs)
        return LAST[last][2](values.to(torch.promote_types(values.dtype, torch.float32)))

    @torch.enable_grad()
    def shares(self, offsets: Tensor, output: int, last: str) -> tuple[Tensor, Tensor]:
        """Each feature vector's weight in an output, and the row that it belongs to."""
        # After a softmax only differences between outputs are known.
        picked = (
            offsets[:, output] - offsets[:, output - 1] if "softmax" in last else offsets[:, output]
        )

        def gradient(rows: Tensor) -> Tensor:
            (found,) = torch.autograd.grad(picked, self.zeros, rows.to(picked), retain_graph=True)
            return self.layer.vectors(found)[:, output]

        weights = gradient(torch.ones_like(picked))
        numbers = torch.arange(len(picked), device=picked.device)
        # A row's number is read bit by bit, which is exact in any precision.
        rows = torch.zeros_like(weights, dtype=torch.long)
        for bit in range((len(picked) - 1).bit_length()):
            rows += (gradient(numbers >> bit & 1).abs() > weights.abs() / 2) << bit
        return weights.to(offsets.dtype), rows.clamp(max=len(picked) - 1)

    def steps(self, position: int) -> tuple[bool, bool]:
        """Whether anything is added on the way to an output, and whether anything multiplies."""
        names, seen, nodes = set(), set(), [self.returned[position].grad_fn]
        while nodes:
            if (node := nodes.pop()) is not None and node not in seen:
                seen.add(node)
                names.add(node.name().rpartition("::")[2].rstrip("0123456789"))
                nodes += [following for following, _ in node.next_functions]
        return bool(names & _SUMS), bool(names & _PRODUCTS)


def open_head(model: nn.Module, layer: Layer, inputs: Inputs, cast: bool) -> Opened:
    """Run the model. Only what follows the head is recorded for gradients."""
    seen: list[tuple[Tensor, Tensor]] = []

    def replace(_: nn.Module, args: Any, kwargs: Any, output: Tensor) -> Tensor:
        torch.set_grad_enabled(True)
        seen.append((layer_input(args, kwargs).detach(), torch.zeros_like(output).requires_grad_()))
        return seen[-1][1].clone()

    with (
        torch.inference_mode(False),
        torch.no_grad(),
        layer.module.register_forward_hook(replace, with_kwargs=True),
    ):
        returned = list(tensors_in(inputs.feed(model, cast)))
    return Opened(layer, layer.vectors(seen[-1][0]), seen[-1][1], returned)


def averaged(vectors: Tensor, weights: Tensor, rows: Tensor, count: int) -> Tensor:
    """Each row's weighted sum of its vectors. One of weight zero, such as padding, may be NaN."""
    terms = (vectors * weights[:, None]).where(weights[:, None] != 0, 0)
    return terms.new_zeros(count, terms.shape[1]).index_add_(0, rows, terms)


def ending_features(opened: Opened, ending: Ending) -> Tensor:
    """(rows, p) the averaged features, and then the offsets if there are any."""
    offsets = opened.offsets(ending.position, ending.last)
    weights, rows = opened.shares(offsets, 0, ending.last)
    weights, offsets = weights / ending.scale[0], offsets.detach()
    totals = weights.new_zeros(len(offsets)).index_add_(0, rows, weights)
    if ((totals - 1).abs() > max(1e-3, 4 * torch.finfo(opened.zeros.dtype).eps)).any():
        raise ValueError(
            "The head's output is scaled differently from row to row, or a row is empty. Give the "
            "model's predictions to sagenn.PredictionAdapter."
        )
    features = averaged(opened.features, weights, rows, len(offsets))
    return torch.cat([features, offsets], dim=1) if ending.has_offset else features


def layer_input(args: tuple[Any, ...], kwargs: dict[str, Any]) -> Tensor:
    """The input of a call to a layer, however it was passed."""
    value: Tensor = args[0] if args else next(iter(kwargs.values()))
    return value


def tensors_in(value: Any) -> Iterator[Tensor]:
    """The tensors in what a model returns. Any that is called `logits` comes first."""
    logits = logits_in(value)
    if isinstance(value, Tensor):
        yield value
    elif logits is not None:
        yield from tensors_in(logits)
    if isinstance(value, Mapping | tuple | list):
        parts = list(value.values() if isinstance(value, Mapping) else value)
    else:
        parts = (
            [getattr(value, field.name) for field in fields(value)] if is_dataclass(value) else []
        )
    for part in parts:
        yield from () if part is logits else tensors_in(part)


def logits_in(value: Any) -> Any:
    """What a model's output calls `logits`, or None."""
    return value.get("logits") if isinstance(value, Mapping) else getattr(value, "logits", None)
