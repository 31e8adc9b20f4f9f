"""CDC NHANES 1999-2018: blood lead in children."""

import io
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sagenn.datasets.download import download, find_file, read_archive
from sagenn.datasets.roles import Roles
from sagenn.datasets.study import SampledStudy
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
        """Those aged 18 or under whose lead and family income were recorded."""
        people, blood = ["SEQN", "RIDAGEYR", "RIAGENDR", "INDFMPIR", "RIDRETH1"], ["SEQN", "LBXBPB"]
        rows = pd.concat(
            self._table(year, demographics, people)
            .merge(self._table(year, lead, blood))
            .assign(population=year)
            for year, (demographics, lead) in _TABLES.items()
        )
        rows = rows.dropna().query("RIDAGEYR <= 18").reset_index(drop=True)
        return pd.DataFrame(
            {
                "population": rows["population"],
                "age": rows["RIDAGEYR"],
                "female": (rows["RIAGENDR"] == 2).astype(float),
                "low_income": (rows["INDFMPIR"] <= 1.3).astype(float),
                "race": rows["RIDRETH1"].map(_RACES),
                "log10_lead": np.log10(rows["LBXBPB"]),
                "high_lead": (rows["LBXBPB"] >= _REFERENCE_LEVEL).astype(float),
            }
        )

    def _table(self, year: str, table: str, columns: list[str]) -> pd.DataFrame:
        name = f"{table}.xpt"
        path = find_file("nhanes", (name, f"{name}.gz"))
        # The CDC publishes no checksums, so a download is checked by its form.
        path = path or download(
            "nhanes", name, [f"{self.url}/{year}/DataFiles/{name}"], check=_is_xpt
        )
        data = read_archive(path, "*.xpt")
        try:
            frame = (
                pd.read_sas(io.BytesIO(data), format="xport")[columns] if _is_xpt(data) else None
            )
        except (ValueError, KeyError, StopIteration):
            frame = None
        if frame is None:
            raise ValueError(
                f"{path} is damaged or lacks {', '.join(columns)}. Delete it to fetch it again."
            )
        return frame.round(10)  # pandas reads an XPT zero as 5.4e-79.


def _is_xpt(data: bytes) -> bool:
    return data.startswith(_XPT_START) and len(data) % _XPT_RECORD == 0
