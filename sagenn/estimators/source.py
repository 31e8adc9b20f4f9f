"""Everything that is kept of the source: aggregates whose size does not depend on its rows."""

from dataclasses import dataclass, field
from functools import cached_property

import torch
from torch import Tensor

from sagenn.estimators.basis import Basis
from sagenn.estimators.linalg import apply_blocks, symmetric_inverse
from sagenn.estimators.moments import GradientMoments, GroupMoments
from sagenn.estimators.predictions import PredictionMoments, group_predictions
from sagenn.estimators.projection import Known, Projection

_PROJECTIONS_KEPT = 4


@dataclass(frozen=True)
class Source:
    """The refitted head and the source's moments around it.

    Attributes:
        theta: (outputs, q) the paper's theta_init, in the coordinates of `basis`.
        hessian: The paper's H_s, in blocks (see `apply_blocks`).
        ridge: The penalty that the refit needed, or zero.
    """

    basis: Basis
    theta: Tensor
    hessian: Tensor
    ridge: float
    groups: GroupMoments
    gradients: GradientMoments
    predictions: PredictionMoments
    _projections: dict[tuple[bool, ...], tuple[Projection, Tensor]] = field(
        default_factory=dict, init=False, repr=False
    )

    @cached_property
    def inverse_hessian(self) -> Tensor:
        """H^-1, in the same blocks."""
        return symmetric_inverse(self.hessian)

    def newton_step(self, gradient: Tensor) -> Tensor:
        """-H^-1 gradient, in the shape of `theta`."""
        return -apply_blocks(self.inverse_hessian, gradient.reshape(self.theta.shape))

    def group_predictions(self) -> Tensor:
        """(K, outputs) each group's mean prediction, for a built-in loss and a head with a bias."""
        return group_predictions(self.groups, self.gradients, self.theta)

    def projection(self, known: Known) -> tuple[Projection, Tensor]:
        """The projection on the known coordinates, and S^-1/2 C. Recent ones are remembered."""
        key, recent = known.key(), self._projections
        found = recent.pop(key, None)
        if found is None:
            like = next((projection for projection, _ in reversed(recent.values())), None)
            projection = Projection(self.groups, known, like)
            cross = self.gradients.with_groups
            whitened = projection.whiten(cross[:, 0], cross[:, 1:], self.gradients.with_variables)
            found = projection, whitened
        recent[key] = found
        if len(recent) > _PROJECTIONS_KEPT:
            del recent[next(iter(recent))]
        return found

    def prepare(self) -> None:
        """Factorise ahead for a complete table, so that the first target is as quick as any."""
        groups = self.groups
        _ = self.inverse_hessian
        if not groups.overlapping:
            everything = torch.ones_like(groups.term_means, dtype=torch.bool)
            nothing = torch.zeros_like(groups.mean, dtype=torch.bool)
            self.projection(Known(everything[:, 0], everything, nothing))
