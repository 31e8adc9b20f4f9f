"""Running a model to read what reaches its head."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn

from sagenn.head.copies import linear_at
from sagenn.head.inputs import Inputs
from sagenn.text import listing


@dataclass(frozen=True)
class Head:
    """Where a model's head is and how to reach it.

    Attributes:
        name: Its dotted name; empty if the model is the head.
        cast_integers: Whether the model needs integer inputs converted to its float type.
        columns: The column names of the DataFrames that it was first given, if any.
    """

    name: str
    cast_integers: bool
    columns: tuple[str, ...]


def sums_device(linear: nn.Linear) -> torch.device:
    """Where the float64 sums live: with the head, except on MPS, which has no float64."""
    device = linear.weight.device
    return torch.device("cpu") if device.type == "mps" else device


@contextmanager
def evaluating(model: nn.Module) -> Iterator[None]:
    """Eval mode, without gradients, autocast or compilation. Restores each module's own mode."""
    modes = [(module, module.training) for module in model.modules()]
    with ExitStack() as stack:
        stack.enter_context(torch.no_grad())
        for device in {parameter.device.type for parameter in model.parameters()}:
            if torch.amp.is_autocast_available(device):
                stack.enter_context(torch.autocast(device, enabled=False))
        if "torch._dynamo" in sys.modules:  # Hooks do not fire inside compiled submodules.
            stack.enter_context(torch.compiler.set_stance("force_eager"))
        try:
            model.eval()
            yield
        finally:
            for module, mode in modes:
                module.training = mode


def linear_input(args: tuple[Any, ...], kwargs: dict[str, Any]) -> Tensor:
    """The input of a call to `nn.Linear`, however it was passed."""
    value: Tensor = args[0] if args else next(iter(kwargs.values()))
    return value


def read_features(model: nn.Module, head: Head, inputs: Inputs) -> Tensor:
    """(rows, p) the head's inputs for one batch. Call it inside `evaluating`."""
    if inputs.columns != head.columns and sorted(inputs.columns) == sorted(head.columns):
        raise ValueError(
            f"The inputs' columns are in another order than before ({listing(head.columns)}). The "
            "model takes them by position, so reorder them."
        )
    linear, seen = linear_at(model, head.name), []
    with linear.register_forward_pre_hook(
        lambda _, args, kwargs: seen.append(linear_input(args, kwargs)), with_kwargs=True
    ):
        inputs.feed(model, head.cast_integers)
    if len(seen) != 1 or seen[0].numel() != len(inputs) * linear.in_features:
        raise ValueError(
            f"The head {head.name!r} must get one feature vector per row, once per call. For a "
            f"batch of {len(inputs)} rows it got {[tuple(value.shape) for value in seen]}."
        )
    return seen[0].reshape(len(inputs), -1).to(sums_device(linear))


def new_features(model: nn.Module, head: Head, inputs: Inputs) -> Iterator[Tensor]:
    """The head's inputs for rows that are not the source's, batch by batch."""
    for batch in inputs.batches():
        try:
            with evaluating(model):
                features = read_features(model, head, batch)
        except (RuntimeError, TypeError) as error:
            raise ValueError(
                f"The model failed on the inputs: {error}. Pass them as for fit."
            ) from error
        yield features
