"""Versioned files of tensors and plain values, which load with `weights_only=True`."""

import hashlib
import warnings
from os import PathLike
from pathlib import Path
from typing import Any

import torch

from sagenn.files.atomic import replacing
from sagenn.files.versions import require_known_version

_READERS = {
    "sagenn adapter": "SummaryAdapter.load",
    "sagenn prediction adapter": "PredictionAdapter.load",
    "sagenn adapted predictions": "AdaptedPredictions.load",
    "sagenn survival adapter": "SurvivalAdapter.load",
    "sagenn adapted survival": "AdaptedSurvival.load",
}


def save_tensors(
    path: str | PathLike[str], kind: str, version: int, contents: dict[str, Any]
) -> None:
    """Write `contents` with its kind, its format version and a checksum."""
    header = {"kind": kind, "format_version": version, "checksum": _checksum(contents)}
    with replacing(path) as temporary, temporary.open("wb") as file:
        torch.save(header | contents, file)


def load_tensors(path: str | PathLike[str], kind: str, newest: int) -> dict[str, Any]:
    """Read what `save_tensors` wrote. Refuses other kinds, newer formats and damage."""
    damaged = f"{path} is damaged or is not a {kind} file. Restore it from a copy or save it again."
    with Path(path).open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            stored = torch.load(file, map_location="cpu", weights_only=True)
        except Exception as error:  # What torch raises depends on where the damage is.
            raise ValueError(damaged) from error
    found = stored.pop("kind", None) if isinstance(stored, dict) else None
    if found != kind:
        reader = _READERS.get(str(found))
        raise ValueError(
            f"{path} is not a {kind} file. Open it with {reader}." if reader else damaged
        )
    require_known_version(path, stored.pop("format_version", None), newest)
    if stored.pop("checksum", None) != _checksum(stored):
        raise ValueError(damaged)
    return stored


def _checksum(value: Any) -> str:
    digest = hashlib.sha256()
    if isinstance(value, torch.Tensor):
        digest.update(f"{value.dtype}{list(value.shape)}".encode())
        # A fresh tensor, since an empty one may have a stride that cannot be viewed as bytes.
        flat = torch.empty(value.numel(), dtype=value.dtype).copy_(value.detach().flatten())
        digest.update(flat.view(torch.uint8).numpy().data)
    elif isinstance(value, dict | list | tuple):
        for part in value.items() if isinstance(value, dict) else value:
            digest.update(_checksum(part).encode())
    else:
        digest.update(ascii(value).encode())
    return digest.hexdigest()
