"""What single headings and cells are taken to mean, and what they are never taken for."""

import numpy as np
import pandas as pd
import pytest

from sagenn.tables.headings import Heading, parse_heading
from tests.tables.test_layouts import read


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
        ("cost_se", "5"),
        ("SE of mean cost", "5"),
        ("Mean cost SE", "5"),
        ("Mean cost (SE)", "5"),
        ("cost MOE", "5"),
        ("cost", "5"),
        ("cost", "5.5 (2.5)"),
    ],
)
def test_other_statistics_are_never_taken_for_a_mean(heading, cell):
    frame = pd.DataFrame({"n": [10, 20], "age_mean": [1.5, 2.5], heading: cell}, index=["a", "b"])
    for text in (frame.to_csv(), frame.T.to_csv()):
        with pytest.warns(UserWarning, match="Left out 'cost'|Left out '[Mm]ean cost'"):
            assert read(text).variables == ("age",)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("heading", "cell", "expected"),
    [
        ("cost_median", "5", {"cost_median": 5}),
        ("Median cost", "5", {"cost_median": 5}),
        ("cost, median (IQR)", "5 (2)", {"cost_median": 5}),
        ("cost, median (range)", "5 (1-9)", {"cost_median": 5}),
        ("cost, median [Q1,Q3]", "5 [4,6]", {"cost_q1": 4, "cost_median": 5, "cost_q3": 6}),
    ],
)
def test_a_median_stays_a_median(heading, cell, expected):
    frame = pd.DataFrame({"n": [10, 20], "age_mean": [1.5, 2.5], heading: cell}, index=["a", "b"])
    for text in (frame.to_csv(), frame.T.to_csv()):
        assert read(text).to_frame().iloc[0, 3:].to_dict() == expected
        with pytest.warns(UserWarning, match="Left out 'cost'.*only its median"):
            assert read(text, medians=False).variables == ("age",)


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
        ("25%", "", ("q1",)),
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
        ["Mean arterial pressure,90 (80-100),91 (82-101)"],
        ["LVEF (%),55 (10),52 (9)"],
        ["Platelet count,25,26"],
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


def first_row(text, **options):
    return read(text, **options).to_frame().iloc[0].to_dict()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (',,A (n=50),B (n=70)\n,"x, mean (SD)",5 (1),6 (2)\n', {"x_mean": 5, "x_sd": 1}),
        ("site,n,Mean x,SD x\n,,(kg),(kg)\nA,50,5,1\nB,70,6,2\n", {"x_mean": 5, "x_sd": 1}),
        (
            ',A （ｎ＝５０）,B （ｎ＝７０）\n"x, mean (SD)",５．５（１）,６（２）\n',
            {"x_mean": 5.5, "x_sd": 1},
        ),
        (
            ";A (n=50);B (n=70)\nx, median (IQR);5,5 (4,5-7,0);6 (5-8)\n",
            {"x_q1": 4.5, "x_median": 5.5, "x_q3": 7},
        ),
        (",A (n=50),B (n=70)\nx,5 (SD 1),6 (SD 2)\n", {"x_mean": 5, "x_sd": 1}),
        (",A (n=50),B (n=70)\nx (SD),5 (1),6 (2)\n", {"x_mean": 5, "x_sd": 1}),
        (",A (n=50),B (n=70)\nx,5 ± 1,6 ± 2\n", {"x_mean": 5}),
        (",A (n=50),B (n=70)\nSex (M/F),20/30,35/35\n", {"Sex=M_mean": 0.4, "Sex=F_mean": 0.6}),
        (",A (n=50),B (n=70)\nx,20 (40%),35 (50%)\nUnknown,0,0\n", {"x_mean": 0.4}),
        (",A,B\nVisits,50,70\nPatients,40,60\nx,20 (40.0),35 (50.0)\n", {"x_mean": 0.4}),
        (
            ",A (n=50),B (n=70),All (n=120)\nx,4 (2-7),7 (4-9),6 (3-8)\n",
            {"x_q1": 2, "x_median": 4, "x_q3": 7},
        ),
        (
            'A,B,variable\n50,70,n\n5.5 (1.5),6.5 (2.5),"x, mean (SD)"\n20 (40.0),35 (50.0),z\n',
            {"x_mean": 5.5, "x_sd": 1.5, "z_mean": 0.4},
        ),
        ("site,n,x_M,x_SD\nA,50,5,1\nB,70,6,2\n", {"x_mean": 5, "x_sd": 1}),
    ],
    ids=[
        *(
            "empty first column",
            "row of units",
            "full width",
            "decimal commas",
            "named in the cell",
        ),
        *("spread alone", "plus-minus", "two levels in a cell", "count of missing", "two sizes"),
        *("quartiles by the total", "labels last", "M beside SD"),
    ],
)
def test_habits_of_real_tables(text, expected):
    assert first_row(text) == {"group": "A", "n": 50} | expected


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ('"x, mean (SD)",5 (1),about six', "is not a finite number"),
        ('"x, mean (SD)",5 (1),6 (-2)', "is not a possible sd"),
        ('"x, median (IQR)",5 (4-6),9 (4-7)', "has its median above its q3"),
        ('"x, mean (range)",5 (4-6),3 (4-7)', "has its min above its mean"),
        ('"x, n (%)",20 (40.0),35 (15.0)', "does not fit as a count"),
        ('"x, n (%)",20 (40.0),3 (50.0)', "is far from a count"),
    ],
)
def test_one_bad_cell_is_named_and_costs_only_itself(line, reason):
    with pytest.warns(UserWarning, match=f"row 2, column 'B': '.*' {reason}"):
        frame = read(f",A (n=50),B (n=70)\n{line}\nz_mean,1,2\n").to_frame()
    own = frame.filter(like="x_")
    assert own.iloc[0].notna().all() and own.iloc[1].isna().all()
    assert frame["z_mean"].tolist() == [1, 2]


def test_columns_that_are_sums_of_others():
    lines = '"x, mean (SD)",5.0 (1),7.0 (1),{} (1),9.0 (1)\n'
    lines += '"z, n (%)",10 (20.0),30 (60.0),{},5 (12.5)\n'
    header = ",Low (n=50),High (n=50),Treated (n=100),Placebo (n=40)\n"
    assert read(header + lines.format("6.0", "40 (40.0)")).n == 140
    assert read(header + lines.format("8.0", "10 (10.0)")).n == 240
    twice = ",F (n=40),M (n=60),Young (n=30),Old (n=70)\n"
    twice += '"z, n (%)",10 (25.0),30 (50.0),12 (40.0),28 (40.0)\n'
    assert read(twice).n == 100


def test_rows_that_may_be_groups_or_variables():
    text = ",N,Mean,SD\na,100,3.1,1.1\nb,100,3.4,1.2\n"
    with pytest.warns(UserWarning, match="rows_are"):
        assert read(text).groups == ("a", "b")
    assert read(text, rows_are="variables").variables == ("a", "b")
    assert read(text.replace("3.4,1.2", "340,120")).n == 100
