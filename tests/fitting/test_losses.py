"""torch's loss objects, class weights, the wrong loss, and labels that are missing."""

import numpy as np
import pytest
import statsmodels.api as sm
import torch
from torch import nn
from torch.nn import functional

from sagenn import Summaries, SummaryAdapter
from tests.samples import assert_same_result, draw, head_of, linear

WEIGHTS = torch.tensor([1.0, 5.0, 3.0], dtype=torch.float64)


@pytest.mark.parametrize(
    ("name", "loss"),
    [
        ("squared", nn.MSELoss()),
        ("logistic", nn.BCEWithLogitsLoss()),
        ("poisson", nn.PoissonNLLLoss()),
        ("softmax", functional.cross_entropy),
    ],
)
def test_torchs_losses_are_the_built_in_ones(name, loss):
    source, table, model = (
        draw(400, name),
        draw(150, name, 0.2).table(),
        linear(1 + 2 * (name == "softmax")),
    )
    assert_same_result(*(source.fit(model, given).adapt(table, "hybrid") for given in (loss, name)))


@pytest.mark.parametrize(
    ("name", "loss", "each_row"),
    [
        ("softmax", nn.CrossEntropyLoss(WEIGHTS), nn.CrossEntropyLoss(WEIGHTS, reduction="none")),
        (
            "logistic",
            nn.BCEWithLogitsLoss(pos_weight=WEIGHTS[1:2]),
            nn.BCEWithLogitsLoss(pos_weight=WEIGHTS[1:2], reduction="none"),
        ),
    ],
)
def test_class_weights_are_honoured(name, loss, each_row):
    source, table, model = (
        draw(3000, name),
        draw(3000, name).table(),
        linear(1 + 2 * (name == "softmax")),
    )
    adapter = source.fit(model, loss)
    assert_same_result(
        adapter.adapt(table), source.fit(model, lambda out, y: each_row(out, y)).adapt(table)
    )
    # With no shift, the hybrid leaves a model that was trained with the weights as it is.
    trained = adapter.source_model
    adapted, x = source.fit(trained, loss).adapt(table, "hybrid").model, torch.tensor(source.x)
    assert (adapted(x) - trained(x)).abs().mean() < 0.05


def test_losses_that_are_not_sums_over_rows():
    def cox(out, y):
        at_risk = y[None, :, 0] >= y[:, None, 0]
        return -(y[:, 1] * (out[:, 0] - (at_risk * out.T.exp()).sum(1).log())).mean()

    source = draw(200, "softmax")
    with pytest.raises(ValueError, match="Cox.*SurvivalAdapter"):
        SummaryAdapter(linear(), cox).fit(
            source.x, np.column_stack([np.arange(200), source.y == 1])
        )
    with pytest.raises(ValueError, match="weighted mean.*reduction='none'"):
        source.fit(linear(3), lambda out, y: functional.cross_entropy(out, y, WEIGHTS))


@pytest.mark.parametrize(
    ("trained_for", "given"),
    [("logistic", "squared"), ("poisson", "squared"), ("squared", "poisson")],
)
def test_outputs_that_fit_another_loss_are_noticed(trained_for, given):
    random = np.random.default_rng(0)
    x = random.normal(size=(2000, 3))
    chance = 1 / (1 + np.exp(2 - 2 * x[:, 0]))
    y = random.random(2000) < chance if trained_for == "logistic" else random.poisson(20 * chance)
    model = SummaryAdapter(linear(), trained_for).fit(x, y).source_model
    with pytest.warns(UserWarning, match=f"pass loss='{trained_for}'"):
        SummaryAdapter(model, given).fit(x, y)


@pytest.mark.filterwarnings("error")
def test_an_untrained_head_fits_no_loss():
    source = draw(500, "logistic")
    for seed in range(20):
        torch.manual_seed(seed)
        assert not source.fit(nn.Linear(3, 1), "squared").adapt(source.table()).warnings


def test_unused_sds_get_a_note():
    source, table = draw(400), draw(150).table(variances=True)
    assert "fit with variances=True" in str(source.fit().adapt(table))
    assert "SDs" not in str(source.fit(variances=True).adapt(table))
    assert "SDs were not used" in str(source.fit(variances=True).adapt(table, "hybrid"))


def test_missing_labels():
    random = np.random.default_rng(0)

    def rows(count, level):
        x = random.normal(size=(count, 3))
        return x, 1.0 * (random.random((count, 2)) < 1 / (1 + np.exp(-x[:, :2] - level)))

    (x, y), (their_x, their_y) = rows(8000, 0), rows(8000, 0.4)
    holed = np.where(random.random(y.shape) < [0, 0.5], np.nan, y)
    adapter, complete = (
        SummaryAdapter(linear(2), "logistic").fit(x, labels) for labels in (holed, y)
    )
    recorded = ~np.isnan(holed[:, 1])
    expected = sm.Logit(y[recorded, 1], sm.add_constant(x[recorded])).fit(disp=False).params
    np.testing.assert_allclose(head_of(adapter.source_model)[1], expected, atol=1e-7)
    table = Summaries.from_rows(np.where(their_x[:, 2:] > 1, np.nan, their_y))
    for method in ("sage", "hybrid"):
        found, wanted = (head_of(a.adapt(table, method).model) for a in (adapter, complete))
        np.testing.assert_allclose(found, wanted, atol=0.08)
    with pytest.raises(ValueError, match="no value at all for 'y_1'"):
        SummaryAdapter(linear(2), "logistic").fit(x, holed * [1, np.nan])
