"""Lines about times to an event, as papers print them and as sagenn writes them."""

from pathlib import Path

import numpy as np
import pytest

from sagenn import Summaries, SurvivalAdapter
from sagenn.tables.times import time_line
from tests.cohorts import cohort

SOURCE = cohort(3000)


@pytest.mark.parametrize(
    ("label", "expected"),
    [
        ("5-year overall survival, % (95% CI)", ("survival", 5, "years")),
        ("PFS at 18 months", ("survival", 18, "months")),
        ("Cumulative incidence at one year", ("incidence", 1, "years")),
        ("Median OS, months", ("median", 0, "months")),
        ("Person-years of follow-up", ("exposure", 0, "years")),
        ("Events per 100 patient-years", ("rate", 100, "years")),
        ("Median follow-up, years", None),
        ("Died within 5 years", None),
        ("Predicted 10-year survival", None),
    ],
)
def test_labels(label, expected):
    line = time_line(label)
    assert (line and (line.kind, line.at, line.unit)) == expected


def printed(*lines):
    text = ["Characteristic,Trial (n=600)", '"Age, mean (SD)",60.0 (10.1)', *lines]
    Path("table.csv").write_text("\n".join(text), "utf-8")
    return Summaries.read("table.csv")


def risks(table):
    adapter = SurvivalAdapter("years").fit(SOURCE["score"], SOURCE["time"], SOURCE["died"])
    result = adapter.adapt(table, predictions=SOURCE["score"])
    return result.predict_interval(SOURCE["score"][:20], at=3)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("lines", "typed"),
    [
        (
            ['"3-year survival, % (95% CI)",49.0 (44.0-54.0)', '"Deaths, n (%)",390 (65.0)'],
            {"survival": 0.49, "at": 3, "limits": (0.44, 0.54)},
        ),
        (["Cumulative incidence at 36 months,51%"], {"survival": 0.49, "at": 3}),
        (
            ['"Median survival, months (95% CI)",30 (27-33)'],
            {"median_survival": 2.5, "limits": (2.25, 2.75)},
        ),
        (
            ['"Deaths, n (%)",390 (65.0)', 'Person-years,"1,500"'],
            {"events": 390, "exposure": 1500},
        ),
        (["Deaths per 1000 person-years,260"], {"rate": 0.26}),
        (['"Deaths, n (per 1000 PY)",390 (260.0)'], {"rate": 0.26}),
        (["Deaths (rate per 100 patient-years),390 (26.0)"], {"rate": 0.26}),
        (["Deaths per 100 person-years (n),26 (390)"], {"rate": 0.26}),
        (["Bleeds per 100 person-years,6", "Deaths per 100 person-years,26"], {"rate": 0.26}),
        (['"Median OS, months (95% CI)",30 (27-NR)'], {"median_survival": 2.5}),
        (
            ["Cumulative incidence at 0.1 years,0.9 (0.5-1.5)"],
            {"incidence": 0.009, "at": 0.1, "limits": (0.005, 0.015)},
        ),
        (['"Median OS, months",30 (27 to not reached)'], {"median_survival": 2.5}),
        (["Median OS,30 months (27-33)"], {"median_survival": 2.5, "limits": (2.25, 2.75)}),
        (
            ["Overall survival,", '"  Median (95% CI), months",30 (27-33)'],
            {"median_survival": 2.5, "limits": (2.25, 2.75)},
        ),
        (
            ["3-year survival (95% CI),0.49 (0.44-0.54)", "3-year relative survival,0.6"],
            {"survival": "49%", "at": 3, "limits": (44, 54)},
        ),
    ],
)
def test_a_printed_line_does_what_the_typed_figure_does(lines, typed):
    table = printed(*lines)
    np.testing.assert_allclose(risks(table), risks(Summaries.from_values(600, typed)), rtol=1e-6)
    table.write("again.csv")
    np.testing.assert_allclose(risks(Summaries.read("again.csv")), risks(table), rtol=1e-6)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (['"3-year survival, n (%)",294 (49.0)'], "no risk"),
        (["3-year OS,49%", "3-year PFS,30%"], "several endpoints"),
        (['"Deaths, n (%)",390 (65.0)', "Infections per 100 person-years,6.0"], "no risk"),
        (['"Deaths, n (%)",390 (65.0)', '"Follow-up of survivors, mean (SD)",5.5 (2)'], "no risk"),
        (["3-year survival,49%", "Survival at 12,20%"], "others have no unit"),
    ],
)
def test_what_is_no_figure_of_this_event_is_refused(lines, message):
    with pytest.raises(ValueError, match=message):
        risks(printed(*lines))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("Relapses per 100 person-years,26", "taken for the rate of 'died'"),
        ("Median OS (95% CI),2.5 (2.2-2.8)", "states no unit"),
    ],
)
def test_what_may_be_another_figure_is_a_doubt(line, message):
    with pytest.warns(UserWarning, match=message):
        risks(printed(line))


@pytest.mark.filterwarnings("ignore:No printed total")
def test_a_median_that_one_group_did_not_reach_is_a_doubt():
    lines = ["Outcome,a (n=300),b (n=300)", '"Median OS, years (95% CI)",3 (2.5-4),NR (8-NR)']
    Path("table.csv").write_text("\n".join(lines), "utf-8")
    adapter = SurvivalAdapter("years").fit(*(SOURCE[k] for k in ("score", "time", "died", "site")))
    with pytest.warns(UserWarning, match="not given for 'b'. If it was not reached"):
        adapter.adapt(Summaries.read("table.csv"), predictions=SOURCE["score"])


def test_summaries_of_rows_are_those_of_statsmodels():
    survfunc = pytest.importorskip("statsmodels.duration.survfunc")
    rows = SOURCE.assign(time=SOURCE["time"].round(1) + 0.1)  # With ties.
    table = Summaries.from_rows(rows["died"], rows["site"], time=rows["time"], at=[3.05])
    found = table.to_frame().set_index("group")
    for site, part in [*rows.groupby("site"), ("Total", rows)]:
        curve, line = survfunc.SurvfuncRight(part["time"], part["died"]), found.loc[site]
        last = (curve.surv_times <= 3.05).sum() - 1
        assert line["survival at 3.05_mean"] == pytest.approx(curve.surv_prob[last])
        error = line["survival at 3.05_sd"] / len(part) ** 0.5
        assert error == pytest.approx(curve.surv_prob_se[last])
        assert line["median survival_median"] == pytest.approx(curve.quantile(0.5))
        assert line["person-time_mean"] == pytest.approx(part["time"].mean())
