"""What a change of hazards does, what to expect of it, and the reasons to doubt it."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd
import torch
from torch import Tensor

from sagenn.diagnostics.cautions import Check
from sagenn.estimators.intervals import critical_value
from sagenn.text import figure, listing

# Smaller changes in a log hazard are not worth a word.
_MATERIAL = 0.05
# A change is in doubt without the rows if it, and the SD of what the table leaves open, pass this.
_IN_DOUBT = 0.25
_MOST_NAMED = 4


@dataclass(frozen=True)
class Curves:
    """The cells' mean survival, (cells, times), with the user's model and with the adapted one."""

    times: Tensor
    own: Tensor
    adapted: Tensor


def describe_hazards(
    risks: tuple[float, float],
    at: str,
    level: float,
    scale: float,
    groups: dict[str, float],
    turn: float,
) -> list[str]:
    """Sentences on the changes of log hazard: overall, in scale, by group and over time."""
    sentences = []
    if abs(level) > _MATERIAL:
        sentences.append(
            f"The hazard moved by a factor of {_factor(level)}: the mean risk by {at} goes from "
            f"{figure(risks[0])} to {figure(risks[1])}."
        )
    if abs(scale - 1) > _MATERIAL:
        sentences.append(f"The log hazards' spread changed by {scale - 1:+.0%}.")
    moved = sorted(
        (name for name in groups if abs(groups[name]) > _MATERIAL),
        key=lambda name: -abs(groups[name]),
    )
    if moved:
        factors = (f"{name!r} by {_factor(groups[name])}" for name in moved)
        named = listing(factors, _MOST_NAMED, quote=False)
        sentences.append(f"Some groups' hazards moved by a further factor: {named}.")
    if abs(turn) > 2 * _MATERIAL:
        sentences.append(
            f"The baseline changed shape: late hazards moved by {_factor(turn)} against early ones."
        )
    return sentences or ["The table gives no reason to change the model."]


def expected_risks(
    own: Tensor, adapted: Tensor, in_table: float | None, error: float
) -> pd.DataFrame:
    """`result.expected` for the rows' risks at one time. `error` is that of the level."""
    floor, excess = float((adapted * (1 - adapted)).mean()), float((own - adapted).square().mean())
    table = {"loss": [floor + excess, floor], "mean": [float(own.mean()), float(adapted.mean())]}
    if in_table is not None:
        table["table's mean"] = [in_table] * 2
    on_level = torch.xlogy(adapted - 1, 1 - adapted)
    margin = critical_value(0.05) * error * abs(float((2 * (adapted - own) * on_level).mean()))
    for name, gain in (
        ("gain", excess),
        ("gain, lower", excess - margin),
        ("gain, upper", excess + margin),
    ):
        table[name] = [0.0, gain / max(floor + gain, floor / 2, 1e-300)]
    return pd.DataFrame.from_dict(table, orient="index", columns=["own", "adapted"])


def hazard_or_inputs(level: float, unseen: float) -> Iterator[Check]:
    """Without the target's rows, whether unreported inputs could explain the change of level."""
    doubt = (
        f"The table's hazard is {_factor(level)} times the forecast, and sagenn cannot tell "
        "whether the hazard changed, or inputs that the model follows and the table does not "
        "report. It was taken for a change of hazard. If that is wrong, the result can be worse "
        "than your own model. To settle it, give the target's rows: adapt(..., predictions=...), "
        "or the commands' option unlabelled."
    )
    passed = "Inputs that the table does not report could explain little of the change."
    yield Check(passed, doubt * (min(abs(level), unseen) > _IN_DOUBT))


def _factor(log: float) -> str:
    return figure(torch.tensor(log).exp())
