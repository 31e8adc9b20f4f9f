"""CMS Medicare inpatient payments, by hospital and diagnosis-related group (DRG)."""

import re
from codecs import BOM_UTF8
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sagenn.datasets.download import download, find_file, read_archive
from sagenn.datasets.study import SampledStudy
from sagenn.files.formats.delimited import read_delimited
from sagenn.files.records import Records, grid_records
from sagenn.rows.roles import Roles
from sagenn.text import listing, loose

# Each column's names in the editions that CMS and its mirrors have published.
_HEADERS = {
    "name": ("DRG Definition", "DRG_Desc"),
    "state": ("Provider State", "Rndrng_Prvdr_State_Abrvtn"),
    "log_discharges": ("Total Discharges", "Tot_Dschrgs"),
    "log_charges": ("Average Covered Charges", "Avg_Submtd_Cvrd_Chrg"),
    "log_payment": ("Average Total Payments", "Avg_Tot_Pymt_Amt"),
}
# The first DRG of each major diagnostic category.
_CATEGORY_STARTS = (
    *(20, 113, 129, 163, 215, 326, 405, 453, 573, 614, 652, 707),
    *(734, 765, 789, 799, 820, 853, 876, 894, 901, 927, 939),
)
_KINDS = ("*.csv", "*.gz", "*.zip")


@dataclass
class Medicare(SampledStudy):
    """Predict the log of a hospital's average payment for a DRG, from one state to another."""

    source: str
    per_drg: bool
    urls: list[str]
    sha256: str

    @property
    def roles(self) -> Roles:
        """Severity and category are fixed by the DRG, so a table gains nothing by them."""
        logs = ("log_discharges", "log_charges")
        categorical = ("drg",) if self.per_drg else ("severity", "category")
        return Roles("log_payment", ("drg",), logs, categorical, covariates=logs)

    def targets(self) -> list[str]:
        """The paper's seven Midwest states."""
        return [s for s in ("MI", "MN", "WI", "OH", "IL", "IN", "MO") if s != self.source.upper()]

    def resolve(self, target: str) -> tuple[str, str]:
        """Two-letter state codes."""
        return self.distinct(self.source, target, "state")

    def load(self) -> pd.DataFrame:
        """Read any edition of the file, downloading the 2011 one if there is none."""
        beside = [f"*{word}{kind}" for word in ("medic", "inpatient", "mup_i") for kind in _KINDS]
        path = find_file("medicare", _KINDS, beside)
        path = path or download("medicare", "medical_charge.zip", self.urls, self.sha256)
        data = read_archive(path, "*.csv")
        # Only names and addresses, which are not used, go beyond ASCII; editions differ there.
        records = grid_records(
            read_delimited(data.removeprefix(BOM_UTF8).decode("latin-1"), path.name), decimal="."
        )
        self.notes.append(f"Read {len(records):,} rows from {path.name}.")
        columns = {key: _find(records, names) for key, names in _HEADERS.items()}
        coded = [column for column in records.columns if loose(column) == "drg cd"]

        names = pd.Series(records.labels(columns.pop("name")), dtype=str)
        codes = pd.Series(records.labels(coded[0]), dtype=str) if coded else names
        codes = codes.map({text: _code(text, records.name) for text in codes.unique()})
        severity = {text: _severity(text) for text in names.unique()}
        frame = pd.DataFrame({"population": records.labels(columns.pop("state"))})
        frame["drg"] = codes.astype(str).str.zfill(3)
        frame["severity"] = names.map(severity)
        frame["category"] = np.digitize(codes, _CATEGORY_STARTS).astype(str)
        for key, column in columns.items():
            values = records.numbers(column)
            if not (values > 0).all():
                row = records.frame.index[int(np.argmin(values > 0))]
                raise ValueError(
                    f"{path.name}, row {row}: {column!r} is missing (NaN) or not positive. Correct "
                    "or remove that row."
                )
            frame[key] = np.log(values)
        return frame


@dataclass
class PooledMedicare(Medicare):
    """The source's commonest DRGs, and one level for the rest. With 30, there are 33 inputs."""

    commonest: int

    def load(self) -> pd.DataFrame:
        """Ties between DRGs go to the lower number."""
        if self.commonest < 1:
            raise ValueError(f"dataset.commonest is {self.commonest}; it must be at least 1.")
        frame = super().load()
        drgs = frame["drg"]
        counts = drgs[frame["population"] == self.source.upper()].value_counts().sort_index()
        return frame.assign(
            drg=drgs.where(drgs.isin(counts.nlargest(self.commonest).index), "other")
        )


def _find(records: Records, names: tuple[str, ...]) -> str:
    keys = {loose(name).replace(" ", "") for name in names}
    for column in records.columns:
        if loose(column).replace(" ", "") in keys:
            return column
    raise ValueError(
        f"{records.name} has no column {' or '.join(map(repr, names))}, only "
        f"{listing(records.columns)}. Replace it with CMS's inpatient file by provider and service."
    )


def _code(text: str, name: str) -> int:
    if found := re.match(r"\d+", text):
        return int(found[0])
    raise ValueError(f"{name}: the DRG {text!r} does not start with its number. Correct that row.")


def _severity(name: str) -> str:
    name = name.upper().replace(" WITH ", " W ")
    return "MCC" if " W MCC" in name else "CC" if " W CC" in name else "none"
