"""The streaming sums give the paper's numbers."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import torch
from torch.nn import functional

from sagenn import Summaries, SummaryAdapter
from tests import dense
from tests.samples import LABELS, draw, features_of, head_of, linear, mlp

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def pseudo_huber(outputs, y):
    return torch.sqrt(1 + (outputs - y) ** 2).sum(-1)


def check(adapter, result, expected):
    assert result.rank == expected.rank
    for ours, theirs in (
        (head_of(adapter.source_model), expected.source),
        (head_of(result.model), expected.adapted),
        (result.confint()["std_error"], expected.std_error.ravel()),
        (result.gamma, expected.gamma),
        (result.shift_variance, expected.shift_variance),
    ):
        np.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("make", [linear, mlp])
@pytest.mark.parametrize("variances", [False, True])
@pytest.mark.parametrize("grouping", ["labels", "partial", "overlapping"])
@pytest.mark.parametrize(
    ("loss", "outputs"),
    [
        *[(name, n) for name in ("squared", "logistic", "pseudo-huber") for n in (1, 2)],
        ("poisson", 1),
        ("softmax", 1),
    ],
)
def test_every_loss_grouping_and_model(loss, outputs, grouping, variances, make):
    source = draw(700, loss, grouping=grouping, outputs=outputs)
    target = draw(250, loss, shift=0.3, grouping=grouping, outputs=outputs)
    model = make(3 if loss == "softmax" else outputs)
    adapter = source.fit(
        model, pseudo_huber if loss == "pseudo-huber" else loss, variances=variances
    )
    z, mean = source.z(variances), target.z(variances).mean(0)
    expected = dense.sage(features_of(model, source.x), source.outcomes(), z, mean, 250, loss)
    assert expected.shift_variance > 0
    check(adapter, adapter.adapt(target.table(variances)), expected)


@pytest.mark.parametrize("grouping", ["labels", "partial", "overlapping"])
@pytest.mark.parametrize("loss", ["squared", "logistic"])
def test_survey_weights_with_their_effective_size(loss, grouping):
    source, target = draw(700, loss, grouping=grouping), draw(250, loss, 0.3, grouping=grouping)
    weights = np.random.default_rng(0).gamma(2, 500, 700) * (np.arange(700) % 9 > 0)
    adapter = source.fit(loss=loss, sample_weight=weights)
    arguments = source.x, source.outcomes(), source.z(), target.z().mean(0), 250, loss
    check(adapter, adapter.adapt(target.table()), dense.sage(*arguments, weights=weights))


@pytest.mark.parametrize("loss", ["squared", "poisson"])
def test_head_without_bias(loss):
    source, target = draw(700, loss), draw(250, loss, 0.3)
    adapter = source.fit(linear(bias=False), loss)
    arguments = source.x, source.outcomes(), source.z(), target.z().mean(0), 250, loss
    check(adapter, adapter.adapt(target.table()), dense.sage(*arguments, bias=False))


def test_fixed_and_shift_ignoring_steps():
    source, target = draw(700), draw(300, shift=0.3)
    adapter, arguments = (
        source.fit(),
        (source.x, source.outcomes(), source.z(), target.z().mean(0), 300),
    )
    check(adapter, adapter.adapt(target.table(), gamma=0.4), dense.sage(*arguments, gamma=0.4))
    check(adapter, adapter.adapt(target.table(), "iid"), dense.sage(*arguments, gamma=0.3))


def test_wide_rows_with_several_threads():
    """Wide enough for the padded, banded and split products, and long enough for many tiles."""
    random = np.random.default_rng(0)
    x, codes = random.normal(size=(12_400, 100)), random.integers(3, size=12_400)
    y = x[:, 0] ** 2 + x[:, 1] + random.normal(size=len(x)) + 0.3 * (np.arange(len(x)) >= 12_000)
    frame, s, t = pd.DataFrame(x[:, :26]).add_prefix("x"), slice(12_000), slice(12_000, None)
    z = dense.subgroup_features(codes[:, None] == np.arange(3), np.column_stack([frame, y]), False)
    torch.set_num_threads(2)
    try:
        adapter = SummaryAdapter(torch.nn.Linear(100, 1).double()).fit(
            x[s], y[s], codes[s], frame[s]
        )
    finally:
        torch.set_num_threads(1)
    result = adapter.adapt(Summaries.from_rows(y[t], codes[t], frame[t]))
    check(adapter, result, dense.sage(x[s], y[s, None], z[s], z[t].mean(0), 400))


class TestIncompleteTables:
    source, target = draw(700), draw(250, shift=0.3)

    def compare(self, table, columns=slice(None), target=None, variances=False, extra=None):
        target = target or self.target
        z, mean = self.source.z(variances)[:, columns], target.z(variances).mean(0)[columns]
        if extra is not None:
            z, mean = (
                np.column_stack([z, extra(self.source)]),
                np.append(mean, extra(target).mean(0)),
            )
        adapter = self.source.fit(variances=variances)
        result = adapter.adapt(table)
        check(
            adapter,
            result,
            dense.sage(self.source.x, self.source.outcomes(), z, mean, len(target.y)),
        )
        return result

    def frame(self, total=False):
        frame = self.target.table().to_frame()
        if total:
            frame.loc[4, ["group", "n"]] = "Total", 250
        return frame

    def test_a_group_that_the_target_lacks_is_a_true_zero(self):
        target = self.target.take(self.target.groups != "NA")
        assert not self.compare(target.table(), target=target).notes

    def test_a_one_row_group_has_no_variance(self):
        keep = self.target.groups != "NA"
        keep[np.argmin(keep)] = True
        target = self.target.take(keep)
        self.compare(target.table(variances=True), target=target, variances=True)

    def test_no_outcome(self):
        table = Summaries.from_rows(None, self.target.groups, self.target.covariates)
        result = self.compare(table, np.arange(20) % 5 != 4)
        assert "no mean for 'y'" in str(result)

    def test_only_some_variables(self):
        self.compare(Summaries.read(self.frame().drop(columns="b_mean")), np.arange(20) % 5 != 2)

    def test_an_unknown_cell_is_left_out(self):
        frame = self.frame()
        frame.loc[1, "a_mean"] = np.nan
        assert "'a in NA'" in str(self.compare(Summaries.read(frame), np.arange(20) != 6))

    def test_missing_groups_are_unknown_if_the_counts_fall_short(self):
        table = Summaries.read(self.frame(total=True).drop(index=[1, 2]))
        assert "not zero" in str(self.compare(table, np.r_[0:5, 15:20]))

    def test_overall_means_fill_in_for_unknown_cells(self):
        frame = self.frame(total=True)
        frame.loc[:1, "a_mean"], frame["y_mean"] = np.nan, np.nan
        frame.loc[4, ["a_mean", "y_mean"]] = self.target.x[:, 0].mean(), self.target.y.mean()
        columns = [j for j in range(20) if j % 5 != 4 and j not in (1, 6)]
        self.compare(
            Summaries.read(frame), columns, extra=lambda s: np.column_stack([s.x[:, 0], s.y])
        )

    def test_only_a_total_row(self):
        table = Summaries.read(
            pd.DataFrame({"group": ["Overall"], "n": [250], "y_mean": [self.target.y.mean()]})
        )
        self.compare(table, [], extra=lambda sample: sample.y[:, None])

    def test_a_group_that_the_source_lacks_is_dropped_with_its_share(self):
        frame = self.frame()
        frame.loc[4] = ["Zurich East", 50, 9, 1, 1, 1]
        with pytest.warns(UserWarning, match="'Zurich East', 16.7% of the target"):
            assert "16.7%" in str(self.compare(Summaries.read(frame)))

    def test_a_single_overall_group(self):
        source, target = (
            s.but(groups=np.repeat(LABELS[:1], len(s.y))) for s in (self.source, self.target)
        )
        adapter = source.fit(variances=True)
        expected = dense.sage(
            source.x, source.outcomes(), source.z(True), target.z(True).mean(0), 250
        )
        check(adapter, adapter.adapt(target.table(True)), expected)
        as_total = Summaries.read(target.table(True).to_frame().assign(group="Total"))
        check(adapter, adapter.adapt(as_total), expected)


@pytest.mark.parametrize(
    ("loss", "family"),
    [
        ("squared", sm.families.Gaussian),
        ("logistic", sm.families.Binomial),
        ("poisson", sm.families.Poisson),
    ],
)
def test_refit_and_its_errors_agree_with_statsmodels(loss, family):
    source = draw(900, loss)
    expected = sm.GLM(source.y, sm.add_constant(source.x), family()).fit(tol=1e-12, cov_type="HC0")
    result = source.fit(loss=loss).adapt(source.table(), gamma=0)
    np.testing.assert_allclose(result.confint()[["lower", "upper"]], expected.conf_int(), atol=1e-6)
    predicted = expected.get_prediction(sm.add_constant(source.x)).summary_frame(0.1)
    np.testing.assert_allclose(result.predict_interval(source.x, 0.1), predicted, atol=1e-6)


def test_softmax_refit_agrees_with_statsmodels():
    source = draw(900, "softmax")
    expected = sm.MNLogit(source.y, sm.add_constant(source.x)).fit(disp=False, tol=1e-12).params.T
    head = head_of(source.fit(linear(3), "softmax").source_model)
    np.testing.assert_allclose(head[1:] - head[0], expected, atol=1e-6)


@pytest.mark.parametrize("method", ["sage", "offset", "hybrid"])
def test_two_class_softmax_is_logistic(method):
    source, target = draw(900, "logistic"), draw(300, "logistic", 0.3)
    models = [linear(outputs).requires_grad_(False) for outputs in (1, 2)]
    for parameter in (p for model in models for p in model.parameters()):
        parameter.zero_()
    one = source.fit(models[0], "logistic").adapt(target.table(), method)
    two = source.fit(models[1], "softmax").adapt(target.table(), method)
    np.testing.assert_allclose(np.diff(head_of(two.model), axis=0), head_of(one.model), atol=1e-6)
    if method != "offset":
        second = two.predict_interval(source.x).xs(1, level="output")
        np.testing.assert_allclose(second, one.predict_interval(source.x), atol=1e-6)


@pytest.mark.parametrize(
    ("loss", "function"),
    [
        ("squared", lambda out, y: (out - y) ** 2),
        ("squared", lambda out, y: (out[:, 0] - y) ** 2),
        ("squared", torch.nn.MSELoss()),
        (
            "logistic",
            lambda out, y: functional.binary_cross_entropy_with_logits(
                out.squeeze(-1), y, reduction="none"
            ),
        ),
        ("softmax", torch.nn.CrossEntropyLoss(reduction="none")),
    ],
)
def test_loss_functions_as_people_write_them(loss, function):
    source, table = draw(500, loss), draw(200, loss, 0.3).table()
    model = linear(3 if loss == "softmax" else 1)
    heads = [head_of(source.fit(model, given).adapt(table).model) for given in (function, loss)]
    if loss == "softmax":  # Adding the same to every class changes nothing.
        heads = [head - head.mean(0) for head in heads]
    np.testing.assert_allclose(*heads, atol=1e-8)
