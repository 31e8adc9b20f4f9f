"""How the groups' shares and the covariates moved from the source to the table."""

from dataclasses import dataclass

import torch
from torch import Tensor

from sagenn.estimators.hybrid import constants
from sagenn.estimators.hybrid.cells import SourceCells, TableCells
from sagenn.estimators.hybrid.evidence import judge
from sagenn.estimators.hybrid.regression import Regression
from sagenn.estimators.linalg import symmetric_inverse
from sagenn.estimators.moments.groups import GroupMoments
from sagenn.estimators.target import Target


@dataclass(frozen=True)
class Moves:
    """Equations (12) to (16). All moves are whitened.

    Attributes:
        shares, covariates: (cells, rank) the moves in each cell.
        common: The covariates' move over the whole target.
        label_shift: The chance that the classes moved, and the rest only followed them.
        believed_shares, believed_common: The overall moves, less what is noise or only follows.
        population_moved: Whether the shares and the covariates show that it is another.
        places: (cells, outputs, q) those of `SourceCells`, moved to the target.
    """

    shares: Tensor
    covariates: Tensor
    common: Tensor
    label_shift: float
    believed_shares: Tensor
    believed_common: Tensor
    population_moved: bool
    places: Tensor


def find_moves(
    groups: GroupMoments,
    target: Target,
    cells: SourceCells,
    table: TableCells,
    fit: Regression,
    classifies: bool,
) -> Moves:
    """A cell for which the table lacks a mean takes the move of the whole target."""
    overall_shares = fit.whiten_shares((target.shares - groups.shares)[:, None])[:, 0]
    shares = torch.cat([inside_groups(groups, fit, overall_shares), overall_shares[None]])
    differences = torch.cat([target.terms[:, : len(groups.mean)], target.overall[None]])
    differences -= shares @ fit.on_shares
    average = (table.weights * differences).sum(0)
    rows = float(table.rows.where(table.given.any(0), target.rows).min())

    labels = chance_of_label_shift(fit, average, groups.rows, rows) if classifies else 0.0
    common = (1 - labels) * average @ fit.root
    covariates = (1 - labels) * differences.where(table.given, average) @ fit.root
    following = fit.on_shares @ fit.outcome_root @ (average @ fit.outcome_root)
    return Moves(
        shares,
        covariates,
        common,
        labels,
        believed(overall_shares - labels * following, groups.rows, target.rows),
        believed(common, groups.rows, rows),
        beyond_chance(torch.cat([overall_shares, average @ fit.root]), groups.rows, rows),
        cells.places + fit.coordinates.at(shares, covariates)[:, None],
    )


def inside_groups(groups: GroupMoments, fit: Regression, shares: Tensor) -> Tensor:
    """Equation (12): in a group, other shares move as they do overall, net of its grouping's."""
    if not groups.overlapping:
        return shares.new_zeros(len(groups.shares), len(shares))
    together = groups.products[:, :, 0, 0]
    indicators = fit.whiten_shares(together - torch.outer(groups.shares, groups.shares))
    siblings = (together == 0).fill_diagonal_(True)
    groupings, of_group = siblings.unique(dim=0, return_inverse=True)
    spans = (indicators[:, inside] for inside in groupings)
    own = [span @ (symmetric_inverse(span.T @ span) @ (shares @ span)) for span in spans]
    return shares - torch.stack(own)[of_group]


def chance_of_label_shift(fit: Regression, move: Tensor, source_rows: float, rows: float) -> float:
    """Equation (14): did the covariates move and the classes with them, or the classes alone?"""
    roots = fit.root, fit.outcome_root, fit.joint_root
    x, y, both = ((move @ root).square().sum() for root in roots)
    x_rank, y_rank, rank = (root.shape[1] for root in roots)
    if x_rank == 0 or y_rank == 0:
        return float(y_rank > 0)
    sizes = source_rows, rows
    first = judge(x, x_rank, *sizes).evidence + judge(both - x, rank - x_rank, *sizes).evidence
    alone = judge(y, y_rank, *sizes).evidence + judge(both - y, rank - y_rank, *sizes).of_noise
    return float(torch.sigmoid(alone - first))


def believed(move: Tensor, source_rows: float, rows: float) -> Tensor:
    """A move, less the table's noise."""
    return move * judge(move.square().sum(), len(move), source_rows, rows).believed


def beyond_chance(move: Tensor, source_rows: float, rows: float) -> bool:
    """Equation (16): a chi-squared test."""
    if len(move) == 0:
        return False
    squares, noise = move.square().sum().cpu(), 1 / source_rows + 1 / rows
    chance = torch.special.gammaincc(squares.new_tensor(len(move) / 2), squares / noise / 2)
    is_large = squares - len(move) * noise > constants.LEAST_MOVE**2
    return bool(chance < constants.MOVED_CHANCE and is_large)
