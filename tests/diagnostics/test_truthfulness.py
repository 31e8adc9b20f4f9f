"""What a result says of itself is true of the user's predictions and the adapted ones."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.special import expit, logit
from sklearn.metrics import mean_poisson_deviance, mean_squared_error

from sagenn import PredictionAdapter, Summaries, SummaryAdapter
from tests.samples import with_values

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def patients(rows, seed, severity=0.0, level=0.0):
    """A true risk score, the deaths, and an age that explains a little of the score."""
    random = np.random.default_rng(seed)
    x = pd.DataFrame({"age": random.normal(60, 10, rows)})
    log_odds = -1.2 + (x["age"].to_numpy() - 60) / 20 + random.normal(severity, 1, rows)
    return expit(log_odds), random.random(rows) < expit(log_odds + level), x


def stated(result):
    pattern = r"by (\S+), from a mean prediction of (?:about )?(\S+) to (\S+)\."
    return [float(text) for text in re.search(pattern, result.changes[0]).groups()]


@pytest.mark.parametrize("with_rows", [False, True])
def test_a_correction_of_the_users_model_is_a_change(with_rows):
    (risk, died, x), (new_risk, new_died, new_x) = patients(4000, 0), patients(2000, 1)
    own, new_own = (expit(logit(values) + 2) for values in (risk, new_risk))
    given = {"predictions": new_own, "covariates": new_x} if with_rows else {}
    adapter = PredictionAdapter("logistic").fit(own, died, covariates=x)
    result = adapter.adapt(Summaries.from_rows(new_died, covariates=new_x), **given)
    adapted = result.predict(new_own, covariates=new_x)
    expected = (logit(adapted) - logit(new_own)).mean(), new_own.mean(), adapted.mean()
    np.testing.assert_allclose(stated(result), expected, rtol=0.005 if with_rows else 0.05)


def test_a_rise_in_a_rare_count_is_a_change():
    random = np.random.default_rng(0)
    own = np.exp(random.normal(-2.8, 0.4, 60_000))
    adapter = PredictionAdapter("poisson").fit(own, 1.0 * random.poisson(own))
    result = adapter.adapt(Summaries.from_rows(1.0 * random.poisson(1.2 * own)))
    _, before, after = stated(result)
    assert after / before == pytest.approx(result.predict(own).mean() / own.mean(), abs=0.01)
    assert after / before > 1.12


def test_a_score_that_follows_a_sicker_target():
    risk, died, x = patients(6000, 0)
    adapter = PredictionAdapter("logistic").fit(risk, died, covariates=x)
    risk, died, x = patients(2000, 1, severity=0.9)
    table = Summaries.from_rows(died, covariates=x)
    with pytest.warns(UserWarning, match="cannot tell.*predictions="):
        adapter.adapt(table)
    result = adapter.adapt(table, predictions=risk, covariates=x)
    assert not result.warnings and abs(result.predict(risk, covariates=x) - risk).max() < 0.03


class TestAModelThatTheSourceContradicts:
    risk, died, x = patients(3000, 0)

    def test_inverted_labels(self):
        y = pd.Series(np.where(self.died, "Died", "Survived"), name="status")
        adapter = PredictionAdapter("logistic").fit(self.risk, y)
        with pytest.warns(UserWarning, match="run against the source's 'status=Survived'"):
            adapter.adapt(Summaries.from_rows(y))

    @pytest.mark.parametrize("method", ["sage", "hybrid"])
    @pytest.mark.parametrize("weight", [0.5, 2])  # The first could be a new layer's.
    def test_an_inverted_network(self, method, weight):
        inputs = logit(self.risk)[:, None] / weight
        adapter = SummaryAdapter(with_values([[weight]], [0]), "logistic").fit(inputs, ~self.died)
        assert "run against" in adapter.adapt(Summaries.from_rows(~self.died), method).warnings[0]

    def test_rows_in_another_order(self):
        adapter = PredictionAdapter("logistic").fit(np.sort(self.risk), self.died)
        assert "same order" in adapter.adapt(Summaries.from_rows(self.died)).warnings[0]
        with pytest.warns(UserWarning, match="predictions and y have the same index in different"):
            PredictionAdapter("logistic").fit(
                pd.Series(self.risk).sort_values(), pd.Series(self.died)
            )

    @pytest.mark.parametrize("order", [[1, 0, 2], [2, 1, 0]])
    def test_classes_in_another_order(self, order):
        random = np.random.default_rng(0)
        outputs = (
            random.normal(size=(3000, 3))
            if order[0] == 1
            else np.outer(random.normal(size=3000), [1, 0, -1])
        )
        y = (outputs + random.gumbel(size=(3000, 3))).argmax(1)
        own = torch.tensor(outputs).softmax(1).numpy()
        adapter = PredictionAdapter("softmax").fit(own[:, order], y)
        assert "order of the classes" in adapter.adapt(Summaries.from_rows(y)).warnings[0]

    @pytest.mark.parametrize(("weight", "warned"), [(20, True), (0.01, False)])
    def test_a_trained_head_is_not_replaced_quietly(self, weight, warned):
        adapter = SummaryAdapter(with_values([[weight]], [0]), "logistic")
        adapter.fit(logit(self.risk)[:, None], self.died)
        result = adapter.adapt(Summaries.from_rows(self.died), "hybrid")
        assert "replaces it by a refit" in (result.warnings if warned else result.notes)[0]


@pytest.mark.parametrize("saved", [False, True])
def test_what_the_table_does_not_report_never_drives_predictions(saved):
    risk, died, x = patients(4000, 0)
    random = np.random.default_rng(0)
    later, ward = (
        random.gamma(4, 1 + 2 * died),
        np.where(random.random(4000) < died / 2, "ICU", "A"),
    )
    adapter = PredictionAdapter("logistic").fit(risk, died, ward, x.assign(icu_days=later))
    if saved:
        adapter.save("adapter.pt")
        adapter = PredictionAdapter.load("adapter.pt")
    risk, died, x = patients(3000, 1, level=0.5)
    result = adapter.adapt(Summaries.from_rows(died, covariates=x), predictions=risk, covariates=x)
    adapted = result.predict(risk, covariates=x)
    assert abs(logit(adapted) - logit(risk) - 0.5).mean() < 0.12 and not result.warnings
    np.testing.assert_array_equal(
        result.predict(risk, ["ICU"] * 3000, x.assign(icu_days=30)), adapted
    )


def test_a_reported_column_still_mends_what_the_predictions_miss():
    risk, _, x = patients(8000, 0)
    truth = expit(logit(risk) + (x["age"].to_numpy() - 60) / 15)
    died = np.random.default_rng(1).random(8000) < truth
    adapter = PredictionAdapter("logistic").fit(risk, died, covariates=x)
    adapted = adapter.adapt(Summaries.from_rows(died, covariates=x)).predict(risk, covariates=x)
    assert abs(adapted - truth).mean() < abs(risk - truth).mean() / 3


@pytest.mark.parametrize("with_rows", [False, True])
@pytest.mark.parametrize("factor", [0.5, 1.3])
def test_costs_that_are_pushed_below_zero(with_rows, factor):
    random = np.random.default_rng(0)
    own = np.exp(random.normal(7, 0.8, 4000))
    adapter = PredictionAdapter().fit(own, random.gamma(2, own / 2))
    table = Summaries.from_rows(random.gamma(2, factor * own / 2))
    result = adapter.adapt(table, predictions=own if with_rows else None)
    assert (
        ("never negative" in str(result))
        == ((result.predict(own) < 0).mean() > 0.01)
        == (factor < 1)
    )


def test_a_mean_that_misses_the_table_and_rows_beyond_the_source():
    random = np.random.default_rng(0)
    x = random.normal(size=(3000, 1))
    adapter = SummaryAdapter(with_values([[1]], [0])).fit(x, x[:, 0] + random.normal(size=3000))
    table = Summaries.from_values(500, 1.0)
    assert "but the table has 1." in str(adapter.adapt(table, gamma=0, inputs=x))
    assert not adapter.adapt(table, "hybrid", inputs=x).warnings
    far = adapter.adapt(Summaries.from_values(500, 3.0), "hybrid", inputs=x + 3)
    assert re.search(r"beyond the source: 7\d% of its rows", far.warnings[0])


@pytest.mark.parametrize("statistic", ["median (IQR)", "mean (SD)"])
@pytest.mark.parametrize("in_years", [False, True])
def test_a_skewed_variable_in_other_units(statistic, in_years):
    risk, died, _ = patients(2000, 0)
    months = np.random.default_rng(0).gamma(1.6, 26, 2000)
    adapter = PredictionAdapter("logistic").fit(risk, died, covariates={"age": months})
    ages = months / (12 if in_years else 1)
    low, median, high = np.quantile(ages, [0.25, 0.5, 0.75])
    cell = f"{median:.1f} ({low:.1f}-{high:.1f})"
    cell = cell if "median" in statistic else f"{ages.mean():.1f} ({ages.std():.1f})"
    Path("t.csv").write_text(f',All (N = 2000)\n"Age, {statistic}",{cell}\n')
    assert ("unit mismatch" in str(adapter.adapt(Summaries.read("t.csv")))) == in_years


def test_the_means_are_those_of_the_rows_as_given():
    risk, died, x = patients(4000, 0)
    adapter = PredictionAdapter("logistic").fit(risk, died, covariates=x)
    risk, died, x = patients(4000, 1, level=1)
    old = (x["age"] > 62).to_numpy()
    table = Summaries.from_rows(died, covariates=x)
    result = adapter.adapt(table, predictions=risk[old], covariates=x[old])
    means = risk[old].mean(), result.predict(risk[old], covariates=x[old]).mean()
    assert "contradict the table" in str(result)
    np.testing.assert_allclose(result.expected.loc["mean"], means, rtol=1e-4)
    np.testing.assert_allclose(stated(result)[1:], means, rtol=0.005)


def test_rows_in_other_units_are_not_blamed_on_the_table():
    risk, died, x = patients(4000, 0)
    adapter = PredictionAdapter("logistic").fit(risk, died, covariates=x)
    risk, died, x = patients(2000, 1, level=0.5)
    table = Summaries.from_rows(died, covariates=x)
    result = adapter.adapt(table, predictions=risk, covariates=12 * x)
    assert "Check the units" in str(result) and "no reason" not in str(result)


@pytest.mark.parametrize("in_table", ["C", "D"])
def test_a_group_that_the_source_lacks(in_table):
    risk, died, _ = patients(3000, 0)
    adapter = PredictionAdapter("logistic").fit(risk, died, np.tile([*"ABC"], 1000))
    risk, died, _ = patients(3000, 1, level=np.tile([0, 0, 1], 1000))
    table = Summaries.from_rows(died, np.tile([*"AB", in_table], 1000))
    result = adapter.adapt(table, predictions=risk, groups=np.tile([*"ABD"], 1000))
    assert result.expected["own"]["table's mean"] == pytest.approx(died.mean())
    assert re.findall(r"the share of '(.)'", str(result)) == ["C"] * (in_table == "C")


def test_a_covariate_that_varies_only_in_the_table():
    risk, died, x = patients(2000, 0)
    given = x.assign(rare=0.0)
    adapter = PredictionAdapter("logistic").fit(risk, died, covariates=given)
    table = Summaries.from_rows(died, covariates=x.assign(rare=np.arange(2000) < 2))
    result = adapter.adapt(table, predictions=risk, covariates=given)
    assert "contradict" not in str(result)
    np.testing.assert_allclose(result.predict(risk, covariates=given), risk, atol=0.02)


@pytest.mark.parametrize("loss", ["squared", "poisson"])
def test_what_covariates_explain_is_not_expected_as_noise(loss):
    random = np.random.default_rng(0)
    known, age = random.normal(0, 0.6, (2, 20_000))
    if loss == "squared":
        own, y = known, known + age + random.normal(0, 0.5, 20_000)
    else:
        own, y = np.exp(known + 1.18), 1.0 * random.poisson(np.exp(known + age + 1))
    x = {"age": age}
    adapter = PredictionAdapter(loss).fit(own, y, covariates=x)
    result = adapter.adapt(Summaries.from_rows(y, covariates=x), predictions=own, covariates=x)
    error = mean_squared_error if loss == "squared" else mean_poisson_deviance
    losses = error(y, own), error(y, result.predict(own, covariates=x))
    np.testing.assert_allclose(result.expected.loc["loss"], losses, rtol=0.2)
