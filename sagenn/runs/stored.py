"""The files of a finished run. docs/formats.md describes them."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import nn

from sagenn.adapters.formula import Formula
from sagenn.adapters.hazards import Hazards
from sagenn.estimators.intervals import Uncertainty
from sagenn.files.tensors import load_tensors, save_tensors
from sagenn.files.versions import require_known_version
from sagenn.fitting import storage
from sagenn.rows.roles import Roles
from sagenn.runs import folder as names
from sagenn.runs.encoding import Encoding
from sagenn.runs.trained import Trained, TrainedNetwork, TrainedPredictions, TrainedSurvival
from sagenn.summaries.public import Summaries, table_of
from sagenn.tables.table import Table, cells_of
from sagenn.training.settings import build_network

FORMAT_VERSION = 3
_KIND = "sagenn model"


@dataclass(frozen=True)
class StoredRun:
    """A finished run: the adapted model and what it was made from.

    Attributes:
        uncertainty: That of the hybrid's head in a network. Formats before 3 did not keep it.
    """

    trained: Trained
    model: nn.Module | Formula | Hazards
    table: Summaries
    method: str
    gamma: float | None
    uncertainty: Uncertainty | None = None


def write_model(
    folder: Path,
    model: dict[str, Any],
    roles: Roles,
    summaries: Summaries,
    method: str,
    gamma: float | None,
) -> None:
    """Write the adapted model and the table."""
    table = table_of(summaries)
    stored = {
        "n": float(table.n),
        "groups": table.groups,
        "variables": table.variables,
        "cells": [torch.tensor(part) for part in (table.counts, table.means, table.cells[..., 1])],
        "quartiles": torch.tensor(table.cells[..., 2:]),
        "n_from": table.n_from,
    }
    contents = model | {"roles": asdict(roles), "method": method, "gamma": gamma, "table": stored}
    save_tensors(folder / names.MODEL, _KIND, FORMAT_VERSION, contents)
    summaries.write(folder / names.TABLE)


def read_run(folder: Path) -> StoredRun:
    """Open a finished run."""
    if not (folder / names.RESULTS).is_file():
        state = (
            "is unfinished; repeat its command"
            if (folder / names.WORK).is_dir()
            else "is not a run's folder"
        )
        raise ValueError(f"{folder} {state}. A finished run has a {names.RESULTS}.")
    try:
        version = json.loads((folder / names.RESULTS).read_text("utf-8"))["format_version"]
    except (ValueError, KeyError, TypeError):
        version = None
    require_known_version(folder / names.RESULTS, version, FORMAT_VERSION)
    stored: dict[str, Any] = load_tensors(folder / names.MODEL, _KIND, FORMAT_VERSION)
    trained, model = _models(stored, folder / names.ADAPTER)
    table = Summaries(_table(stored["table"]))
    uncertainty = storage.restored(Uncertainty, stored.get("uncertainty"), torch.device("cpu"))
    return StoredRun(trained, model, table, stored["method"], stored["gamma"], uncertainty)


def _models(stored: dict[str, Any], adapter: Path) -> tuple[Trained, nn.Module | Formula | Hazards]:
    roles = Roles(**stored["roles"])
    if "hazards" in stored:
        source = storage.load_survival(adapter)
        return TrainedSurvival(roles, source), Hazards.restored(stored["hazards"])
    if "formula" in stored:
        predictor = storage.load_predictor(adapter)
        return TrainedPredictions(roles, predictor), Formula.restored(stored["formula"])
    model = build_network(stored["widths"])
    model.load_state_dict(stored["state_dict"], assign=True)
    network = storage.load_network(adapter, model)
    return TrainedNetwork(roles, Encoding(**stored["encoding"]), network), model


def _table(stored: dict[str, Any]) -> Table:
    counts, means, sds = (np.asarray(part) for part in stored["cells"])
    cells = cells_of(means, sds, np.asarray(stored["quartiles"]) if "quartiles" in stored else None)
    return Table(
        stored["n"], stored["groups"], stored["variables"], counts, cells, stored["n_from"]
    )
