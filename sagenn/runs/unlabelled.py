"""The target's rows without outcomes, for the commands."""

import pandas as pd

from sagenn.files.records import Records
from sagenn.rows.roles import Roles
from sagenn.rows.typed import typed_frame
from sagenn.text import first_hint, listing, loose


def unlabelled_frame(records: Records, roles: Roles, notes: list[str]) -> pd.DataFrame:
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
            is_number = name not in roles.groups and records.is_numeric(name)
            (numbers if is_number else labels).append(name)
    if absent:
        notes.append(f"{records.name} has no {listing(absent)}, so the rows are used without.")
    notes += records.notes
    return typed_frame(records, numbers, labels)


def _lacking(records: Records, names: list[str]) -> list[str]:
    present = {loose(column) for column in records.columns}
    return [name for name in names if loose(name) not in present]
