"""From a user's file to a frame of numbers and labels, with what is missing counted."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from sagenn.files.records import Records
from sagenn.rows.roles import Roles
from sagenn.text import counted, listing, loose


def typed_frame(records: Records, numeric: Iterable[str], labels: Iterable[str]) -> pd.DataFrame:
    """The named columns, under those names, with NaN wherever a value is missing."""
    columns = {name: pd.Series(records.numbers(name)) for name in numeric}
    for name in labels:
        text = pd.Series(records.labels(name), dtype=object)
        columns[name] = text.mask(text == "")
    return pd.DataFrame(columns).set_axis(records.frame.index)


def split_by_type(
    records: Records, names: Iterable[str], categorical: Sequence[str]
) -> tuple[list[str], list[str]]:
    """Which of the columns hold numbers, and which labels."""
    names = list(dict.fromkeys(names))
    labels = [name for name in names if name in categorical or not records.is_numeric(name)]
    return [name for name in names if name not in labels], labels


def note_dropped(
    dropped: int, kept: int, lacking: Iterable[str], file: str, notes: list[str]
) -> None:
    """Say how many rows were dropped for `lacking` a column, and refuse if all were."""
    which = " or ".join(map(repr, lacking))
    if not kept:
        raise ValueError(f"Every row of {file} lacks {which}. Check the column names.")
    if dropped:
        notes.append(f"Dropped {counted(dropped, 'row')} of {file} with no {which}.")


def scoring_frame(records: Records, roles: Roles, notes: list[str]) -> pd.DataFrame:
    """The inputs and outcomes of labelled target rows."""
    outcome = [roles.outcome]
    numeric, labels = ([], outcome) if roles.classes else (outcome, [])
    times = [*filter(None, [roles.time, roles.exposure])]
    frame = typed_frame(records, [*roles.numbers, *numeric, *times], [*roles.categorical, *labels])
    frame = frame.dropna(subset=outcome + times)
    note_dropped(len(records) - len(frame), len(frame), outcome + times, records.name, notes)
    if roles.classes:
        spelling = {loose(name): name for name in roles.classes} | {
            name: name for name in roles.classes
        }
        known = frame[roles.outcome].map(
            lambda label: spelling.get(label) or spelling.get(loose(label))
        )
        if known.isna().any():
            raise ValueError(
                f"{records.name} has the outcome {frame[roles.outcome][known.isna()].iloc[0]!r}, "
                f"which is not among the source's ({listing(roles.classes)}). Remove those rows."
            )
        return frame.assign(**{roles.outcome: known})
    check_outcome(frame, roles, records.name)
    return frame


def check_outcome(frame: pd.DataFrame, roles: Roles, file: str) -> None:
    """Refuse a numeric outcome that the loss cannot take."""
    y = frame[roles.outcome]
    low, high = {"logistic": (0, 1), "poisson": (0, np.inf)}.get(roles.loss, (-np.inf, np.inf))
    if not y.between(low, high).all():
        row = y.index[~y.between(low, high)][0]
        raise ValueError(
            f"{file}, row {row}: {roles.outcome!r} is {y[row]:g}, but loss={roles.loss} needs "
            f"values from {low} to {high}. Recode it or choose another loss."
        )
