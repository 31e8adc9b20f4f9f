"""The cells of a table that report the outcome, as noisy observations of a gap."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from sagenn.estimators.hybrid.forecast import SourceForecast
from sagenn.estimators.hybrid.posterior import Posterior
from sagenn.estimators.hybrid.row_forecast import RowForecast

# Overlapping cells share their noise, but less exactly than their shared rows suggest.
_OVERLAP = 0.8
_MOST_STEPS, _LONGEST_STEP, _TOLERANCE = 20, 1.5, 1e-3


class Cells:
    """Sets the cells' mean outcomes against their forecast, and infers what else changed.

    Attributes:
        members: The share of each cell that lies in each other; None if they are disjoint.
        weights: (outputs, cells) averages the cells over the target.
        gaps, noise, fitted: (outputs, cells) gaps, variances and fitted gaps, in `response.unit`.
        mean, effects: The level with the slopes, and the groups' effects, that give `fitted`.
        shared: (outputs,) the variance of an error that all cells share.
    """

    def __init__(self, forecast: SourceForecast | RowForecast) -> None:
        moves, unit, self.shared = forecast.moves, forecast.response.unit, forecast.shared
        loss, coupling = moves.loss, moves.start.coupling
        self._used = used = moves.used
        self.members, self.weights = moves.members(used), moves.weights[used, : len(unit)].T
        seen = moves.seen[used, : len(unit)].T
        design = forecast.coordinates[used, :, 1:].transpose(0, 1) @ moves.start.loadings
        design = pad(design, (1, 0), value=1)

        self.fitted, self.effects = torch.zeros_like(self.weights), torch.zeros_like(self.weights)
        self.mean = torch.zeros_like(design[:, 0])
        for _ in range(_MOST_STEPS):  # Fisher scoring; the squared loss needs one step.
            means, rates, sampling, error = (part[used] for part in forecast.at(self.everywhere))
            self.gaps = self.fitted + ((moves.outcomes[used] - means) / rates / unit).T
            self.noise = ((sampling + error) / unit**2).T.clamp(min=1e-8).where(seen, 1)
            columns = seen[..., None] * torch.cat([self.gaps[..., None], design], dim=2)
            noise = self._with_overlaps(seen * (sampling.sqrt() / unit).T)
            self.posterior = Posterior(columns, noise, self.members, self.shared, coupling)

            effects = self.posterior.effects
            move = effects if self.members is None else effects @ self.members.T
            move = move + (design @ self.posterior.mean[..., None])[..., 0] - self.fitted
            length = 0.0 if loss.name == "squared" else float(move.abs().max())
            part = 1 / max(1, length / _LONGEST_STEP)
            self.fitted += part * move
            self.mean = self.mean.lerp(self.posterior.mean, part)
            self.effects = self.effects.lerp(effects, part)
            if length < _TOLERANCE:
                break

    @property
    def everywhere(self) -> Tensor:
        """(all cells, outputs) the fitted gaps, and their average where there is no outcome."""
        gaps = (self.weights * self.fitted).sum(1).repeat(len(self._used), 1)
        gaps[self._used] = self.fitted.T
        return gaps

    def _with_overlaps(self, errors: Tensor) -> Tensor:
        if self.members is None:
            return self.noise
        correlation = _OVERLAP * (self.members * self.members.T).sqrt()
        noise = correlation * errors[:, :, None] * errors[:, None]
        return noise.diagonal_scatter(self.noise, dim1=1, dim2=2)
