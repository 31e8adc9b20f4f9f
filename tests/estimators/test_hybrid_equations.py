"""The hybrid is what docs/hybrid.md says: `tests/dense_hybrid.py` was written from that page."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import torch

from sagenn import Summaries, SummaryAdapter
from tests import dense_hybrid
from tests.samples import LABELS, draw, features_of, head_of, linear, mlp

pytestmark = pytest.mark.filterwarnings("ignore")

SEED, SOURCE_ROWS, TABLE_ROWS = 0, 800, 400
LOSSES = ["squared", "poisson", "logistic", "softmax"]
GROUPINGS = ["labels", "partial", "overlapping", "none"]


def members(sample):
    if sample.groups is None or isinstance(sample.groups, pd.DataFrame):
        return sample.groups if sample.groups is None else sample.groups.reset_index(drop=True)
    return pd.DataFrame(sample.groups[:, None] == LABELS, columns=LABELS)


@dataclass
class Case:
    loss: str
    grouping: str = "labels"
    table: str = "full"
    rows: str | None = None
    trained: bool = True
    network: bool = True
    outputs: int = 1
    shift: float = 0.3
    weighted: bool = False
    target: str = "shifted"

    def __str__(self):
        return ", ".join(
            f"{name}={value}"
            for name, value in vars(self).items()
            if value != getattr(Case, name, None)
        )

    def draw(self, size, shift, keep=lambda sample: slice(None)):
        sample = draw(size, self.loss, shift, SEED, self.grouping, self.outputs)
        sample = sample.take(keep(sample))
        return sample.but(groups=None) if self.grouping == "none" else sample

    def model(self):
        """A trained head has had a few steps on other rows, so that it is not the refit."""
        torch.manual_seed(SEED)
        model = (mlp if self.network else linear)(3 if self.loss == "softmax" else self.outputs)
        if self.trained:
            other, loss = self.draw(300, 0.0), dense_hybrid.Loss(self.loss)
            z = np.column_stack([np.ones(300), features_of(model, other.x)])
            head = head_of(model)
            for _ in range(300):
                head = head + 0.2 * (other.outcomes() - loss.mu(z @ head.T)).T @ z / len(z)
            layer = model[-1] if self.network else model
            layer.bias.data, layer.weight.data = torch.tensor(head[:, 0]), torch.tensor(head[:, 1:])
        return model

    def population(self, sample):
        """Which of the rows that were drawn belong to the target."""
        lucky = np.random.default_rng([SEED, 1]).random(len(sample.y))
        low = sample.outcomes()[:, 0] < 0.5
        return {
            "label shift": ~low | (lucky < 0.4),
            "rare outcome": low | (lucky < 0.02),
            "empty group": ~members(sample).to_numpy()[:, 1],
        }.get(self.target, lucky < 1)

    def frame(self):
        """The table, with a line for each group and then the total."""
        target = self.draw(TABLE_ROWS, self.shift, self.population)
        if self.target == "higher level":
            target = target.but(y=3 * target.y + 4)
        names = [f"y={c}" for c in range(3)] if self.loss == "softmax" else ["y"]
        names = names if self.outputs == 1 else [f"y_{o}" for o in range(self.outputs)]
        outcomes, covariates = [f"{name}_mean" for name in names], ["a_mean", "b_mean", "c_mean"]
        values = pd.DataFrame(np.c_[target.outcomes(), target.x], columns=outcomes + covariates)
        cells = {} if target.groups is None else dict(members(target).items())
        cells["Total"] = np.ones(len(values), bool)
        frame = pd.DataFrame({name: values[cell].mean() for name, cell in cells.items()}).T
        frame.insert(0, "n", [cell.sum() for cell in cells.values()])
        groups = frame.index[:-1]
        if self.table == "outcome only":
            frame[covariates] = np.nan
        elif self.table == "first outcome":
            frame[outcomes[1:]] = np.nan
        elif self.table == "no outcome":
            frame[outcomes] = np.nan
        elif self.table == "overall only":
            frame.loc[groups] = np.nan
        elif self.table == "blank cells":
            frame.loc[groups[:1], outcomes] = np.nan
            frame.loc[groups[1:2], "a_mean"] = np.nan
            frame.loc[groups, "b_mean"] = np.nan
            frame["c_mean"] = np.nan
        elif self.table == "no total":
            frame.loc["Total", outcomes + covariates] = np.nan
        elif self.table == "counts and total":
            frame.loc[groups, outcomes + covariates] = np.nan
        elif self.table == "counts only":
            frame[outcomes + covariates] = np.nan
        elif self.table == "hidden count":
            frame.loc[groups[:2]] = np.nan
        return frame

    def target_rows(self):
        def keep(sample):
            lucky = np.random.default_rng(SEED).random(len(sample.y)) < 0.25
            favoured = {
                "biased by group": ~members(sample).to_numpy()[:, 0],
                "biased by input": sample.x[:, 0] > self.shift,
                "biased by a share": sample.x[:, 2] == 1,
            }
            return self.population(sample) & (lucky | favoured.get(self.rows, True))

        sample = self.draw(12 if self.rows == "few" else 500, self.shift, keep)
        if self.rows == "no groups":
            return sample.but(groups=None)
        return sample.but(covariates=None) if self.rows == "no covariates" else sample

    def both(self):
        """The package's result, and the dense one."""
        source, model, frame = self.draw(SOURCE_ROWS, 0.0), self.model(), self.frame()
        weights = (
            np.random.default_rng(SEED).uniform(0.2, 2, SOURCE_ROWS) if self.weighted else None
        )

        def arrays(sample):
            groups = None if sample.groups is None else members(sample).to_numpy()
            x = None if sample.covariates is None else sample.covariates.to_numpy()
            return {"features": features_of(model, sample.x), "x": x, "groups": groups}

        rows = self.target_rows() if self.rows else None
        dense = dense_hybrid.hybrid(
            self.loss,
            head_of(model),
            dense_hybrid.Source(y=source.outcomes(), weights=weights, **arrays(source)),
            dense_hybrid.Table(frame["n"].to_numpy(float), frame.drop(columns="n").to_numpy()),
            rows and dense_hybrid.Rows(**arrays(rows)),
        )
        frame = frame.dropna(axis=1, how="all").rename_axis("group")
        frame = frame.tail(1) if self.table == "overall only" else frame
        adapter = SummaryAdapter(model, self.loss, max_features=None)
        adapter.fit(source.x, *source.rows, sample_weight=weights)
        table = Summaries.read(frame.reset_index())
        return adapter.adapt(table, "hybrid", **(rows.unlabelled if rows else {})), dense


def cases():
    """Each loss meets each situation, and the groupings and the heads take turns."""
    situations = [
        {},
        {"table": "outcome only", "weighted": True},
        {"table": "blank cells", "shift": 1.0},
        {"table": "overall only", "shift": 0.0},
        {"rows": "fair"},
        {"rows": "few", "table": "blank cells"},
        {"rows": "biased by input", "weighted": True},
        {"rows": "no covariates", "shift": 1.0},
    ]
    for i, loss in enumerate(LOSSES):
        for j, situation in enumerate(situations):
            yield Case(loss, GROUPINGS[(i + j) % 4], trained=(i + j) % 3 > 0, **situation)
    yield from [
        Case("squared", table="no outcome", network=False),
        Case("squared", target="higher level", table="outcome only", shift=1.0),
        Case("squared", "overlapping", "no total", "biased by input", outputs=2),
        Case("squared", table="counts and total", rows="biased by a share"),
        Case("poisson", table="counts only", rows="fair"),
        Case("poisson", target="higher level", shift=0.0),
        Case("poisson", table="hidden count", rows="no groups"),
        Case("poisson", rows="biased by group", outputs=2),
        Case("poisson", rows="biased by input", network=False, shift=1.1),
        Case("logistic", target="label shift", shift=0.0, outputs=2),
        Case("logistic", table="first outcome", outputs=2),
        Case("logistic", target="rare outcome", rows="few"),
        Case("logistic", target="empty group", rows="fair"),
        Case("logistic", "overlapping", "hidden count", "biased by input"),
        Case("softmax", target="label shift", shift=0.0, rows="fair"),
        Case("softmax", "partial", rows="biased by group"),
        Case("softmax", "overlapping", rows="biased by group"),
        Case("softmax", table="no outcome", rows="no groups"),
    ]


@pytest.mark.parametrize("case", list(cases()), ids=str)
def test_the_head_and_its_standard_errors_follow_the_equations(case):
    result, dense = case.both()
    np.testing.assert_allclose(head_of(result.model), dense.head, rtol=0, atol=1e-6)
    std_error = result.confint()["std_error"]
    np.testing.assert_allclose(std_error, dense.std_error.ravel(), rtol=0, atol=1e-6)

    # The case takes the branches that it is named for.
    assert dense.trusted == case.trained
    assert case.rows is None or dense.raked == case.rows.startswith("biased")
