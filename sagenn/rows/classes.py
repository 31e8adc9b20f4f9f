"""The classes of an outcome in a user's file, in the order of the model's outputs."""

import re

from sagenn.files.records import Records
from sagenn.rows.census import Census
from sagenn.text import choose, listing, loose

_NO_AND_YES = (["no", "yes"], ["false", "true"], ["n", "y"], ["0", "1"])


def ordered_classes(
    census: Census,
    records: Records,
    outcome: str,
    loss: str,
    positive: str | None,
    notes: list[str],
) -> tuple[str, ...]:
    """Unless the loss is softmax, the positive class comes last."""
    classes = sorted(
        census.levels[outcome],
        key=lambda c: (int(c) if re.fullmatch(r"-?\d+", c) else 0, c.casefold()),
    )
    if outcome in records.codes:  # Value labels keep their codes' order, so that 1 is the event.
        codes = records.codes[outcome].groupby(census.sample[outcome]).first()
        classes = list(codes.sort_values().index)
    if "NA" in classes:
        notes.append(f"'NA' is read as a class of {outcome!r}. Leave missing outcomes blank.")
    if loss == "softmax":
        return tuple(classes)
    if loss == "cox" and positive is None and [*map(loose, classes)] not in _NO_AND_YES:
        raise ValueError(
            f"{outcome!r} has {listing(classes)}. Say which is the event with dataset.positive."
        )
    if loss == "logistic" and len(classes) != 2:
        raise ValueError(
            f"loss=logistic needs two outcomes, but {outcome!r} has {listing(classes)}. "
            "Leave missing outcomes blank, or use dataset.loss=softmax."
        )
    positive = classes[1] if positive is None else choose(positive, classes, "outcome")
    notes.append(f"Predictions are the probability of {outcome}={positive} (see dataset.positive).")
    return tuple(sorted(classes, key=lambda label: label == positive))
