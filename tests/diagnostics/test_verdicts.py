"""What the hybrid says it changed, and SAGE's warning of harm."""

import re

import numpy as np
import pytest
import torch

from sagenn import Summaries, SummaryAdapter
from sagenn.diagnostics.harm import expected_loss
from sagenn.methods.steps import Problem, papers_step
from sagenn.summaries.public import table_of
from sagenn.training.scores import score
from tests.samples import LABELS, with_values

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

EFFECTS = np.array([-1.5, -0.5, 0.5, 1.5])


def rows(count, seed, level=0.0, scale=1.0, offsets=(0, 0, 0, 0), loss="squared", slope=0.3):
    random = np.random.default_rng(seed)
    codes, x = random.integers(4, size=count), random.normal(size=count)
    eta = level + scale * (slope * x + EFFECTS[codes]) + np.array(offsets)[codes]
    y = eta + random.normal(size=count) if loss == "squared" else 1.0 * random.poisson(np.exp(eta))
    return np.column_stack([x, np.eye(4)[codes]]), y, LABELS[codes], {"x": x}


def adapted(method, count=4000, loss="squared", **target):
    adapter = SummaryAdapter(with_values([[0.3, *EFFECTS]], [0]), loss).fit(
        *rows(8000, 0, loss=loss)
    )
    return adapter.adapt(Summaries.from_rows(*rows(count, 1, loss=loss, **target)[1:]), method)


@pytest.mark.parametrize(
    ("target", "pattern", "amount"),
    [
        ({"level": 0.5}, r"The level moved: 'y' by (\S+), from a mean .*", 0.5),
        (
            {"level": -1, "loss": "poisson"},
            r"The level moved on the log scale: 'y' by (\S+), .*",
            -1,
        ),
        (
            {"offsets": (0, 0.8, 0, 0)},
            r"Some groups moved apart from the rest: 'NA' by (\S+)\.",
            0.8,
        ),
    ],
)
def test_one_change_gets_one_sentence(target, pattern, amount):
    result = adapted("hybrid", **target)
    (sentence,) = result.changes
    assert float(re.fullmatch(pattern, sentence)[1]) == pytest.approx(amount, abs=0.08)
    assert sentence in str(result)


def test_a_change_of_scale_is_named():
    def many(seed, scale):
        random = np.random.default_rng(seed)
        codes = random.integers(40, size=8000)
        x = np.linspace(-2, 2, 40)[codes, None]
        return x, scale * x[:, 0] + random.normal(size=8000), codes

    adapter = SummaryAdapter(with_values([[1]], [0])).fit(*many(0, 1))
    (sentence,) = adapter.adapt(Summaries.from_rows(*many(1, 1.3)[1:]), "hybrid").changes
    found = re.fullmatch(r"The scale of the predictions changed: 'y' by \+(\d+)%\.", sentence)
    assert int(found[1]) == pytest.approx(30, abs=3)


def test_no_shift_gives_no_reason_to_change():
    assert "no reason to change the model" in str(adapted("hybrid"))
    assert adapted("sage").changes == adapted("sage").warnings == []


def test_a_runaway_step_on_the_log_scale_is_warned_of():
    warning = adapted("sage", loss="poisson", level=1.5).warnings[-1]
    assert re.search("worse than no adaptation.*your own model.*overshoots.*'hybrid'", warning)
    assert not adapted("sage", loss="poisson", level=0.2).warnings


@pytest.mark.parametrize("loss", ["squared", "poisson"])
@pytest.mark.parametrize("gamma", [0.5, 1, 3])
def test_the_estimated_harm_is_near_the_true_one(loss, gamma):
    model, shift = with_values([[0.3, *EFFECTS]], [0]), {"level": 0.3, "offsets": (0.3, 0, 0, -0.2)}
    adapter = SummaryAdapter(model, loss).fit(*rows(8000, 0, loss=loss))
    x, y, groups, covariates = rows(50_000, 1, loss=loss, **shift)
    table = Summaries.from_rows(y, groups, covariates)
    result, problem = (
        adapter.adapt(table, gamma=gamma),
        Problem(adapter._fitted().fitted, table_of(table)),
    )
    hybrid = problem.hybrid
    ratio = expected_loss(hybrid, papers_step(problem, gamma).theta) / expected_loss(
        hybrid, hybrid.setting.start.own
    )
    true = [
        score(loss, m(torch.tensor(x)), torch.tensor(y)[:, None]) for m in (result.model, model)
    ]
    assert float(ratio) == pytest.approx(float(true[0] / true[1]), rel=0.06 if gamma <= 1 else 0.25)
