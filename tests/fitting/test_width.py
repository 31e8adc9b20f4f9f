"""`max_features`."""

import numpy as np
import pytest
import torch
from torch import nn

from sagenn import Summaries, SummaryAdapter
from sagenn.estimators.refit.directions import Features
from tests.samples import assert_same_result, draw, head_of, mlp, with_values

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def wide_rows(rows, width, seed=0, level=0.0):
    """Features with a falling spectrum, and the true head."""
    shared, random = np.random.default_rng(width), np.random.default_rng(seed)
    mixing = shared.normal(size=(width, width)) * 0.7 ** np.arange(width).clip(max=12)[:, None]
    weight = shared.normal(size=(1, width)) / width**0.5
    x = random.normal(size=(rows, width)) @ mixing + 1
    y = x @ weight[0] + level + random.normal(size=rows)
    return (x, y, random.integers(3, size=rows)), with_values(weight, [0])


def directions(adapter):
    return adapter._fitted().fitted.source.theta.shape[1] - 1


def test_a_narrowed_head_takes_the_papers_step_on_its_own_output_and_the_principal_directions():
    (x, y, groups), model = wide_rows(800, 30)
    new, *target = wide_rows(300, 30, seed=1, level=0.4)[0]
    standardised = (x - x.mean(0)) / x.std(0)
    principal = np.linalg.svd(standardised, full_matrices=False)[2][:4].T / x.std(0)[:, None]
    few = np.column_stack([model.weight.T, principal])
    table = Summaries.from_rows(*target)
    expected = SummaryAdapter(nn.Linear(5, 1).double(), max_features=None).fit(x @ few, y, groups)
    result = SummaryAdapter(model, max_features=5).fit(x, y, groups).adapt(table)
    np.testing.assert_allclose(
        result.predict_interval(new), expected.adapt(table).predict_interval(new @ few), atol=1e-4
    )
    assert "5 directions of its 30 inputs" in str(result)


def test_the_directions_depend_on_neither_units_nor_order():
    (x, _, _), model = wide_rows(500, 80)

    def projection(x, weight):
        x, keep = torch.tensor(x), torch.ones(80, dtype=torch.bool)
        basis = Features(x.mean(0), x.T.cov(), keep, True, 1e-16).narrow_basis(weight, 20)
        return basis.coordinates(x) @ basis.coordinates(x).T

    order, units = np.random.default_rng(0).permutation(80), np.logspace(-4, 4, 80)
    other = projection((x * units)[:, order], (model.weight / torch.tensor(units))[:, order])
    torch.testing.assert_close(other, projection(x, model.weight), atol=1e-6, rtol=0)


def test_auto_keeps_a_wide_trained_head_from_overfitting():
    rows, model = wide_rows(1000, 200)
    x, y, _ = wide_rows(5000, 200, seed=1)[0]

    def percent(adapter):
        errors = [
            (m(torch.tensor(x))[:, 0].numpy() - y) ** 2 for m in (adapter.source_model, model)
        ]
        return 100 * errors[0].mean() / errors[1].mean()

    whole = SummaryAdapter(model, max_features=None).fit(*rows)
    assert directions(whole) == 200 and percent(whole) > 115
    assert percent(SummaryAdapter(model).fit(*rows)) < 103


@pytest.mark.parametrize(
    ("rows", "width", "trained"), [(4200, 100, True), (400, 30, True), (500, 200, False)]
)
def test_auto_is_the_papers_where_the_rows_support_it_or_the_head_is_untrained(
    rows, width, trained
):
    source, model = wide_rows(rows, width)
    model = model if trained else with_values(np.zeros((1, width)), [0])
    table = Summaries.from_rows(*wide_rows(300, width, seed=1, level=0.4)[0][1:])
    auto, whole = (
        SummaryAdapter(model, max_features=m).fit(*source).adapt(table) for m in ("auto", None)
    )
    assert_same_result(auto, whole, 1e-12)
    assert "max_features" not in str(auto)


@pytest.mark.parametrize(("width", "classes"), [(1024, 10), (256, 100)])
def test_a_wide_softmax_head_adapts_by_every_method_and_is_saved_whole(width, classes):
    centres = 3.5 * torch.randn(classes, width) / width**0.5
    model = with_values(centres, -centres.square().sum(1) / 2).float()

    def rows(count, shares):
        y = torch.multinomial(shares, count, replacement=True)
        return centres[y] + torch.randn(count, width), y, torch.arange(count) % 2

    adapter = SummaryAdapter(model, "softmax").fit(*rows(2000, torch.ones(classes)))
    x, y, site = rows(3000, torch.linspace(0.1, 1, classes))
    table, loss = Summaries.from_rows(y, site), nn.CrossEntropyLoss()
    adapter.save("adapter.pt")
    loaded = SummaryAdapter.load("adapter.pt", adapter.source_model)
    assert np.array_equal(head_of(loaded.trained_model), head_of(model))
    for method in ("sage", "iid", "offset", "hybrid"):
        result = adapter.adapt(table, method)
        assert loss(result.model(x), y) < (1 if method == "hybrid" else 1.08) * loss(model(x), y)
        assert_same_result(loaded.adapt(table, method), result)
    estimates = result.predict_interval(x[:3])["estimate"].to_numpy().reshape(3, -1)
    np.testing.assert_allclose(estimates, result.model(x[:3]).softmax(1), atol=1e-5)


def test_a_wide_untrained_softmax_head_learns_from_a_regression():
    y = torch.arange(4000) % 10
    x = 4 * torch.eye(600)[y] + torch.randn(4000, 600)
    adapter = SummaryAdapter(nn.Linear(600, 10), "softmax").fit(x[:3000], y[:3000], y[:3000] % 3)
    assert (adapter.source_model(x[3000:]).argmax(1) == y[3000:]).double().mean() > 0.9
    assert "looks untrained" in adapter._fitted().fitted.remarks.notes[0]


@pytest.mark.parametrize("loss", ["logistic", "softmax"])
def test_narrowing_survives_streaming_to_disk(loss):
    source, table = (
        draw(900, loss, grouping="overlapping"),
        draw(300, loss, 0.3, grouping="overlapping").table(),
    )
    model = draw(2000, loss).fit(mlp(3 if loss == "softmax" else 1), loss).source_model
    expected = SummaryAdapter(model, loss, max_features=1).fit(source.x, *source.rows)
    streamed = SummaryAdapter(model, loss, max_features=1, cache_bytes=0).fit_batches(
        source.batches(70)
    )
    assert directions(streamed) == 1
    for method in ("sage", "hybrid"):
        assert_same_result(streamed.adapt(table, method), expected.adapt(table, method), 1e-7)


@pytest.mark.parametrize("value", [0, -1, 2.5, "all", True])
def test_bad_values(value):
    with pytest.raises(ValueError, match="max_features is .* 'auto', None"):
        SummaryAdapter(mlp(), max_features=value)


@pytest.mark.parametrize("loss", ["squared", "logistic"])
def test_a_small_untrained_head_is_not_narrowed_by_luck(loss):
    random = np.random.default_rng(0)
    x = random.normal(size=(50, 8))
    y = x[:, :3].sum(1) + random.normal(size=50)
    y = y if loss == "squared" else 1.0 * (y > 0)
    adapters = (SummaryAdapter(nn.Linear(8, 1), loss).fit(x, y, ["all"] * 50) for _ in range(40))
    assert {directions(adapter) for adapter in adapters} == {8}


def test_a_head_that_cannot_be_judged_is_refitted_whole():
    def normal(out, y):
        return out[:, 1] + (out[:, 0] - y[:, 0]) ** 2 / 2 * torch.exp(-2 * out[:, 1])

    source = draw(70)
    assert directions(source.fit(nn.Linear(3, 2).double(), normal)) == 3
