"""Results that leave the process: the formula, the file, pickles and exported networks."""

import pickle
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import torch
from scipy.special import expit, logit, softmax
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.model_selection import cross_val_predict

from sagenn import AdaptedPredictions, PredictionAdapter, Summaries, SummaryAdapter
from sagenn.estimators.refit.losses import LOSSES
from sagenn.methods import METHODS
from tests.adapters.test_predictions import predictor
from tests.samples import draw, head_of, mlp

pytestmark = pytest.mark.filterwarnings("ignore:.*(cannot tell|rests on the target)")


def adapted(loss="logistic", grouping="labels"):
    """A result, and the arguments of its `predict`. The model misses the groups and a ward."""
    parts = []
    for sample in (draw(3000, loss, grouping=grouping), draw(900, loss, 0.4, grouping=grouping)):
        covariates = sample.covariates.assign(ward=np.where(sample.x[:, 1] > 0.5, "up", "down"))
        covariates["a"] = 50 + 10 * covariates["a"]
        groups = pd.Series(sample.groups, name="site") if grouping == "labels" else sample.groups
        own = predictor(loss)(sample.x * [0.5, 1, 1])
        own = pd.Series(own[:, 1], name="risk") if loss == "logistic" else own
        parts.append((own, sample.y, groups, covariates))
    own, *rows = parts[1]
    given = {"predictions": own, "groups": rows[1], "covariates": rows[2]}
    return PredictionAdapter(loss).fit(*parts[0]).adapt(Summaries.from_rows(*rows), **given), given


def by_hand(formula, predictions, groups, covariates):
    """Apply a formula from its names alone."""
    own = np.asarray(predictions).reshape(len(covariates), -1)
    rows = covariates.join(groups)

    def value(term):
        if term == "intercept":
            return np.ones(len(rows))
        if found := re.fullmatch(r"(logit|log)?\(?(?:risk|prediction_?(\d?))\)?", term):
            return {"logit": logit, "log": np.log, None: np.copy}[found[1]](
                own[:, int(found[2] or 0)]
            )
        name, _, level = term.partition("=")
        return rows[level] if name == "group" else rows[name] == level if level else rows[name]

    terms = np.column_stack([value(term) for term in formula.index]).astype(float)
    return terms.clip(formula["min"], formula["max"]) @ formula.iloc[:, :-2].to_numpy()


@pytest.mark.parametrize("grouping", ["labels", "partial", "overlapping"])
@pytest.mark.parametrize("loss", LOSSES)
def test_the_coefficients_reproduce_predict(loss, grouping):
    result, given = adapted(loss, grouping)
    sums, found = by_hand(result.coefficients, **given), result.predict(**given)
    means = {"logistic": expit, "poisson": np.exp, "softmax": lambda x: softmax(x, 1)}
    np.testing.assert_allclose(
        means.get(loss, np.copy)(sums).reshape(found.shape), found, rtol=1e-5
    )
    stated = result.expected["adapted"].filter(regex="^mean")
    np.testing.assert_allclose(found.reshape(900, -1).mean(0), stated, rtol=1e-5)


def test_the_terms_have_the_users_names_and_only_what_the_table_reports():
    result, _ = adapted()
    assert [*result.coefficients.index[:4]] == ["intercept", "logit(risk)", "a", "b"]
    assert {"ward=up", "site=039"} <= {*result.coefficients.index}
    source = draw(1000)
    adapter = PredictionAdapter().fit(source.x[:, 0], *source.rows)
    formula = adapter.adapt(Summaries.from_values(200, 0.4, {"b": 0.1})).coefficients
    assert [*formula.index] == ["intercept", "prediction", "b"]


@pytest.mark.parametrize("loss", LOSSES)
def test_a_saved_result_predicts_by_itself(loss):
    result, given = adapted(loss)
    result.save("result.pt")
    for copy in (AdaptedPredictions.load("result.pt"), pickle.loads(pickle.dumps(result))):
        for rows in (given, {"predictions": given["predictions"]}):
            assert copy.predict_interval(**rows).equals(result.predict_interval(**rows))
        assert copy.coefficients.equals(result.coefficients) and str(copy) == str(result)
        assert copy.expected.equals(result.expected)
    assert Path("result.pt").stat().st_size < 30_000 and len(pickle.dumps(result)) < 50_000
    with pytest.raises(ValueError, match="Open it with AdaptedPredictions.load"):
        PredictionAdapter.load("result.pt")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("method", METHODS)
def test_an_adapted_network_pickles_and_exports(method):
    source, target = draw(600, "logistic"), draw(300, "logistic", 0.3)
    adapter = SummaryAdapter(mlp(), "logistic", cache_bytes=0).fit(source.x, *source.rows)
    result, x = adapter.adapt(target.table(), method, **target.unlabelled), torch.tensor(target.x)
    copy = pickle.loads(pickle.dumps(result))
    np.testing.assert_array_equal(head_of(copy.model), head_of(result.model))
    assert method == "offset" or copy.confint().equals(result.confint())
    if method == "hybrid":
        exported = torch.export.export(result.model, (x,)).module()
        torch.testing.assert_close(exported(x), result.model(x))


def test_what_is_said_to_someone_with_predictions_names_nothing_that_they_lack():
    source, target, said = draw(600), draw(300, shift=1), []
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        for own in (source.y, -source.x[:, 0], source.x[::-1, 0], 5 + source.x[:, 0]):
            result = PredictionAdapter().fit(own, *source.rows).adapt(target.table(variances=True))
            said.append(str(result))
    with pytest.raises(ValueError, match="2 outputs") as error:
        PredictionAdapter().fit(source.x[:, :2], source.y)
    text = " ".join([*said, str(error.value), *(str(one.message) for one in told)])
    assert len(told) > 3 and not re.search(r"\bhead\b|layer|method|SAGE|gamma|variances=", text)


def as_arrow(part):
    return pa.table(part) if isinstance(part, pd.DataFrame) else pa.chunked_array([part])


@pytest.mark.parametrize("convert", [pl.from_pandas, as_arrow], ids=["polars", "pyarrow"])
def test_other_libraries_frames_give_what_pandas_does(convert):
    source = draw(800, "logistic")
    frame = source.covariates.assign(
        ward=source.groups, b=source.covariates["b"].mask(source.y == 1)
    )
    own = pd.DataFrame(predictor("logistic")(source.x), columns=["no", "yes"])
    rows = [own, pd.Series(source.y, name="y"), pd.Series(source.groups), frame]

    def outcome(own, y, groups, covariates):
        table = Summaries.from_rows(y, groups, covariates)
        result = PredictionAdapter("logistic").fit(own, y, groups, covariates)
        result = result.adapt(table, predictions=own, groups=groups, covariates=covariates)
        network = SummaryAdapter(torch.nn.Linear(2, 1), "logistic").fit(own, y, groups, covariates)
        return result.predict(own, groups, covariates), network.adapt(table).confint()

    torch.manual_seed(0)
    expected = outcome(*rows)
    torch.manual_seed(0)
    for found, wanted in zip(outcome(*map(convert, rows)), expected, strict=True):
        np.testing.assert_allclose(found, wanted)
    with pytest.raises(ValueError, match="Collect it first"):
        Summaries.from_rows(source.y, covariates=pl.from_pandas(frame).lazy())


def test_indexes_that_disagree_are_caught_and_any_arguments_index_is_kept():
    result, given = adapted()
    own, covariates = given["predictions"], given["covariates"].set_axis(range(1000, 1900))
    assert result.predict_interval(own.to_numpy(), covariates=covariates).index[0] == 1000
    with pytest.warns(UserWarning, match="predictions and covariates have different indexes"):
        result.predict(own.set_axis(range(1, 901)), covariates=covariates)


@pytest.mark.parametrize("grouping", ["labels", "overlapping"])
def test_missing_covariates_are_left_out_of_their_means(grouping):
    source = draw(3000, grouping=grouping)
    gaps = source.covariates.mask(np.random.default_rng(0).random((3000, 3)) < [0.4, 0, 0.1])
    source = source.but(covariates=gaps)
    adapters = source.fit(), PredictionAdapter().fit(source.x[:, 0], *source.rows)
    for adapter in adapters:
        result = adapter.adapt(source.table())
        means = result.diagnostics.movers
        np.testing.assert_allclose(means["source"], means["target"], atol=0.01)
        assert "missing values in 'a' (39%), 'c'" in str(result)
    with pytest.raises(ValueError, match="no value at all for 'b'"):
        source.but(covariates=gaps.assign(b=np.nan)).fit()


def test_a_missing_or_unknown_value_is_taken_to_be_typical():
    result, given = adapted()
    whole, covariates = result.predict(**given), given["covariates"]
    blank = result.predict(**given | {"covariates": covariates.assign(ward=None)})
    assert blank.mean() == pytest.approx(whole.mean(), abs=0.005)
    with pytest.warns(UserWarning, match="'ward' has a label that the source lacks"):
        new = result.predict(**given | {"covariates": covariates.assign(ward="other")})
    np.testing.assert_allclose(new, blank)


@pytest.mark.parametrize("loss", LOSSES)
def test_batches_in_any_order_give_what_fit_does(loss):
    source, target = draw(2000, loss), draw(500, loss, 0.4)
    own, new = predictor(loss)(source.x), predictor(loss)(target.x)
    source.covariates.loc[::7, "b"] = np.nan
    batches = [
        {"predictions": own[rows]}
        | dict(zip(("y", "groups", "covariates"), source.take(rows).rows, strict=True))
        for rows in np.array_split(np.argsort(source.groups), 9)
    ]
    found, expected = (
        adapter.adapt(target.table()).predict_interval(new, target.groups, target.covariates)
        for adapter in (
            PredictionAdapter(loss).fit_batches(iter(batches)),
            PredictionAdapter(loss).fit(own, *source.rows),
        )
    )
    np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-9)
    with pytest.raises(ValueError, match="batch 0: 'predictions' is missing.*'inputs'"):
        PredictionAdapter(loss).fit_batches(source.batches(500))


def test_many_groups_get_their_own_effects_from_the_source_and_the_table():
    random = np.random.default_rng(0)
    known, new = random.normal(0, 0.5, (2, 400))

    def rows(effects):
        own, groups = random.normal(size=20_000), random.integers(400, size=20_000)
        return own, own + effects[groups] + random.normal(size=20_000), groups

    own, y, groups = rows(known + new)
    result = PredictionAdapter().fit(*rows(known)).adapt(Summaries.from_rows(y, groups))
    error = result.predict(own, groups) - own - (known + new)[groups]
    assert error.std() < 0.21  # A group's mean outcome in 50 rows has the error 0.2.


@pytest.mark.parametrize("with_covariates", [False, True])
def test_a_model_that_stopped_early_is_not_taken_for_one_that_saw_its_rows(with_covariates):
    source = draw(2000, "logistic")
    covariates = source.covariates if with_covariates else None
    short = HistGradientBoostingClassifier(max_iter=6, max_depth=2)
    own = cross_val_predict(short, source.x, source.y, method="predict_proba")
    adapter = PredictionAdapter("logistic").fit(own, source.y, covariates=covariates)
    assert not adapter.adapt(Summaries.from_rows(source.y)).warnings
    seen = HistGradientBoostingClassifier().fit(source.x, source.y).predict_proba(source.x)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        adapter = PredictionAdapter("logistic").fit(seen, source.y, covariates=covariates)
        told = str(adapter.adapt(Summaries.from_rows(source.y)))
    assert ("out-of-fold" if with_covariates else "trained on these rows") in told


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("loss", ["logistic", "poisson"])
def test_no_events_bound_the_risk(loss):
    random = np.random.default_rng(0)
    risk = expit(-5.3 + random.normal(size=20_000))
    adapter = PredictionAdapter(loss).fit(risk, random.random(20_000) < risk)
    for rows in (2000, 8000):
        upper = adapter.adapt(Summaries.from_values(rows, 0)).predict_interval(risk)["upper"]
        assert 1.5 < upper.mean() * rows < 8  # Events; the rule of three gives 3.
