"""`PredictionAdapter`, and the commands on a column of predictions."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LinearRegression, LogisticRegression, PoissonRegressor
from torch import nn

from sagenn import PredictionAdapter, Summaries, SummaryAdapter
from sagenn.cli.main import main
from sagenn.estimators.refit.losses import LOSSES
from tests.cli.conftest import results
from tests.samples import draw

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*cannot tell")


def predictor(loss):
    """A model that was trained on other rows."""
    rows = draw(5000, loss)
    model = {"squared": LinearRegression, "poisson": PoissonRegressor}.get(
        loss, LogisticRegression
    )()
    if loss == "poisson":
        model.alpha = 0
    model.fit(rows.x, rows.y)
    return getattr(model, "predict_proba", model.predict)


@pytest.mark.parametrize("loss", LOSSES)
def test_without_groups_or_covariates_it_is_the_hybrid_on_the_predictions(loss):
    source, target, predict = draw(1500, loss), draw(600, loss, 0.4), predictor(loss)
    table, own = Summaries.from_rows(target.y), predict(source.x)
    result = PredictionAdapter(loss).fit(own, source.y).adapt(table)

    means = torch.tensor(own.reshape(1500, -1)[:, int(loss == "logistic") :])
    head = nn.Linear(*[means.shape[1]] * 2).double()
    head.weight.data, head.bias.data = torch.eye(len(head.bias)).double(), 0 * head.bias.data
    inputs = LOSSES[loss].outputs_for(means)
    expected = (
        SummaryAdapter(head, loss)
        .fit(inputs, source.y)
        .adapt(table, "hybrid")
        .predict_interval(inputs)
    )
    found = result.predict(own)
    assert found.shape == own.shape
    found = found[:, 1] if loss == "logistic" else found.ravel()
    np.testing.assert_allclose(found, expected["estimate"], atol=2e-3)
    np.testing.assert_allclose(result.predict_interval(own), expected, atol=2e-3)


def shifted(rows, by):
    """Rows in which the group '039' lies `by` above the model's predictions."""
    sample = draw(rows)
    return sample.but(y=sample.y + by * (sample.groups == "039"))


def test_a_groups_move_is_made_with_its_label_and_on_average_without():
    source, target, predict = shifted(2000, 0), shifted(1500, 3), predictor("squared")
    adapter = PredictionAdapter().fit(predict(source.x), *source.rows)
    adapter.save("adapter.pt")
    result, own = PredictionAdapter.load("adapter.pt").adapt(target.table()), predict(target.x)
    change, moved = (
        result.predict(own, target.groups, target.covariates) - own,
        target.groups == "039",
    )
    assert change[moved].mean() == pytest.approx(3, abs=0.3) and abs(change[~moved].mean()) < 0.2
    assert (result.predict(own) - own).mean() == pytest.approx(change.mean(), abs=0.05)
    assert "'039'" in " ".join(result.changes) and result.diagnostics.inflation > 2
    with pytest.warns(UserWarning, match="lacks the group.*'new'"):
        mixed = result.predict(own[:2], ["new", "039"], target.covariates[:2])
    assert mixed[0] == pytest.approx(result.predict(own[:1], None, target.covariates[:1])[0])
    with pytest.raises(ValueError, match="covariates has no 'c'"):
        result.predict(own, target.groups, target.covariates[["a", "b"]])


def test_classes_go_by_their_sorted_labels_or_by_the_columns_names():
    source, target, names = (
        draw(1500, "softmax"),
        draw(600, "softmax", 0.4),
        np.array(["c", "a", "b"]),
    )
    own, table = predictor("softmax")(source.x), Summaries.from_rows(names[target.y])
    by_name = PredictionAdapter("softmax").fit(pd.DataFrame(own, columns=names), names[source.y])
    by_order = PredictionAdapter("softmax").fit(own[:, [1, 2, 0]], names[source.y])
    np.testing.assert_allclose(
        by_name.adapt(table).predict(own)[:, [1, 2, 0]],
        by_order.adapt(table).predict(own[:, [1, 2, 0]]),
        atol=1e-6,
    )


def test_memorised_noise_is_warned_of_though_the_covariates_explain_little():
    random = np.random.default_rng(0)
    x, noise = random.normal(size=(2, 4000))
    y = 0.12 * x + noise
    with pytest.warns(UserWarning, match="out-of-fold"):
        own = 0.12 * x + 0.3 * noise + 0.3 * random.normal(size=4000)
        PredictionAdapter().fit(own, y, covariates={"x": x})


def test_a_forests_own_rows_are_warned_of_and_its_out_of_bag_ones_are_not():
    source = draw(1000, "logistic")
    forest = RandomForestClassifier(60, oob_score=True, random_state=0).fit(source.x, source.y)
    with pytest.warns(UserWarning, match="out-of-fold"):
        PredictionAdapter("logistic").fit(forest.predict_proba(source.x), *source.rows)
    adapter = PredictionAdapter("logistic").fit(forest.oob_decision_function_, *source.rows)
    sure = adapter.adapt(draw(300, "logistic").table()).predict([0.0, 0.01, 1.0])
    assert 0 < sure[0] <= sure[1] < sure[2] < 1


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("loss", ["logistic", "softmax", "poisson"])
@pytest.mark.parametrize("least", [0, 1e-9])
def test_predictions_at_the_end_of_the_scale_move_as_the_result_says(loss, least):
    def coarse(x):
        own = predictor(loss)(x)
        own = np.where(own < (0.7 if loss == "poisson" else 0.25), least, own)
        return own if loss == "poisson" else own / own.sum(1, keepdims=True)

    source, target = draw(2000, loss), draw(1000, loss, 0.4)
    adapter, own = PredictionAdapter(loss).fit(coarse(source.x), source.y), coarse(target.x)
    result = adapter.adapt(Summaries.from_rows(target.y), predictions=own)
    adapted = result.predict(own)
    stated = result.expected["adapted"].filter(regex="^mean").to_numpy()
    np.testing.assert_allclose(adapted.reshape(1000, -1).mean(0)[-len(stated) :], stated, rtol=1e-4)
    assert adapted[own < 1e-8].mean() > 0.05


def test_extreme_predictions_keep_their_order():
    source = draw(1000, "logistic")
    adapter = PredictionAdapter("logistic").fit(predictor("logistic")(source.x), source.y)
    adapted = adapter.adapt(Summaries.from_rows(source.y)).predict([0, 1e-9, 1e-5, 0.99999, 1])
    assert (np.diff(adapted) > 0).all()


def test_several_outputs_go_by_their_names():
    source, target = draw(1500, outputs=2), draw(600, shift=0.4, outputs=2)
    names, model = ["cost", "stay"], LinearRegression().fit(source.x, source.y)
    own, new = (pd.DataFrame(model.predict(part.x), columns=names) for part in (source, target))
    y, their_y = (pd.DataFrame(part.y, columns=names) for part in (source, target))
    table, other = Summaries.from_rows(their_y), names[::-1]
    expected = PredictionAdapter().fit(own, y).adapt(table, predictions=new)
    PredictionAdapter().fit(own, y[other]).save("adapter.pt")
    result = PredictionAdapter.load("adapter.pt").adapt(table, predictions=new[other])
    np.testing.assert_allclose(result.predict(new[other]), expected.predict(new)[:, ::-1])
    np.testing.assert_allclose(
        result.predict_interval(new[other]).xs(0, level="output"),
        expected.predict_interval(new).xs(1, level="output"),
    )
    with pytest.raises(ValueError, match="same names"):
        result.predict(new.set_axis(["stay", "price"], axis=1))


def test_a_missing_column_of_groups_is_told():
    source, target = (draw(rows, grouping="overlapping") for rows in (1500, 600))
    own, groups = predictor("squared")(target.x), target.groups.drop(columns="high")
    adapter = PredictionAdapter().fit(predictor("squared")(source.x), *source.rows)
    result = adapter.adapt(target.table(), predictions=own, groups=groups)
    assert "without the group(s) 'high'" in str(result)
    with pytest.warns(UserWarning, match="groups has no column 'high'"):
        result.predict(own, groups)


@pytest.mark.parametrize(
    ("loss", "predictions", "message"),
    [
        ("logistic", [-2.0, 0.5, 3.0], "probabilities, not scores or logits"),
        ("logistic", [0, 1, 1], "predict_proba"),
        ("softmax", [0.2, 0.5, 0.3], "a column per class"),
        ("poisson", [-1.0, 2.0, 3.0], "expected counts"),
        ("squared", [1.0, np.nan, 3.0], "finite"),
        ("squared", [1.0, 2.0], "lengths differ"),
        ("squared", LinearRegression(), "not the model"),
    ],
)
def test_bad_predictions(loss, predictions, message):
    with pytest.raises(ValueError, match=message):
        PredictionAdapter(loss).fit(predictions, [0, 1, 1])


def test_other_models_are_pointed_here():
    with pytest.raises(ValueError, match="PredictionAdapter"):
        SummaryAdapter(LinearRegression())


@pytest.mark.filterwarnings("ignore")
def test_the_commands_give_what_the_class_does(capsys):
    source, target, predict = (
        draw(1500, "logistic"),
        draw(600, "logistic", 0.4),
        predictor("logistic"),
    )
    for name, rows in (("rows", source), ("new", target)):
        risk = predict(rows.x)[:, 1]
        rows.covariates.assign(y=rows.y, site=rows.groups, risk=risk).to_csv(
            f"{name}.csv", index=False
        )
    target.table().write("table.csv")
    options = {"rows": "rows.csv", "outcome": "y", "loss": "logistic", "group": "site"}
    options |= {"predictions": "risk", "test": "new.csv"}
    arguments = [f"dataset.{key}={value}" for key, value in options.items()]
    assert main(["train", "dataset=csv", *arguments, "target=table.csv", "output_dir=run"]) == 0
    assert main(["predict", "run", "new.csv", "--intervals"]) == 0
    result = (
        PredictionAdapter("logistic").fit(predict(source.x), *source.rows).adapt(target.table())
    )
    expected = result.predict(risk, target.groups, target.covariates)
    np.testing.assert_allclose(pd.read_csv("predictions.csv")["prediction"], expected, atol=2e-3)
    own = -np.log(np.where(target.y == 1, risk, 1 - risk)).mean()
    assert results("run")["method"] == "hybrid"
    report = Path("run/report.html").read_text("utf-8")
    assert "<b>risk</b>" in report and "as trained" not in report
    pd.read_csv("new.csv").drop(columns="a").to_csv("few.csv", index=False)
    assert main(["adapt", "run", "table.csv", "--unlabelled", "few.csv"]) == 1
    assert "few.csv lacks 'a'" in capsys.readouterr().err
    assert results("run")["test_loss"]["trained"] == pytest.approx(own, rel=1e-4)


def patients(loss="logistic"):
    random = np.random.default_rng(0)
    rows = pd.DataFrame({"risk": random.uniform(0.1, 0.6, 900), "smoker": random.random(900) < 0.3})
    rows["grade"] = random.integers(1, 4, 900)
    died = 1.0 * (random.random(900) < rows["risk"] + 0.1 * rows["smoker"]).to_numpy()
    covariates = rows[["smoker", "grade"]].astype("category")
    adapter = PredictionAdapter(loss).fit(rows["risk"], died, covariates=covariates)
    return adapter.adapt(Summaries.from_rows(died[:300], covariates=covariates[:300])), rows


@pytest.mark.parametrize("loss", ["squared", "logistic", "poisson"])
def test_a_pickled_result_predicts_the_same(loss):
    result, rows = patients(loss)
    copy = pickle.loads(pickle.dumps(result))
    assert copy.predict_interval(rows["risk"]).equals(result.predict_interval(rows["risk"]))


def test_intervals_keep_the_rows_index():
    result, rows = patients()
    rows = rows.sort_values("risk")
    rows["estimate"] = result.predict_interval(rows["risk"])["estimate"]
    assert rows["estimate"].to_numpy() == pytest.approx(result.predict(rows["risk"]))


def test_codes_that_were_categorical_may_be_given_plain():
    result, rows = patients()
    plain = rows[["smoker", "grade"]]
    expected = result.predict(rows["risk"], covariates=plain.astype("category"))
    assert result.predict(rows["risk"], covariates=plain) == pytest.approx(expected)
    with pytest.raises(ValueError, match="holds numbers here and labels in the source"):
        result.predict(rows["risk"], covariates=plain.assign(grade=rows["risk"]))
