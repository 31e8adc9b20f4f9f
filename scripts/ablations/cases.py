"""Fitted sources with their tables and test rows, which every variant of the hybrid is given."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

import pandas as pd
import torch
from torch import Tensor

from sagenn.datasets.shifts import Shifts
from sagenn.datasets.study import Study
from sagenn.fitting.batches import read_batch
from sagenn.fitting.network import Network, NetworkFit
from sagenn.fitting.new_rows import NewRows
from sagenn.fitting.objective import Objective
from sagenn.fitting.passes import Fitted
from sagenn.runs.compare import baselines, outputs_of
from sagenn.runs.compose import compose_config
from sagenn.runs.config import Sections, read_sections
from sagenn.runs.encoding import Encoding, outcome_tensor
from sagenn.summaries.public import table_of
from sagenn.tables.table import Table
from sagenn.training.fit import SourceTraining

# Each suite's options, and its trials for each one of the natural shifts.
_SUITES = {
    "Medicare": ("dataset=medicare", 3),
    "Medicare per DRG": ("dataset=medicare dataset.per_drg=true", 2),
    "Medicare 33": ("dataset=medicare_33", 2),
    "Medicare linear": ("dataset=medicare model=linear", 2),
    "simulation grid": ("dataset=simulation_grid", 8),
    "simulation regimes": ("dataset=simulation", 8),
}
_TEST_ROWS = 2000


@dataclass(frozen=True)
class Draw:
    """A table, samples of the target's rows, and test rows with the own model's outputs."""

    task: str
    table: Table
    samples: dict[str, NewRows]
    features: Tensor
    own: Tensor
    y: Tensor


@dataclass(frozen=True)
class Case:
    """One fitted source."""

    suite: str
    fitted: Fitted
    draws: list[Draw]


def real_cases(seed: int, trials: int) -> Iterator[Case]:
    """The natural shifts with every kind of table, Medicare, and the paper's simulations."""
    sections = read_sections(compose_config("train", ["dataset=shifts"]))
    shifts = sections.study
    assert isinstance(shifts, Shifts)
    for task in shifts.tasks:
        studies: dict[str, Study] = {
            f"{table} {rows}": replace(shifts, task=task, table=table, target_rows=rows)
            for table, sizes in shifts.tables.items()
            for rows in sizes
        }
        for trial in range(seed, seed + trials):
            yield from _cases(sections, studies, trial)
    for suite, (options, each) in _SUITES.items():
        sections = read_sections(compose_config("benchmark", options.split()))
        for trial in range(seed, seed + each * trials):
            yield from _cases(sections, {suite: sections.study}, trial)


def _cases(sections: Sections, studies: dict[str, Study], seed: int) -> Iterator[Case]:
    """The studies share their sources' rows, and so their networks."""
    first, by_source = next(iter(studies.values())), defaultdict(list)
    for source, target in map(first.resolve, first.targets()):
        by_source[source].append(target)
    for source, targets in by_source.items():
        roles, rows = first.roles, first.draw_source(source, seed)
        encoding = Encoding.fit(rows, roles)
        inputs, y = encoding.transform(rows), outcome_tensor(rows, roles)
        training = SourceTraining(sections.model, sections.trainer, roles.loss, False, seed)
        network = training.fit(inputs, y, roles.fit_arguments(rows))
        for suite, study in studies.items():
            if study is not first:
                batch = read_batch({"inputs": inputs, **study.roles.fit_arguments(rows)})
                model = baselines(network)["trained"]
                network = NetworkFit(Objective(roles.loss)).run(model, [batch], False)
            draws = [_draw(study, network, encoding, source, name, seed) for name in targets]
            yield Case(suite, network.fitted, draws)


def _draw(
    study: Study, network: Network, encoding: Encoding, source: str, target: str, seed: int
) -> Draw:
    drawn = study.draw_target(source, target, seed, variances=False)
    assert drawn.test is not None
    test: pd.DataFrame = drawn.test.head(_TEST_ROWS)
    inputs, y = encoding.transform(test), outcome_tensor(test, study.roles)
    if drawn.best_linear is not None:  # The loss is then the excess risk.
        y = torch.tensor(drawn.best_linear[:_TEST_ROWS])[:, None]
    features, own = (
        torch.cat([*network.features(inputs)]),
        outputs_of(baselines(network)["trained"], inputs),
    )
    chosen = {"1,000 rows": torch.arange(len(test))[:1000]}
    if isinstance(study, Shifts):
        lower = (own[:, 0] <= own[:, 0].median()).nonzero()[:1000, 0]
        chosen |= {"30 rows": torch.arange(30), "biased rows": lower}
    samples = {
        name: NewRows([features[rows]], **study.roles.adapt_arguments(test.iloc[rows.numpy()]))
        for name, rows in chosen.items()
    }
    task = study.task if isinstance(study, Shifts) else f"{source} to {target}"
    return Draw(task, table_of(drawn.table), samples, features, own, y)
