"""`sagenn inspect`, and the reading file in the other commands."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sagenn.tables.reading import make_reading
from tests.cli.conftest import results
from tests.summaries.test_splits import SOURCE

TABLE = (
    ",Female (n=200),Male (n=300)\n"
    '"Age at entry, months",720.5 (96.2),744.1 (108.4)\n'
    '"Any event, n (%)",50 (25.0),90 (30.0)\n'
)
TRAIN = ["train", "dataset=csv", "dataset.rows=rows.csv", "dataset.outcome=event", "model=linear"]
TRAIN += ["dataset.loss=logistic", "dataset.group=sex", "target=table.csv", "output_dir=run"]


@pytest.fixture(autouse=True)
def _files(_isolated):
    SOURCE.to_csv("rows.csv", index=False)
    Path("table.csv").write_text(TABLE)


def test_proposals_take_effect_only_when_their_file_is_given(sagenn, refused):
    told = sagenn(
        "inspect", "table.csv", "--rows", "rows.csv", "--outcome", "event", "--group", "sex"
    )
    assert "'Age at entry, months' is 'age'" in told and "'Female' is 'F'" in told
    assert "`sagenn inspect` proposes" in refused(*TRAIN)
    # Months or tenths of a year would both fit, so the factor is left to the user.
    text = Path("reading.yaml").read_text("utf-8")
    assert '# "Age at entry, months": 0.083333' in text
    Path("reading.yaml").write_text(text.replace('# "Age', '"Age'), "utf-8")
    sagenn(*TRAIN, "dataset.reading=reading.yaml")
    used = pd.read_csv("run/table.csv").set_index("group")
    assert used.loc["F"].to_dict() == pytest.approx(
        {"n": 200, "age_mean": 60.04, "age_sd": 8.017, "event_mean": 0.25}, abs=0.01
    )
    sagenn("adapt", "run", "table.csv", "--reading", "run/reading.yaml", "-o", "again")
    assert results("again")["gamma"] == results("run")["gamma"]
    told = sagenn("inspect", "table.csv", "--run", "run", "--reading", "run/reading.yaml")
    assert "'event', 'age' match by name" in told and "Proposed" not in told


def test_an_edited_reading_file_is_never_lost(sagenn, refused):
    Path("reading.yaml").write_text("n: 500\n")
    assert "Kept the reading.yaml" in sagenn("inspect", "table.csv")
    assert "--overwrite" in refused("inspect", "table.csv", "-o", "reading.yaml")
    assert "is an input" in refused(
        "inspect", "table.csv", "--reading", "reading.yaml", "--overwrite"
    )
    assert Path("reading.yaml").read_text() == "n: 500\n"


def test_only_well_supported_proposals_are_applied(sagenn):
    random = np.random.default_rng(0)
    shares = {"female": 0.4, "htn": 0.6, "stroke": 0.1, "meno": 0.6}
    rows = {name: 1 * (random.random(400) < share) for name, share in shares.items()}
    rows |= {"sbp": random.normal(130, 18, 400), "x7": random.normal(250, 60, 400)}
    rows |= {"grade": random.choice(["M", "L"], 400)}
    pd.DataFrame(rows).to_csv("own.csv", index=False)
    lines = [",All (n=200)", '"Systolic pressure, mean (SD)",133.0 (17.0)']
    lines += ['"Platelets, mean (SD)",244.0 (55.0)', "Score,3.1 (2.9)"]
    counts = {"Men": 110, "Hypertension": 130, "Stroke or TIA": 30}
    counts |= {"Married": 90, "Premenopausal": 84, "Postmenopausal": 116}
    lines += [f"{name},{count} ({count / 2}%)" for name, count in counts.items()]
    Path("table.csv").write_text("\n".join(lines))
    sagenn("inspect", "table.csv", "--rows", "own.csv")
    text, reading = Path("reading.yaml").read_text("utf-8"), make_reading("reading.yaml")
    assert reading.names == {"Systolic pressure": "sbp", "Hypertension": "htn", "Men": "female=0"}
    assert not reading.statistics
    for guess in ('"Stroke or TIA": "stroke"', '"Platelets": "x7"', '"Postmenopausal": "meno"'):
        assert f"# {guess}" in text


def test_a_table_may_be_in_a_file_named_figures(sagenn):
    Path("figures").write_text("group,n,event_mean\nF,200,0.25\nM,300,0.3\n")
    sagenn(*(option.replace("table.csv", "figures") for option in TRAIN))
    assert pd.read_csv("run/table.csv")["n"].tolist() == [200, 300]
