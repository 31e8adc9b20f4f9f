"""A network of log Medicare payments, adapted to tables in dollars."""

import numpy as np
import pandas as pd

from sagenn import Summaries, SummaryAdapter
from sagenn.datasets.study import SampledStudy
from sagenn.runs.compare import baselines, outputs_of
from sagenn.runs.compose import compose_config
from sagenn.runs.config import read_sections
from sagenn.runs.encoding import Encoding, outcome_tensor
from sagenn.training.fit import SourceTraining


def scores(seed: int, draws: int) -> pd.Series:
    """The hybrid's test MSE on the logs, as a percentage of the network's, by kind of table."""
    sections = read_sections(compose_config("benchmark", ["dataset=medicare"]))
    study, roles, found = sections.study, sections.study.roles, []
    assert isinstance(study, SampledStudy)
    for draw in range(seed, seed + draws):
        rows = study.draw_source(study.resolve(study.targets()[0])[0], draw)
        encoding, given = Encoding.fit(rows, roles), roles.fit_arguments(rows)
        training = SourceTraining(sections.model, sections.trainer, roles.loss, False, draw)
        inputs = encoding.transform(rows)
        model = baselines(training.fit(inputs, outcome_tensor(rows, roles), given))["trained"]
        adapter = SummaryAdapter(model).fit(inputs, **given | {"y": given["y"].rename("log_paid")})
        for target in study.targets():
            drawn = study.populations[target].sample(frac=1, random_state=draw)
            seen, test = drawn[: study.target_rows], drawn[study.target_rows :][: study.test_rows]
            logs, groups, covariates, _ = roles.fit_arguments(seen).values()
            models = {"own": model}
            for name, y in (
                ("Mean logs", logs.rename("log_paid")),
                ("Mean dollars", np.exp(logs).rename("paid")),
            ):
                table = Summaries.from_rows(y, groups, covariates)
                models[name] = adapter.adapt(table, "hybrid", logged=y.name == "paid").model
            x, y = encoding.transform(test), outcome_tensor(test, roles)
            losses = {k: float((outputs_of(m, x) - y).square().mean()) for k, m in models.items()}
            found.append(losses | {"target": target})
    means = pd.DataFrame(found).groupby("target").mean()
    return 100 * means.drop(columns="own").div(means["own"], axis=0).mean()
