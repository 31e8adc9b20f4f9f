"""Every number is used, recognised or reported, and a table whose structure is lost is refused."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sagenn import Summaries
from tests.tables.styles import STYLES, maicplus, random_study, sas_means
from tests.tables.test_layouts import read
from tests.tables.test_random_tables import stands_for
from tests.tables.writers import delimited

HEADER = ",Men (n=40),Women (n=50)\n"
AGE = '"Age, mean (SD)",58.0 (9.0),60.1 (8.2)\n'


def men(body, header=HEADER, **options):
    row = read(header + body, **options).to_frame().iloc[0].drop(["group", "n"])
    return {name.removesuffix("_mean"): value for name, value in row.dropna().items()}


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("Stent (Y/N),4/36,10/40\nGout,8/32,5/45\n", {"Stent": 0.1, "Gout": 0.2}),
        (
            '"Pay, n (%)",,\nQ1,30 (75.0),25 (50.0)\nQ2,10 (25.0),25 (50.0)\n',
            {"Pay=Q1": 0.75, "Pay=Q2": 0.25},
        ),
        ("Gout,9 (22.40),10 (20.00)\n", {"Gout": 0.225}),
        ("Stent,9/36,10/48\n", {"Stent": 0.25}),
        ('"Stent, % (95% CI)",25.0 (14.1-40.2),20.0 (11.0-33.1)\n', {"Stent": 0.25}),
        ("Ejection,27.4 ± 8%,54.6 ± 9%\n", {"Ejection": 27.4}),
        ("EF <50%,10 (25%),5 (10%)\n", {"EF <50%": 0.25}),
        ('Stay,,\n"  Mean (SD), d",4.5 (2.0),5.1 (2.2)\n', {"Stay": 4.5, "Stay_sd": 2}),
        (
            "Pain,,\n0-4,30,40\n5-9,10,10\nMean,3.1,2.9\n",
            {"Pain=0-4": 0.75, "Pain=5-9": 0.25, "Pain": 3.1},
        ),
        (
            "A,10 (25),20 (40)\nB,30 (75),7 (14)\nC,15 (37),9 (18)\n",
            {"A": 0.25, "B": 0.75, "C": 0.375},
        ),
        (
            "Diet,a: 30 (75%); b: 10 (25%),a: 25 (50%); b: 25 (50%)\n",
            {"Diet=a": 0.75, "Diet=b": 0.25},
        ),
        (
            "Smokers,20 (50%),10 (20%)\n  Male,8 (20%),5 (10%)\n",
            {"Smokers": 0.5, "Smokers / Male": 0.2},
        ),
    ],
    ids=lambda value: str(value)[:20],
)
def test_lines_that_arithmetic_settles(body, expected):
    assert men(body) == pytest.approx(expected)


def test_levels_are_rescaled_only_for_rows_that_are_shown_to_be_missing():
    header, body = ",Men (n=400)\n", "Drug,\n  Pill,392 (98%)\n  Patch,5 (1%)\n  Gel,1 (<1%)\n"
    assert men(body, header) == {"Drug=Pill": 0.98, "Drug=Patch": 0.0125, "Drug=Gel": 0.0025}
    assert men(body + "  Missing,2\n", header)["Drug=Pill"] == 392 / 398


def test_a_rare_last_level_stays_with_its_variable():
    body = '"Ward, n (%)",\nEast,1500 (75.0)\nWest,499 (25.0)\nAnnex,1 (0.1)\n'
    assert men(body, ",Men (n=2000)\n")["Ward=Annex"] == 0.0005


@pytest.mark.parametrize(
    ("text", "n", "variable", "value"),
    [
        (",Seen (N=40)a,Unseen (N=50),All (N=90)b\n" + AGE[:-1] + ",59.2 (8.6)\n", 90, "Age", 58),
        (",All (n=20)\nAge,38.5 ± 7.4\nBMI,25.0 ± 3.1\nWomen,n = 14 (70%)\n", 20, "Women", 0.7),
        (',All (n=20)\n"Age, mean (SD)","60.1 (12.1, 18.2-88.1)"\n', 20, "Age", 60.1),
        ('Variable,Value\nSex (M/F),39/26\n"Age, mean (SD)",49.7 (8.0)\n', 65, "Age", 49.7),
        (HEADER + "ID,nan±nan,nan±nan\n" + AGE, 90, "Age", 58),
        (
            ",Men,,Women,,(2)-(4)\n,N,Mean,N,Mean,\nPay,40,2.5,50,2.2,0.3\nAge,40,31.5,50,30.2,1.3\n",
            90,
            "Pay",
            2.5,
        ),
        (
            ",None,Some,One,More\nPay,3.5,3.2,3.3,3.1\nN,500,700,300,400\nmean coefficients\n",
            1200,
            "Pay",
            3.5,
        ),
        (
            "Variable,n,%\nMen,371,45.1\nRace,,\n  A,607,73.8\n  B,150,18.2\n  C,64,7.8\n"
            "Smoker,80,9.7\nPets,500,60.8\nCars,700,85.2\nAge (M and SD),34.28,10.79\n",
            822,
            "Age",
            34.28,
        ),
    ],
    ids=["mark", "equals", "range", "sexes", "nan", "difference", "subtotal", "counts"],
)
def test_habits_of_articles(text, n, variable, value):
    table = read(text)
    assert (table.n, table.to_frame()[f"{variable}_mean"][0]) == (n, pytest.approx(value))


def test_a_count_written_as_a_size_is_no_groups_size():
    with pytest.raises(ValueError, match="gives no count"):
        read(",A,B,p\nMales,n = 104,n = 104,0.73\nElective,94.4%,92.0%,0.62\n")


def test_percentages_that_may_be_proportions_are_left_out():
    with pytest.warns(UserWarning, match="Left out 'Percent urban', 'Percent poor'"):
        men(AGE + "Percent urban,0.22,0.26\nPercent poor,0.04,0.05\n")


def test_blocks_with_their_levels_above_them():
    table = read(",Own,Rent\nHome,150 (0.75),50 (0.25)\n,Low,High\nPay,80 (0.40),120 (0.60)\n")
    assert table.to_frame().to_numpy().tolist() == [["Total", 200, 0.75, 0.25, 0.4, 0.6]]


@pytest.mark.parametrize(
    ("text", "sign"),
    [
        (",Men (n ¼ 40),Women (n ¼ 50)\n" + AGE, "size in the heading"),
        (HEADER + '"Age, mean (SD)",58.0 (9.0),\n', "no column of numbers"),
        (HEADER + AGE + "".join(f"{v} 10 (25.0),5 (10.0),\n" for v in "ABC"), "cannot be read"),
        (HEADER + "".join(f"{v},20 (40.0%),10 (25.0%)\n" for v in "ABC"), "do not fit"),
    ],
    ids=["size", "column", "names", "swapped"],
)
@pytest.mark.parametrize("options", [{}, {"n": 90}, {"statistics": "mean (SD)"}])
def test_lost_structure_is_refused_whatever_the_options(text, sign, options):
    with pytest.raises(ValueError, match=f"structure.*is lost.*{sign}"):
        read(text, **options)


def test_a_line_that_gives_nothing_is_reported():
    with pytest.warns(UserWarning, match="no cell or no label of their own: row 3"):
        assert men(AGE + "Gout,,4 (10.0) 5 (10.0)\n") == {"Age": 58, "Age_sd": 9}
    with pytest.warns(UserWarning, match="no label of their own: row 3"):
        men(AGE + "Smoking (never/former/current),20/15/5,25/15/10\n")


ROWS = pd.DataFrame(
    {"sbp": np.linspace(100, 170, 50), "diabetes": [0, 1] * 25, "stay": np.arange(50) / 5}
)


def test_the_users_rows_settle_cells_by_type_and_scale():
    body = "Systolic BP,131 (18),135 (21)\nDiabetes,10 (25),15 (30)\nStay,4 (2-6),5 (3-7)\n"
    with pytest.warns(UserWarning, match="Left out 'Systolic BP', 'Diabetes', 'Stay'"):
        assert men(AGE + body) == {"Age": 58, "Age_sd": 9}
    assert men(body, source=ROWS) == {
        **{"Systolic BP": 131, "Systolic BP_sd": 18, "Diabetes": 0.25},
        **{"Stay_q1": 2, "Stay_median": 4, "Stay_q3": 6},
    }
    assert men("SBP,131.2 (3.1),135.0 (2.9)\n", source=ROWS) == {"SBP": 131.2}  # An error, no SD.


def test_a_share_with_its_sd_is_known_by_the_users_rows():
    assert men("Diabetes,0.25 (0.43),0.30 (0.46)\n", source=ROWS)["Diabetes"] == 0.25
    assert men(
        "Pre-existing gout,10 (25.0),15 (30.0)\nPre,1 (2),1 (2)\n", source=ROWS, statistics="ignore"
    )


def test_a_balance_tables_rows_are_variables():
    table = read(
        ",Control mean,Difference,N\nAge,61.2,0.8,780\nBMI,28.1,0.8,775\nGout,0.25,0.05,780\n"
    )
    assert (table.n, table.variables) == (780, ("Age", "BMI", "Gout"))


def test_the_users_rows_veto_what_cannot_be():
    with pytest.warns(UserWarning, match="is a share, but your 'sbp' runs from 100 to 170"):
        assert "sbp" not in men(AGE + '"sbp, n (%)",10 (25),15 (30)\n', source=ROWS)
    with pytest.raises(ValueError, match="source is a list.*DataFrame"):
        men(AGE, source=[1, 2])


def test_a_bare_pair_beside_a_unit_is_read_only_if_it_can_be_little_else():
    with pytest.warns(UserWarning, match="By their size they are means and SDs"):
        assert men("Age,58.5 (9.0),60.1 (8.2)\n") == {"Age": 58.5, "Age_sd": 9}
    with pytest.warns(UserWarning, match="'Cholesterol'. By their size"):
        assert men(AGE + "Cholesterol,192.3 (38.0),185.2 (39.7)\n")["Cholesterol_sd"] == 38
    for cells in ("58.5 (1.4),60.1 (1.2)", "8.5 (9.0),6.1 (8.2)"):
        with pytest.warns(UserWarning, match="Left out 'Years ill'"):
            men(f"{AGE}Years ill,{cells}\n")


def cut_column(rows, top, random):
    """From some line on, or in every line, a column's cells are gone."""
    column, start = random.integers(1, len(rows[0])), random.choice([top, len(rows) // 2 + 1])
    return [[*r[:column], *r[column + 1 :], ""] if i >= start else r for i, r in enumerate(rows)]


def merged_cells(rows, top, random):
    line, column = random.integers(top, len(rows)), random.integers(len(rows[0]) - 1)
    row = rows[line]
    both = f"{row[column]} {row[column + 1]}".strip()
    rows[line] = [*row[:column], both, "", *row[column + 2 :]]
    return rows


def merged_lines(rows, top, random):
    line = random.integers(top, max(len(rows) - 1, top + 1))
    merged = [" ".join(filter(None, cells)) for cells in zip(*rows[line : line + 2], strict=True)]
    return [*rows[:line], merged, *rows[line + 2 :]]


def lost_line(rows, top, random):
    del rows[random.integers(len(rows))]
    return rows


def stray_text(rows, top, random):
    line, column = random.integers(top, len(rows)), random.integers(1, len(rows[0]))
    text = random.choice(["see page 12", "were seen in 2019", "Downloaded from", "of the 45"])
    rows[line][column] = f"{rows[line][column]} {text}".strip()
    return rows


def misreadings(seed, style, damage):
    """What is wrong in the reading of a damaged table; None if it is refused."""
    study = random_study(seed)
    printed = style(study)
    rows = damage([list(r) for r in printed.rows], printed.header_rows, np.random.default_rng(seed))
    Path("table").write_bytes(delimited(replace(printed, rows=rows)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            table = Summaries.read("table")
        except ValueError:
            return None
    frame = table.to_frame().set_index("group")
    sizes = {label: len(rows) for label, rows in study.groups.items()}
    wrong = [label for label, n in frame["n"].dropna().items() if sizes.get(label, n) != n]
    wrong += ["n"] * (table.n != sizes.get("Total", sum(sizes.values())))
    for column in frame.columns[1:].drop(["ARM_mean", "Arm_mean"], errors="ignore"):
        variable, statistic = column.rsplit("_", 1)
        for label, value in frame[column].dropna().items():
            # No check can give back a lost label, so a level may go by its own name alone.
            if not any(
                label == group
                and (stands_for(variable, name, level) or _names(variable, name, level))
                and abs(truth.get(statistic, np.inf) - value) <= (0.0105 if level else 1e-9)
                for (group, name, level), truth in study.truth.items()
            ):
                wrong.append((column, label, value))
    return wrong


def _names(variable, name, level):
    words = variable.replace("=", " ").replace(",", " ").replace(":", " ")
    return any(f" {word} " in f" {words} " for word in (name, level))


@pytest.mark.parametrize(
    "damage",
    [cut_column, merged_cells, merged_lines, lost_line, stray_text],
    ids=lambda d: d.__name__,
)
def test_a_damaged_table_reads_back_right_or_is_refused(damage):
    styles = [style for style in STYLES if style not in (sas_means, maicplus)]
    found = {seed: misreadings(seed, styles[seed % len(styles)], damage) for seed in range(120)}
    assert {seed: wrong for seed, wrong in found.items() if wrong} == {}
    assert sum(wrong == [] for wrong in found.values()) > 10
