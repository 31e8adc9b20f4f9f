"""A table read as moves from the source: what `offset` and `hybrid` both start from."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from sagenn.estimators.hybrid.evidence import judge
from sagenn.estimators.hybrid.regression import Regression
from sagenn.estimators.hybrid.start import Start
from sagenn.estimators.linalg import symmetric_inverse
from sagenn.estimators.refit.losses import Loss
from sagenn.estimators.source import Source
from sagenn.estimators.target import Target

# A population has moved if the same one would differ as much this seldom, and by this many SDs.
_CHANCE, _LEAST_MOVE = 0.001, 0.1


class Moves:
    """How the shares, the covariates and the outcomes moved, in each cell (see `Regression`).

    Args:
        indexed: (groups,) for a head with intercepts, the groups that may get one.

    Attributes:
        target_shares: (groups,) the table's, or where it has none the source's.
        counts, seen: (cells,) the target's rows, and (cells, V) the means that the table gives.
        table, outcomes: (cells, V) the target's means, and (cells, outputs) those of the outcomes.
        overall: (V,) the target's overall means, and (V,) which of them are known.
        used: (cells,) those that give a mean outcome.
        weights, rows: (cells, V) averages a variable over the target; (V,) the rows behind that.
        shares: (cells, rank) the whitened move in the groups' shares.
        labels: The chance of a label shift, in which the classes move and the rest only follows.
        common, inputs: The covariates' own whitened move, overall and in each cell.
        sure_shares, sure_common: The overall moves, less what is noise or follows the classes.
        moved: Whether the shares and the covariates show that the population is another.
        coordinates: (cells, outputs, q) the cells' `Regression.places`, moved to the target.
    """

    def __init__(
        self, source: Source, target: Target, loss: Loss, indexed: Tensor | None = None
    ) -> None:
        assert loss.link is not None
        self.source, self.loss, self.link = source, loss, loss.link
        groups, known, count = source.groups, target.known, len(source.groups.mean)
        self.indexed, self.target_shares = indexed, target.shares.where(known.shares, groups.shares)
        if not (groups.overlapping or known.shares.all()):
            left = (1 - target.shares.sum()) / groups.shares[~known.shares].sum()
            self.target_shares[~known.shares] *= left
        self.counts = target.rows * pad(target.shares, (0, 1), value=1)
        self.table, self.seen = target.cell_means(groups)
        self.overall = target.overall_means(groups)
        self.used = self.seen[:, : len(source.theta)].any(1)
        reported = self.seen.any(0)
        self.start = source.memory.recall("start", None, lambda: Start(source, loss))
        self.fit = fit = source.memory.recall(
            "regression",
            (*known.shares.tolist(), *reported.tolist()),
            lambda: Regression(source, self.link, known.shares, reported),
        )

        shares = fit.whiten_shares((target.shares - groups.shares)[:, None])[:, 0]
        self.shares = torch.cat([self._inside_groups(shares), shares[None]])
        moves = torch.cat([target.terms[:, :count], target.overall[None]])
        self.outcomes = self.link.clamp(fit.outcomes + moves[:, : len(source.theta)], 0)
        moves -= self.shares @ fit.on_shares
        weights = self.counts[:, None] * self.seen
        weights[:-1] *= ~known.overall
        self.rows = weights.sum(0).clamp(max=target.rows)
        self.weights = weights / weights.sum(0).clamp(min=1e-300)
        average = (self.weights * moves).sum(0)

        rows = float(self.rows.where(reported, target.rows).min())
        self.labels = self._chance_of_label_shift(average, rows) if loss.classifies else 0.0
        self.common = (1 - self.labels) * average @ fit.root
        self.inputs = (1 - self.labels) * moves.where(self.seen, average) @ fit.root
        following = fit.on_shares @ fit.outcome_root @ (average @ fit.outcome_root)
        self.sure_shares = self._sure(shares - self.labels * following, target.rows)
        self.sure_common = self._sure(self.common, rows)
        self.moved = self._beyond_chance(torch.cat([shares, average @ fit.root]), rows)
        self.coordinates = fit.places + fit.coordinates.at(self.shares, self.inputs)[:, None]

    def members(self, cells: Tensor) -> Tensor | None:
        """The share of each of these cells that lies in each other; None if they are disjoint."""
        groups, shares = self.source.groups, self.fit.shares[cells]
        if len(shares) == 1 or not (groups.overlapping or cells[-1]):
            return None
        together = shares.diag()
        if groups.overlapping:
            together = pad(groups.products[:, :, 0, 0], (0, 1, 0, 1))[cells][:, cells]
        if cells[-1]:
            together[-1] = together[:, -1] = shares
        return together / shares[:, None]

    def _sure(self, move: Tensor, rows: float) -> Tensor:
        return move * judge(move.square().sum(), len(move), self.source.groups.rows, rows).step

    def _beyond_chance(self, move: Tensor, rows: float) -> bool:
        """A chi-squared test of a whitened move."""
        if len(move) == 0:
            return False
        squares, noise = move.square().sum().cpu(), 1 / self.source.groups.rows + 1 / rows
        chance = torch.special.gammaincc(squares.new_tensor(len(move) / 2), squares / noise / 2)
        return bool(chance < _CHANCE and squares - len(move) * noise > _LEAST_MOVE**2)

    def _chance_of_label_shift(self, average: Tensor, rows: float) -> float:
        """Did the covariates move first and the classes with them, or the classes alone?"""
        roots = self.fit.root, self.fit.outcome_root, self.fit.joint_root
        x, y, both = ((average @ root).square().sum() for root in roots)
        x_rank, y_rank, rank = (root.shape[1] for root in roots)
        if x_rank == 0 or y_rank == 0:
            return float(y_rank > 0)
        sizes = self.source.groups.rows, rows
        first = judge(x, x_rank, *sizes).evidence + judge(both - x, rank - x_rank, *sizes).evidence
        alone = judge(y, y_rank, *sizes).evidence + judge(both - y, rank - y_rank, *sizes).of_noise
        return float(torch.sigmoid(alone - first))

    def _inside_groups(self, shares: Tensor) -> Tensor:
        """Inside a group the other shares move as they do overall, net of its own grouping's."""
        groups = self.source.groups
        if not groups.overlapping:
            return shares.new_zeros(len(groups.shares), len(shares))
        together = groups.products[:, :, 0, 0]
        indicators = self.fit.whiten_shares(together - torch.outer(groups.shares, groups.shares))
        siblings = (together == 0).fill_diagonal_(True)
        groupings, of_group = siblings.unique(dim=0, return_inverse=True)
        spans = (indicators[:, inside] for inside in groupings)
        own = [span @ (symmetric_inverse(span.T @ span) @ (shares @ span)) for span in spans]
        return shares - torch.stack(own)[of_group]
