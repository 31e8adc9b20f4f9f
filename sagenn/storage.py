"""The file format of a saved adapter. docs/formats.md describes it."""

from dataclasses import asdict, fields
from os import PathLike
from typing import Any

import torch
from torch import Tensor, nn

from sagenn.estimators.moments.groups import GradientMoments, GroupMoments
from sagenn.estimators.moments.predictions import PredictionMoments
from sagenn.estimators.refit.basis import Basis
from sagenn.estimators.source import Source
from sagenn.files.tensors import load_tensors, save_tensors
from sagenn.fitting.passes import Fitted
from sagenn.head.copies import encoder_fingerprint
from sagenn.head.features import Head, sums_device
from sagenn.remarks import Remarks
from sagenn.rows.schema import Schema

KIND = "sagenn adapter"
# The field names of the classes below are part of the format. To change one, raise the
# version and migrate older contents in `load_adapter`.
FORMAT_VERSION = 1
_PARTS = {
    "basis": Basis,
    "groups": GroupMoments,
    "gradients": GradientMoments,
    "predictions": PredictionMoments,
}


def save_adapter(path: str | PathLike[str], model: nn.Module, fitted: Fitted) -> None:
    """Write `fitted` with a fingerprint of the encoder that it belongs to."""
    contents = {
        "encoder": encoder_fingerprint(model, fitted.head.name),
        "loss": fitted.loss,
        "head": asdict(fitted.head),
        "schema": asdict(fitted.schema),
        "remarks": asdict(fitted.remarks),
        "source": _plain(fitted.source),
    }
    save_tensors(path, KIND, FORMAT_VERSION, contents)


def load_adapter(path: str | PathLike[str], model: nn.Module) -> Fitted:
    """Read a saved adapter onto the device of `model`, which must have the same encoder."""
    contents = load_tensors(path, KIND, FORMAT_VERSION)
    head = Head(**contents["head"])
    linear = dict(model.named_modules()).get(head.name)
    if not isinstance(linear, nn.Linear) or (
        encoder_fingerprint(model, head.name) != contents["encoder"]
    ):
        raise ValueError(
            f"{path} was fitted with a different encoder: this model's layers or weights are not "
            "the same. Load the weights that it was fitted with, or fit a new adapter."
        )
    state = _on(sums_device(linear), contents["source"])
    source = Source(**state | {name: part(**state[name]) for name, part in _PARTS.items()})
    schema, remarks = Schema(**contents["schema"]), Remarks(**contents["remarks"])
    return Fitted(contents["loss"], head, schema, source, remarks)


def _plain(value: Any) -> Any:
    if isinstance(value, (Source, *_PARTS.values())):
        return {f.name: _plain(getattr(value, f.name)) for f in fields(value) if f.init}  # type: ignore[arg-type]
    # A view would take the whole of its storage into the file.
    return value.cpu().contiguous().clone() if isinstance(value, Tensor) else value


def _on(device: torch.device, value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _on(device, part) for name, part in value.items()}
    return value.to(device) if isinstance(value, Tensor) else value
