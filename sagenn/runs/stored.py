"""The files of a finished run. docs/formats.md describes them."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from sagenn.adapter import SummaryAdapter
from sagenn.files.tensors import load_tensors, save_tensors
from sagenn.files.versions import require_known_version
from sagenn.frames.roles import Roles
from sagenn.runs import folder as names
from sagenn.runs.encoding import Encoding
from sagenn.summaries.public import Summaries, table_of
from sagenn.tables.table import Table, cells_of
from sagenn.training.settings import build_network

FORMAT_VERSION = 3
_KIND = "sagenn model"


@dataclass(frozen=True)
class Trained:
    """The source's side of a run, which any number of tables can be adapted from."""

    roles: Roles
    encoding: Encoding
    adapter: SummaryAdapter

    @property
    def columns(self) -> list[str] | None:
        """For a run on predictions, what the model's later inputs are, as a `Problem` takes it."""
        if not self.roles.predictions:
            return None
        encoding = self.encoding
        labels = [
            level if self.roles.groups == (name,) else name
            for name, levels in encoding.levels.items()
            for level in levels
        ]
        return [*encoding.scales, *encoding.flagged, *labels]

    def usual_method(self, gamma: float | None) -> str:
        """The method to save where the user names none."""
        return "hybrid" if self.roles.predictions and gamma is None else "sage"


@dataclass(frozen=True)
class StoredRun:
    """A finished run: the adapted model and what it was made from.

    Attributes:
        covariance: That of the hybrid's head. Formats before 3 did not keep it.
    """

    trained: Trained
    model: nn.Module
    table: Summaries
    method: str
    gamma: float | None
    covariance: Tensor | None

    def write(self, folder: Path) -> None:
        """Write the model, the adapter and the table."""
        linears = [m for m in self.model.modules() if isinstance(m, nn.Linear)]
        table = table_of(self.table)
        contents = {
            "widths": [linears[0].in_features, *(linear.out_features for linear in linears)],
            "state_dict": {name: value.cpu() for name, value in self.model.state_dict().items()},
            "roles": asdict(self.trained.roles),
            "encoding": asdict(self.trained.encoding),
            "method": self.method,
            "gamma": self.gamma,
            "covariance": None if self.covariance is None else self.covariance.cpu().clone(),
            "table": {
                "n": float(table.n),
                "groups": table.groups,
                "variables": table.variables,
                "cells": [
                    torch.tensor(part) for part in (table.counts, table.means, table.cells[..., 1])
                ],
                "quartiles": torch.tensor(table.cells[..., 2:]),
                "n_from": table.n_from,
            },
        }
        save_tensors(folder / names.MODEL, _KIND, FORMAT_VERSION, contents)
        self.trained.adapter.save(folder / names.ADAPTER)
        self.table.write(folder / names.TABLE)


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
    model = build_network(stored["widths"])
    model.load_state_dict(stored["state_dict"], assign=True)
    adapter = SummaryAdapter.load(folder / names.ADAPTER, model)
    table = stored["table"]
    counts, means, sds = (np.asarray(part) for part in table["cells"])
    cells = cells_of(means, sds, np.asarray(table["quartiles"]) if "quartiles" in table else None)
    return StoredRun(
        Trained(Roles(**stored["roles"]), Encoding(**stored["encoding"]), adapter),
        model,
        Summaries(
            Table(table["n"], table["groups"], table["variables"], counts, cells, table["n_from"])
        ),
        stored["method"],
        stored["gamma"],
        stored.get("covariance"),
    )
