"""All methods side by side."""

import warnings
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from sagenn.adapter import SummaryAdapter
from sagenn.result import Adaptation
from sagenn.summaries.table import Summaries

LABELS = {
    "source": "Source model",
    "sage": "SAGE",
    "full_step": "Full step",
    "iid": "Shift-ignoring step",
    "eb": "Entropy balancing",
    "oracle": "Oracle step",
    "offset": "Offset",
    "hybrid": "Hybrid",
    "fixed_step": "Fixed step",
}


@dataclass(frozen=True)
class Line:
    """One method's row in a run's table. Losses are None without test rows."""

    key: str
    step: float | None
    loss: float | None
    percent: float | None

    @property
    def label(self) -> str:
        """The method's name for people."""
        return LABELS[self.key]


def adapt_all(adapter: SummaryAdapter, table: Summaries) -> dict[str, Adaptation]:
    """Every method that the table allows. Their warnings stay in the results."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        results = {
            "sage": adapter.adapt(table),
            "full_step": adapter.adapt(table, gamma=1),
            "iid": adapter.adapt(table, "iid"),
        }
        if results["sage"]._reports_outcome:
            results["offset"] = adapter.adapt(table, "offset")
        return results | {"hybrid": adapter.adapt(table, "hybrid")}


def outputs_of(model: nn.Module, inputs: Tensor) -> Tensor:
    """A model's outputs, in float64 on the CPU."""
    like = next(model.parameters())
    with torch.no_grad():
        return torch.cat([model(batch.to(like)).cpu().double() for batch in inputs.split(8192)])


def format_lines(lines: list[Line], score_name: str, saved: str) -> str:
    """The table that a run prints."""
    scored = lines[0].loss is not None
    rows = [
        f"{'Method':<20}{'Step':>7}" + scored * f"{'Test ' + score_name:>16}{'% of source':>13}"
    ]
    for line in lines:
        row = f"{line.label:<20}{'' if line.step is None else f'{line.step:.3f}':>7}"
        if scored:
            row += f"{line.loss:>16.5g}{line.percent:>13.1f}"
        rows.append((row + "  <- saved" * (line.key == saved)).rstrip())
    return "\n".join(rows)
