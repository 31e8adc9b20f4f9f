"""The file format of a saved adapter. docs/formats.md describes it."""

from dataclasses import fields, replace
from os import PathLike
from typing import Any

import torch
from torch import Tensor, nn

from sagenn.estimators.moments.groups import GradientMoments, GroupMoments
from sagenn.estimators.moments.third_pass import PredictionMoments
from sagenn.estimators.refit.basis import Basis
from sagenn.estimators.source import Source, TrainedHead, Twin
from sagenn.files.tensors import load_tensors, save_tensors
from sagenn.fitting.passes import Fitted
from sagenn.head.copies import encoder_fingerprint
from sagenn.head.ending import Ending
from sagenn.head.features import Head
from sagenn.head.layer import layers_of
from sagenn.remarks import Remarks
from sagenn.rows.schema import Schema

KIND = "sagenn adapter"
FORMAT_VERSION = 3

# The file's keys for each class, in the order of its fields. Renaming a field changes no file. To
# change the keys, raise the version and migrate older contents in `restore`.
_KEYS: dict[type, tuple[str, ...]] = {
    Fitted: ("loss", "head", "schema", "source", "remarks", "quantiles", "twin"),
    Head: ("name", "cast_integers", "columns", "ending", "whole_batches"),
    Ending: ("position", "last", "scale", "has_offset"),
    Twin: ("source", "constant", "shift"),
    Schema: ("groups", "empty_groups", "covering", "outcomes", "covariates", "variances"),
    Remarks: ("notes", "doubts"),
    Source: (
        *("basis", "theta", "hessian", "ridge", "groups", "gradients", "predictions"),
        *("loadings", "trained", "keeps_rest", "gradient"),
    ),
    Basis: ("centre", "matrix", "bias"),
    GroupMoments: (
        *("rows", "shares", "centres", "term_means", "products"),
        *("mean", "covariance", "low", "high"),
    ),
    GradientMoments: ("with_groups", "with_variables", "variance"),
    PredictionMoments: ("group_coordinates", "with_variables", "curvature"),
    TrainedHead: ("values", "theta", "excess", "constant_excess"),
}
# The keys under which one of those classes stands.
_PARTS: dict[str, type] = {
    "head": Head,
    "ending": Ending,
    "twin": Twin,
    "schema": Schema,
    "source": Source,
    "remarks": Remarks,
    "basis": Basis,
    "groups": GroupMoments,
    "gradients": GradientMoments,
    "predictions": PredictionMoments,
    "trained": TrainedHead,
}


def save_adapter(path: str | PathLike[str], model: nn.Module, fitted: Fitted) -> None:
    """Write `fitted` with a fingerprint of the encoder that it belongs to."""
    save_fitted(path, KIND, fitted, {"encoder": encoder_fingerprint(model, fitted.head.name)})


def save_fitted(path: str | PathLike[str], kind: str, fitted: Fitted, more: dict[str, Any]) -> None:
    """Write `fitted` beside other contents."""
    save_tensors(path, kind, FORMAT_VERSION, more | _plain(fitted))


def load_adapter(path: str | PathLike[str], model: nn.Module) -> Fitted:
    """Read a saved adapter onto the device of `model`, which must have the same encoder."""
    contents = load_tensors(path, KIND, FORMAT_VERSION)
    name = contents["head"]["name"]
    layer = layers_of(model).get(name)
    if layer is None or encoder_fingerprint(model, name) != contents["encoder"]:
        raise ValueError(
            f"{path} was fitted with a different encoder: this model's layers or weights are not "
            "the same. Load the weights that it was fitted with, or fit a new adapter."
        )
    return restore(contents, layer.sums_device)


def restore(contents: dict[str, Any], device: torch.device) -> Fitted:
    """A file's contents, of any version, as a `Fitted`."""
    if "trained" not in contents["source"]:
        contents["source"] = _from_version_1(contents["source"])
    for holder in filter(None, [contents, contents.get("twin")]):
        holder["source"] = {"gradient": None} | holder["source"]
    contents["head"] = {"ending": None, "whole_batches": False} | contents["head"]
    fitted: Fitted = _restored(Fitted, {"twin": None} | contents | {"quantiles": None}, device)
    return replace(fitted, quantiles=contents.get("quantiles"))  # They stay on the CPU.


def _from_version_1(source: dict[str, Any]) -> dict[str, Any]:
    """Version 1 kept no trained head. Its bases are whole, so they give the features' spread."""
    basis = Basis(*(source["basis"][key] for key in _KEYS[Basis]))
    # The curvature had rows and columns of zeros for the outcomes.
    predictions, outputs = source["predictions"], len(source["theta"])
    predictions = predictions | {"curvature": predictions["curvature"][:, outputs:, outputs:]}
    added = {"loadings": basis.loadings(slice(None)), "trained": None, "keeps_rest": False}
    return source | added | {"predictions": predictions}


def _plain(value: Any) -> Any:
    if keys := _KEYS.get(type(value)):
        parts = (getattr(value, field.name) for field in fields(value) if field.init)
        return dict(zip(keys, map(_plain, parts), strict=True))
    # A view would take the whole of its storage into the file.
    return value.cpu().contiguous().clone() if isinstance(value, Tensor) else value


def _restored(kind: type | None, value: Any, device: torch.device) -> Any:
    if kind is not None and isinstance(value, dict):
        return kind(*(_restored(_PARTS.get(key), value[key], device) for key in _KEYS[kind]))
    return value.to(device) if isinstance(value, Tensor) else value
