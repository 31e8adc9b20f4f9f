"""The hybrid's gradients: SAGE's, for one block of the table at a time."""

import torch
from torch import Tensor

from sagenn.estimators.hybrid.movement import Movement
from sagenn.estimators.moments.predictions import of_bias
from sagenn.estimators.sage.projection import project
from sagenn.estimators.target import Known


class Tilt:
    """SAGE's gradient, and D' S^-1 D, for a table in which only one block has moved."""

    def __init__(self, move: Movement) -> None:
        self._move = move
        groups = move.source.groups
        known = torch.zeros_like(move.target.known.terms)
        known[:, : len(groups.mean)] = move.rows > 0
        # A regression within a group needs a few more rows than it has terms.
        needed = 2 * (known & groups.informative()).sum(1) + 2
        known &= (groups.rows * groups.shares > needed - 1e-6)[:, None]
        nothing = torch.zeros_like(move.target.known.overall)
        self._projection, self._cross = project(
            move.source, Known(move.target.known.shares, known, nothing)
        )

    def of_shares(self) -> tuple[Tensor, float]:
        """The shares move as the table has it."""
        shares = self._move.shares
        return shares @ self._cross[: len(shares)], float(shares @ shares)

    def of_moves(self, moves: Tensor, fade: bool = False) -> tuple[Tensor, float]:
        """Groups keep the source's shares, so its Hessian fits; outcomes follow the covariates.

        With `fade`, the part that rests on how spreads change within groups is divided by
        1 + D' S^-1 D: a linear reweighting gets that part right only near the source.
        """
        move, source = self._move, self._move.source
        groups = source.groups
        terms = torch.zeros_like(groups.term_means)
        terms[:, : moves.shape[1]] = moves
        terms[:, : move.outputs] = moves @ move.outcome_slopes
        whitened = self._whiten_terms((groups.shares[:, None] * terms)[:, :, None])[:, 0]
        gradient, distance = whitened @ self._cross, float(whitened @ whitened)
        if not fade:
            return gradient, distance
        means = source.predictions.group_coordinates.clone()
        means[:, 0] = 1
        excess = of_bias(source.gradients.with_groups[:, 1:], source.theta)
        between = whitened @ self._whiten_terms(
            (excess[..., None] * means[:, None, None]).flatten(2)
        )
        return between + (gradient - between) / (1 + distance), distance

    def _whiten_terms(self, terms: Tensor) -> Tensor:
        no_shares = torch.zeros_like(terms[:, 0])
        return self._projection.whiten(no_shares, terms, no_shares[:0])
