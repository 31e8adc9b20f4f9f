"""Standard errors and intervals from the covariance of the adapted head."""

from dataclasses import dataclass
from statistics import NormalDist

import torch
from torch import Tensor

from sagenn.estimators.linalg import own_blocks
from sagenn.estimators.refit.losses import Loss
from sagenn.estimators.source import Source
from sagenn.text import choose

_WORKING_ELEMENTS = 2**22


def critical_value(alpha: float) -> float:
    """The normal quantile for a two-sided interval at level 1 - alpha.

    >>> round(critical_value(0.05), 2)
    1.96
    """
    if not 0 < alpha < 1:
        raise ValueError(f"alpha is {alpha}; it must lie between 0 and 1 (0.05 gives 95%).")
    return -NormalDist().inv_cdf(alpha / 2)


def standard_errors(covariance: Tensor, rows: Tensor) -> Tensor:
    """(rows, outputs) the standard error of `rows` @ theta', for rows in theta's coordinates."""
    covariance = own_blocks(covariance, rows.shape[1])
    return ((rows @ covariance) * rows).sum(-1).T.clamp(min=0).sqrt()


@dataclass(frozen=True)
class Scatter:
    """A single outcome's variance about its mean m, as (outputs,) coefficients.

    For the squared loss it is `linear`. For counts it is linear m + quadratic m^2.
    """

    linear: Tensor
    quadratic: Tensor


def source_scatter(source: Source, loss: Loss) -> Scatter | None:
    """As in the source, on average. Classes and a user's own loss have none."""
    if loss.name not in ("squared", "poisson"):
        return None
    residual = source.of_biases(source.gradients.variance).diagonal()
    if loss.name == "squared":
        return Scatter(residual, torch.zeros_like(residual))
    mean = source.of_biases(source.hessian).diagonal().clamp(min=1e-300)
    of_means = (source.groups.covariance.diagonal()[: len(mean)] - residual).clamp(min=0)
    extra = (residual - mean) / (mean**2 + of_means)
    return Scatter((residual / mean).clamp(max=1), extra.clamp(min=1e-9))


@dataclass(frozen=True)
class GroupErrors:
    """The errors of groups' intercepts, as factors of their covariance with the head's.

    Attributes:
        of_head, of_groups: (outputs, q, r) and (outputs, groups, r).
        alone: (outputs, groups) each intercept's further variance.
        shares: (groups,) by which the head has taken the intercepts' mean.
    """

    of_head: Tensor
    of_groups: Tensor
    alone: Tensor
    shares: Tensor

    def added(self, rows: Tensor, members: Tensor, known: Tensor) -> Tensor:
        """(rows, outputs) what a row's groups add to its variance. See `Intercepts.of`."""
        if members.ndim == 2:
            inside = members.double().where(known, self.shares)
            own, alone = inside @ self.of_groups, self.alone @ inside.T**2
        else:
            own, alone = self.of_groups[:, members], self.alone[:, members]
        own = own - (self.shares @ self.of_groups)[:, None]
        added = (own * (own + 2 * rows @ self.of_head)).sum(2) + alone
        added = (added - (self.alone @ self.shares**2)[:, None]).T
        return added if members.ndim == 2 else added * (members >= 0)[:, None]


@dataclass(frozen=True)
class Uncertainty:
    """All that a head's intervals need.

    Attributes:
        covariance: Of theta, in the blocks of U.
        skew: (outputs,) the part of the standard error that rests on a count of rare events. It
            is negative if the events are the common outcome.
    """

    covariance: Tensor
    scatter: Scatter | None = None
    skew: Tensor | None = None
    groups: GroupErrors | None = None

    def intervals(
        self,
        loss: Loss,
        outputs: Tensor,
        rows: Tensor,
        alpha: float,
        of: str = "mean",
        added: Tensor | float = 0.0,
    ) -> Tensor:
        """(rows, outputs, 4) the predicted mean, a standard error and the interval's ends.

        `rows` are in theta's coordinates, and `added` is a further variance on the link scale. The
        interval is formed there and mapped back, so it stays within the outcome's range. For
        softmax, the link is each class's log odds against the rest.
        """
        mean, critical = loss.mean(outputs), critical_value(alpha)
        centre, error = self._on_link_scale(loss, outputs, rows)
        error = (error**2 + added).clamp(min=0).sqrt()
        if choose(of, ["mean", "outcome"], "kind of interval") == "outcome":
            return self._of_outcomes(loss, mean, error, critical)
        if self.skew is not None:
            centre = centre - skew_shift(self.skew, error, critical)
        lower, upper = centre - critical * error, centre + critical * error
        if link := loss.link:
            error = error * link.variance(mean)
            lower = link.inverse(lower)
            upper = link.inverse(upper)
        return torch.stack([mean, error, lower, upper], dim=-1)

    def _on_link_scale(self, loss: Loss, outputs: Tensor, rows: Tensor) -> tuple[Tensor, Tensor]:
        if loss.name != "softmax":
            return outputs, standard_errors(self.covariance, rows)
        size = max(1, _WORKING_ELEMENTS // (outputs.shape[1] ** 2 * rows.shape[1]))
        pieces = zip(outputs.split(size), rows.split(size), strict=True)
        centres, errors = zip(*(_log_odds(a, self.covariance, b) for a, b in pieces), strict=True)
        return torch.cat(centres), torch.cat(errors)

    def _of_outcomes(self, loss: Loss, mean: Tensor, error: Tensor, critical: float) -> Tensor:
        if self.scatter is None:
            raise ValueError(
                "Intervals for a single outcome need loss='squared' or 'poisson'. For a class, "
                "the probability says it all: leave `of` out."
            )
        linear, quadratic = self.scatter.linear, self.scatter.quadratic
        if loss.name == "squared":
            error = (error**2 + linear).sqrt()
            return torch.stack([mean, error, mean - critical * error, mean + critical * error], -1)
        # A gamma distribution's quantiles (Wilson and Hilferty), widened to hold whole numbers.
        relative = linear / mean + (1 + quadratic) * (1 + error**2) - 1
        lower, upper = (
            mean * (1 - relative / 9 + side * relative.sqrt() / 3).clamp(min=0) ** 3
            for side in (-critical, critical)
        )
        ends = (lower - linear / 2).clamp(min=0), upper.maximum(mean) + linear / 2
        return torch.stack([mean, mean * relative.sqrt(), *ends], dim=-1)


def skew_shift(skew: Tensor, error: Tensor, critical: float) -> Tensor:
    """How far both limits fall, since a count's upper one is normal on the scale of its root."""
    reach = critical * skew.abs().minimum(error)
    return skew.sign() * (reach - 2 * (reach / 2).log1p())


def _log_odds(outputs: Tensor, covariance: Tensor, rows: Tensor) -> tuple[Tensor, Tensor]:
    classes, width = outputs.shape[1], rows.shape[1]
    itself = torch.eye(classes, dtype=torch.bool, device=rows.device)
    others = outputs[:, None, :].masked_fill(itself, -torch.inf)
    jacobian = itself.double() - others.softmax(-1)
    square = covariance.reshape(classes, width, classes, width)
    of_outputs = torch.stack([((band.flatten(1).T @ rows.T).T) for band in square], dim=1)
    of_outputs = (of_outputs.unflatten(2, (classes, width)) * rows[:, None, None, :]).sum(-1)
    variance = ((jacobian @ of_outputs) * jacobian).sum(-1)
    return outputs - others.logsumexp(-1), variance.clamp(min=0).sqrt()
