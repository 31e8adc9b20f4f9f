"""The source's side of a run, which any number of tables can be adapted from."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import torch
from torch import Tensor, nn

from sagenn.adapters.formula import Formula, new_rows, problem_of
from sagenn.estimators.source import outputs_of as head_outputs
from sagenn.fitting import storage
from sagenn.fitting.network import Network
from sagenn.fitting.new_rows import NewRows
from sagenn.fitting.passes import Fitted
from sagenn.fitting.predictions import Predictor
from sagenn.fitting.survival import SurvivalSource
from sagenn.methods import Problem
from sagenn.methods.survival import SurvivalProblem
from sagenn.remarks import Tally
from sagenn.rows.roles import Roles
from sagenn.rows.times import read_time
from sagenn.runs.compare import Comparison, baselines, outputs_of
from sagenn.runs.encoding import Encoding
from sagenn.tables.table import Table


@dataclass(frozen=True)
class TrainedNetwork:
    """A run that trained its own model. So is one of format 2 on another model's predictions."""

    roles: Roles
    encoding: Encoding
    network: Network

    @property
    def fitted(self) -> Fitted:
        """What is kept of the source."""
        return self.network.fitted

    def problem(self, table: Table) -> Problem:
        """The table, set against the source."""
        columns = self.encoding.columns(self.roles) if self.roles.predictions else None
        return Problem(self.fitted, table, columns, logged=self.roles.logged)

    def new_rows(self, problem: Problem, frame: pd.DataFrame, tally: Tally) -> NewRows:
        """The target's rows as the engine takes them."""
        inputs = self.encoding.transform(frame, tally, "the target's rows")
        return NewRows(self.network.features(inputs), **self.roles.adapt_arguments(frame))

    def baselines(self) -> list[str]:
        """The keys of the unadapted models, the user's own first."""
        return list(baselines(self.network))

    def outputs(self, found: Comparison, frame: pd.DataFrame, tally: Tally) -> dict[str, Tensor]:
        """Those of the baselines and of every method, for the test rows."""
        inputs = self.encoding.transform(frame, tally, "the test set")
        adapted = {key: self.network.with_values(a.values) for key, a in found.answers.items()}
        models = baselines(self.network) | adapted
        return {key: outputs_of(model, inputs) for key, model in models.items()}

    def coefficients(self, found: Comparison, key: str) -> pd.DataFrame | None:
        """A linear model's formula."""
        if not isinstance(self.network.model, nn.Linear):
            return None
        return self.encoding.coefficients(found.answers[key].values, self.fitted.schema.outcomes)

    def save(self, path: Path, found: Comparison, key: str) -> dict[str, Any]:
        """Write the adapter, and return what stands for the adapted model in its file."""
        storage.save_network(path, self.network)
        answer = found.answers[key]
        model = self.network.with_values(answer.values)
        linears = [layer for layer in model.modules() if isinstance(layer, nn.Linear)]
        # The hybrid's intervals may rest on the target's rows, which are not kept.
        uncertainty = answer.uncertainty() if answer.uncertainty and key == "hybrid" else None
        return {
            "widths": [linears[0].in_features, *(linear.out_features for linear in linears)],
            "state_dict": {name: value.cpu() for name, value in model.state_dict().items()},
            "encoding": asdict(self.encoding),
            "uncertainty": storage.plain(uncertainty),
        }


@dataclass(frozen=True)
class TrainedPredictions:
    """A run on another model's predictions. It has the methods of `TrainedNetwork`."""

    roles: Roles
    predictor: Predictor

    @property
    def fitted(self) -> Fitted:
        return self.predictor.fitted

    def problem(self, table: Table) -> Problem:
        return problem_of(self.predictor, table, self.roles.logged)

    def new_rows(self, problem: Problem, frame: pd.DataFrame, tally: Tally) -> NewRows:
        return new_rows(self.predictor, problem, *formula_arguments(self.roles, frame))

    def baselines(self) -> list[str]:
        return ["trained", "source"]

    def outputs(self, found: Comparison, frame: pd.DataFrame, tally: Tally) -> dict[str, Tensor]:
        scale, source = self.predictor.scale, self.fitted.source
        arguments, doubts = formula_arguments(self.roles, frame), list[str]()
        outputs = {"trained": scale.link(scale.read(arguments[0]))}
        features = self.predictor.terms.of_rows(outputs["trained"], None, arguments[2], doubts)
        outputs["source"] = head_outputs(source.head_values(source.theta), torch.cat([*features]))
        for key in found.answers:
            parts = self._formula(found, key).apply(*arguments, doubts)
            outputs[key] = torch.cat([part.outputs for part in parts])
        tally.tell(doubts)
        if self.roles.exposure:  # The test rows' outcomes are counts.
            exposure = torch.from_numpy(read_time(frame[self.roles.exposure], "exposure")[0])
            offsets = exposure.clamp(min=1e-300).log()[:, None]
            outputs = {key: rates + offsets for key, rates in outputs.items()}
        return outputs

    def coefficients(self, found: Comparison, key: str) -> pd.DataFrame | None:
        return self._formula(found, key).coefficients()

    def save(self, path: Path, found: Comparison, key: str) -> dict[str, Any]:
        storage.save_predictor(path, self.predictor)
        return {"formula": self._formula(found, key).stored()}

    def _formula(self, found: Comparison, key: str) -> Formula:
        return Formula.of(self.predictor, found.problem, found.answers[key], found.methods[key])


@dataclass(frozen=True)
class TrainedSurvival:
    """A run on a proportional-hazards model's log hazards."""

    roles: Roles
    source: SurvivalSource

    @property
    def fitted(self) -> Fitted:
        return self.source.predictor.fitted

    def problem(self, table: Table) -> Problem:
        return SurvivalProblem(self.source, table, None).problem


Trained = TrainedNetwork | TrainedPredictions | TrainedSurvival


def formula_arguments(roles: Roles, frame: pd.DataFrame) -> tuple[Any, Any, Any]:
    """The predictions, and the groups and covariates that the frame has."""
    groups = tuple(name for name in roles.groups if name in frame and name != roles.outcome)
    labels = dict.fromkeys(set(roles.categorical) & set(roles.covariates) & set(frame), "category")
    covariates = frame[[name for name in roles.covariates if name in frame]].astype(labels)
    members = roles.groups_of(frame, groups) if groups else None
    return frame[list(roles.predictions)], members, covariates if covariates.shape[1] else None


def usual_method(roles: Roles, gamma: float | None) -> str:
    """The method to save where the user names none."""
    return "hybrid" if roles.predictions and gamma is None else "sage"
