import pickle

import numpy as np
import pandas as pd
import pytest
import torch

from sagenn import AdaptedSurvival, Summaries, SurvivalAdapter
from sagenn.estimators.survival.scores import brier_score
from tests.cohorts import cohort, true_risks

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SOURCE, NEW = cohort(4000), cohort(1000, seed=2, level=0.6)
TARGET = cohort(3000, seed=1, level=0.6, followed=7)
IN_YEARS = {"survival": 0.5, "at": 3, "unit": "years"}


def fitted(rows=SOURCE, unit=None, **given):
    given = {"predictions": rows["score"], "time": rows["time"], "event": rows["died"]} | given
    return SurvivalAdapter(unit).fit(**given)


def table_of(rows, at=3, groups=None):
    return Summaries.from_rows(rows["died"], groups, time=rows["time"], at=at)


def error(result, rows, at, groups=None):
    return np.abs(result.predict(rows["score"], groups, at=at) - true_risks(rows, at)).mean()


@pytest.fixture(scope="module")
def adapter():
    return fitted()


@pytest.fixture(scope="module")
def result(adapter):
    return adapter.adapt(table_of(TARGET), predictions=NEW["score"])


def figures(rows):
    """Each kind of figure for a cohort, by lifelines."""
    curve = pytest.importorskip("lifelines").KaplanMeierFitter().fit(rows["time"], rows["died"])
    alive, limits = curve.predict(3), curve.confidence_interval_.asof(3).tolist()
    return {
        "survival": {"survival": alive, "at": 3},
        "with limits": {"survival": alive, "at": 3, "limits": limits},
        "incidence": {"incidence": f"{1 - alive:.1%}", "at": 3},
        "two times": [{"survival": curve.predict(at), "at": at} for at in (1, 4)],
        "median": {"median_survival": curve.median_survival_time_},
        "person-time": {"events": rows["died"].sum(), "exposure": rows["time"].sum()},
    }


class TestFigures:
    @pytest.mark.parametrize("level", [0.6, 0.0])
    def test_each_kind_gives_the_true_risks_under_other_censoring(self, adapter, level):
        new = cohort(1000, seed=2, level=level)
        for name, outcome in figures(cohort(3000, seed=1, level=level, followed=7)).items():
            result = adapter.adapt(Summaries.from_values(3000, outcome), predictions=new["score"])
            assert max(error(result, new, at) for at in (1, 3, 5)) < 0.02, name

    def test_a_rate_alone_is_taken_to_have_the_sources_censoring(self, adapter):
        rows = cohort(3000, seed=1, level=0.6)
        table = Summaries.from_values(3000, {"rate": rows["died"].sum() / rows["time"].sum()})
        assert error(adapter.adapt(table, predictions=NEW["score"]), NEW, 3) < 0.02

    def test_older_patients_are_no_change_of_hazard(self, adapter):
        seen, new = (cohort(3000, seed, older=12, followed=7) for seed in (1, 2))
        assert error(adapter.adapt(table_of(seen), predictions=new["score"]), new, 3) < 0.015
        with pytest.warns(UserWarning, match="cannot tell whether the hazard changed"):
            assert error(adapter.adapt(table_of(seen)), new, 3) > 0.1
        table = Summaries.from_rows(seen["died"], None, seen[["age"]], time=seen["time"], at=3)
        assert error(fitted(covariates=SOURCE[["age"]]).adapt(table), new, 3) < 0.015

    def test_figures_by_group_move_each_group(self):
        seen, new = (cohort(4000, seed, of_b=0.8, followed=7) for seed in (1, 2))
        result = fitted(groups=SOURCE["site"]).adapt(
            table_of(seen, groups=seen["site"]), predictions=new["score"], groups=new["site"]
        )
        assert error(result, new, 3, new["site"]) < 0.025
        assert "'b' by 1." in str(result)

    def test_several_times_change_the_shape_and_one_does_not(self, adapter):
        seen, new = (cohort(4000, seed, shape=0.7) for seed in (1, 2))
        one, three = (
            adapter.adapt(table_of(seen, at), predictions=new["score"]) for at in (6, [1, 3, 6])
        )
        assert error(three, new, 1) < 0.02 < 0.1 < error(one, new, 1)
        assert "changed shape" in str(three)

    def test_wide_limits_move_the_model_less(self, adapter):
        def mean_risk(limits):
            table = Summaries.from_values(3000, {"survival": 0.55, "at": 3, "limits": limits})
            result = adapter.adapt(table, predictions=NEW["score"])
            return result.predict(NEW["score"], at=3).mean()

        assert mean_risk((0.54, 0.56)) == pytest.approx(0.45, abs=0.005)
        assert mean_risk((0.35, 0.75)) < 0.39

    @pytest.mark.parametrize("outcome", ["1200/3000", 0.4])
    def test_a_crude_share_is_no_risk(self, adapter, outcome):
        with pytest.raises(ValueError, match="followed for different times, so it is no risk"):
            adapter.adapt(Summaries.from_values(3000, outcome))

    def test_survival_cannot_rise(self, adapter):
        outcome = [{"survival": 0.3, "at": 1}, {"survival": 0.6, "at": 3}]
        with pytest.raises(ValueError, match="survival rises"):
            adapter.adapt(Summaries.from_values(300, outcome))


class TestUnits:
    def risks(self, adapter, outcome, at):
        result = adapter.adapt(Summaries.from_values(900, outcome), predictions=NEW["score"])
        return result.predict(NEW["score"], at=at)

    def test_the_sources_unit_comes_from_the_option_the_name_or_the_type(self):
        days, expected = SOURCE["time"] * 365.25, self.risks(fitted(unit="years"), IN_YEARS, 3)
        for adapter in (
            fitted(time=days, unit="days"),
            fitted(time=days.rename("follow_up_days")),
            fitted(time=pd.to_timedelta(days, unit="D")),
        ):
            found = self.risks(adapter, IN_YEARS, 3 * 365.25)
            np.testing.assert_allclose(found, expected, atol=1e-4)

    def test_a_unit_that_only_the_figures_show_is_a_doubt(self):
        with pytest.warns(UserWarning, match="were taken to be in days"):
            risks = self.risks(fitted(time=SOURCE["time"] * 365.25), IN_YEARS, 1096)
        assert risks.mean() == pytest.approx(0.5, abs=0.01)

    def test_a_slip_is_refused(self):
        with pytest.raises(ValueError, match="in years and the source's in days"):
            self.risks(fitted(time=SOURCE["time"] * 365.25), {"survival": 0.5, "at": 3}, 3)

    def test_a_time_beyond_the_follow_up_is_named(self, result):
        with pytest.warns(UserWarning, match="Time 40 lies beyond the source's follow-up"):
            assert (np.diff(result.predict(NEW["score"], at=[14, 20, 40])) >= 0).all()

    def test_a_duration_is_not_taken_for_nanoseconds(self, result):
        with pytest.raises(ValueError, match="Give a number"):
            result.predict(NEW["score"], at=pd.Timedelta(days=1000))


class TestResult:
    def test_hazard_ratios_in_place_of_their_logs_are_named(self):
        rows = cohort(2000).eval("score = 1.6 * score")
        result = fitted(rows).adapt(table_of(rows), predictions=rows["score"])
        with pytest.warns(UserWarning, match="look like hazard ratios"):
            result.predict(np.exp(rows["score"]), at=3)

    def test_one_figure_keeps_the_order(self, result):
        assert (np.diff(result.predict(np.sort(NEW["score"]), at=3)) > 0).all()

    def test_the_formula_gives_the_risks(self, result):
        intercept, slope = result.coefficients["coefficient"]
        hazard = np.interp(3, result.baseline.index, result.baseline)
        by_hand = 1 - np.exp(-hazard * np.exp(intercept + slope * NEW["score"]))
        np.testing.assert_allclose(result.predict(NEW["score"], at=3), by_hand)

    def test_curves_and_intervals_keep_the_index(self, result):
        scores = NEW["score"][10:15]
        curves, risks = result.survival_curves(scores, at=[0, 2, 4]), result.predict(scores, at=2)
        found = result.predict_interval(scores, at=2)
        assert curves.index.equals(scores.index) and found.index.equals(scores.index)
        np.testing.assert_allclose(curves[[0, 2]], np.c_[np.ones(5), 1 - risks])
        assert ((found["lower"] < risks) & (risks < found["upper"])).all()

    def test_it_says_what_changed_and_what_to_expect(self, result):
        assert "The hazard moved by a factor of 1." in result.changes[0]
        means = result.expected.loc["mean"]
        assert means["adapted"] == pytest.approx(true_risks(NEW, 3).mean(), abs=0.015)
        assert means["own"] < means["adapted"] - 0.1

    def test_it_leaves_the_process(self, adapter, result):
        adapter.save("adapter.pt")
        result.save("result.pt")
        again = SurvivalAdapter.load("adapter.pt").adapt(table_of(TARGET), predictions=NEW["score"])
        expected = result.predict_interval(NEW["score"], at=[1, 3])
        for copy in (again, AdaptedSurvival.load("result.pt"), pickle.loads(pickle.dumps(result))):
            pd.testing.assert_frame_equal(copy.predict_interval(NEW["score"], at=[1, 3]), expected)
            assert str(copy) == str(result)

    def test_no_rows_are_kept(self, adapter):
        assert len(pickle.dumps(fitted(cohort(40_000)))) < 1.05 * len(pickle.dumps(adapter))

    def test_neither_the_rows_order_nor_the_scores_origin_matters(self, result):
        rows = SOURCE.sample(frac=1, random_state=0)
        moved = fitted(rows, predictions=rows["score"] + 7)
        again = moved.adapt(table_of(TARGET), predictions=NEW["score"][::-1] + 7)
        expected = result.predict(NEW["score"], at=3)
        np.testing.assert_allclose(again.predict(NEW["score"] + 7, at=3), expected, atol=1e-7)

    @pytest.mark.slow
    def test_intervals_cover(self):
        covered = []
        for seed in range(0, 450, 3):
            seen, new = (cohort(500, seed + i, level=0.5, followed=7) for i in (1, 2))
            result = fitted(cohort(2000, seed)).adapt(table_of(seen), predictions=new["score"])
            found, truth = result.predict_interval(new["score"], at=3), true_risks(new, 3)
            covered.append(((found["lower"] < truth) & (truth < found["upper"])).mean())
        assert 0.9 < np.mean(covered) < 0.98


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"predictions": np.exp(SOURCE["score"])}, "look like hazard ratios"),
        ({"predictions": -SOURCE["score"]}, "not log hazards"),
        ({"event": SOURCE["died"] + 1}, "1 or True for an event"),
        ({"event": 0 * SOURCE["died"]}, "has 0 events"),
        ({"time": SOURCE["time"] - 1}, "none may be negative"),
        ({"covariates": {"months": 12 * SOURCE["time"]}}, "must not predict it"),
    ],
)
def test_bad_input(given, message):
    with pytest.raises(ValueError, match=message):
        fitted(**given)


@pytest.mark.filterwarnings("ignore")
class TestLibraries:
    X, NEW_X = SOURCE[["age", "stage"]], NEW[["age", "stage"]]

    def check(self, log_hazards, most=0.02):
        own, new = log_hazards(self.X), log_hazards(self.NEW_X)
        result = fitted(predictions=own).adapt(table_of(TARGET), predictions=new)
        assert np.abs(result.predict(new, at=3) - true_risks(NEW, 3)).mean() < most

    def test_lifelines_and_its_own_risks(self):
        rows = SOURCE[["age", "stage", "time", "died"]]
        model = pytest.importorskip("lifelines").CoxPHFitter().fit(rows, "time", "died")
        self.check(model.predict_log_partial_hazard)
        own, new = (model.predict_log_partial_hazard(x) for x in (self.X, self.NEW_X))
        result = fitted(predictions=own).adapt(table_of(TARGET), predictions=new)
        theirs = 1 - model.predict_survival_function(self.NEW_X, times=[3]).to_numpy().mean()
        assert result.expected.loc["mean", "own"] == pytest.approx(theirs, abs=0.002)

    def test_scikit_survival_and_its_brier_score(self):
        pytest.importorskip("sksurv")
        from sksurv import linear_model, metrics, util

        y = util.Surv.from_dataframe("died", "time", SOURCE.astype({"died": bool}))
        self.check(linear_model.CoxPHSurvivalAnalysis().fit(self.X, y).predict)
        risks = true_risks(SOURCE, 3)
        ours = brier_score(*torch.tensor(np.array([SOURCE["time"], SOURCE["died"], risks])), 3)
        assert ours == pytest.approx(metrics.brier_score(y, y, 1 - risks, 3)[1][0])

    def test_xgboost(self):
        xgboost = pytest.importorskip("xgboost")
        trees = xgboost.XGBRegressor(objective="survival:cox", n_estimators=30, max_depth=1)
        trees.fit(self.X, SOURCE["time"] * (2 * SOURCE["died"] - 1))
        self.check(lambda x: trees.predict(x, output_margin=True), most=0.04)

    def test_a_networks_output(self):
        network = torch.nn.Linear(2, 1)
        network.weight.data = torch.tensor([[0.06, 0.7]])
        self.check(lambda x: network(torch.tensor(x.to_numpy(np.float32))))
