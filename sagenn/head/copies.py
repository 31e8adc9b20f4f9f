"""Copies of the user's model. sagenn runs and edits copies only, never the original."""

import copy
import hashlib

import torch
from torch import Tensor, nn


def unwrap(model: nn.Module) -> nn.Module:
    """The model inside any `torch.compile`, DataParallel and DistributedDataParallel wrappers."""
    while True:
        if isinstance(model, torch.jit.ScriptModule):
            raise ValueError("A TorchScript model hides its layers. Pass the original nn.Module.")
        if isinstance(model, nn.DataParallel | nn.parallel.DistributedDataParallel):
            model = model.module
        elif (inner := model._modules.get("_orig_mod")) is not None:
            model = inner
        else:
            return model


def copy_model(model: nn.Module) -> nn.Module:
    """A deep copy with the same class, devices, dtypes and modes."""
    # deepcopy refuses tensors that carry a graph, such as an activation saved in forward.
    memo = {
        id(value): value.detach().clone()
        for module in model.modules()
        for value in vars(module).values()
        if isinstance(value, Tensor) and not value.is_leaf
    }
    try:
        with torch.inference_mode(False):
            duplicate = copy.deepcopy(model, memo)
    except (TypeError, RuntimeError) as error:
        raise ValueError(
            f"sagenn works on a copy of the model, and copy.deepcopy failed: {error}. Remove "
            "attributes such as open files or locks, or give the model a __getstate__."
        ) from error
    for module in duplicate.modules():
        # After `model.forward = torch.compile(model.forward)` the copy would call the original.
        compiled = hasattr(vars(module).get("forward"), "_torchdynamo_orig_callable")
        if compiled and "_orig_mod" not in module._modules:
            del module.forward
    return duplicate


def with_head(model: nn.Module, head: str, values: Tensor) -> nn.Module:
    """A copy of `model` whose head holds `values`: one row per output, the bias first."""
    duplicate = copy_model(model)
    write_head(duplicate, head, values)
    return duplicate


def write_head(model: nn.Module, head: str, values: Tensor) -> None:
    """Set the head in place."""
    linear = linear_at(model, head)
    rounded = values.to(linear.weight.dtype)
    if not rounded.isfinite().all():
        raise ValueError(
            f"The head's new values (up to {values.abs().max():.3g}) do not fit in "
            f"{linear.weight.dtype}. Check the table's units, or use a float32 model."
        )
    with torch.no_grad():
        linear.weight.copy_(rounded[:, -linear.in_features :])
        if linear.bias is not None:
            linear.bias.copy_(rounded[:, 0])


def read_head(linear: nn.Linear) -> Tensor:
    """The head's values: one row per output, the bias first."""
    parts = [linear.weight] if linear.bias is None else [linear.bias[:, None], linear.weight]
    return torch.cat(parts, dim=1).detach()


def linear_at(model: nn.Module, name: str) -> nn.Linear:
    """The `nn.Linear` with this dotted name."""
    module = model.get_submodule(name)
    assert isinstance(module, nn.Linear)
    return module


def encoder_fingerprint(model: nn.Module, head: str) -> str:
    """A hash of the model apart from the head's values. Device and float64 casts keep it."""
    linear = linear_at(model, head)
    digest = hashlib.sha256(f"{list(read_head(linear).shape)}".encode())
    for module in model.modules():
        if type(module).__module__.startswith("torch.nn.") and not list(module.children()):
            digest.update(type(module).__name__.encode())
    own = {id(parameter) for parameter in linear.parameters()}
    for value in model.state_dict(keep_vars=True).values():
        if isinstance(value, Tensor) and id(value) not in own:
            digest.update(value.detach().cpu().float().numpy().astype("<f4").tobytes())
    return digest.hexdigest()
