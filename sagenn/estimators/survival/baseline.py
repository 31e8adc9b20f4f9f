"""What the source's times say: the best multiple of the log hazards, and the baseline hazard."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

# Curves are kept at this many quantiles of the event times, and at as many evenly spaced times.
_KNOTS = 50
# Beyond the source's follow-up, the hazard stays that of this last share of its events.
_TAIL = 0.25


class Sorted:
    """Rows in order of time, with events before the censored at each. `values` go with them."""

    def __init__(self, time: Tensor, event: Tensor, values: Tensor) -> None:
        order = (-event).argsort(stable=True)
        order = order[time[order].argsort(stable=True)]
        self.time, self.event, self.values = time[order], event[order], values[order]
        self._first = torch.searchsorted(self.time, self.time)
        self._past = torch.searchsorted(self.time, self.time, right=True)

    def at_risk(self, values: Tensor) -> Tensor:
        """For each row, the sum over those at risk. Tied events leave evenly, as Efron has them."""
        later = pad(values.flip(0).cumsum(0).flip(0), (0, 1))
        of_events = pad((values * self.event).cumsum(0), (1, 0))
        events = pad(self.event.cumsum(0), (1, 0))
        tied = events[self._past] - events[self._first]
        gone = (torch.arange(len(values)) - self._first).minimum(tied) / tied.clamp(min=1)
        return later[self._first] - self.event * gone * (
            of_events[self._past] - of_events[self._first]
        )

    def followed(self) -> Tensor:
        """(rows + 1,) the reverse Kaplan-Meier curve: before each row, and after the last."""
        lost = (1 - self.event) / torch.arange(len(self.time), 0, -1)
        return pad((1 - lost).cumprod(0), (1, 0), value=1)


class Slope(NamedTuple):
    """The coefficient of the log hazards in a Cox model, its variance, and the log likelihood."""

    value: float
    variance: float
    likelihood: float


def partial_likelihood(rows: Sorted, values: Tensor, slope: float) -> tuple[float, float, float]:
    """The log partial likelihood of `slope` times `values`, its gradient and its information."""
    logs = slope * values - (slope * values).max()
    total, first, second = (rows.at_risk(logs.exp() * values**power) for power in range(3))
    total = total.clamp(min=1e-300)
    parts = logs - total.log(), values - first / total, second / total - (first / total) ** 2
    likelihood, gradient, information = (float(rows.event @ part) for part in parts)
    return likelihood, gradient, information


def cox_slope(rows: Sorted, values: Tensor) -> Slope:
    """By Newton's method from zero, with steps of at most one SD."""
    spread, slope = float(values.std()), 0.0
    values = values - values.mean()
    for _ in range(50):
        likelihood, gradient, information = partial_likelihood(rows, values, slope)
        if not information > 1e-12 * spread**2:
            return Slope(slope, torch.inf, likelihood)
        step = gradient / information
        slope += max(-1, min(step * spread, 1)) / spread
        if abs(step * spread) < 1e-9:
            break
    return Slope(slope, 1 / information, likelihood)


@dataclass(frozen=True)
class Baseline:
    """Curves at `times`, which run from zero to the end of follow-up and then one step beyond.

    Attributes:
        hazard: The cumulative hazard of a row whose log hazard is zero.
        events: The source's events so far.
        followed: The chance that a row would still be followed, if it had no event.
    """

    times: Tensor
    hazard: Tensor
    events: Tensor
    followed: Tensor

    @property
    def end(self) -> float:
        """The end of the source's follow-up."""
        return float(self.times[-2])

    def at(self, times: Tensor, curve: Tensor) -> Tensor:
        """One of the curves, or (..., knots) others, by straight lines that go on past the end."""
        after = torch.searchsorted(self.times, times.contiguous()).clamp(1, len(self.times) - 1)
        start, end = self.times[after - 1], self.times[after]
        return curve[..., after - 1].lerp(curve[..., after], (times - start) / (end - start))

    def variance(self, times: Tensor) -> Tensor:
        """That of the log of the cumulative hazard."""
        return 1 / self.at(times, self.events).clamp(min=1)


def find_baseline(rows: Sorted, slope: float) -> Baseline:
    """Breslow's estimate for `slope` times the rows' values, and the reverse Kaplan-Meier curve."""
    time, event, end = rows.time, rows.event, float(rows.time[-1])
    steps = torch.linspace(0, 1, _KNOTS + 1, dtype=time.dtype)
    of_events = time[event > 0][(steps * (event.sum() - 1)).round().long()]
    times = torch.cat([of_events, steps * end]).unique()

    jumps = event / rows.at_risk((slope * rows.values).exp()).clamp(min=1e-300)
    # An event at time zero belongs to the first step. A row is followed up to its own time.
    through = torch.searchsorted(time, times, right=True) * (times > 0)
    hazard, events = (pad(part.cumsum(0), (1, 0))[through] for part in (jumps, event))
    followed = rows.followed()[torch.searchsorted(time, times)]

    late = int((events <= (1 - _TAIL) * events[-1]).sum()) - 1
    beyond = hazard[-1] + end * (hazard[-1] - hazard[late]) / (end - times[late])
    return Baseline(
        pad(times, (0, 1), value=2 * end),
        torch.cat([hazard, beyond[None]]),
        torch.cat([events, events[-1:]]),
        pad(followed, (0, 1)),
    )
