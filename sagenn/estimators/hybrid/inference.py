"""Step 2: set the cells' mean outcomes against their forecast, and infer what else changed."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from sagenn.estimators.hybrid import constants
from sagenn.estimators.hybrid.cells import overlaps
from sagenn.estimators.hybrid.forecast import Forecast
from sagenn.estimators.hybrid.posterior import Posterior


@dataclass(frozen=True)
class Change:
    """What the observations show, in the unit of their gaps.

    Attributes:
        line, effects, posterior: As in `Posterior`.
        gaps: (outputs, observations) what the line and the effects make of each.
    """

    line: Tensor
    effects: Tensor
    gaps: Tensor
    posterior: Posterior


def fisher_scoring(
    linearised: Callable[[Tensor, Tensor, Tensor], tuple[Tensor, Tensor]],
    design: Tensor,
    overlap: Tensor | None,
    shared: Tensor,
    coupling: float | None,
    is_linear: bool,
) -> Change:
    """Equation (27). `linearised` takes the line, effects and gaps to working gaps and noise.

    The other arguments are those of `Posterior`.
    """
    gaps = design.new_zeros(design.shape[:2])
    effects = torch.zeros_like(gaps) if overlap is None else gaps @ overlap
    line = design.new_zeros(len(design), 1 + design.shape[2])
    for _ in range(constants.MOST_STEPS):
        posterior = Posterior(*linearised(line, effects, gaps), design, overlap, shared, coupling)
        by_groups = posterior.effects if overlap is None else posterior.effects @ overlap.T
        by_line = posterior.line[:, :1] + torch.einsum("okm,om->ok", design, posterior.line[:, 1:])
        length = 0.0 if is_linear else float((by_line + by_groups - gaps).abs().max())
        part = 1 / max(1, length / constants.LONGEST_STEP)
        gaps = gaps.lerp(by_line + by_groups, part)
        line, effects = line.lerp(posterior.line, part), effects.lerp(posterior.effects, part)
        if length < constants.TOLERANCE:
            break
    return Change(line, effects, gaps, posterior)


def infer(forecast: Forecast) -> Change:
    """Each cell that gives a mean outcome is one observation."""
    setting, unit = forecast.setting, forecast.response.unit
    table, used = setting.table, setting.table.used
    overlap = overlaps(setting.source.groups, used)
    design = forecast.places[used, :, 1:].transpose(0, 1) @ setting.start.loadings

    def linearised(line: Tensor, effects: Tensor, gaps: Tensor) -> tuple[Tensor, Tensor]:
        means, rates, noise = (part[used] for part in forecast.at(in_all_cells(forecast, gaps)))
        working = gaps + ((table.outcomes[used] - means) / rates / unit).T
        noise = (noise / unit**2).T.clamp(min=1e-8) * times_counted(overlap)
        return working, noise.where(table.given[used, : len(unit)].T, torch.inf)

    is_linear, coupling = setting.loss.name == "squared", setting.start.coupling
    return fisher_scoring(linearised, design, overlap, forecast.shared_error, coupling, is_linear)


def times_counted(overlap: Tensor | None) -> Tensor | float:
    """How many cells a row of each cell lies in. It is only one row's worth of evidence."""
    return 1.0 if overlap is None else overlap.sum(1)


def mean_gap(forecast: Forecast, gaps: Tensor) -> Tensor:
    """(outputs,) the average over the target of (outputs, used cells) values."""
    table = forecast.setting.table
    return (table.weights[table.used, : len(gaps)].T * gaps).sum(1)


def in_all_cells(forecast: Forecast, gaps: Tensor) -> Tensor:
    """(cells, outputs) the used cells' gaps, and their average in the others."""
    used = forecast.setting.table.used
    everywhere = mean_gap(forecast, gaps).repeat(len(used), 1)
    everywhere[used] = gaps.T
    return everywhere
