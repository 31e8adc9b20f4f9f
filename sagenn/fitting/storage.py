"""The file format of a saved adapter. docs/formats.md describes it."""

from dataclasses import fields, replace
from os import PathLike
from typing import Any

import torch
from torch import Tensor, nn

from sagenn.estimators.intercepts import Intercepts
from sagenn.estimators.intervals import GroupErrors, Scatter, Uncertainty
from sagenn.estimators.moments.groups import GradientMoments, GroupMoments
from sagenn.estimators.moments.third_pass import PredictionMoments
from sagenn.estimators.refit.basis import Basis
from sagenn.estimators.source import Source, TrainedHead, Twin
from sagenn.estimators.survival.baseline import Baseline
from sagenn.files.tensors import load_tensors, save_tensors
from sagenn.fitting.network import Network
from sagenn.fitting.passes import Fitted
from sagenn.fitting.predictions import Predictor
from sagenn.fitting.survival import SurvivalSource
from sagenn.head.copies import copy_model, encoder_fingerprint
from sagenn.head.ending import Ending
from sagenn.head.features import Head
from sagenn.head.layer import layers_of
from sagenn.head.scale import Scale
from sagenn.head.terms import Terms
from sagenn.remarks import Remarks
from sagenn.rows.schema import Schema
from sagenn.summaries.exposure import Exposure

_NETWORK, _PREDICTOR = "sagenn adapter", "sagenn prediction adapter"
_SURVIVAL = "sagenn survival adapter"
FORMAT_VERSION = 3

# The file's keys for each class, in the order of its fields. Renaming a field changes no file. To
# change the keys, raise the version and migrate older contents in `restore`.
_KEYS: dict[type, tuple[str, ...]] = {
    Fitted: ("loss", "schema", "source", "remarks", "quantiles", "twin"),
    Head: ("name", "cast_integers", "columns", "ending", "whole_batches"),
    Ending: ("position", "last", "scale", "has_offset"),
    Scale: ("loss", "outputs", "margin", "names"),
    Terms: ("groups", "covariates", "bounds", "mean", "covariance", "grouping"),
    Intercepts: ("by_group", "shares", "typical"),
    Uncertainty: ("covariance", "scatter", "skew", "by_group"),
    Scatter: ("linear", "quadratic"),
    GroupErrors: ("of_head", "of_groups", "alone", "shares"),
    Exposure: ("name", "unit", "means", "ratios", "ends_with_event"),
    SurvivalSource: (
        *("predictor", "event", "time", "unit", "slope", "slope_variance"),
        *("own_baseline", "baseline", "slices"),
    ),
    Baseline: ("times", "hazard", "events", "followed"),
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
    "ending": Ending,
    "twin": Twin,
    "baseline": Baseline,
    "own_baseline": Baseline,
    "scatter": Scatter,
    "by_group": GroupErrors,
    "schema": Schema,
    "source": Source,
    "remarks": Remarks,
    "basis": Basis,
    "groups": GroupMoments,
    "gradients": GradientMoments,
    "predictions": PredictionMoments,
    "trained": TrainedHead,
}


def save_network(path: str | PathLike[str], network: Network) -> None:
    """Write the fitted source with a fingerprint of the encoder that it belongs to."""
    contents = {"encoder": encoder_fingerprint(network.model, network.head.name)}
    contents |= {"head": plain(network.head)} | plain(network.fitted)
    save_tensors(path, _NETWORK, FORMAT_VERSION, contents)


def load_network(path: str | PathLike[str], model: nn.Module) -> Network:
    """Read a saved adapter onto the device of `model`, which must have the same encoder."""
    contents = load_tensors(path, _NETWORK, FORMAT_VERSION)
    cpu, added = torch.device("cpu"), {"ending": None, "whole_batches": False}
    head: Head = restored(Head, added | contents["head"], cpu)
    layer = layers_of(model).get(head.name)
    if layer is None or encoder_fingerprint(model, head.name) != contents["encoder"]:
        raise ValueError(
            f"{path} was fitted with a different encoder: this model's layers or weights are not "
            "the same. Load the weights that it was fitted with, or fit a new adapter."
        )
    return Network(copy_model(model), head, restore(contents, layer.sums_device))


def save_predictor(path: str | PathLike[str], predictor: Predictor) -> None:
    """Write a fitted source of predictions."""
    save_tensors(path, _PREDICTOR, FORMAT_VERSION, _of_predictor(predictor))


def load_predictor(path: str | PathLike[str]) -> Predictor:
    """Read one."""
    return _as_predictor(load_tensors(path, _PREDICTOR, FORMAT_VERSION))


def save_survival(path: str | PathLike[str], source: SurvivalSource) -> None:
    """Write a fitted source of log hazards."""
    contents = plain(source) | {"predictor": _of_predictor(source.predictor)}
    save_tensors(path, _SURVIVAL, FORMAT_VERSION, contents)


def load_survival(path: str | PathLike[str]) -> SurvivalSource:
    """Read one."""
    contents = load_tensors(path, _SURVIVAL, FORMAT_VERSION)
    contents["predictor"] = _as_predictor(contents["predictor"])
    return restored(SurvivalSource, contents, torch.device("cpu"))


def _of_predictor(predictor: Predictor) -> dict[str, Any]:
    parts = {"scale": predictor.scale, "features": predictor.terms, "exposure": predictor.exposure}
    return {key: plain(part) for key, part in parts.items()} | plain(predictor.fitted)


def _as_predictor(contents: dict[str, Any]) -> Predictor:
    cpu = torch.device("cpu")
    scale = Scale(**contents["scale"])
    terms = Terms(**contents["features"])
    exposure = restored(Exposure, contents.get("exposure"), cpu)
    return Predictor(scale, terms, restore(contents, cpu), exposure)


def restore(contents: dict[str, Any], device: torch.device) -> Fitted:
    """A file's contents, of any version, as a `Fitted`."""
    if "trained" not in contents["source"]:
        contents["source"] = _from_version_1(contents["source"])
    for holder in filter(None, [contents, contents.get("twin")]):
        holder["source"] = {"gradient": None} | holder["source"]
    fitted: Fitted = restored(Fitted, {"twin": None} | contents | {"quantiles": None}, device)
    return replace(fitted, quantiles=contents.get("quantiles"))  # They stay on the CPU.


def _from_version_1(source: dict[str, Any]) -> dict[str, Any]:
    """Version 1 kept no trained head. Its bases are whole, so they give the features' spread."""
    basis = Basis(*(source["basis"][key] for key in _KEYS[Basis]))
    # The curvature had rows and columns of zeros for the outcomes.
    predictions, outputs = source["predictions"], len(source["theta"])
    predictions = predictions | {"curvature": predictions["curvature"][:, outputs:, outputs:]}
    added = {"loadings": basis.loadings(slice(None)), "trained": None, "keeps_rest": False}
    return source | added | {"predictions": predictions}


def plain(value: Any) -> Any:
    """Dicts in place of the classes above, with tensors on the CPU."""
    if keys := _KEYS.get(type(value)):
        parts = (getattr(value, field.name) for field in fields(value) if field.init)
        return dict(zip(keys, map(plain, parts), strict=True))
    # A view would take the whole of its storage into the file.
    return value.cpu().contiguous().clone() if isinstance(value, Tensor) else value


def restored(kind: type | None, value: Any, device: torch.device) -> Any:
    """The way back."""
    if kind is not None and isinstance(value, dict):
        return kind(*(restored(_PARTS.get(key), value[key], device) for key in _KEYS[kind]))
    return value.to(device) if isinstance(value, Tensor) else value
