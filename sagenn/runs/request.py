"""What a run is asked for, and the writing of its answer."""

import json
import math
from dataclasses import dataclass
from typing import Any

import pandas as pd
from omegaconf import OmegaConf

from sagenn import __version__
from sagenn.files.atomic import replacing
from sagenn.rows.roles import Roles
from sagenn.runs import folder as names
from sagenn.runs.folder import Claim
from sagenn.runs.stored import FORMAT_VERSION, write_model
from sagenn.summaries.public import Summaries
from sagenn.tables.reading import Reading
from sagenn.text import figure


@dataclass(frozen=True)
class Request:
    """What a run adapts to and how.

    Attributes:
        unlabelled, unlabelled_file: The target's rows without outcomes, and where they are from.
        notes: Those gathered while reading the files.
    """

    title: str
    table: Summaries
    test: pd.DataFrame | None
    unlabelled: pd.DataFrame | None
    unlabelled_file: str | None
    method: str
    gamma: float | None
    config: dict[str, Any]
    notes: list[str]
    reading: Reading


def publish(
    request: Request,
    claim: Claim,
    roles: Roles,
    model: dict[str, Any],
    found: dict[str, Any],
    page: str,
) -> None:
    """Write all but the adapter, and finish the folder. `found` goes into results.json."""
    write_model(claim.work, model, roles, request.table, request.method, request.gamma)
    summary = {
        "format_version": FORMAT_VERSION,
        "sagenn_version": __version__,
        "method": request.method,
        "unlabelled_rows": 0 if request.unlabelled is None else len(request.unlabelled),
        "test_rows": 0 if request.test is None else len(request.test),
    } | found
    for name, text in (
        (names.CONFIG, OmegaConf.to_yaml(request.config)),
        (names.READING, request.reading.text()),
        (names.REPORT, page),
        (names.RESULTS, json.dumps(summary, indent=2, ensure_ascii=False, default=_plain) + "\n"),
    ):
        with replacing(claim.work / name) as path:
            path.write_text(text, "utf-8")
    claim.publish()


def percents_of(losses: dict[str, float], baseline: str) -> dict[str, float]:
    """Each loss as a percentage of the baseline's, if that was scored."""
    if baseline not in losses:
        return {}
    return {key: 100 * loss / max(losses[baseline], 1e-300) for key, loss in losses.items()}


def closing_lines(
    measured: pd.DataFrame, doubts: list[str], notes: list[str], claim: Claim
) -> list[str]:
    """The test rows' measures, the remarks, and where the run is."""
    parts = [
        f"{name} {figure(own)} -> {figure(adapted)}"
        for name, own, adapted in measured.dropna().itertuples()
    ]
    told = [f"On the test rows, before and after: {'; '.join(parts)}."] if parts else []
    told += [f"Warning: {text}" for text in doubts] + [f"Note: {text}" for text in notes]
    return [*told, f"Saved in {claim.folder}. Open {names.REPORT} there for the details."]


def _plain(frame: pd.DataFrame) -> dict[str, Any]:
    """By column and then by row, with null for what is not a number."""
    return {
        str(name): {str(row): v if math.isfinite(v) else None for row, v in column.items()}
        for name, column in frame.astype(float).items()
    }
