"""CDC NHANES 1999-2018: blood lead in children."""

import io
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sagenn.datasets.download import download, find_file, read_archive
from sagenn.datasets.study import SampledStudy
from sagenn.rows.roles import Roles
from sagenn.text import choose

# Each cycle's first year, with its tables of demographics and of blood lead.
_TABLES = {
    "1999": ("DEMO", "LAB06"),
    "2001": ("DEMO_B", "L06_B"),
    "2003": ("DEMO_C", "L06BMT_C"),
    **{str(2005 + 2 * i): (f"DEMO_{c}", f"PBCD_{c}") for i, c in enumerate("DEFGHIJ")},
}
_RACES = {1: "Mexican American", 2: "Other Hispanic", 3: "White", 4: "Black", 5: "Other race"}
_XPT_START = b"HEADER RECORD*******LIBRARY HEADER RECORD"
_XPT_RECORD = 80
_REFERENCE_LEVEL = 3.5
# As tableshift codes them: the edges of the age bands, and the answers that have an indicator.
_AGE_EDGES = (5, 9, 12, 15)
_ANSWERS = {"DMDBORN4": (1, 2), "DMDEDUC2": (), "DMDMARTL": (1, 2, 3, 4, 5, 6, 77, 99)}


@dataclass
class Nhanes(SampledStudy):
    """Predict a child's blood lead, from one survey cycle to a later one."""

    source: str
    binary: bool
    gaps: list[int]
    url: str

    @property
    def roles(self) -> Roles:
        """The groups are NHANES's categories of race and Hispanic origin."""
        inputs = ("age", "female", "low_income")
        outcome, loss = ("high_lead", "logistic") if self.binary else ("log10_lead", "squared")
        return Roles(outcome, ("race",), inputs, ("race",), covariates=inputs, loss=loss)

    def targets(self) -> list[str]:
        """Every pair of cycles whose distance in years lies within `gaps`."""
        low, high = max(min(self.gaps, default=0), 1), max(self.gaps, default=0)
        return [f"{a}-{b}" for a in _TABLES for b in _TABLES if low <= int(b) - int(a) <= high]

    def resolve(self, target: str) -> tuple[str, str]:
        """A cycle's first year, or two of them as in 2003-2015."""
        source, _, target = target.rpartition("-")
        years = [choose(year, list(_TABLES), "cycle") for year in (source or self.source, target)]
        return self.distinct(years[0], years[1], "cycle")

    def fewest_test_rows(self) -> int:
        """The later cycles are small, so `test_rows` is only an upper limit."""
        return min(self.test_rows or 1, 100)

    def load(self) -> pd.DataFrame:
        """Age, sex, income and race, as they are recorded."""
        rows = self._children()
        return pd.DataFrame(
            {
                "population": rows["population"],
                "age": rows["RIDAGEYR"],
                "female": (rows["RIAGENDR"] == 2).astype(float),
                "low_income": (rows["INDFMPIR"] <= 1.3).astype(float),
                "race": rows["RIDRETH1"].map(_RACES),
                **_outcomes(rows),
            }
        )

    def _children(self, optional: Sequence[str] = ()) -> pd.DataFrame:
        """Those aged 18 or under whose lead and family income were recorded."""
        people, blood = ["SEQN", "RIDAGEYR", "RIAGENDR", "INDFMPIR", "RIDRETH1"], ["SEQN", "LBXBPB"]
        rows = pd.concat(
            self._table(year, demographics, people)
            .reindex(columns=[*people, *optional])
            .merge(self._table(year, lead, blood)[blood])
            .assign(population=year)
            for year, (demographics, lead) in _TABLES.items()
        )
        return rows.dropna(subset=people + blood).query("RIDAGEYR <= 18").reset_index(drop=True)

    def _table(self, year: str, table: str, columns: list[str]) -> pd.DataFrame:
        name = f"{table}.xpt"
        path = find_file("nhanes", (name, f"{name}.gz"))
        # The CDC publishes no checksums, so a download is checked by its form.
        path = path or download(
            "nhanes", name, [f"{self.url}/{year}/DataFiles/{name}"], check=_is_xpt
        )
        data = read_archive(path, "*.xpt")
        frame = pd.DataFrame()
        with suppress(ValueError, KeyError, StopIteration):
            frame = pd.read_sas(io.BytesIO(data), format="xport") if _is_xpt(data) else frame
        if not {*columns} <= {*frame}:
            raise ValueError(
                f"{path} is damaged or lacks {', '.join(columns)}. Delete it to fetch it again."
            )
        return frame.round(10)  # pandas reads an XPT zero as 5.4e-79.


@dataclass
class TableshiftNhanes(Nhanes):
    """The same rows, with the 16 inputs and two groups of tableshift's `nhanes_lead` task."""

    @property
    def roles(self) -> Roles:
        """The groups are non-Hispanic white children, and all others."""
        answers = (f"{name}_{a}" for name, codes in _ANSWERS.items() for a in (*codes, "missing"))
        reported = ("male", "age_band", *answers)
        return replace(
            super().roles, numeric=("white", *reported), categorical=(), covariates=reported
        )

    def load(self) -> pd.DataFrame:
        """An answer is missing in the cycles that did not ask the question."""
        rows = self._children(list(_ANSWERS))
        columns = {
            "white": rows["RIDRETH1"] == 3,
            "male": rows["RIAGENDR"] == 1,
            "age_band": np.digitize(rows["RIDAGEYR"], _AGE_EDGES),
        }
        for name, codes in _ANSWERS.items():
            columns |= {f"{name}_{code}": rows[name] == code for code in codes}
            columns[f"{name}_missing"] = rows[name].isna()
        race = np.where(columns["white"], "White", "Other")
        inputs = pd.DataFrame(columns, dtype=float)
        return inputs.assign(population=rows["population"], race=race, **_outcomes(rows))


def _outcomes(rows: pd.DataFrame) -> dict[str, Any]:
    lead = rows["LBXBPB"]
    return {"log10_lead": np.log10(lead), "high_lead": (lead >= _REFERENCE_LEVEL).astype(float)}


def _is_xpt(data: bytes) -> bool:
    return data.startswith(_XPT_START) and len(data) % _XPT_RECORD == 0
