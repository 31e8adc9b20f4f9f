"""The hybrid's three steps: forecast the cells, infer the change, and write it into the head."""

from dataclasses import dataclass

import torch
from torch import Tensor

from sagenn.estimators.hybrid.forecast import Forecast, SourceForecast, forecast_from_source
from sagenn.estimators.hybrid.head import changed_head, changed_intercepts
from sagenn.estimators.hybrid.inference import Change, in_all_cells, infer
from sagenn.estimators.hybrid.row_forecast import forecast_from_rows
from sagenn.estimators.hybrid.setting import Setting
from sagenn.estimators.intercepts import Intercepts
from sagenn.estimators.target_rows import TargetRows


@dataclass(frozen=True)
class Hybrid:
    """The answer for one table.

    Attributes:
        change: None if the table has no mean outcome.
        gaps: (cells, outputs) those that were found, in the unit of the forecast's response.
        theta, intercepts: The adapted head.
    """

    setting: Setting
    forecast: Forecast
    change: Change | None
    gaps: Tensor
    theta: Tensor
    intercepts: Intercepts | None


def from_table(setting: Setting) -> Hybrid:
    """The answer from the table alone."""
    return _solved(forecast_from_source(setting))


def with_rows(first: Hybrid, rows: TargetRows) -> Hybrid:
    """The answer once the target's own rows have corrected the forecast."""
    assert isinstance(first.forecast, SourceForecast)
    return _solved(forecast_from_rows(first.forecast, rows, first.gaps))


def _solved(forecast: Forecast) -> Hybrid:
    setting = forecast.setting
    if not setting.table.used.any():
        gaps = torch.zeros_like(setting.table.outcomes)
        return Hybrid(setting, forecast, None, gaps, forecast.head, forecast.intercepts)
    change = infer(forecast)
    head = changed_head(forecast, change), changed_intercepts(forecast, change)
    return Hybrid(setting, forecast, change, in_all_cells(forecast, change.gaps), *head)
