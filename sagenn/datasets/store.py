"""Kaggle's Store Item Demand: daily sales of 50 items in 10 stores."""

import io
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sagenn.datasets.download import data_dir, find_file, read_archive
from sagenn.datasets.study import SampledStudy
from sagenn.rows.roles import Roles

_ARCHIVE = "demand-forecasting-kernels-only.zip"
_CALENDAR = (
    "years",
    "weekend",
    *(f"{period}_{wave}" for period in ("year", "half_year", "week") for wave in ("sin", "cos")),
)


@dataclass
class Store(SampledStudy):
    """Predict an item's log sales on a day, from one store to another."""

    source: int

    @property
    def roles(self) -> Roles:
        """The groups are the items."""
        return Roles("log_sales", ("item",), _CALENDAR, ("item",), covariates=_CALENDAR)

    def targets(self) -> list[str]:
        """The other stores."""
        return [str(store) for store in range(1, 11) if store != self.source]

    def resolve(self, target: str) -> tuple[str, str]:
        """A store's number."""
        return self.distinct(self.source, target.lstrip("0"), "store")

    def load(self) -> pd.DataFrame:
        """Read Kaggle's archive or its train.csv. A day without sales has no log and is dropped."""
        path = find_file("store", ("*.zip", "train.csv*"), (_ARCHIVE,))
        if path is None:
            raise ValueError(
                "The store data needs a Kaggle login, so it cannot be downloaded for you. Get "
                f"{_ARCHIVE} from https://www.kaggle.com/c/demand-forecasting-kernels-only and put "
                f"it in {data_dir() / 'store'}. dataset=schools works offline."
            )
        data = io.BytesIO(read_archive(path, "*train.csv"))
        try:
            types = {"date": str, "store": int, "item": int, "sales": int}
            rows = pd.read_csv(data, usecols=list(types), dtype=types).query("sales > 0")
            days = pd.to_datetime(rows["date"], format="ISO8601").dt
        except ValueError as error:
            raise ValueError(f"{path} is not Kaggle's file ({error}). Fetch it again.") from None
        year, week = days.day_of_year / 365.25, days.day_of_week / 7
        frame = pd.DataFrame(
            {"years": days.year - 2013, "weekend": days.day_of_week >= 5}, dtype=float
        )
        for period, turns in (("year", year), ("half_year", 2 * year), ("week", week)):
            frame[f"{period}_sin"] = np.sin(2 * np.pi * turns)
            frame[f"{period}_cos"] = np.cos(2 * np.pi * turns)
        return frame.assign(
            log_sales=np.log(rows["sales"]), item=rows["item"].astype(str), population=rows["store"]
        )
