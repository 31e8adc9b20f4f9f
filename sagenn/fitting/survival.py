"""The engine, run on a proportional-hazards model's log hazards.

To the engine they are an outcome that is predicted exactly. It then forecasts their mean in each
of a table's cells. The times themselves give only the baseline, and are never a predictor.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from sagenn.estimators.hybrid import constants
from sagenn.estimators.hybrid.evidence import as_tensors
from sagenn.estimators.survival import cohorts
from sagenn.estimators.survival.baseline import (
    Baseline,
    Slope,
    Sorted,
    cox_slope,
    find_baseline,
    partial_likelihood,
)
from sagenn.fitting.new_rows import aligned_groups
from sagenn.fitting.predictions import PredictionFit, PredictionReader, Predictor
from sagenn.frames import as_pandas
from sagenn.head.scale import Scale
from sagenn.remarks import Remarks
from sagenn.rows.arguments import other_indexes, require_one_length
from sagenn.rows.columns import Array, to_numpy
from sagenn.rows.times import read_events, read_time
from sagenn.text import counted

LOG_HAZARD = "log hazard"
_FEWEST_EVENTS = 5
# In SEs: a slope is clearly not zero, or a likelihood clearly the better one.
_CLEAR = 3.0
# The log hazards keep this much of their spread, and so their order, whatever the source says.
LEAST_SLOPE = 0.01


@dataclass(frozen=True)
class SurvivalSource:
    """All that is kept of the source.

    Attributes:
        event, time, unit: The names of the user's columns, and the unit of the times if known.
        slope, slope_variance: What multiplies the log hazards, once their mean is taken off.
        own, baseline: The baselines for the log hazards as they are, and for that multiple.
        slices: (groups + 1, slices) the spread of the log hazards in each cell.
    """

    predictor: Predictor
    event: str
    time: str
    unit: str | None
    slope: float
    slope_variance: float
    own: Baseline
    baseline: Baseline
    slices: Tensor

    @property
    def centre(self) -> float:
        """The mean log hazard."""
        return float(self.predictor.fitted.source.groups.mean[0])


def fit_survival(
    predictions: Any, time: Any, event: Any, groups: Any, covariates: Any, unit: str | None
) -> SurvivalSource:
    """`SurvivalAdapter.fit` explains the arguments."""
    scale = Scale.of(predictions, "squared")
    values, (times, time_name, unit) = scale.read(predictions), read_time(time, "time", unit)
    require_one_length({"predictions": len(values), "time": len(times)})
    events, event_name = read_events(event, len(times))
    if scale.outputs != 1:
        raise ValueError(
            "predictions must be one log hazard for each row, not a curve. Pass those."
        )
    if events.sum() < _FEWEST_EVENTS or not times.any():
        raise ValueError(
            f"The source has {counted(events.sum(), 'event')}. At least {_FEWEST_EVENTS} are "
            "needed, at times above zero. Check that event is 1 for an event."
        )
    _refuse_outcomes_among(as_pandas(covariates), times, events)
    rows = Sorted(torch.from_numpy(times), torch.from_numpy(events), values[:, 0] - values.mean())
    slope, remarks = _checked_slope(rows, float(values.mean()))
    given = {"predictions": predictions, "time": time, "event": event, "groups": groups}
    remarks.doubts += other_indexes(given | {"covariates": covariates})

    reader, y = PredictionReader("squared"), {LOG_HAZARD: values[:, 0]}
    batch = reader({"predictions": predictions, "y": y, "groups": groups, "covariates": covariates})
    predictor = PredictionFit(distributed=False, out_of_fold=True).run(reader, [batch], True)
    fitted = replace(predictor.fitted, remarks=predictor.fitted.remarks + remarks)
    count = len(fitted.source.groups.shares)
    members = aligned_groups(batch.rows.groups, fitted.schema.groups, count).members
    slices = cell_slices(
        values[:, 0], torch.ones(len(values)).double(), torch.from_numpy(members), count
    )
    baselines = find_baseline(rows, 1.0), find_baseline(rows, slope.value)
    return SurvivalSource(
        replace(predictor, fitted=fitted),
        event_name,
        time_name,
        unit,
        slope.value,
        slope.variance,
        *baselines,
        slices,
    )


def cell_slices(values: Tensor, weights: Tensor, members: Tensor, groups: int) -> Tensor:
    """(groups + 1, slices) for rows with `members` as in a `Block`. An empty group gets zeros."""
    found = values.new_zeros(groups + 1, len(cohorts.WEIGHTS))
    for group in range(groups):
        inside = members[:, group] if members.ndim == 2 else members == group
        if inside.any():
            found[group] = cohorts.slices(values[inside], weights[inside])
    found[-1] = cohorts.slices(values, weights)
    return found


def _checked_slope(rows: Sorted, mean: float) -> tuple[Slope, Remarks]:
    """The source's Cox slope, shrunk towards one as a head's slopes are towards the user's."""
    values, spread = rows.values, float(rows.values.std())
    found = cox_slope(rows, values)
    if found.variance == torch.inf:
        return Slope(1.0, 0.0, found.likelihood), Remarks()
    if found.value < -_CLEAR * found.variance**0.5:
        raise ValueError(
            "Rows with higher predictions have their events later, so these are not log hazards. "
            "If they are times or chances of survival, pass minus their log."
        )
    if (ratios := values + mean).min() > 0:
        as_given, as_logs = (partial_likelihood(rows, v, 1.0)[0] for v in (values, ratios.log()))
        if 2 * (as_logs - as_given) > _CLEAR**2 and 2 * (found.likelihood - as_logs) < _CLEAR**2:
            raise ValueError(
                "The predictions look like hazard ratios, not their logs. Pass np.log of them, or "
                "use predict_log_partial_hazard in lifelines and output_margin=True in XGBoost."
            )
    sizes, log_prior = as_tensors(constants.MISFIT, values)
    misfit, noise = (found.value - 1) * spread, constants.IN_SAMPLE * found.variance * spread**2
    evidence = -((sizes + noise).log() + misfit**2 / (sizes + noise)) / 2
    believed = float((evidence + log_prior).softmax(0) @ (sizes / (sizes + noise)))
    slope, remarks = max(1 + believed * (found.value - 1), LEAST_SLOPE), Remarks()
    if found.value < _CLEAR * found.variance**0.5 < 1 - found.value:
        remarks.doubts.append(
            "The predictions are unrelated to the source's events, so adapting discards them. "
            "Check that all arguments have their rows in the same order."
        )
    elif slope > 1.15:
        remarks.doubts.append(
            f"The source's events call for {slope:.2f} times these log hazards, as they do for a "
            "model's own training rows. If these are such rows, pass out-of-fold predictions."
        )
    elif slope < 0.9:
        remarks.notes.append(f"The source's events call for {slope:.2f} times these log hazards.")
    return Slope(slope, found.variance, found.likelihood), remarks


def _refuse_outcomes_among(covariates: Any, times: Array, events: Array) -> None:
    """A copy of either is refused, in any unit."""
    for name, column in covariates.items() if hasattr(covariates, "items") else ():
        values = to_numpy(column)
        if values.shape != times.shape or values.dtype.kind not in "biuf" or not values.any():
            continue
        scaled = values / values.max() if values.max() > 0 else values
        if np.allclose(scaled, times / times.max(), atol=0.002) or (values == events).all():
            raise ValueError(
                f"The covariate {name!r} is the follow-up time or the event, which are the outcome "
                "and must not predict it. Leave it out of covariates."
            )
