"""`AdaptedClassifier` and `AdaptedRegressor`."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from lightgbm import LGBMClassifier, LGBMRegressor
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics import log_loss
from sklearn.model_selection import KFold, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, StandardScaler
from sklearn.svm import SVC
from sklearn.utils.estimator_checks import parametrize_with_checks
from xgboost import XGBClassifier, XGBRegressor

from sagenn import AdaptedClassifier, AdaptedRegressor, PredictionAdapter, Summaries
from sagenn.adapters import scikit
from sagenn.adapters.predictions import adapt

pytestmark = pytest.mark.filterwarnings("error:::sagenn", "ignore:.*cannot tell")


def patients(rows, shift=0.0):
    random = np.random.default_rng([rows, int(10 * shift)])
    x = pd.DataFrame({"age": random.normal(60, 10, rows), "bmi": random.normal(27, 4, rows)})
    x["site"] = pd.Categorical(random.choice(["A", "B", "C"], rows))
    score = (x["age"] - 60) / 10 + (x["bmi"] - 27) / 8 + shift * (1 + (x["site"] == "A"))
    died = (score - 1 > random.logistic(size=rows)).rename("died")
    return x, died, (10 + score + random.normal(size=rows)).rename("cost")


X, DIED, COST = patients(1500)
NEW, NEW_DIED, NEW_COST = patients(1200, shift=0.8)


def table(y):
    return Summaries.from_rows(y, NEW["site"], NEW[["age"]])


def linear(model):
    columns = (OneHotEncoder(), ["site"]), (StandardScaler(), ["age", "bmi"])
    return make_pipeline(make_column_transformer(*columns), model)


SMALL = {"n_estimators": 30, "max_depth": 2, "n_jobs": 1}


@pytest.mark.parametrize(
    "estimator",
    [
        linear(LogisticRegression()),
        XGBClassifier(**SMALL, enable_categorical=True),
        LGBMClassifier(**SMALL, verbose=-1),
    ],
    ids=["pipeline", "xgboost", "lightgbm"],
)
def test_a_classifier_meets_the_targets_rate(estimator):
    model = AdaptedClassifier(estimator, table(NEW_DIED), "site").fit(X, DIED, target=NEW)
    adapted, own = model.predict_proba(NEW), model.estimator_.predict_proba(NEW)
    assert adapted[:, 1].mean() == pytest.approx(NEW_DIED.mean(), abs=0.02)
    assert log_loss(NEW_DIED, adapted) < 0.9 * log_loss(NEW_DIED, own)
    assert (model.predict(NEW) == (adapted[:, 1] > 0.5)).all() and model.covariates_ == ["age"]
    for copy in (pickle.loads(pickle.dumps(model)), clone(model).fit(X, DIED, target=NEW)):
        np.testing.assert_allclose(copy.predict_proba(NEW), adapted)


@pytest.mark.parametrize("loss", ["squared", "poisson"])
@pytest.mark.parametrize(
    "estimator",
    [XGBRegressor(**SMALL, enable_categorical=True), LGBMRegressor(**SMALL, verbose=-1)],
    ids=["xgboost", "lightgbm"],
)
def test_a_regressor_meets_each_sites_mean(estimator, loss):
    model = AdaptedRegressor(estimator, table(NEW_COST), "site", loss=loss).fit(X, COST, target=NEW)
    assert (NEW_COST - model.predict(NEW)).groupby(NEW["site"]).mean().abs().max() < 0.1


def test_it_is_the_prediction_adapter_on_out_of_fold_predictions():
    estimator, folds, weights = linear(Ridge()), KFold(4), 1.0 + (X["age"] > 60)
    model = AdaptedRegressor(estimator, table(NEW_COST), "site", folds)
    model.fit(X, COST, target=NEW, sample_weight=weights)
    given = {"ridge__sample_weight": weights}
    out_of_fold = cross_val_predict(estimator, X, COST, cv=folds, params=given)
    rows = {"groups": NEW["site"], "covariates": NEW[["age"]]}
    rows["predictions"] = clone(estimator).fit(X, COST, **given).predict(NEW)
    adapter = PredictionAdapter().fit(out_of_fold, COST, X["site"], X[["age"]], weights)
    result = adapter.adapt(table(NEW_COST), **rows)
    np.testing.assert_allclose(model.predict(NEW), result.predict(**rows))
    pd.testing.assert_frame_equal(model.predict_interval(NEW), result.predict_interval(**rows))


def test_a_frozen_estimator_is_not_fitted_again_and_a_table_may_be_a_file():
    trained = linear(LogisticRegression()).fit(*patients(900)[:2])
    before = trained.predict_proba(NEW)
    table(NEW_DIED).write("table.csv")
    model = clone(AdaptedClassifier(FrozenEstimator(trained), "table.csv", "site")).fit(
        X, DIED, NEW
    )
    np.testing.assert_array_equal(model.estimator_.predict_proba(NEW), before)
    assert model.predict_proba(NEW)[:, 1].mean() == pytest.approx(NEW_DIED.mean(), abs=0.02)


@pytest.mark.parametrize("names", [["no", "yes"], ["low", "mid", "high"]])
def test_text_classes_follow_their_names(names):
    own, new = (
        pd.cut(y, len(names), labels=False).map(names.__getitem__) for y in (COST, NEW_COST)
    )
    model = AdaptedClassifier(linear(LogisticRegression()), table(new), "site").fit(X, own, NEW)
    shares = new.value_counts(normalize=True)[model.classes_]
    np.testing.assert_allclose(model.predict_proba(NEW).mean(0), shares, atol=0.025)


def test_it_works_as_a_pipelines_last_step_and_on_polars():
    model = AdaptedRegressor(linear(Ridge()), table(NEW_COST), "site")
    expected = clone(model).fit(X, COST).predict(NEW)
    pipeline = make_pipeline(FunctionTransformer(lambda frame: frame.drop(columns="id")), model)
    found = pipeline.fit(X.assign(id=0), COST).predict(NEW.assign(id=0))
    np.testing.assert_allclose(found, expected)
    found = model.fit(pl.from_pandas(X), pl.from_pandas(COST)).predict(pl.from_pandas(NEW))
    np.testing.assert_allclose(found, expected)


def test_a_column_that_an_earlier_step_rescaled_is_left_out():
    numbers, summary = ["age", "bmi"], Summaries.from_rows(NEW_COST, covariates=NEW[["age"]])
    scaler = StandardScaler().set_output(transform="pandas")
    with pytest.warns(UserWarning, match="Left out 'age'.*other units"):
        pipeline = make_pipeline(scaler, AdaptedRegressor(Ridge(), summary)).fit(X[numbers], COST)
    assert pipeline.predict(NEW[numbers]).mean() == pytest.approx(NEW_COST.mean(), abs=0.15)


def test_a_near_name_is_pointed_out():
    summary = Summaries.from_values(1200, NEW_COST.mean(), {"bmi": 27, "ages": 60})
    with pytest.warns(UserWarning, match="no column for the table's 'ages'. Did you mean 'age'"):
        AdaptedRegressor(linear(Ridge()), summary).fit(X, COST)


@pytest.mark.parametrize(
    ("estimator", "rows", "group", "message"),
    [
        (LogisticRegression(), X[["age"]].to_numpy(), "site", "no column names"),
        (LogisticRegression(), X[["age"]], "site", "Unknown column of X: 'site'"),
        (SVC(), X[["age"]], None, "no predict_proba"),
    ],
)
def test_bad_input(estimator, rows, group, message):
    with pytest.raises(ValueError, match=message):
        AdaptedClassifier(estimator, table(NEW_DIED), group).fit(rows, DIED)


FIGURE = Summaries.from_values(10, 0.5)
WEIGHTS = "Weights are survey weights, not repeats; and repeated rows would fall into other folds."
EXPECTED_FAILURES = {
    "check_sample_weight_equivalence_on_dense_data": WEIGHTS,
    "check_sample_weight_equivalence_on_sparse_data": WEIGHTS,
    "check_classifiers_one_label_sample_weights": "One class leaves nothing to adapt.",
}


@pytest.mark.filterwarnings("ignore")
@parametrize_with_checks(
    [
        AdaptedRegressor(Ridge(), FIGURE, cv=2),
        AdaptedClassifier(LogisticRegression(), FIGURE, cv=2),
    ],
    expected_failed_checks=lambda _: EXPECTED_FAILURES,
)
def test_scikit_learns_checks(estimator, check, monkeypatch):
    """The checks make up their own outcomes, so each gets a table of their mean."""

    def to_their_mean(predictor, table, *rows):
        schema, groups, _ = predictor.fitted.described()
        means = dict(zip(schema.outcomes, groups.mean.tolist(), strict=True))
        return adapt(predictor, Summaries.from_values(10, means=means), *rows)

    monkeypatch.setattr(scikit, "adapt", to_their_mean)
    check(estimator)
