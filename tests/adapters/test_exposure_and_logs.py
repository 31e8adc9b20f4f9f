"""Outcomes that a table gives in another form than the model: as events in time, or unlogged."""

import numpy as np
import pandas as pd
import pytest
import torch

from sagenn import PredictionAdapter, Summaries, SummaryAdapter
from tests.cohorts import cohort

pytestmark = pytest.mark.filterwarnings("error:(?!The table gives the median):UserWarning")


def claims(seed, factor=1.0, years=2.0, rows=6000):
    random = np.random.default_rng(seed)
    rate, exposure = 0.2 * np.exp(random.normal(0, 0.5, rows)), random.gamma(2, years / 2, rows)
    columns = {"rate": rate, "years": exposure, "claims": random.poisson(factor * rate * exposure)}
    return pd.DataFrame(columns | {"site": random.choice(["a", "b"], rows)})


def of_rates(rows, y="claims", exposure="years", **given):
    adapter = PredictionAdapter("poisson")
    return adapter.fit(rows["rate"], rows[y], exposure=rows[exposure], **given)


class TestExposure:
    SOURCE, NEW = claims(0), claims(2)

    def factor(self, adapter, table):
        result = adapter.adapt(table, predictions=self.NEW["rate"])
        return (result.predict(self.NEW["rate"]) / self.NEW["rate"]).mean()

    @pytest.mark.parametrize("factor", [1.0, 1.6])
    def test_a_total_a_mean_and_a_rate_agree_whatever_the_exposure(self, factor):
        seen, adapter = claims(1, factor, years=5), of_rates(self.SOURCE)
        events, years = seen["claims"].sum(), seen["years"].sum()
        for table in (
            Summaries.from_values(6000, {"events": events, "exposure": years}),
            Summaries.from_values(6000, {"rate": events / years}),
            Summaries.from_rows(seen["claims"].astype(float), covariates=seen[["years"]]),
        ):
            assert self.factor(adapter, table) == pytest.approx(factor, rel=0.04)

    def test_each_group_has_its_own_exposure(self):
        seen = pd.concat([claims(1, 2.0, 1).assign(site="a"), claims(3, 1.0, 6).assign(site="b")])
        table = Summaries.from_rows(1.0 * seen["claims"], seen["site"], seen[["years"]])
        adapter, new = of_rates(self.SOURCE, groups=self.SOURCE["site"]), self.NEW
        result = adapter.adapt(table, predictions=new["rate"], groups=new["site"])
        np.testing.assert_allclose(result.predict([0.2, 0.2], ["a", "b"]), [0.4, 0.2], rtol=0.08)

    def test_deaths_that_end_the_exposure_keep_their_rate(self):
        source, seen = cohort(8000, shape=1), cohort(8000, seed=1, shape=1, followed=4)
        source, seen = (rows.assign(rate=np.exp(rows["score"]) / 6) for rows in (source, seen))
        outcome = {"events": seen["died"].sum(), "exposure": seen["time"].sum()}
        result = of_rates(source, "died", "time").adapt(
            Summaries.from_values(8000, outcome), predictions=seen["rate"]
        )
        np.testing.assert_allclose(result.predict(seen["rate"]), seen["rate"], rtol=0.05)

    def test_a_saved_adapter_knows_its_exposure(self):
        of_rates(self.SOURCE).save("adapter.pt")
        table = Summaries.from_values(6000, {"events": 2700, "exposure": 6000})
        loaded = PredictionAdapter.load("adapter.pt")
        assert self.factor(loaded, table) == self.factor(of_rates(self.SOURCE), table)

    def test_events_without_their_exposure_are_refused(self):
        with pytest.raises(ValueError, match="comes with no exposure"):
            of_rates(self.SOURCE).adapt(Summaries.from_values(500, 0.9))

    def test_expected_counts_in_place_of_rates_are_named(self):
        with pytest.warns(UserWarning, match="look like expected counts"):
            of_rates(self.SOURCE.assign(rate=self.SOURCE["rate"] * self.SOURCE["years"]))

    def test_a_table_of_rates_asks_for_the_exposure(self):
        adapter = PredictionAdapter("poisson").fit(self.SOURCE["rate"], self.SOURCE["claims"])
        with pytest.raises(ValueError, match="an adapter with an exposure"):
            adapter.adapt(Summaries.from_values(500, {"events": 90, "exposure": 400}))

    def test_it_is_for_counts(self):
        with pytest.raises(ValueError, match="poisson"):
            PredictionAdapter().fit([1.0, 2, 3], [1.0, 2, 4], exposure=[1, 1, 2])

    @pytest.mark.parametrize("name", ["follow_up", "years"])
    def test_follow_up_among_the_covariates_is_named_and_predicts_nothing(self, name):
        source, seen = (cohort(3000, seed, followed=100) for seed in (0, 1))
        for rows in (source, seen):
            rows[name], rows["died"] = rows["time"].clip(upper=5), rows["died"] * (rows["time"] < 5)
        risks = 1 - np.exp(-np.exp(source["score"]))
        adapter = PredictionAdapter("logistic").fit(risks, source["died"], None, source[[name]])
        with pytest.warns(UserWarning, match=f"'{name}' looks like the follow-up time"):
            result = adapter.adapt(Summaries.from_rows(seen["died"], None, seen[[name]]))
        assert name not in result.coefficients.index


def wages(seed, level=0.0, rows=4000):
    random = np.random.default_rng(seed)
    x = random.normal(size=rows)
    logs = 7 + level + 0.8 * x + random.normal(0, 0.6, rows)
    return pd.DataFrame({"own": 7 + 0.8 * x, "log_wage": logs, "wage": np.exp(logs)})


class TestLogged:
    SOURCE, NEW = wages(0), wages(2)

    def change(self, table, base=1.0, **options):
        adapter = PredictionAdapter().fit(self.SOURCE["own"] / base, self.SOURCE["log_wage"] / base)
        own = self.NEW["own"] / base
        return base * (adapter.adapt(table, predictions=own, **options).predict(own) - own).mean()

    @pytest.mark.parametrize("level", [0.0, 0.4])
    def test_each_statistic_meets_its_like(self, level):
        seen = wages(1, level)
        geometric = {"geometric_mean": np.exp(seen["log_wage"].mean())}
        for table in (
            Summaries.from_rows(seen["wage"]),
            Summaries.from_rows(seen["log_wage"]),
            Summaries.from_values(4000, seen["wage"].mean()),
            Summaries.from_values(4000, {"median": seen["wage"].median()}),
            Summaries.from_values(4000, geometric),
        ):
            assert self.change(table, logged=True) == pytest.approx(level, abs=0.05)

    def test_another_base(self):
        table = Summaries.from_rows(wages(1, 0.4)["wage"])
        expected = self.change(table, logged=True)
        assert self.change(table, np.log(10), logged="log10") == pytest.approx(expected)

    def test_undeclared_dollars_are_left_out(self):
        with pytest.warns(UserWarning, match="left out, not applied. If the source holds its log"):
            assert abs(self.change(Summaries.from_values(4000, 1800.0))) < 0.02

    def test_so_are_small_values_if_the_name_says_log(self):
        own, logs = self.SOURCE["own"] - 6.5, self.SOURCE["log_wage"] - 6.5
        assert np.exp(logs).mean() < logs.max()
        with pytest.warns(UserWarning, match="left out, not applied"):
            result = PredictionAdapter().fit(own, logs).adapt(Summaries.from_values(500, 2.7))
        assert abs((result.predict(own) - own).mean()) < 0.02

    def test_a_log_is_not_logged_again(self):
        with pytest.raises(ValueError, match="looks like a log already"):
            self.change(Summaries.from_values(500, 7.1), logged=True)

    def test_a_network(self):
        model = torch.nn.Linear(1, 1).double()
        model.weight.data[:], model.bias.data[:] = 1.0, 0.0
        x, new = (torch.tensor(rows[["own"]].to_numpy()) for rows in (self.SOURCE, self.NEW))
        adapter = SummaryAdapter(model).fit(x, self.SOURCE["log_wage"])
        table = Summaries.from_rows(wages(1, 0.4)["wage"])
        with torch.no_grad():
            found = adapter.adapt(table, "hybrid", inputs=new, logged=True).model(new)
        assert float((found - new).mean()) == pytest.approx(0.4, abs=0.05)
