"""Adapted hazards, with all that it takes to give risks for new rows."""

from dataclasses import dataclass, replace
from typing import Any, Self

import pandas as pd
import torch
from torch import Tensor

from sagenn.adapters.formula import Formula, Part
from sagenn.estimators.intercepts import Intercepts
from sagenn.estimators.intervals import critical_value, skew_shift
from sagenn.estimators.refit.basis import Basis
from sagenn.estimators.survival import cohorts
from sagenn.estimators.survival.baseline import Baseline
from sagenn.estimators.survival.update import waves
from sagenn.fitting.storage import plain, restored
from sagenn.fitting.survival import LOG_HAZARD
from sagenn.methods.survival import SurvivalAnswer, SurvivalProblem
from sagenn.text import figure

_ENOUGH_ROWS = 20


@dataclass(frozen=True)
class HazardErrors:
    """Factors of the covariance of the change, and what is known of the source's own error.

    Attributes:
        level, scale, shape, groups: (r,), (r,), (WAVES, r) and (groups, r). The scale multiplies a
            row's log hazard less `centre`.
        closed, last: The share of the source's error that the table mends, at its last time.
    """

    level: Tensor
    scale: Tensor
    shape: Tensor
    groups: Tensor
    centre: float
    slope_variance: float
    closed: float
    last: float


@dataclass(frozen=True)
class Hazards:
    """A row's risk by time t is 1 - exp(-baseline(t) * exp(its formula))."""

    formula: Formula
    baseline: Baseline
    errors: HazardErrors

    @classmethod
    def of(cls, found: SurvivalProblem, answer: SurvivalAnswer) -> Self:
        """For an answer."""
        source, shares = found.source, found.problem.without_rows.setting.table.shares
        predictor, by_group = source.predictor, answer.effects[:-1, None]
        terms = predictor.terms.only([False] * len(predictor.terms.columns))[0]
        level = answer.level + float(answer.effects[-1] + shares @ by_group[:, 0])
        values = by_group.new_tensor([[level - answer.slope * source.centre, answer.slope]])
        intercepts = Intercepts(by_group, shares, 0 * values) if answer.used[:-1].any() else None
        labels = predictor.fitted.schema.groups * bool(intercepts)
        basis = Basis(terms.mean, values.T, True)
        formula = Formula(
            predictor.scale, terms, (LOG_HAZARD,), values, labels, intercepts, basis, None
        )

        posterior = answer.update.change.posterior
        spread = posterior.spread()
        of_level, slopes = answer.update.parts(spread.of_line[0].T)
        of_effects = of_level.new_zeros(len(answer.used), len(of_level))
        of_effects[answer.used] = spread.of_effects[0]
        centre = float(answer.slices[-1] @ cohorts.WEIGHTS)
        scale = slopes[:, 0] * source.slope / answer.spread
        of_level = (
            of_level + of_effects[-1] + shares @ of_effects[:-1] + scale * (centre - source.centre)
        )
        errors = HazardErrors(
            level=of_level,
            scale=scale,
            shape=slopes[:, 1:].T,
            groups=of_effects[:-1],
            centre=centre,
            slope_variance=source.slope_variance,
            closed=float(posterior.closed),
            last=found.horizon,
        )
        return cls(formula, replace(source.baseline, hazard=answer.hazard), errors)

    def rows(self, predictions: Any, groups: Any, doubts: list[str]) -> list[Part]:
        """The formula, applied to new rows."""
        parts = list(self.formula.apply(predictions, groups, None, doubts))
        own, centre = parts[0].features[:, 0] if parts else None, self.errors.centre
        if own is not None and len(own) >= _ENOUGH_ROWS and own.min() > 0:
            as_given, as_logs = (abs(float(values.mean()) - centre) for values in (own, own.log()))
            if as_given > 0.5 + 2 * as_logs:
                doubts.append(
                    "These predictions look like hazard ratios: their logs fit the target, and "
                    "they do not. Unless these rows are all at high risk, pass np.log of them."
                )
        return parts

    def risks(self, log_hazards: Tensor, times: Tensor) -> Tensor:
        """(rows, times) for (rows, 1) values of the formula."""
        return -(-self.baseline.at(times, self.baseline.hazard) * log_hazards.exp()).expm1()

    def intervals(self, part: Part, times: Tensor, alpha: float) -> Tensor:
        """(rows, times, 4) the risks, their standard errors and their limits."""
        errors, baseline, intercepts = self.errors, self.baseline, self.formula.intercepts
        own = part.features[:, :1] - errors.centre
        of_rows = own * errors.scale
        if intercepts is not None:
            of_groups = Intercepts(
                errors.groups, intercepts.shares, errors.groups.new_zeros(len(errors.level), 2)
            )
            of_rows = of_rows + of_groups.of(part.features, part.members, part.known)
        hazards = baseline.at(times, baseline.hazard).clamp(min=1e-300)
        by_waves = torch.nn.functional.pad(
            (waves(baseline) * baseline.hazard.diff()).cumsum(1), (1, 0)
        )
        of_times = errors.level + (baseline.at(times, by_waves) / hazards).T @ errors.shape

        # The posterior holds the source's error as far as the table mends it, which is taken out.
        of_source = baseline.variance(times) - 2 * errors.closed * baseline.variance(
            times.clamp(min=errors.last)
        )
        variance = (
            of_rows.square().sum(1, keepdim=True)
            + 2 * of_rows @ of_times.T
            + of_times.square().sum(1)
        )
        error = (variance + of_source + errors.slope_variance * own**2).clamp(min=0).sqrt()
        critical, centre = critical_value(alpha), hazards.log() + part.outputs
        middle = centre - skew_shift(errors.level.norm(), error, critical)
        risk, lower, upper = (
            -(-log.exp()).expm1()
            for log in (centre, middle - critical * error, middle + critical * error)
        )
        return torch.stack([risk, error * centre.exp() * (1 - risk), lower, upper], dim=-1)

    def times(self, at: Any, doubts: list[str]) -> Tensor:
        """Check the times that the user asks about."""
        try:
            given = pd.Series(at)  # A date or a duration would become nanoseconds.
            times = torch.tensor([] if given.dtype.kind in "mM" else given.to_numpy(dtype=float))
        except (TypeError, ValueError):
            times = torch.empty(0)
        if not len(times) or not (times.isfinite() & (times >= 0)).all():
            raise ValueError(
                f"at is {at!r}. Give a number or a list of them, in the source's unit."
            )
        if times.max() > self.baseline.end:
            doubts.append(
                f"Time {figure(times.max())} lies beyond the source's follow-up, which ends at "
                f"{figure(self.baseline.end)}. The hazard was taken to stay as it was at the end."
            )
        first = float(self.baseline.times[self.baseline.events > 0][0])
        if 0 < times.max() < first:
            doubts.append(
                f"Time {figure(times.max())} lies before the source's first event, at "
                f"{figure(first)}. Check that it is in the unit of the source's times."
            )
        return times

    def coefficients(self) -> pd.DataFrame:
        """See `AdaptedSurvival.coefficients`."""
        return self.formula.coefficients()[["coefficient"]]

    def cumulative_hazard(self) -> pd.Series:
        """See `AdaptedSurvival.baseline`."""
        times = pd.Index(self.baseline.times[:-1].numpy(), name="time")
        hazard = self.baseline.hazard[:-1].numpy()
        return pd.Series(hazard, times, name="cumulative hazard", copy=True)

    def stored(self) -> dict[str, Any]:
        """As tensors and plain values."""
        errors = {name: plain(part) for name, part in vars(self.errors).items()}
        return {
            "formula": self.formula.stored(),
            "baseline": plain(self.baseline),
            "errors": errors,
        }

    @classmethod
    def restored(cls, stored: dict[str, Any]) -> Self:
        """The way back."""
        baseline = restored(Baseline, stored["baseline"], torch.device("cpu"))
        return cls(Formula.restored(stored["formula"]), baseline, HazardErrors(**stored["errors"]))
