"""An outcome that the baseline table lacks: typed in, or joined from another table."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sagenn import Summaries
from sagenn.cli.main import main
from tests.tables.test_population import article

BASELINE = (
    "|Drug (n=120)|Placebo (n=80)|Total (n=200)\nAge, mean (SD)|51.0 (8.0)|56.0 (9.1)|53.0 (8.8)"
)
RESULTS = "|Placebo group (n=80)|Drug group (n=120)\nDeath, n (%)|20 (25.0)|12 (10.0)"


@pytest.fixture
def path():
    return article(
        ("Table 1. Baseline characteristics", BASELINE),
        ("Table 2. Outcomes", RESULTS),
        ("Table 3. Substudy", "|All (n=40)\nRelapse, n (%)|10 (25.0)"),
    )


def means(table, name="outcome"):
    return table.to_frame()[f"{name}_mean"].tolist()


def test_typed_in_overall_or_by_column(path):
    assert means(Summaries.read(path, outcome="32/200"))[-1] == 0.16
    assert means(Summaries.read(path, outcome=1e-3))[-1] == 0.001
    by_column = {"placebo": "25%", "Drug": "12/120"}
    assert means(Summaries.read(path, outcome=by_column))[:2] == [0.1, 0.25]
    assert means(Summaries.read(path, outcome=by_column, column="Placebo")) == [0.25]


def test_joined_by_table_or_by_label(path):
    assert means(Summaries.read(path, table=[1, "Outcomes"]), "Death")[:2] == [0.1, 0.25]
    assert means(Summaries.read(path, outcome="death"))[:2] == [0.1, 0.25]
    assert means(Summaries.read(path, outcome="Death", column="Placebo")) == [0.25]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"outcome": {"Drug": 0.1}}, "no value for 'Placebo'"),
        ({"outcome": {"Drugs": 0.1, "Placebo": 0.2}}, "Did you mean 'Drug'"),
        ({"outcome": "32/200", "column": "Placebo"}, "not a count out of the 80 rows"),
        ({"outcome": "Deaths"}, "Did you mean 'Death'"),
        ({"outcome": "Relapse"}, "no table of the same people"),
        ({"table": [1, 3]}, "40 rows and the first table 200"),
    ],
)
def test_mistakes(path, options, message):
    with pytest.raises(ValueError, match=message):
        Summaries.read(path, **options)


def test_from_inspect_to_a_run_and_back(path, capsys):
    random = np.random.default_rng(0)
    rows = pd.DataFrame({"age": random.normal(52, 9, 300), "died": 1 * (random.random(300) < 0.3)})
    rows.to_csv("rows.csv", index=False)
    assert main(["inspect", path]) == 0
    told = capsys.readouterr().out
    assert "'Death': 0.16" in told and "Relapse" not in told
    options = ["rows=rows.csv", "outcome=died", "loss=logistic", "observed=Death"]
    command = ["train", "dataset=csv", "model=linear", f"target={path}", "output_dir=run"]
    assert main([*command, *(f"dataset.{option}" for option in options)]) == 0
    again = Summaries.read(path, reading="run/reading.yaml")
    assert means(again)[:2] == means(Summaries.read("run/table.csv"))[:2] == [0.1, 0.25]
    by_column = ["--observed", "Drug=0.2", "--observed", "Placebo=0.3"]
    assert main(["adapt", "run", path, *by_column, "-o", "second"]) == 0
    assert means(Summaries.read(path, reading="second/reading.yaml"))[:2] == [0.2, 0.3]


def test_a_reading_file_of_version_1_opens(path):
    Path("old.yaml").write_text('format_version: 1\ntable: "Outcomes"\ncolumn: ["Drug group"]\n')
    assert means(Summaries.read(path, reading="old.yaml"), "Death") == [0.1]


ARMS = "|Drug (n=120)|Placebo (n=80)\n"


@pytest.mark.parametrize(
    ("results", "options"),
    [
        (ARMS + "Events, n (%)||\nDeath|12 (10.0)|20 (25.0)", {}),
        (
            ARMS + "Death||\nNo|108 (90.0)|60 (75.0)\nYes|12 (10.0)|20 (25.0)",
            {},
        ),
        (ARMS + "Death|12|20", {"statistics": {"Death": "n"}}),
        (
            "|Drug (n=120)||Placebo (n=80)|\n|No. (%)|Per 100 yr|No. (%)|Per 100 yr\n"
            "Death|12 (10.0)|3.1|20 (25.0)|8.2",
            {},
        ),
        (
            "|Drug (N=120) no. of patients (%)|Rate/100 yr|Placebo (N=80) no. of patients (%)\n"
            "Death|12 (10.0)|3.1|20 (25.0)",
            {},
        ),
    ],
    ids=["under a heading", "yes and no", "bare counts", "beside rates", "one row of headings"],
)
def test_a_line_is_found_however_the_second_table_prints_it(results, options):
    path = article(("Table 1. Baseline", BASELINE), ("Table 2. Outcomes", results))
    assert means(Summaries.read(path, outcome="Death", **options))[:2] == [0.1, 0.25]
