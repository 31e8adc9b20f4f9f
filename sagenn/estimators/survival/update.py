"""Setting a table's figures against those that the model expects, with the hybrid's posterior.

A row's log hazard at time t changes by

    level + scale * its standardised log hazard + shape . waves(t) + its groups' effects

The scale needs figures for two cells, and the shape figures at two times.
"""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import pad

from sagenn.estimators.hybrid.inference import Change, fisher_scoring
from sagenn.estimators.survival import cohorts
from sagenn.estimators.survival.baseline import Baseline

WAVES = 3
# Without confidence limits, this share of those alive is taken to be still followed.
_FOLLOWED = 0.7
_STEP = 1e-4


@dataclass(frozen=True)
class Figures:
    """Independent observations. Each is the cumulative hazard from `start` to `end`, or a rate.

    Attributes:
        cells, sizes: The cell that each is of, and the rows behind it.
        variances: From the table's limits, or NaN.
        timing: For a median, the variance of that time, or NaN.
        exposure: For a rate, a row's mean time at risk, or NaN.
    """

    cells: Tensor
    sizes: Tensor
    is_rate: Tensor
    start: Tensor
    end: Tensor
    values: Tensor
    variances: Tensor
    timing: Tensor
    exposure: Tensor


def waves(baseline: Baseline) -> Tensor:
    """(WAVES, steps) cosines over the share of the source's events, each slighter than the last."""
    shares = (baseline.events[:-1] + baseline.events[1:]) / 2 / baseline.events[-1]
    orders = torch.arange(1, WAVES + 1)[:, None]
    return 2**0.5 * (torch.pi * orders * shares).cos() / orders


def shaped(baseline: Baseline, shape: Tensor) -> Tensor:
    """The cumulative hazard at the baseline's times, once its shape has changed."""
    return pad((baseline.hazard.diff() * (shape @ waves(baseline)).exp()).cumsum(0), (1, 0))


@dataclass(frozen=True)
class Cohorts:
    """What the model expects of the figures.

    Attributes:
        log_hazards: (figures, slices) those of each figure's cell.
        spread: The SD of the source's log hazards.
    """

    figures: Figures
    baseline: Baseline
    log_hazards: Tensor
    spread: float

    def expected(self, shifts: Tensor, slopes: Tensor) -> tuple[Tensor, Tensor]:
        """The figures' values and their variances, for (figures,) shifts and (scale, *shape)."""
        figures = self.figures
        hazard = shaped(self.baseline, slopes[1:])
        is_rate = self.figures.is_rate
        logs = shifts[:, None] + self.log_hazards * (1 + slopes[0] / self.spread)
        times = torch.stack(
            [figures.start, figures.end, figures.end * (1 + 0.1), figures.end / (1 + 0.1)], 1
        )
        before, after, later, earlier = (
            cohorts.survival(logs, self.baseline.at(times, hazard)).clamp(min=1e-12).T
        )
        values = (before / after).log()
        # Greenwood's formula. A median's limits are turned into those of the hazard at that time.
        variances = (1 / after - 1 / before) / (_FOLLOWED * figures.sizes)
        of_median = figures.timing * ((earlier / later).log() / (times[:, 2] - times[:, 3])) ** 2
        variances = variances.where(~(of_median > 0), of_median)

        rates, time = cohorts.rates(self.baseline, hazard, logs[is_rate], figures.exposure[is_rate])
        values[is_rate], variances[is_rate] = rates, rates / (figures.sizes[is_rate] * time)
        # A count's variance follows its mean, so the table's own is scaled to the expected value.
        stated = figures.variances * values / figures.values
        return values, stated.where((stated > 0) & stated.isfinite(), variances)


@dataclass(frozen=True)
class Update:
    """The inferred change.

    Attributes:
        free: Which of (scale, *shape) the figures can show.
        centre: Their mean design, about which they turn, so that they leave the level alone.
    """

    change: Change
    free: Tensor
    centre: Tensor

    def parts(self, line: Tensor) -> tuple[Tensor, Tensor]:
        """The level and (scale, *shape), from (..., 1 + free) coefficients of the design."""
        return level_and_slopes(line, self.free, self.centre)


def level_and_slopes(line: Tensor, free: Tensor, centre: Tensor) -> tuple[Tensor, Tensor]:
    """See `Update.parts`."""
    slopes = line.new_zeros(*line.shape[:-1], len(free))
    slopes[..., free] = line[..., 1:]
    return line[..., 0] - slopes @ centre, slopes


def find_update(
    model: Cohorts, overlap: Tensor, of_cells: Tensor, error: Tensor, shared: Tensor
) -> Update:
    """Infer the change.

    Args:
        overlap: (cells, cells) among the cells that have figures; `of_cells` is each figure's.
        error, shared: The forecast's error variance, for each figure and in all at once.
    """
    figures, none = model.figures, torch.zeros(1 + WAVES).double()
    members, counted = overlap[of_cells], overlap.sum(1)[of_cells]

    def against_the_level(shifts: Tensor, slopes: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The values, their slopes on the level, and the noise in its units."""
        values, variances = model.expected(shifts, slopes)
        rates = ((model.expected(shifts + _STEP, slopes)[0] - values) / _STEP).clamp(min=1e-300)
        return values, rates, (variances / rates**2 + error) * counted

    unmoved = torch.zeros_like(figures.values)
    values, rates, noise = against_the_level(unmoved, none)
    turned = [model.expected(unmoved, step)[0] for step in _STEP * torch.eye(len(none)).double()]
    design = ((torch.stack(turned) - values) / _STEP / rates).T
    has_times = len(figures.end[~figures.is_rate].unique()) > 1
    free = torch.tensor([len(overlap) > 1] + [has_times] * WAVES)
    centre = (1 / noise) @ design / (1 / noise).sum()

    def linearised(line: Tensor, effects: Tensor, gaps: Tensor) -> tuple[Tensor, Tensor]:
        level, slopes = level_and_slopes(line[0], free, centre)
        values, rates, noise = against_the_level(level + members @ effects[0], slopes)
        return gaps + (figures.values - values) / rates, noise[None]

    design = (design - centre)[None, :, free]
    return Update(fisher_scoring(linearised, design, members, shared, None, False), free, centre)
