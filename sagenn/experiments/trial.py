"""One trial: one source model, and every method on each of its targets."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from sagenn.adapters.entropy import entropy_weights
from sagenn.adapters.network import SummaryAdapter
from sagenn.datasets.study import TargetDraw
from sagenn.fitting.network import Network
from sagenn.fitting.new_rows import NewRows
from sagenn.methods import Problem, solve
from sagenn.runs.compare import Comparison, baselines, outputs_of
from sagenn.runs.config import Sections
from sagenn.runs.encoding import Encoding, outcome_tensor
from sagenn.summaries.public import table_of
from sagenn.training.fit import SourceTraining
from sagenn.training.scores import score

METHODS = (
    "source",
    "trained",
    "sage",
    "full_step",
    "iid",
    "eb",
    "oracle",
    "offset",
    "hybrid",
    "with_inputs",
)
# The hybrid `with_inputs` is given this many of the test rows, without their outcomes.
TARGET_INPUTS = 1000
# The step sizes at which the test loss is recorded. The oracle takes the best of them.
STEPS = np.linspace(0, 1.5, 61)
# Used where exact balance is impossible.
EB_PENALTY = 0.1


@dataclass(frozen=True)
class Trial:
    """Draws and trains from `seed`. `keep_differences` records them for the QQ plots."""

    sections: Sections
    variances: bool
    seed: int
    keep_differences: bool

    def run(self, source: str, targets: dict[str, str]) -> list[dict[str, Any]]:
        """A record for each of `targets`, which maps the names to report to the data set's own."""
        study, model = self.sections.study, self.sections.model
        rows, roles = study.draw_source(source, self.seed), study.roles
        encoding, arguments = Encoding.fit(rows, roles), roles.fit_arguments(rows)
        inputs = encoding.transform(rows)
        training = SourceTraining(
            model, self.sections.trainer, roles.loss, self.variances, self.seed
        )
        records = []
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            network = training.fit(inputs, outcome_tensor(rows, roles), arguments)
            for name, target in targets.items():
                draw = study.draw_target(source, target, self.seed, self.variances)
                assert draw.test is not None
                y = outcome_tensor(draw.test, roles)
                if draw.best_linear is not None and not model.hidden:
                    y = torch.tensor(draw.best_linear)[:, None]  # The MSE is then the excess risk.
                balanced, exact = self._balanced(network.source_model(), inputs, arguments, draw)
                tested = encoding.transform(draw.test)
                record = self._score(network, balanced, draw, tested, y)
                if self.keep_differences:
                    source_rows = torch.cat([inputs, outcome_tensor(rows, roles)], 1)
                    test_rows = torch.cat([tested, outcome_tensor(draw.test, roles)], 1)
                    record["whitened"] = whitened_differences(source_rows, test_rows).tolist()
                records.append({"seed": self.seed, "target": name, "eb_exact": exact, **record})
        return records

    def _balanced(
        self, model: nn.Module, inputs: Tensor, arguments: dict[str, Any], draw: TargetDraw
    ) -> tuple[nn.Module, bool]:
        rows = arguments["y"], arguments["groups"], arguments["covariates"]
        try:
            weights, exact = entropy_weights(draw.table, *rows, variances=self.variances), True
        except ValueError:
            weights = entropy_weights(
                draw.table, *rows, variances=self.variances, penalty=EB_PENALTY
            )
            exact = False
        adapter = SummaryAdapter(model, self.sections.study.roles.loss, max_features=None)
        return adapter.fit(inputs, rows[0], rows[1], sample_weight=weights).source_model, exact

    def _score(
        self,
        network: Network,
        balanced: nn.Module,
        draw: TargetDraw,
        inputs: Tensor,
        y: Tensor,
    ) -> dict[str, Any]:
        roles, table = self.sections.study.roles, table_of(draw.table)
        comparison, loss = Comparison(Problem(network.fitted, table)), roles.loss
        results, answers = comparison.results, comparison.answers
        assert draw.test is not None
        given = roles.adapt_arguments(draw.test.head(TARGET_INPUTS))
        problem = Problem(network.fitted, table)
        with problem.reading(NewRows(network.features(inputs[:TARGET_INPUTS]), **given)):
            answers["with_inputs"] = solve(problem, "hybrid")
        models = baselines(network) | {"eb": balanced}
        models |= {key: network.with_values(answer.values) for key, answer in answers.items()}
        outputs = {key: outputs_of(model, inputs) for key, model in models.items()}
        # The outputs are linear in the step size.
        path = torch.lerp(
            outputs["source"], outputs["full_step"], torch.tensor(STEPS)[:, None, None]
        )
        curve = score(loss, path, y)
        losses = {key: float(score(loss, value, y)) for key, value in outputs.items()}
        record = {
            "gamma": results["sage"].gamma,
            "best_step": draw.best_step,
            "losses": losses | {"oracle": float(curve.min())},
            "curve": [float(f"{value:.6g}") for value in curve.tolist()],
        }
        if self.keep_differences:
            diagnostics = results["sage"].diagnostics
            assert diagnostics is not None
            record["z"] = diagnostics.z.round(4).tolist()
        return record


def whitened_differences(source: Tensor, target: Tensor) -> Tensor:
    """The paper's QQ statistic: differences of means, in coordinates that whiten the source.

    The coordinates are the principal directions of the standardised columns that vary.
    """
    varies = (source != source[0]).any(0)
    source, target = source[:, varies].double(), target[:, varies].double()
    variances, directions = torch.linalg.eigh(torch.atleast_2d(source.T.corrcoef()))
    kept = variances > 1e-8
    gap = (source.mean(0) - target.mean(0)) / source.std(0) @ directions[:, kept]
    return gap / (variances[kept] * (1 / len(source) + 1 / len(target))).sqrt()
