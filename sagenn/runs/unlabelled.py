"""The target's rows without outcomes, for the commands."""

import pandas as pd
import torch

from sagenn.adapter import fitted_of, model_of
from sagenn.files.records import Records
from sagenn.fitting.new_rows import NewRows
from sagenn.frames.roles import Roles
from sagenn.frames.typed import typed_frame
from sagenn.head.features import new_features
from sagenn.head.inputs import read_inputs
from sagenn.rows.schema import Schema
from sagenn.runs.stored import Trained
from sagenn.text import first_hint, listing, loose


def unlabelled_frame(
    records: Records, roles: Roles, schema: Schema, notes: list[str]
) -> pd.DataFrame:
    """The model's inputs, and those groups and covariates that the file has. Never the outcome."""
    numbers, labels = list(roles.numbers), list(roles.categorical)
    others = [
        n for n in roles.groups + roles.covariates if n not in (*numbers, *labels, roles.outcome)
    ]
    if needed := _lacking(records, numbers + labels):
        raise ValueError(
            f"{records.name} lacks {listing(needed)}, which the model needs."
            f"{first_hint(needed, records.columns)} Its columns are {listing(records.columns)}. "
            "Give the target's rows, with the columns of the source's."
        )
    absent = _lacking(records, others)
    for name in others:
        if name not in absent:
            (numbers if name in schema.covariates else labels).append(name)
    if absent:
        notes.append(f"{records.name} has no {listing(absent)}, so the rows are used without.")
    notes += records.notes
    return typed_frame(records, numbers, labels)


def _lacking(records: Records, names: list[str]) -> list[str]:
    present = {loose(column) for column in records.columns}
    return [name for name in names if loose(name) not in present]


def new_rows(trained: Trained, frame: pd.DataFrame, notes: list[str]) -> NewRows:
    """The rows as the run's adapter takes them."""
    inputs: torch.Tensor = trained.encoding.transform(frame, notes, "the target's rows")
    model, head = model_of(trained.adapter), fitted_of(trained.adapter).head
    features = new_features(model, head, read_inputs(inputs)[0])
    return NewRows(features, **trained.roles.adapt_arguments(frame))
