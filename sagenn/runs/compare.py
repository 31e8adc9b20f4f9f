"""All methods side by side."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from sagenn.adapters.result import Account
from sagenn.fitting.network import Network
from sagenn.fitting.new_rows import NewRows
from sagenn.methods import METHODS, Problem, solve

LABELS = {
    "trained": "Model as trained",
    "source": "Refitted source",
    "sage": "SAGE",
    "full_step": "Full step",
    "iid": "Shift-ignoring step",
    "eb": "Entropy balancing",
    "oracle": "Oracle step",
    "offset": "Offset",
    "hybrid": "Hybrid",
    "with_inputs": "Hybrid, with target rows",
    "rows": "Best case, with outcomes",
    "fixed_step": "Fixed step",
}


@dataclass(frozen=True)
class Line:
    """One method's row in a run's table. Losses are None without test rows."""

    key: str
    step: float | None
    loss: float | None
    percent: float | None
    percent_of_trained: float | None
    of_predictions: bool = False

    @property
    def label(self) -> str:
        """The method's name for people."""
        is_own = self.of_predictions and self.key == "trained"
        return "Your predictions" if is_own else LABELS[self.key]


class Comparison:
    """Every method that a table allows, on one matching of it. Warnings stay in the results.

    A `gamma` adds SAGE with that step size, as `fixed_step`.

    Attributes:
        methods, answers, results: By the keys of `LABELS`.
    """

    def __init__(
        self, problem: Problem, new: NewRows | None = None, gamma: float | None = None
    ) -> None:
        self.problem = problem
        asked: dict[str, tuple[str, float | None]] = {
            "sage": ("sage", None),
            "full_step": ("sage", 1),
        }
        asked |= {
            name: (name, None) for name in METHODS if name != "offset" or problem.reports_outcome
        }
        if gamma is not None:
            asked["fixed_step"] = "sage", gamma
        with problem.reading(new):
            self.answers = {key: solve(problem, *options) for key, options in asked.items()}
        self.methods = {key: method for key, (method, _) in asked.items()}
        self.results = {
            key: Account.of(problem, self.methods[key], answer)
            for key, answer in self.answers.items()
        }


def baselines(network: Network) -> dict[str, nn.Module]:
    """The model as trained, where it is known, and with its head refitted.

    A run's linear model has no training but the refit.
    """
    source, trained = network.source_model(), network.trained_model()
    if isinstance(source, nn.Linear) and not (
        isinstance(trained, nn.Linear) and trained.weight.any()
    ):
        trained = source
    return {"source": source} if trained is None else {"trained": trained, "source": source}


def outputs_of(model: nn.Module, inputs: Tensor) -> Tensor:
    """A model's outputs, in float64 on the CPU."""
    like = next(model.parameters())
    with torch.no_grad():
        return torch.cat([model(batch.to(like)).cpu().double() for batch in inputs.split(8192)])


def format_lines(lines: list[Line], score_name: str, saved: str) -> str:
    """The table that a run prints."""
    columns = [("Step", 7, ".3f", "step")]
    if lines[0].loss is not None:
        columns += [
            (f"Test {score_name}", 16, ".5g", "loss"),
            ("% of source", 13, ".1f", "percent"),
        ]
    if lines[0].percent_of_trained is not None:
        title = "% of yours" if lines[0].of_predictions else "% of trained"
        columns.append((title, 14, ".1f", "percent_of_trained"))
    rows = [f"{'Method':<20}" + "".join(title.rjust(width) for title, width, _, _ in columns)]
    for line in lines:
        row = f"{line.label:<20}"
        for _, width, form, name in columns:
            value = getattr(line, name)
            row += ("" if value is None else format(value, form)).rjust(width)
        rows.append(f"{row}  <- saved" if line.key == saved else row.rstrip())
    return "\n".join(rows)
