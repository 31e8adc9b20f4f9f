"""One target, reported in every layout."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from torch import nn

from sagenn import Summaries, SummaryAdapter
from sagenn.summaries.headings import Heading, parse_heading
from tests.conftest import DATA
from tests.samples import LABELS, assert_same_result


def patients(rows, shift):
    random = np.random.default_rng(rows)
    age, smoker = random.normal(50 + 9 * shift, 9, rows), 1 * (random.random(rows) < 0.3)
    frame = pd.DataFrame({"site": random.choice(LABELS, rows), "age": age, "smoker": smoker})
    frame["sex"] = random.choice(["F", "M"], rows)
    return frame.assign(cost=900 + 12 * age + 80 * smoker + random.normal(100 * shift, 90, rows))


SOURCE, TARGET = patients(600, 0), patients(200, 0.4)
VARIABLES = ["cost", "age", "smoker"]
BY_SITE = TARGET.groupby("site")[VARIABLES]
AGG = BY_SITE.agg(["count", "mean", "std"])


def fitted(groups=SOURCE["site"], variances=False, source=SOURCE):
    inputs = source[["age", "smoker"]]
    return SummaryAdapter(nn.Linear(2, 1).double()).fit(
        inputs, source["cost"], groups, inputs, variances
    )


def from_rows(groups=TARGET["site"], target=TARGET):
    return Summaries.from_rows(target["cost"], groups, target[["age", "smoker"]], variances=True)


def read(text, **options):
    Path("table.csv").write_text(text, encoding="utf-8")
    return Summaries.read("table.csv", **options)


def wide(mean, sd, share, scale=1, power=1):
    columns = {"N": AGG["cost", "count"], share: scale * AGG["smoker", "mean"]}
    for name in ("cost", "age"):
        columns |= {
            mean.format(name): AGG[name, "mean"],
            sd.format(name): AGG[name, "std"] ** power,
        }
    return pd.DataFrame(columns)


def pairs(name, form="{:.5f} ({:.5f})"):
    return [
        form.format(rows[name].mean(), rows[name].std()) for _, rows in [("", TARGET), *BY_SITE]
    ]


def cases(level, form="{} ({:.1%})"):
    smokers = [rows["smoker"] == level for _, rows in [("", TARGET), *BY_SITE]]
    return [form.format(inside.sum(), inside.mean()) for inside in smokers]


def table_one(*lines, header=("", "Overall", *LABELS)):
    lines = [line + [""] * (len(header) - len(line)) for line in lines]
    return pd.DataFrame(lines, columns=list(header)).to_csv(index=False)


SIZES = [200, *AGG["cost", "count"]]
WITH_SIZES = (
    "Characteristic",
    *(f"{g} (N = {n})" for g, n in zip(["Total", *LABELS], SIZES, strict=True)),
)
LONG = AGG.stack(level=0, future_stack=True).rename_axis(["site", "variable"])
LAYOUTS = {
    "prefixes and percent": wide("Mean {}", "SD {}", "Smoker %", 100).to_csv(),
    "suffixes and variances": wide("{} avg", "{}_var", "prop_smoker", power=2).to_csv(),
    "units": wide("{} (each), mean", "Standard deviation of {} (each)", "% smoker", 100).to_csv(),
    "row numbers": wide("mean_{}", "std_{}", "smoker_pct", 100).reset_index().to_csv(),
    "transposed": wide("{}_mean", "{}_sd", "smoker_mean").T.to_csv(),
    "agg": AGG.to_csv(),
    "agg, reset": AGG.reset_index().to_csv(index=False),
    "describe": BY_SITE.describe().to_csv(),
    "long": LONG.to_csv(),
    "long, merged cells": LONG.reset_index()
    .pipe(lambda f: f.assign(site=f["site"].mask(f["site"].duplicated())))
    .to_csv(index=False),
    "stacked": LONG.stack().rename_axis(["site", "variable", "statistic"]).rename("value").to_csv(),
    "pairs in rows": pd.DataFrame(
        {
            "n": SIZES,
            "Cost, mean (SD)": pairs("cost"),
            "Age, mean ± SD": pairs("age", "{:.5f} ± {:.5f}"),
            "Smoker, n (%)": cases(1),
        },
        index=["All", *LABELS],
    ).to_csv(),
    "table one": table_one(
        ["n", "", *SIZES, ""],
        ["cost, mean (SD)", "", *pairs("cost"), "0.31"],
        ["age, mean (SD)", "", *pairs("age"), "<0.001"],
        ["smoker, n (%)", "0", *cases(0), "0.5"],
        ["", "1", *cases(1), ""],
        header=("", "", "Overall", *LABELS, "P-Value"),
    ),
    "table one, indented": table_one(
        ["Mean cost (SD)", *pairs("cost")],
        ["Age"],
        ["  Mean (SD)", *pairs("age")],
        ["  Median [Min, Max]", *pairs("age", "{:.0f} [{:.0f}, 99]")],
        ["Smoker"],
        ["  No", *cases(0)],
        ["  Yes", *cases(1)],
        header=WITH_SIZES,
    ),
    "table one, from R": table_one(
        ["n", *SIZES],
        ["cost (mean (SD))", *pairs("cost")],
        ["age (mean (SD))", *pairs("age")],
        ["smoker = 1 (%)", *[cell.replace("%", "") for cell in cases(1)]],
    ),
    "table one, with a legend": table_one(
        ["Cost", *pairs("cost")],
        ["Age, years", *pairs("age")],
        ["Smoker", *cases(1)],
        ["Values are mean (SD) or n (%)."],
        header=WITH_SIZES,
    ),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("variances", [False, True])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_rows_own_result(layout, variances):
    adapter, table = fitted(variances=variances), read(LAYOUTS[layout])
    assert table.n == 200
    assert_same_result(adapter.adapt(table), adapter.adapt(from_rows()), 1e-4)


@pytest.mark.parametrize(
    "frame", [AGG, AGG.reset_index(), BY_SITE.describe(), LONG, from_rows().to_frame()]
)
def test_dataframes_and_their_workbooks(frame):
    adapter = fitted(variances=True)
    frame.to_excel("table.xlsx")
    for source in (frame, "table.xlsx"):
        assert_same_result(adapter.adapt(Summaries.read(source)), adapter.adapt(from_rows()))


def both(frame):
    return pd.get_dummies(frame[["site", "sex"]], prefix_sep="=")


TWO = from_rows(both(TARGET)).to_frame().iloc[:-1]
PARTS = TWO["group"].str.split("=", expand=True)
NUMBERS = TWO.drop(columns="group")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("text", "n"),
    [
        (from_rows(both(TARGET)).to_frame().to_csv(index=False), None),
        (NUMBERS.set_axis(PARTS[1]).rename_axis("group").to_csv(), 200),
        (NUMBERS.set_index([PARTS[0].rename("by"), PARTS[1].rename("level")]).to_csv(), None),
        (pd.concat([PARTS.pivot(columns=0, values=1), NUMBERS], axis=1).to_csv(index=False), None),
        (
            pd.concat(
                [
                    NUMBERS[:0],
                    *(
                        part
                        for name, rows in NUMBERS.set_axis(PARTS[1]).groupby(PARTS[0].to_numpy())
                        for part in (pd.DataFrame(index=[name]), rows)
                    ),
                ]
            ).to_csv(),
            None,
        ),
        (NUMBERS.set_index([PARTS[0].rename(""), PARTS[1].rename("")]).T.to_csv(), None),
    ],
    ids=["ours", "flat with n", "two columns", "a column each", "sections", "table one"],
)
def test_several_groupings_of_one_sample(text, n):
    adapter = fitted(both(SOURCE))
    assert_same_result(adapter.adapt(read(text, n=n)), adapter.adapt(from_rows(both(TARGET))))
    with pytest.warns(UserWarning, match="left out"):
        by_site = fitted().adapt(read(text, n=n))
    assert_same_result(by_site, fitted().adapt(from_rows()))


def test_overlapping_groups_need_their_sample_size():
    with pytest.raises(ValueError, match="Add a Total row to the table, or pass n"):
        fitted(both(SOURCE)).adapt(Summaries.read(TWO))


def test_one_grouping_leaves_the_other_unknown():
    assert_same_result(fitted(both(SOURCE)).adapt(from_rows()), fitted().adapt(from_rows()))


def test_population_estimates_and_shares_take_their_size_from_n():
    adapter, frame = fitted(variances=True), from_rows().to_frame()
    shares = frame.assign(n=frame["n"] / 2).rename(columns={"n": "percent"})
    for table in (frame.assign(n=frame["n"] * 1234), frame.assign(n=frame["n"] * 2), shares):
        assert_same_result(adapter.adapt(Summaries.read(table, n=200)), adapter.adapt(from_rows()))
    with pytest.raises(ValueError, match="pass n"):
        Summaries.read(shares)


@pytest.mark.parametrize("mark", ["*", "<11", "", "(X)", "n/a", "–", "suppressed"])
def test_suppressed_cells_are_unknown(mark):
    text = f"group,n,age_mean\na,30,{mark}\nb,{mark},{mark}\nc,20,4.5\n"
    with pytest.raises(ValueError, match="does not settle the sample size"):
        read(text)
    for table in (read(text, n=60), read(text + "Total,60,\n")):
        np.testing.assert_equal(
            table.to_frame().iloc[:, 1:].to_numpy().T,
            [[30, np.nan, 20, 60], [np.nan, np.nan, 4.5, np.nan]],
        )


def test_a_census_code_is_unknown():
    with pytest.warns(UserWarning, match="row 2, column 'age_mean'"):
        assert read("group,n,age_mean\na,30,-666666666\nb,9,3\n").to_frame()[
            "age_mean"
        ].isna().tolist() == [True, False]


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        ("cost_median", "5"),
        ("Median cost", "5"),
        ("cost, median (IQR)", "5 (2)"),
        ("cost, median [Q1,Q3]", "5 [4,6]"),
        ("cost_se", "5"),
        ("SE of mean cost", "5"),
        ("Mean cost SE", "5"),
        ("Mean cost (SE)", "5"),
        ("cost MOE", "5"),
        ("cost, geometric mean", "5"),
        ("cost", "5"),
        ("cost", "5.5 (2.5)"),
    ],
)
def test_other_statistics_are_never_taken_for_a_mean(heading, cell):
    frame = pd.DataFrame({"n": [10, 20], "age_mean": [1.5, 2.5], heading: cell}, index=["a", "b"])
    for text in (frame.to_csv(), frame.T.to_csv()):
        with pytest.warns(UserWarning, match="Left out 'cost'|Left out '[Mm]ean cost'"):
            assert read(text).variables == ("age",)


@pytest.mark.parametrize("second", ["SE", "SEM", "95% CI", "margin of error"])
def test_other_statistics_are_never_taken_for_an_sd(second):
    table = read(f'site,n,"cost, mean ({second})"\na,10,5.5 (0.5)\nb,10,6.5 (0.7)\n')
    assert table.to_frame().iloc[:, 2:].to_dict("list") == {"cost_mean": [5.5, 6.5]}
    assert "not an SD" in str(table)


@pytest.mark.parametrize(
    ("text", "variable", "statistics"),
    [
        ("n_mean", "n", ("mean",)),
        ("Mean household size", "household size", ("mean",)),
        ("Mean number of visits", "number of visits", ("mean",)),
        ("Max heart rate, mean (SD)", "Max heart rate", ("mean", "sd")),
        ("region", "region", ()),
        ("25%", "", ("other statistic",)),
    ],
)
def test_names_that_contain_a_statistic(text, variable, statistics):
    assert parse_heading(text) == Heading(variable, statistics)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("site,age\na,1\nb,2\n", "sagenn summarize"),
        ("group,n,a_mean\nx,5,about 3\n", "row 2, column 'a_mean': 'about 3'"),
        ("group,n,a_mean\nx,5,inf\n", "not a finite number"),
        ("group,n,a_mean\nx,-5,1\n", "not a possible count"),
        ("group,n,a_mean,a_sd\nx,5,1,-2\n", "not a possible sd"),
        ("group,n,a_prop\nx,5,45\n", "not a possible proportion"),
        ("group,n,a_mean\nx,5,1\nx,6,2\n", "twice"),
        ("group,n,a_mean\nx,5,1\n,6,2\n", "no group label"),
        ("n,a_mean\n5,1\n6,2\n", "no column of group labels"),
        ("group,n,a_mean\nWest, rural,5,1\n", "more cells than the header"),
    ],
)
def test_bad_tables(text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def clinical(*lines):
    return read("\n".join([",A (n=100),B (n=200)", *lines])).to_frame().iloc[:, 2:].to_dict("list")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        (['"Male, n (%)",60 (37.5),100 (62.5)'], {"Male_mean": [0.6, 0.5]}),
        (['"Male, n (%)",45 (50.0),50 (25.0)'], {"Male_mean": [0.5, 0.25]}),
        (['"Age, mean (SD), y",60² (9),63 (8)'], {"Age_mean": [60, 63], "Age_sd": [9, 8]}),
        (['"LVEF, mean (SD), %",55 (9),52 (8)'], {"LVEF_mean": [55, 52], "LVEF_sd": [9, 8]}),
        (
            ["CD4 count,35 (9),40 (8)", "Values are mean (SD)."],
            {"CD4 count_mean": [35, 40], "CD4 count_sd": [9, 8]},
        ),
        (
            ["EF (%),55 ± 9,52 ± 8", "Values are mean ± SD."],
            {"EF (%)_mean": [55, 52], "EF (%)_sd": [9, 8]},
        ),
        (
            [
                '"S, n (%)",,',
                "No,40 (40),40 (20)",
                "Yes,40 (40),120 (60)",
                "Missing,20 (20),40 (20)",
            ],
            {"S=No_mean": [0.5, 0.25], "S=Yes_mean": [0.5, 0.75]},
        ),
        (
            ["Sex,,", "F,40 (40%),50 (25%)", "M,60 (60%),150 (75%)", "Smoker,10 (10%),40 (20%)"],
            {"Sex=F_mean": [0.4, 0.25], "Sex=M_mean": [0.6, 0.75], "Smoker_mean": [0.1, 0.2]},
        ),
    ],
    ids=[
        "row percent",
        "some missing",
        "unit",
        "percent unit",
        "count",
        "spread",
        "missing",
        "end",
    ],
)
def test_clinical_habits(lines, expected):
    assert clinical(*lines) == {name: pytest.approx(values) for name, values in expected.items()}


@pytest.mark.parametrize(
    "lines",
    [
        ['"Mean arterial pressure, median (IQR)",90 (80-100),91 (82-101)'],
        ["LVEF (%),55 (10),52 (9)"],
        ["Number of drugs,3 ± 1,4 ± 2"],
        ["Smoker,30 (30),50 (25)", "Values are mean (SD) or n (%)."],
    ],
)
def test_clinical_rows_that_must_not_be_guessed(lines):
    with pytest.warns(UserWarning, match="Left out"):
        assert clinical(*lines) == {}


@pytest.mark.parametrize(
    "text",
    [
        "site,Unweighted N,Weighted N,Mean cost,SD\nA,150,1000,5,1\nB,150,2000,6,2\n",
        "site,Patients,Mean cost,SD\nA,100,5,1\nB,200,6,2\nAll sites,300,,\n",
        ",A (n=100),,B (n=200),\n,Mean,SD,Mean,SD\ncost,5,1,6,2\n",
        ',**A**  N = 100,**B**  N = 200\n"cost, mean (SD)",5 (1),6 (2)\n',
        ",count,mean,std\n,cost,cost,cost\nsite,,,\nA,100,5,1\nB,200,6,2\n",
        ",cost,cost,cost\n,size,mean,var\nsite,,,\nA,100,5,1\nB,200,6,4\n",
    ],
)
def test_more_ways_to_head_a_table(text):
    table = read(text)
    assert table.n == 300
    assert table.to_frame()[:2].to_dict("list") == {
        "group": ["A", "B"],
        "n": [100, 200],
        "cost_mean": [5, 6],
        "cost_sd": [1, 2],
    }


def test_counts_that_exceed_their_total():
    frame = from_rows().to_frame()
    frame.loc[4, ["group", "n"]] = "Total", 120
    with pytest.raises(ValueError, match="more than the table's total"):
        fitted().adapt(Summaries.read(frame))


def test_a_misspelt_name_gets_a_suggestion():
    frame = from_rows().to_frame().rename(columns={"age_mean": "agee_mean", "age_sd": "agee_sd"})
    with pytest.warns(UserWarning, match="'agee'.*Did you mean 'age'"):
        fitted().adapt(Summaries.read(frame))
    with pytest.warns(UserWarning, match="'39'.*Did you mean '039'"):
        fitted().adapt(Summaries.read(from_rows().to_frame().replace("039", "39")))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_published_samples():
    folder = DATA and DATA.parent / "tables"
    if not folder or not folder.is_dir():
        pytest.skip("there is no folder of sample tables beside SAGENN_DATA_DIR")
    rows = pd.read_csv(folder / "rows.csv", keep_default_na=False, dtype={"site": str})
    source = patients(600, 1).assign(smoker=lambda frame: 1 * (frame["age"] % 1 < 0.3))
    adapter, exact = fitted(source["site"], True, source), from_rows(rows["site"], rows)

    def adapt(name):
        return adapter.adapt(Summaries.read(folder / f"{name}.csv"))

    for name in (
        "wide",
        "long",
        "pandas-agg",
        "pandas-describe",
        "tableone",
        "spreadsheet-semicolon",
    ):
        assert_same_result(adapt(name), adapter.adapt(exact), 1e-3)
    assert "240 target" in str(adapt("suppressed"))
    assert all(
        text in str(adapt("suppressed")) for text in ("'West, rural'", "age in Zürich", "not zero")
    )
    assert "Left out 'cost'" in adapt("median-outcome").warnings[0]
    assert "age in NA" in str(adapt("sentinel"))
