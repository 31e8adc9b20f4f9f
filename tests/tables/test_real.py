"""The folders `tables/real` and `tables/journals` beside SAGENN_DATA_DIR."""

import json
import re

import pytest

from sagenn import Summaries
from tests.conftest import DATA

FOLDER = DATA and DATA.parent / "tables"
FOUND = bool(FOLDER) and (FOLDER / "real" / "expected.json").exists()
pytestmark = [
    pytest.mark.skipif(not FOUND, reason="there are no real tables beside SAGENN_DATA_DIR"),
    pytest.mark.filterwarnings("ignore::UserWarning"),
]
FACTS = json.loads((FOLDER / "real" / "expected.json").read_text("utf-8")) if FOUND else {}
REFUSED = ("18", "25", "31")
ANSWERS = {
    "22": {"n": 260_729},
    "24": {"column": "Full Data", "statistics": "mean (SD)"},
    "32": {"column": ["Autauga County, Alabama", "Bibb County, Alabama"]},
}


@pytest.mark.parametrize("name", FACTS)
def test_a_real_table_gives_its_facts_or_is_refused(name):
    path, facts = FOLDER / "real" / name, FACTS[name]
    if name.startswith((*REFUSED, *ANSWERS)):
        with pytest.raises(ValueError, match="option|pass n"):
            Summaries.read(path)
    if name.startswith(REFUSED):
        return
    table = Summaries.read(path, **ANSWERS.get(name[:2], {}))
    frame = table.to_frame().set_index("group")
    assert table.n == facts.get("n", table.n)
    frame = frame.rename(index=lambda label: re.sub(r"^stat_\d=", "", label))
    if group := facts.get("group"):
        assert frame.loc[group["label"], "n"] == pytest.approx(group["n"], rel=0.001)
    if mean := facts.get("mean"):
        row = frame.loc[mean["group"] or "Total"].filter(regex="_mean$")
        pattern = "income" if name.startswith("32") else mean["variable_regex"]
        names = {key: [key[:-5], key[:-5].partition("=")[2]] for key in row.index}
        found = [row[key] for key in names if any(re.search(pattern, text) for text in names[key])]
        assert pytest.approx(mean["value"], rel=mean["rel_tol"]) in found


@pytest.mark.parametrize(
    ("name", "column", "n", "variable", "value"),
    [
        ("bare_pairs.csv", None, 1600, "Age (years)_sd", 5.1),
        ("blocks_by_hand.csv", None, 1000, "Smoker=Yes_mean", 0.21),
        ("cut_percentages.csv", None, 54, "Night waking_mean", 21 / 27),
        ("demographics.rtf", None, 200, "Age", 61.2),
        ("levels_rescaled.csv", None, 320, "Inhalers=Dry powder_mean", 0.975),
        ("numeric_group_names.csv", None, 500, "sex=F_mean", 0.5),
        ("packed_cells.csv", None, 100, "diet=1.0_mean", 0.2),
        ("panels_of_units.tex", "District level", 300, "Median Rent, hundreds_mean", 7.5),
        ("pdf_beside_prose.pdf", None, 200, "Women_mean", 0.45),
        ("pdf_symbol_font.pdf", None, 201_300, "Women_mean", 0.45),
        ("pdf_two_candidates.pdf", None, 200, "Women_mean", 0.45),
        ("pdf_wrong_table.pdf", "All participants", 200, "Women_mean", 0.3),
        ("same_people_twice.csv", "Pupils seen in term 2", 400, "Girls_mean", 0.5),
        ("statistic_lines.csv", None, 45, "Age (years)_median", 53),
        ("two_sheets.xlsx", None, 500, "Weight_mean", 74),
        ("under_one_percent.csv", None, 900, "Housing=Boat_mean", 0.0075),
        ("yes_no_pairs.csv", None, 76, "Asthma_mean", 0.25),
    ],
)
def test_a_small_table_of_each_kind(name, column, n, variable, value):
    table = Summaries.read(FOLDER / "journals" / name, column=column)
    first = table.to_frame().iloc[0].filter(like=variable).iloc[0]
    assert (table.n, first) == (n, pytest.approx(value, abs=0.001))
