"""Predictions from a finished run."""

from collections.abc import Iterator

import pandas as pd
import torch
from torch import Tensor, nn

from sagenn.adapters.formula import Formula
from sagenn.adapters.hazards import Hazards
from sagenn.estimators.intervals import Uncertainty
from sagenn.estimators.refit.basis import Basis
from sagenn.estimators.refit.losses import LOSSES
from sagenn.files.parts import Parts
from sagenn.files.records import Records
from sagenn.methods import METHODS
from sagenn.methods.steps import papers_step
from sagenn.remarks import Tally
from sagenn.rows.align import stem
from sagenn.rows.typed import typed_frame
from sagenn.runs.compare import outputs_of
from sagenn.runs.stored import StoredRun
from sagenn.runs.trained import TrainedNetwork, formula_arguments
from sagenn.summaries.public import table_of


class Predicting:
    """Adds predictions in the outcome's units to rows, with intervals if `alpha` is given.

    For times to an event they are the risks by each time in `at`.
    """

    def __init__(self, run: StoredRun, alpha: float | None, of: str, at: list[float]) -> None:
        if isinstance(run.model, Hazards) and (not at or of != "mean"):
            raise ValueError(
                "This run gives the risk of an event by a time. Add --at with one or more times, "
                "in the unit of the source's, and leave out --of."
            )
        if at and not isinstance(run.model, Hazards):
            raise ValueError("--at is for a run with dataset.time. Leave it out.")
        self._at = list(dict.fromkeys(at))
        self._run, self._roles, self._alpha, self._of = run, run.trained.roles, alpha, of
        self.tally, roles = Tally(), self._roles
        self._numbers, self._labels = roles.numbers, roles.categorical
        formula = run.model.formula if isinstance(run.model, Hazards) else run.model
        if isinstance(formula, Formula):  # It needs only the columns that the table reported.
            used = {stem(name) for name in formula.terms.covariates}
            used |= {stem(name) for name in roles.groups if formula.groups}
            self._numbers = (*roles.predictions, *(n for n in roles.numeric if stem(n) in used))
            self._labels = tuple(name for name in roles.categorical if stem(name) in used)
        elif alpha is not None:
            self._basis, self._uncertainty = _uncertainty(run)

    def frames(self, parts: Parts) -> Iterator[pd.DataFrame]:
        """This rank's rows, with the new columns."""
        for records in parts.read(None, "Predicting", to_write=True):
            added, prefix = self._columns(records), ""
            while any(prefix + name in records.columns for name in added):
                prefix += "sagenn_"
            note = f"{records.name} already uses a new column's name, so the new ones start with"
            self.tally.tell([f"{note} {prefix!r}."] * bool(prefix))
            rows = records.typed(labels=self._roles.categorical + self._roles.groups)
            yield rows.assign(**{prefix + name: values for name, values in added.items()})  # type: ignore[arg-type]

    def _columns(self, records: Records) -> dict[str, object]:
        roles, frame = self._roles, typed_frame(records, self._numbers, self._labels)
        model = self._run.model
        added: dict[str, object] = {}
        names = ["prediction"]
        if isinstance(model, Hazards):
            means, intervals = self._by_hazards(model, frame)
            names = [f"risk_at_{time:.10g}" for time in self._at] if self._at[1:] else names
        elif isinstance(model, Formula):
            means, intervals = self._by_formula(model, frame, records.name)
        else:
            means, intervals = self._by_network(model, frame, records.name)
        if roles.loss == "softmax":
            added["prediction"] = [roles.classes[best] for best in means.argmax(1).tolist()]
            names = [f"probability_{label}" for label in roles.classes]
        for output, name in enumerate(names):
            added[name] = means[:, output].numpy()
            if intervals:
                start = f"{name}_" if len(names) > 1 else ""
                ends = torch.cat([part[:, output, 2:] for part in intervals]).numpy()
                added[f"{start}lower"], added[f"{start}upper"] = ends.T
        return added

    def _by_hazards(self, hazards: Hazards, frame: pd.DataFrame) -> tuple[Tensor, list[Tensor]]:
        (predictions, groups, _), doubts = formula_arguments(self._roles, frame), list[str]()
        times = hazards.times(self._at, doubts)
        parts = hazards.rows(predictions, groups, doubts)
        self.tally.tell(doubts)
        intervals = [
            hazards.intervals(p, times, self._alpha) for p in parts if self._alpha is not None
        ]
        return hazards.risks(torch.cat([part.outputs for part in parts]), times), intervals

    def _by_formula(
        self, formula: Formula, frame: pd.DataFrame, file: str
    ) -> tuple[Tensor, list[Tensor]]:
        doubts = list[str]()
        for name, missing in frame.drop(columns=list(self._roles.predictions)).isna().sum().items():
            self.tally.count(
                f"{name!r} is missing in", missing, f"of {file}; a typical value was used."
            )
        parts = list(formula.apply(*formula_arguments(self._roles, frame), doubts))
        self.tally.tell(doubts)
        intervals = [
            formula.intervals(p, self._alpha, self._of) for p in parts if self._alpha is not None
        ]
        return LOSSES[self._roles.loss].mean(torch.cat([part.outputs for part in parts])), intervals

    def _by_network(
        self, model: nn.Module, frame: pd.DataFrame, file: str
    ) -> tuple[Tensor, list[Tensor]]:
        trained, loss = self._run.trained, LOSSES[self._roles.loss]
        assert isinstance(trained, TrainedNetwork)
        inputs = trained.encoding.transform(frame, self.tally, file)
        outputs = outputs_of(model, inputs)
        if self._alpha is None:
            return loss.mean(outputs), []
        rows = torch.cat([*map(self._basis.coordinates, trained.network.features(inputs))])
        intervals = self._uncertainty.intervals(loss, outputs, rows, self._alpha, self._of)
        return loss.mean(outputs), [intervals]


def _uncertainty(run: StoredRun) -> tuple[Basis, Uncertainty]:
    """A network's is found again, unless it was stored because it may rest on target rows."""
    assert isinstance(run.trained, TrainedNetwork)
    problem = run.trained.problem(table_of(run.table))
    answer = METHODS[run.method](problem) if run.gamma is None else papers_step(problem, run.gamma)
    if answer.uncertainty is None:
        raise ValueError(
            f"method={run.method!r} has no intervals. For intervals, adapt with method='sage' or "
            "'hybrid'."
        )
    if run.method == "hybrid" and problem.source.trained is None and run.uncertainty is None:
        raise ValueError(
            "This run was made with an earlier version of the hybrid, which had no intervals. "
            "Adapt it again (sagenn adapt RUN RUN/table.csv --method hybrid), or leave out "
            "--intervals."
        )
    return answer.basis, run.uncertainty or answer.uncertainty()
