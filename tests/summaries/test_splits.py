"""Tables that are split differently from the source, and names that differ."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from torch import nn

from sagenn import Summaries, SummaryAdapter
from sagenn.tables.likeness import SURE, likeness
from tests.samples import assert_same_result


def patients(rows, shift):
    random = np.random.default_rng(rows)
    frame = pd.DataFrame({"age": random.normal(55 + 5 * shift, 9, rows)})
    frame["sex"] = random.choice(["F", "M"], rows, p=[0.5 - shift / 5, 0.5 + shift / 5])
    frame["arm"] = random.choice(["Drug", "Placebo", "Other"], rows)
    chance = 1 / (1 + np.exp(1 - (frame["age"] - 55) / 9 - shift))
    return frame.assign(event=1.0 * (random.random(rows) < chance))


SOURCE, TARGET = patients(2000, 0), patients(500, 1)


def fitted(groups=None, covariates=("age",), variances=False):
    return SummaryAdapter(nn.Linear(1, 1).double(), "logistic").fit(
        SOURCE[["age"]], SOURCE["event"], groups, SOURCE[list(covariates)], variances
    )


def table(groups=None, covariates=("age",), rows=TARGET):
    return Summaries.from_rows(rows["event"], groups, rows[list(covariates)], variances=True)


@pytest.mark.filterwarnings("error")
def test_without_groups_a_tables_arms_are_pooled_with_their_sds():
    adapter = fitted(variances=True)
    pooled = adapter.adapt(table(TARGET["arm"]))
    assert_same_result(pooled, adapter.adapt(table()))
    assert pooled.rank == 3 and "Pooled the table's 'Drug'" in pooled.notes[-1]
    assert table().groups == ()


def test_groups_that_the_source_lacks_are_pooled_with_a_warning():
    adapter = fitted(SOURCE["sex"])
    with pytest.warns(UserWarning, match="None of the table's groups.*Only the overall means"):
        assert_same_result(adapter.adapt(table(TARGET["arm"])), adapter.adapt(table()))


def test_overlapping_groups_are_never_pooled():
    overlapping = pd.DataFrame({"old": TARGET["age"] > 50, "men": TARGET["sex"] == "M"})
    with pytest.raises(ValueError, match="Nor do they pool"):
        fitted().adapt(table(overlapping))


def test_a_column_is_picked_and_groups_are_merged():
    frame, adapter = table(TARGET["arm"]).to_frame(), fitted(variances=True)
    drug = table(rows=TARGET[TARGET["arm"] == "Drug"])
    assert_same_result(adapter.adapt(Summaries.read(frame, column="drug")), adapter.adapt(drug))
    merged = Summaries.read(frame, groups={"Other": "Drug"}).to_frame()
    expected = table(TARGET["arm"].replace("Other", "Drug")).to_frame()
    pd.testing.assert_frame_equal(merged, expected)
    with pytest.raises(ValueError, match="Unknown column 'Drugs'.*Did you mean 'Drug'"):
        Summaries.read(frame, column="Drugs")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("header", [",No event,Event", ",event,\n,0,1"])
def test_a_table_split_by_the_outcome_gives_the_event_rate(header):
    ages = TARGET.groupby("event")["age"]
    Path("t.csv").write_text(
        f"{header}\nn,{','.join(map(str, ages.size()))}\n"
        f"age_mean,{','.join(map(str, ages.mean()))}\n"
    )
    split, by_class = Summaries.read("t.csv"), fitted(SOURCE["event"])
    assert_same_result(fitted().adapt(split), fitted().adapt(table()))
    # Grouped by its classes, the source uses each class's own ages.
    assert_same_result(by_class.adapt(split), by_class.adapt(table(TARGET["event"])))
    assert by_class.adapt(split).rank == 3
    for method in ("hybrid", "offset"):
        outputs = by_class.adapt(split, method).model(torch.tensor(TARGET[["age"]].to_numpy()))
        assert outputs.sigmoid().mean().item() == pytest.approx(TARGET["event"].mean(), abs=0.02)


@pytest.mark.filterwarnings("error")
def test_groups_and_levels_stand_in_for_each_other():
    with_sex = fitted(covariates=("age", "sex"))
    overall = table(covariates=("age", "sex"))
    assert_same_result(with_sex.adapt(table(TARGET["sex"])), with_sex.adapt(overall))
    assert_same_result(fitted(SOURCE["sex"]).adapt(overall), with_sex.adapt(overall))


JOURNAL = (
    ",Women (n=200),Men (n=300)\n"
    '"Age at entry, months",720 (96),744 (108)\n'
    '"Died, n (%)",50 (25.0),90 (30.0)\n'
    '"Stage, n (%)",,\nI,100 (50.0),60 (20.0)\nII,60 (30.0),90 (30.0)\nIII,40 (20.0),150 (50.0)\n'
)
OPTIONS = {
    "statistics": {"Age at entry, months": "mean (SD)"},
    "names": {
        "Age at entry, months": "age",
        "Died": "event",
        "Stage=I": None,
        "Stage=II": "late",
        "Stage=III": "late",
    },
    "units": {"age": 1 / 12},
    "groups": {"Women": "F", "Men": "M"},
}


@pytest.mark.filterwarnings("error")
def test_a_reading_file_is_the_same_as_keywords():
    Path("t.csv").write_text(JOURNAL)
    Path("r.yaml").write_text(
        "statistics:\n  Age at entry, months: mean (SD)\ngroups: {Women: F, Men: M}\n"
        f"units:\n  age at entry, months: {1 / 12}\nnames:\n  Age at entry, months: age\n"
        "  Died: event\n  Stage=I:\n  Stage=II: late\n  Stage=III: late\n"
    )
    for options in (OPTIONS, {"reading": "r.yaml"}):
        assert Summaries.read("t.csv", **options).to_frame().to_dict("list") == {
            "group": ["F", "M"],
            "n": [200, 300],
            "age_mean": pytest.approx([60, 62]),
            "age_sd": pytest.approx([8, 9]),
            "event_mean": [0.25, 0.3],
            "late_mean": pytest.approx([0.5, 0.8]),
        }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("nmes: {a: b}", "Did you mean 'names'"),
        ("names: {Dead: event}", "Did you mean 'Died'"),
        ("names: {Died: x, Stage=I: x}", "Only levels of one variable"),
        ("names: [Died]", "must map"),
        ("units: {Died: lots}", "positive number"),
        ("statistics: {Died: typical}", "Unknown statistic"),
        ("statistics: {Dead: n}", "Did you mean 'Died'"),
        ("names:\n\tDied: x", "line 2, is not valid YAML"),
        ("format_version: 3", "Upgrade sagenn"),
        ("names: !!python/object/apply:os.getcwd []", "must map"),
    ],
)
def test_mistakes_in_a_reading_file(text, message):
    Path("t.csv").write_text(JOURNAL)
    Path("r.yaml").write_text(text)
    with pytest.raises(ValueError, match=message):
        Summaries.read("t.csv", reading="r.yaml")


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_likely_name_is_never_matched_unasked_and_little_use_is_announced():
    Path("t.csv").write_text(JOURNAL)
    options = {"statistics": "mean (SD)", "names": {"Died": "event"}}
    result = fitted().adapt(Summaries.read("t.csv", **options))
    assert result.rank == 1 and result.warnings[0].startswith("ONLY 1 OF THE TABLE'S 3 VARIABLES")


@pytest.mark.parametrize(
    ("theirs", "ours", "alike"),
    [
        ("Age at entry, y", "age", True),
        ("Systolic blood pressure - mm Hg", "sys_bp", True),
        ("Gender=Women", "sex=F", True),
        ("Current smoking", "smoker=yes", True),
        ("Diabetes mellitus=Yes", "diabetes", True),
        ("Diabetes mellitus=No", "diabetes", False),
        ("Never smoker", "smoker", False),
        ("Female sex", "sex=M", False),
        ("Female sex", "sex", False),
        ("Stage=2", "stage=3", False),
        ("Height", "weight", False),
        ("Diastolic blood pressure", "sbp", False),
    ],
)
def test_likeness(theirs, ours, alike):
    assert (likeness(theirs, ours) >= SURE) == alike
