"""Who the sample is: which table, which columns, which panel."""

from pathlib import Path

import pandas as pd
import pytest

from sagenn import Summaries
from tests.tables.test_layouts import SOURCE, fitted, read

BODY = '"Age, mean (SD)",51.2 (8.0),54.9 (9.1)\n"Smoker, n (%)",30 (25.0),24 (30.0)\n'
TIERS = """,{0},,{1},
,Usual care (n=120),Nurse (n=80),Usual care (n=60),Nurse (n=40)
"Age, mean (SD)",51.2 (8.0),54.9 (9.1),57.0 (7.7),48.3 (9.9)
"""
UNITS = """,Mean,SD,Min,N
Farms,,,,
Acres,210.5,80.2,12,90
Median wage,14.2,2.1,9,90
Barns,2.4,1.1,0,90
Workers,,,,
Age,38.1,11.0,17,1400
Hours,44.0,6.3,10,1350
"""
MATCHED = """,A,B
Before propensity matching,,
No. of patients,120,80
"Age, mean (SD)",51.2 (8.0),54.9 (9.1)
After propensity matching,,
No. of patients,50,50
"Age, mean (SD)",53.2 (8.0),53.4 (9.1)
"""


def columns(first, second, caption=""):
    return f"{caption},{first} (n=120),{second} (n=80)\n{BODY}"


def strictly(text, **options):
    Path("table.csv").write_text(text)
    return Summaries.read("table.csv", **options)


def test_arms_are_pooled_with_a_warning_that_a_total_ends():
    arms = columns("Usual care", "Nurse")
    with pytest.warns(UserWarning, match="200 different people.*column="):
        assert strictly(arms).n == 200
    assert strictly(arms, n=200).n == 200
    assert strictly(columns("Usual care", "Nurse", "Table 1. Patients (N = 200)\n")).n == 200
    assert strictly(arms, source=pd.DataFrame({"arm": ["usual care", "nurse"]})).n == 200
    assert strictly(arms, column="Nurse").n == 80
    assert strictly(columns("Stroke", "No stroke")).n == 200


@pytest.mark.filterwarnings("ignore")
def test_columns_that_are_the_sources_groups_are_not_warned_of_when_adapting():
    table = read(columns("A", "B").replace("Age", "cost"))
    groups = ["A", "B"] * (len(SOURCE) // 2)
    assert "No printed total" not in str(fitted(groups).adapt(table, "hybrid"))


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (columns("Baseline", "Week 12"), "different times"),
        (columns("Wave 1", "Wave 2"), "different times"),
        (columns("Full data", "Trimmed data"), "inside another"),
        (columns("Drug", "Drug"), "repeat a heading"),
        (columns("Drug", "Placebo", "Table 1. Patients (N = 300)\n"), "gives 300 rows"),
        (TIERS.format("Spring", "Autumn"), "'Spring', 'Autumn' may be the same"),
        ('place,n,cost_mean\nOhio,900,5\n"Lake County, Ohio",40,6\n', "lies inside 'Ohio'"),
        (UNITS, r"'Farms' \(90 rows\), 'Workers' \(1,400 rows\)"),
        (MATCHED, "different samples"),
        (columns("Age ≥65", "Age ≥75"), "inside another"),
        (
            "Variable,Obs,Mean\n"
            + "".join(f"Panel {p},,\nAge,90,61.2\nBMI,90,28.1\n" for p in ("A: Men", "B: Women")),
            "panels",
        ),
        ("sample,age,literate\nRegion mean,31.5,0.62\nOur mean,36.2,0.48\n", "no count"),
    ],
    ids=lambda value: value[:25],
)
def test_it_asks_and_a_size_is_no_answer(text, reason):
    for options in ({}, {"n": 250})[: 1 + ("300" not in reason)]:
        with pytest.raises(ValueError, match=f"{reason}.*column"):
            read(text, **options)


def test_one_answer_settles_each_question():
    assert read(TIERS.format("Spring", "Autumn"), column="Autumn").n == 100
    assert read(TIERS.format("Spring", "Autumn"), n=300).n == 300
    assert read(TIERS.format("Men", "Women")).n == 300
    assert read(MATCHED, column="After propensity matching").n == 100
    farms = read(UNITS, column="Farms").to_frame().iloc[0]
    assert (farms["n"], farms["Median wage_mean"]) == (90, 14.2) and "Age_mean" not in farms
    ours = read(
        "s,age,literate\nRegion mean,31.5,0.62\nOur mean,36.2,0.48\n", column="Our mean", n=70
    )
    assert ours.to_frame().to_numpy().tolist() == [["Total", 70, 36.2, 0.48]]


def test_an_arm_above_its_visits_is_not_pooled():
    text = ",Drug (n=100),,Placebo (n=110),\n,Baseline,Week 12,Baseline,Week 12\n"
    text += '"SBP, mean (SD)",150 (12),138 (13),149 (11),146 (12)\n'
    with pytest.raises(ValueError, match="different times"):
        read(text, column="Drug")
    assert read(text, column="Baseline").n == 210


def test_columns_too_alike_for_separate_samples():
    def table(gap):
        lines = (
            f'"v{i}, mean (SD)",{50 + i}.00 (9.00),{50 + i + gap:.2f} (9.00)' for i in range(8)
        )
        return "\n".join([",Seen (n=120),Kept (n=110)", *lines])

    with pytest.raises(ValueError, match="more alike than separate samples"):
        read(table(0.05))
    assert read(table(0.7)).n == 230


def article(*tables):
    def html(caption, text):
        rows = ("<tr><td>" + "<td>".join(line.split("|")) for line in text.splitlines())
        return f"<table><caption>{caption}</caption>{''.join(rows)}</table>"

    Path("article.html").write_text("".join(html(*table) for table in tables))
    return "article.html"


PEOPLE = "|All (n=200)\nAge, mean (SD)|52.7 (8.6)\nWeight, mean (SD)|80.1 (12.0)"
LESIONS = "|All (n=310)\nLength, mean (SD)|18.2 (6.1)\nCalcified, n (%)|62 (20.0)"


def test_the_table_is_chosen_by_its_caption_or_by_the_users_variables():
    path = article(("Table 1. Lesion characteristics", LESIONS), ("Table 2. Baseline data", PEOPLE))
    assert Summaries.read(path).n == 200
    lesions = pd.DataFrame({"length": [12.0, 20.5], "calcified": [0, 1]})
    assert Summaries.read(path, source=lesions).n == 310


def test_a_later_table_that_mentions_baseline_does_not_come_first():
    later = (
        "Table 7. Reactions to the results among those who were active at baseline",
        PEOPLE.replace("200", "90"),
    )
    assert Summaries.read(article(("Table 2. Summary statistics", PEOPLE), later)).n == 200


def test_no_other_table_takes_the_place_of_one_that_fails():
    broken = PEOPLE.replace(" (n=200)", "")
    with pytest.raises(ValueError, match="sample size.*That is number 1"):
        Summaries.read(article(("Table 1. Patients", broken), ("Table 2. Lesions", LESIONS)))


def test_two_cohorts_tables_are_a_question():
    second = PEOPLE.replace("200", "90")
    path = article(("Table 1. Baseline, Leeds", PEOPLE), ("Table 2. Baseline, York", second))
    with pytest.raises(ValueError, match="several tables.*Leeds.*York"):
        Summaries.read(path)


def test_a_later_table_of_one_arm_is_no_rival():
    arms = "|Men (n=120)|Women (n=80)\nAge, mean (SD)|52.7 (8.6)|55.0 (9.0)"
    later = ("Table 2. Characteristics of the women", PEOPLE.replace("200", "80"))
    assert Summaries.read(article(("Table 1. Characteristics", arms), later)).n == 200


def test_sheets_of_different_variables_are_one_table():
    with pd.ExcelWriter("book.xlsx") as book:
        for name, row in {"a": ["Age, mean", 52.7], "b": ["Smoker, n (%)", "50 (25.0)"]}.items():
            frame = pd.DataFrame([row], columns=["Variable", "All (n=200)"])
            frame.to_excel(book, sheet_name=name, index=False)
    assert Summaries.read("book.xlsx").to_frame().to_numpy().tolist() == [
        ["Total", 200, 52.7, 0.25]
    ]
    assert Summaries.read("book.xlsx", sheet="b").variables == ("Smoker",)


def test_a_like_sheet_that_is_not_joined_is_warned_of():
    sheets = {"a": ["Smoker, n (%)", "50 (25.0)", "5 (10.0)"], "b": ["Cost", "high", "low"]}
    with pd.ExcelWriter("book.xlsx") as book:
        for name, row in sheets.items():
            frame = pd.DataFrame([row], columns=[name, "Men (n=200)", "Women (n=50)"])
            frame.to_excel(book, sheet_name=name, index=False)
    with pytest.warns(UserWarning, match="Only one sheet"):
        assert Summaries.read("book.xlsx").n == 250
