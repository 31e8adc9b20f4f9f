import numpy as np
import pandas as pd
import pytest
import torch
from scipy.special import expit
from torch import nn

from sagenn import Summaries, SummaryAdapter
from sagenn.estimators.moments import predictions
from tests.samples import LABELS, draw, head_of, linear, mlp

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def change(adapter, table, method):
    return head_of(adapter.adapt(table, method).model) - head_of(adapter.source_model)


@pytest.mark.parametrize("grouping", ["labels", "partial", "overlapping"])
def test_offset_agrees_with_a_dense_regression(grouping):
    source, target = draw(700, grouping=grouping), draw(90, shift=0.3, grouping=grouping)
    if grouping != "labels":  # Here only the overall means say what the whole target is like.
        frame = target.table().to_frame()
        frame.iloc[-1, 2:] = [target.y.mean(), *target.covariates.mean()]
    table = target.table() if grouping == "labels" else Summaries.read(frame)
    adapter = source.fit(mlp())

    def design(sample):
        return np.column_stack([np.ones(len(sample.y)), sample.z()[:, ::5], sample.covariates])

    predicted = adapter.source_model(torch.tensor(source.x)).detach().numpy()[:, 0]
    slopes = np.linalg.lstsq(design(source), predicted)[0]
    gap = target.y.mean() - design(target).mean(0) @ slopes
    variance = 1 / 700 + max(
        gap**2 / np.var(source.y - design(source) @ slopes) - 1 / 700 - 1 / 90, 0
    )
    gamma = variance / (variance + 1 / 90)
    assert adapter.adapt(table, "offset").gamma == pytest.approx(gamma, rel=1e-6)
    np.testing.assert_allclose(
        change(adapter, table, "offset"), [[gamma * gap] + [0] * 5], atol=1e-7
    )


def world(rows, loss, seed, offsets=(0, 0, 0, 0), shares=(0.4, 0.3, 0.2, 0.1), move=0.0):
    """A correctly specified model, so the right adaptation is known."""
    random = np.random.default_rng(seed)
    codes, x = random.choice(4, rows, p=shares), random.normal(move, 1, (rows, 2))
    eta = 0.5 * x[:, 0] - 0.3 * x[:, 1] + 0.2 * codes - 0.5 + np.array(offsets)[codes]
    y = {
        "squared": lambda: eta + random.normal(size=rows),
        "logistic": lambda: 1.0 * (random.random(rows) < expit(eta)),
        "poisson": lambda: 1.0 * random.poisson(np.exp(eta)),
        "softmax": lambda: (np.outer(eta, [1, 0, 0]) + random.gumbel(size=(rows, 3))).argmax(1),
    }[loss]()
    return (
        np.column_stack([x, np.eye(4)[codes]]),
        y,
        LABELS[codes],
        pd.DataFrame(x, columns=["a", "b"]),
    )


def learned_offsets(loss, method, **target):
    model = nn.Linear(6, 3 if loss == "softmax" else 1).double()
    adapter = SummaryAdapter(model, loss).fit(*world(30_000, loss, 0))
    step = change(adapter, Summaries.from_rows(*world(30_000, loss, 1, **target)[1:]), method)
    step = step[0] - step[1:].mean(0) if loss == "softmax" else step[0]
    return step[0] + step[3:], step[1:3]


@pytest.mark.parametrize("loss", ["squared", "logistic", "poisson", "softmax"])
class TestOnTheLinkScale:
    @pytest.mark.parametrize("method", ["offset", "hybrid"])
    @pytest.mark.parametrize("level", [-1.5, 0.8])
    def test_a_change_of_level_is_recovered(self, loss, method, level):
        offsets, slopes = learned_offsets(loss, method, offsets=[level] * 4)
        np.testing.assert_allclose(offsets, level, atol=0.15)
        np.testing.assert_allclose(slopes, 0, atol=0.03)

    def test_the_hybrid_recovers_group_offsets_though_the_shares_are_reversed(self, loss):
        wanted = [0.5, -0.5, 0, 0.5]
        offsets, slopes = learned_offsets(
            loss, "hybrid", offsets=wanted, shares=(0.1, 0.2, 0.3, 0.4)
        )
        np.testing.assert_allclose(offsets, wanted, atol=0.12)
        np.testing.assert_allclose(slopes, 0, atol=0.03)

    def test_the_hybrid_leaves_a_right_model_alone_when_covariates_move(self, loss):
        offsets, slopes = learned_offsets(loss, "hybrid", move=0.7)
        np.testing.assert_allclose([*offsets, *slopes], 0, atol=0.1)


@pytest.mark.parametrize("sample_rows", [2**16, 8000])
def test_the_hybrid_allows_for_a_model_that_bends(sample_rows, monkeypatch):
    class Square(nn.Module):
        def forward(self, x):
            return x**2

    def rows(move, seed):
        random = np.random.default_rng(seed)
        x = random.normal(move, 1, (30_000, 1))
        return x, x[:, 0] ** 2 + random.normal(size=len(x)), ["all"] * len(x), {"x": x[:, 0]}

    monkeypatch.setattr(predictions, "SAMPLE_ROWS", sample_rows)
    adapter = SummaryAdapter(nn.Sequential(Square(), nn.Linear(1, 1)).double()).fit(*rows(0, 0))
    table = Summaries.from_rows(*rows(1, 1)[1:])
    assert change(adapter, table, "offset")[0, 0] > 0.9  # It takes the bend for a change of level.
    assert np.abs(change(adapter, table, "hybrid")).max() < 0.15


def test_the_hybrid_stays_bounded_where_a_group_has_no_source_events():
    x, y, groups, covariates = world(1000, "logistic", 0, offsets=(-3, -3, -3, -30))
    adapter = SummaryAdapter(nn.Linear(6, 1).double(), "logistic").fit(x, y, groups, covariates)
    table = Summaries.from_rows(*world(800, "logistic", 1, offsets=(-3, -3, -3, -1))[1:])
    assert np.abs(change(adapter, table, "hybrid")).max() < 6


def test_what_they_cannot_do_is_refused():
    source, target = draw(300), draw(100, shift=0.3)
    no_outcome = Summaries.from_rows(None, target.groups, target.covariates)
    with pytest.raises(ValueError, match="needs the outcome's mean"):
        source.fit().adapt(no_outcome, "offset")
    assert np.isfinite(change(source.fit(), no_outcome, "hybrid")).all()
    for method in ("offset", "hybrid"):
        with pytest.raises(ValueError, match="no intervals.*method='sage'"):
            source.fit().adapt(target.table(), method).confint()
        for adapter in (source.fit(linear(bias=False)), source.fit(loss=nn.MSELoss())):
            with pytest.raises(ValueError, match="a bias and a built-in loss"):
                adapter.adapt(target.table(), method)
