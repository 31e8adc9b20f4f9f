"""The hybrid with the target's own rows."""

import gc
import re
import weakref

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.special import expit
from torch import nn

from sagenn import Summaries, SummaryAdapter
from sagenn.estimators import target_rows
from sagenn.estimators.hybrid.constants import SOURCE_ROWS
from sagenn.estimators.hybrid.row_means import RowMeans
from sagenn.estimators.refit.losses import LOSSES
from sagenn.fitting.new_rows import NewRows
from sagenn.methods import Problem
from sagenn.summaries.public import table_of
from tests.samples import LABELS, Sample, assert_same_result, draw, head_of, mlp, with_values

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def world(rows, loss, seed, move=0.0, level=0.0, grouping="labels"):
    """The first input is strong, and no table reports it."""
    random = np.random.default_rng(seed)
    x, codes = random.normal([move, 0], 1, (rows, 2)), random.integers(4, size=rows)
    eta = x @ [1.0, 0.3] + level - 0.5
    y = {
        "squared": lambda: eta + random.normal(0, 0.5, rows),
        "logistic": lambda: 1.0 * (random.random(rows) < expit(eta)),
        "poisson": lambda: 1.0 * random.poisson(np.exp(eta)),
        "softmax": lambda: (np.outer(eta, [1, 0, 0]) + random.gumbel(size=(rows, 3))).argmax(1),
    }[loss]()
    groups = LABELS[codes]
    if grouping == "overlapping":
        groups = pd.get_dummies(groups).assign(high=x[:, 1] > 0, low=x[:, 1] <= 0)
    return Sample(x, y, groups, pd.DataFrame({"b": x[:, 1]}))


def true_model(loss):
    scale = np.array([[1.0], [0], [0]] if loss == "softmax" else [[1.0]])
    return with_values(scale * [1.0, 0.3], -0.5 * scale[:, 0])


def change(result, loss, x):
    """In the first output, or its log odds against the others, at each row."""
    moved = (result.model(torch.tensor(x)) - true_model(loss)(torch.tensor(x))).numpy()
    return moved[:, 0] - moved[:, 1:].mean(1) if loss == "softmax" else moved[:, 0]


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("kind", ["full", "outcome only", "overall", "overlapping", "inputs alone"])
def test_a_change_of_level_is_told_from_a_move_in_the_inputs(loss, kind):
    grouping = "overlapping" if kind == "overlapping" else "labels"
    adapter = world(8000, loss, 0, grouping=grouping).fit(true_model(loss), loss)
    for level in (0, -0.6):
        target, new = (world(8000, loss, seed, 0.7, level, grouping) for seed in (1, 2))
        groups = None if kind == "overall" else target.groups
        covariates = None if kind == "outcome only" else target.covariates
        table = Summaries.from_rows(target.y, groups, covariates)
        given = {"inputs": new.x} if kind == "inputs alone" else new.unlabelled
        moved = change(adapter.adapt(table, "hybrid", **given), loss, new.x)
        assert moved.mean() == pytest.approx(level, abs=0.1) and moved.std() < 0.1


class Wrapped(nn.Module):
    """A head with no bias, or one that a scale and an offset follow."""

    def __init__(self, kind):
        super().__init__()
        self.kind, self.head = kind, nn.Linear(3, 1, bias=kind != "no bias").double()
        weights = {"no bias": [1.0, 0.3, -0.5], "ending": [0.0, 0.15, -0.25]}[kind]
        self.head.weight.data = torch.tensor([weights]).double()
        if self.head.bias is not None:
            nn.init.zeros_(self.head.bias)

    def forward(self, x):
        outputs = self.head(nn.functional.pad(x, (0, 1), value=1))
        return outputs if self.kind == "no bias" else 2 * outputs + x[:, :1]


@pytest.mark.parametrize("kind", ["no bias", "ending", "narrowed", "class weights"])
def test_every_kind_of_head(kind):
    model, loss, options = true_model("logistic"), "logistic", {}
    if kind in ("no bias", "ending"):
        model = Wrapped(kind).requires_grad_(False)
    elif kind == "narrowed":
        options = {"max_features": 1}
    else:
        model.bias += np.log(3)
        loss = nn.BCEWithLogitsLoss(pos_weight=torch.tensor(3.0))
    source, target = world(8000, "logistic", 0), world(8000, "logistic", 1, 0.7, -0.6)
    adapter = SummaryAdapter(model, loss, **options).fit(source.x, *source.rows)
    result = adapter.adapt(target.table(), "hybrid", **target.unlabelled)
    x = torch.tensor(target.x)
    assert float((result.model(x) - model(x)).mean()) == pytest.approx(-0.6, abs=0.1)
    assert result.expected["adapted"]["mean"] == pytest.approx(target.y.mean(), abs=0.015)


def test_the_cell_means_agree_with_a_dense_regression():
    source, target, new = draw(900), draw(300, shift=0.4), draw(200, shift=0.4)
    model = mlp()
    fitted = source.fit(model)._fitted().fitted
    problem, features = Problem(fitted, table_of(target.table())), model[:-1](torch.tensor(new.x))
    with problem.reading(NewRows([features.detach()], new.groups, new.covariates)):
        forecast = problem.without_rows.forecast
        found = RowMeans(forecast, problem.rows).at(torch.zeros(5, 1))[0][:4, 0]

    def inside_groups(sample, values):
        frame = pd.DataFrame(values)
        return (frame - frame.groupby(sample.groups).transform("mean")).to_numpy()

    def means(sample, values):
        return np.array([values[sample.groups == label].mean(0) for label in LABELS])

    head = fitted.source.head_values(forecast.head, forecast.setting.start.trusted)[0].numpy()
    predicted, x = head[0] + features.detach().numpy() @ head[1:], inside_groups(new, new.x)
    refit = source.fit(model).source_model(torch.tensor(source.x)).detach().numpy()[:, 0]
    in_source = np.linalg.lstsq(inside_groups(source, source.x), refit, rcond=None)[0]
    pull = SOURCE_ROWS * np.cov(source.x.T, ddof=0)
    slopes = np.linalg.solve(x.T @ x + pull, x.T @ predicted + pull @ in_source)
    expected = means(new, predicted) + (means(target, target.x) - means(new, new.x)) @ slopes
    np.testing.assert_allclose(found, expected, atol=1e-9)


@pytest.mark.parametrize("grouping", ["labels", "partial", "overlapping"])
def test_neither_order_nor_blocks_nor_units_matter(grouping, monkeypatch):
    source, target, new = (
        draw(rows, "logistic", shift, grouping=grouping)
        for rows, shift in ((900, 0), (400, 0.3), (700, 0.8))
    )
    expected = source.fit(mlp(), "logistic").adapt(target.table(), "hybrid", **new.unlabelled)
    assert "contradict" in str(expected)

    monkeypatch.setattr(target_rows, "rows_at_once", lambda *_: 64)
    source, target, new = (
        part.but(covariates=(1000 * part.covariates + [5, 0, 0]).assign(c=part.covariates["c"]))
        for part in (source, target, new.take(np.random.default_rng(0).permutation(700)))
    )
    adapter = SummaryAdapter(mlp(), "logistic", cache_bytes=0).fit(source.x, *source.rows)
    new = new.but(covariates=new.covariates.iloc[:, ::-1])
    found = adapter.adapt(target.table(), "hybrid", **new.unlabelled)
    assert_same_result(found, expected, 1e-6)
    pd.testing.assert_frame_equal(found.expected, expected.expected, atol=1e-5)


def test_few_rows_count_for_little():
    adapter = world(4000, "squared", 0).fit(true_model("squared"))
    errors = {1: [], 10: [], 1000: []}
    for seed in range(1, 21):
        target = world(1500, "squared", seed, level=0.8)
        table = target.take(slice(1000, None)).table()
        for rows, found in errors.items():
            result = adapter.adapt(table, "hybrid", **target.take(slice(rows)).unlabelled)
            found.append(change(result, "squared", target.x).mean() - 0.8)
    sizes = {rows: np.sqrt(np.mean(np.square(found))) for rows, found in errors.items()}
    # Trusted alone, they would be off by 1, 0.32 and 0.05.
    assert sizes[1] < 0.7 and sizes[10] < 0.28 and sizes[1000] < 0.08


def test_rows_keep_the_prior_correction_of_an_accurate_classifier():
    random = np.random.default_rng(0)

    def rows(count, share):
        y = 1.0 * (random.random(count) < share)
        return (4.6 * y + random.normal(size=count))[:, None], y

    adapter = SummaryAdapter(with_values([[4.6]], [np.log(1 / 9) - 4.6**2 / 2]), "logistic")
    adapter.fit(*rows(20_000, 0.1))
    result = adapter.adapt(
        Summaries.from_rows(rows(2000, 0.4)[1]), "hybrid", inputs=rows(1000, 0.4)[0]
    )
    moved = result.model(torch.tensor([[2.3]]).double()) - np.log(1 / 9)
    assert float(moved) == pytest.approx(np.log(6), abs=0.4)


class TestBiasedRows:
    adapter = world(4000, "squared", 0).fit(true_model("squared"))
    target, new = (world(4000, "squared", seed, 0.7, -0.6) for seed in (1, 2))

    def adapted(self, chosen):
        given = self.new.take(chosen).unlabelled
        return self.adapter.adapt(self.target.table(), "hybrid", **given)

    def test_a_group_that_is_too_common_is_weighted_down(self):
        result = self.adapted((self.new.groups == "NA") | (np.arange(4000) % 4 == 0))
        assert re.search("contradict the table: the share of 'NA' is 0.5.* reweighted", str(result))
        assert change(result, "squared", self.new.x).mean() == pytest.approx(-0.6, abs=0.1)

    def test_a_covariate_is_tilted_back(self):
        chance = expit(self.new.covariates["b"].to_numpy())
        chosen = np.random.default_rng(0).random(4000) < chance
        assert "the mean of 'b' is 0.4" in self.adapted(chosen).warnings[0]
        problem = Problem(self.adapter._fitted().fitted, table_of(self.target.table()))
        new = self.new.take(chosen)
        with problem.reading(NewRows([torch.tensor(new.x)], new.groups, new.covariates)):
            tilted = problem.rows.means(lambda pairs: pairs.block.features[pairs.rows])[-1]
        np.testing.assert_allclose(tilted, self.new.x.mean(0), atol=0.08)

    def test_a_bias_that_the_table_cannot_show_is_still_warned_of(self):
        target, new = world(4000, "squared", 1), world(4000, "squared", 2)
        given = new.take(new.x[:, 0] > 0).unlabelled
        assert "rests on the target's rows" in str(
            self.adapter.adapt(target.table(), "hybrid", **given)
        )
        assert not self.adapter.adapt(target.table(), "hybrid", **new.unlabelled).warnings


@pytest.mark.parametrize("method", ["sage", "iid", "offset"])
def test_the_other_methods_estimates_ignore_the_rows(method):
    adapter, target = draw(600).fit(mlp()), draw(300, shift=0.3)
    plain = adapter.adapt(target.table(), method)
    result = adapter.adapt(target.table(), method, **draw(200, shift=0.3).unlabelled)
    np.testing.assert_array_equal(head_of(result.model), head_of(plain.model))
    assert plain.expected is None and list(result.expected) == ["own", "adapted"]


def test_a_loss_of_the_users_own_gets_the_mean_outputs():
    source, target = draw(600), draw(300, shift=0.3)
    result = source.fit(mlp(), nn.HuberLoss()).adapt(target.table(), inputs=target.x)
    means = [model(torch.tensor(target.x)).mean().item() for model in (mlp(), result.model)]
    np.testing.assert_allclose(result.expected.loc["mean"], means)


def test_a_source_that_is_grouped_by_its_classes():
    source, target = world(4000, "logistic", 0), world(4000, "logistic", 1, 0.7, -0.6)
    adapter = source.but(groups=source.y).fit(true_model("logistic"), "logistic")
    table = target.but(groups=target.y).table()
    result = adapter.adapt(table, "hybrid", inputs=target.x, covariates=target.covariates)
    assert change(result, "logistic", target.x).mean() == pytest.approx(-0.6, abs=0.12)


def test_nothing_keeps_the_rows():
    adapter, target = draw(600).fit(mlp()), draw(300, shift=0.3)
    adapter.save("before.pt")
    inputs, table = torch.tensor(target.x), target.table()
    alive = weakref.ref(inputs)
    result = adapter.adapt(table, "hybrid", inputs=inputs, groups=target.groups)
    del inputs
    gc.collect()
    assert alive() is None and not list(result._spread._value.args[0].forecast.rows._rows)
    assert np.isfinite(result.confint().to_numpy()).all()
    adapter.save("after.pt")
    assert torch.load("before.pt")["checksum"] == torch.load("after.pt")["checksum"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"inputs": None}, "need its inputs too"),
        ({"groups": ["039"] * 5}, "lengths differ.*groups has 5"),
        ({"covariates": {"a": np.zeros(400)}}, "lengths differ.*covariates has 400"),
        ({"groups": ["elsewhere"] * 300}, "None of the rows' groups"),
        ({"covariates": np.zeros((300, 3))}, "DataFrame or a dict"),
        ({"covariates": {"a": [np.inf] * 300}}, "infinite"),
        ({"covariates": {"a": ["low"] * 300}}, "numbers here and labels in the source, or the"),
        ({"inputs": np.zeros((300, 2))}, "model failed on the inputs"),
        ({"inputs": np.full((300, 3), np.nan)}, "NaN"),
        ({"inputs": np.zeros((0, 3)), "groups": None, "covariates": None}, "rows are empty"),
    ],
)
def test_bad_rows_are_refused(changes, message):
    target = draw(300)
    with pytest.raises(ValueError, match=message):
        draw(600).fit().adapt(target.table(), "hybrid", **target.unlabelled | changes)


def test_what_the_rows_lack_is_noted():
    target = draw(300)
    groups = np.where(np.arange(300) < 7, "elsewhere", target.groups)
    given = {"groups": groups, "covariates": target.covariates.rename(columns={"c": "cc"})}
    told = str(draw(600).fit().adapt(target.table(), "hybrid", inputs=target.x, **given))
    assert "'elsewhere', so 7 rows" in told and re.search("covariates 'c'.*Did you mean 'cc'", told)
