"""One target, reported in every layout."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from torch import nn

from sagenn import Summaries, SummaryAdapter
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
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "No printed total")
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
    assert "median of the outcome 'cost'" in adapt("median-outcome").warnings[0]
    assert "age in NA" in str(adapt("sentinel"))
