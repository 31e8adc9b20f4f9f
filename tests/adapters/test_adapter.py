"""The public face: messages, refusals, and what importing costs."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import torch
from torch import nn

from sagenn import Summaries, SummaryAdapter
from tests.samples import assert_same_result, draw, head_of, linear, mlp

SOURCE, TARGET = draw(300), draw(100, shift=0.2)


def spoiled(values, bad):
    values = values.copy()
    values[7] = bad
    return values


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"inputs": spoiled(SOURCE.x, np.inf)}, "inputs has NaN or infinite values.*row 7"),
        ({"inputs": SOURCE.x[:-1]}, "inputs has 299, y has 300"),
        ({"inputs": pd.DataFrame({"a": ["x"] * 300})}, "not all numbers"),
        ({"y": spoiled(SOURCE.y, np.nan)}, "y has 1 NaN.*row 7"),
        ({"y": SOURCE.x}, "1 output, but y has 3 columns"),
        ({"y": pd.Series(SOURCE.y, name="a")}, "'a' is used twice"),
        ({"groups": spoiled(SOURCE.groups, None)}, "missing or blank label at row 7"),
        ({"groups": SOURCE.groups[:5]}, "groups has 5"),
        ({"groups": SOURCE.covariates}, "must be boolean"),
        ({"groups": "site"}, "one label per row"),
        ({"covariates": SOURCE.x}, "by name"),
        ({"covariates": {"a": spoiled(SOURCE.y, -np.inf)}}, "column 'a' at row 7"),
        ({"covariates": {"a": SOURCE.y.astype(str)}}, "pd.to_numeric"),
        ({"sample_weight": -np.ones(300)}, "negative"),
        ({"sample_weight": np.full(300, 1e-200)}, "Rescale it"),
        ({"inputs": torch.tensor(SOURCE.x).to_sparse()}, "sparse tensors.*fit_batches"),
        ({"sample_weight": np.zeros(300)}, "0 rows with a positive weight"),
    ],
)
def test_bad_rows(change, message):
    arguments = dict(
        zip(("inputs", "y", "groups", "covariates"), (SOURCE.x, *SOURCE.rows), strict=True)
    )
    with pytest.raises(ValueError, match=message):
        SummaryAdapter(linear()).fit(**arguments | change)


@pytest.mark.parametrize(
    ("loss", "outputs", "message"),
    [
        ("logistc", 1, "Did you mean 'logistic'"),
        ("logistic", 1, "between 0 and 1"),
        ("poisson", 1, "not negative"),
        ("softmax", 3, "class labels 0 to 2"),
        ("softmax", 1, "two or more outputs"),
        (lambda out, y: (out - y).abs(), 1, "no curvature"),
        (lambda out, y: out if out.sum() > 0 else y, 1, "torch.where"),
    ],
)
def test_bad_losses(loss, outputs, message):
    with pytest.raises(ValueError, match=message):
        SOURCE.fit(linear(outputs), loss)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((TARGET.table(), "hybird"), "Did you mean 'hybrid'"),
        ((TARGET.table(), "sage", -1), "zero or more"),
        ((TARGET.table(), "sage", float("nan")), "zero or more"),
        ((TARGET.table(), "iid", 0.5), "sets its own step"),
        (("table.csv",), "Summaries.read"),
        ((Summaries.from_rows(None, [39] * 100),), "Did you mean '039'"),
        (
            (Summaries.from_rows(pd.Series(TARGET.y, name="cost"), TARGET.groups),),
            "None of the table's variables",
        ),
    ],
)
def test_bad_requests(arguments, message):
    with pytest.raises(ValueError, match=message):
        SOURCE.fit().adapt(*arguments)


def test_bad_batches():
    first, second = SOURCE.batches(150)
    for batches, message in (
        ([], "0 rows"),
        ([(SOURCE.x, SOURCE.y)], "must be a dict"),
        ([{"x": SOURCE.x, "y": SOURCE.y}], "'inputs' is missing"),
        ([first, second | {"covariates": {"a": second["y"]}}], "differ between batches"),
        (
            [{"covariate" if key == "covariates" else key: v for key, v in first.items()}],
            "mean 'covariates'",
        ),
    ):
        with pytest.raises(ValueError, match=message):
            SummaryAdapter(linear()).fit_batches(batches)


def test_an_adapter_must_be_fitted_and_its_model_finite():
    with pytest.raises(ValueError, match="not fitted"):
        SummaryAdapter(linear()).adapt(TARGET.table())
    model = mlp()
    model[0].weight.data.fill_(torch.nan)
    with pytest.raises(ValueError, match="diverge"):
        SOURCE.fit(model)


def test_too_large_a_head_is_refused_before_the_encoder_runs():
    rows_seen = []
    model = nn.Sequential(nn.Linear(3, 2048), nn.ReLU(), nn.Linear(2048, 1000))
    model.register_forward_pre_hook(lambda _, args: rows_seen.append(len(args[0])))
    with pytest.raises(
        ValueError, match=r"about [\d,.]+ GiB of memory; the limit is 8 GiB. Lower max_features"
    ):
        SummaryAdapter(model, "softmax", max_features=None).fit(
            SOURCE.x, np.arange(300), SOURCE.groups
        )
    assert sum(rows_seen) < 50


@pytest.mark.filterwarnings("ignore:Left out the table's 'y'")
@pytest.mark.parametrize("case", ["complete", "partial", "absent class", "no events"])
def test_separable_outcomes_get_a_ridge_and_a_warning(case):
    y, loss, outputs = {
        "complete": (1.0 * (SOURCE.x[:, 0] > 0), "logistic", 1),
        "partial": ((SOURCE.y > 0) * SOURCE.x[:, 2], "logistic", 1),
        "absent class": (1 * (SOURCE.y > 0), "softmax", 3),
        "no events": (0 * SOURCE.y, "poisson", 1),
    }[case]
    source = SOURCE.but(y=y)
    with pytest.warns(UserWarning, match="separable.*ridge of"):
        adapter = source.fit(linear(outputs), loss)
    result = adapter.adapt(source.take(slice(150)).table())
    assert np.abs(head_of(result.model)).max() < 100
    assert "separable" in str(result)


def test_the_ridge_keeps_a_rare_outcomes_rate():
    source = draw(20_000)
    source = source.but(y=1.0 * (source.y > 3.8) * source.x[:, 2])
    with pytest.warns(UserWarning, match="separable"):
        predicted = source.fit(loss="logistic").source_model(torch.tensor(source.x)).sigmoid()
    assert source.y.mean() < 0.005
    assert predicted.mean().item() == pytest.approx(source.y.mean(), rel=0.01)


def test_reordered_input_columns_are_refused():
    result = SOURCE.but(x=SOURCE.covariates).fit().adapt(TARGET.table())
    for inputs, message in (
        (TARGET.covariates[list("cba")], "another order"),
        (TARGET.x[:, :2], "failed on"),
    ):
        with pytest.raises(ValueError, match=message):
            result.predict_interval(inputs)


def test_text_classes_and_covariates_are_their_indicators():
    source, target = draw(500, "softmax"), draw(200, "softmax", 0.2)
    target = target.take(target.y != 2)
    expected = source.fit(linear(3), "softmax").adapt(target.but(y=np.eye(3)[target.y]).table())
    source, target = (
        s.but(
            y=np.array(["ant", "bee", "cat"])[s.y],
            covariates=s.covariates.assign(c=np.where(s.x[:, 2], "yes", "no")),
        )
        for s in (source, target)
    )
    with pytest.warns(UserWarning, match="alphabetical order"):
        assert_same_result(source.fit(linear(3), "softmax").adapt(target.table()), expected)


def test_shuffled_indexes_are_pointed_out():
    with pytest.warns(UserWarning, match="same index in different orders"):
        SOURCE.but(y=pd.Series(SOURCE.y).sort_values()).fit()


def test_the_result_prints_its_numbers():
    result = SOURCE.fit().adapt(TARGET.table())
    assert [type(v) for v in (result.gamma, result.shift_variance, result.rank)] == [
        float,
        float,
        int,
    ]
    assert f"{result.gamma:.3f}" in str(result) and "300 source, 100 target" in str(result)
    assert list(result.confint().index) == ["bias", "weight[0]", "weight[1]", "weight[2]"]
    with pytest.raises(ValueError, match="between 0 and 1"):
        result.confint(95)


def test_importing_loads_no_framework():
    code = "import sys, sagenn; print(*{'lightning', 'hydra', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("loss", "outputs"), [("squared", 1), ("logistic", 1), ("poisson", 1), ("softmax", 3)]
)
def test_a_source_whose_outcome_never_varies_still_adapts(loss, outputs):
    source = SOURCE.but(y=np.zeros(300, int if outputs > 1 else float))
    adapter, table = source.fit(mlp(outputs), loss), draw(100, loss, 0.2).table()
    for method in ("sage", "offset", "hybrid"):
        assert np.isfinite(head_of(adapter.adapt(table, method).model)).all()
