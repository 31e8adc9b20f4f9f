"""The cells of the source and of the table. A cell is a group or, last of all, everyone."""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import pad

from sagenn.estimators.moments.groups import GroupMoments
from sagenn.estimators.moments.third_pass import group_predictions
from sagenn.estimators.refit.losses import Link
from sagenn.estimators.source import Source
from sagenn.estimators.target import Target


@dataclass(frozen=True)
class SourceCells:
    """Equation (8).

    Attributes:
        shares: (cells,)
        outcomes: (cells, outputs) the mean outcomes.
        smoothed, predictions: Those and the refit's mean predictions, kept by half an event from
            the ends of the link's range.
        rates, rate: The link's variance at `smoothed`, and (outputs,) its average over the groups.
        coordinates: (cells, q) the mean coordinates, less those of everyone.
        places: (cells, outputs, q) the same, measured from where the link is steepest.
    """

    shares: Tensor
    outcomes: Tensor
    smoothed: Tensor
    predictions: Tensor
    rates: Tensor
    rate: Tensor
    coordinates: Tensor
    places: Tensor


@dataclass(frozen=True)
class TableCells:
    """What the table says, for V variables.

    Attributes:
        counts: (cells,) its rows; zero where unknown.
        worth: (cells,) how many of the source's rows their outcomes are worth.
        shares: (groups,) its shares, or the source's where it has none.
        means, given: (cells, V) its means, and which it gives.
        outcomes, used: (cells, outputs) the outcomes' means, and (cells,) the cells with any.
        weights, rows: (cells, V) what averages a variable over the target; (V,) the rows behind it.
        overall: (V,) its overall means, and which of them it gives or implies.
    """

    counts: Tensor
    worth: Tensor
    shares: Tensor
    means: Tensor
    given: Tensor
    outcomes: Tensor
    used: Tensor
    weights: Tensor
    rows: Tensor
    overall: tuple[Tensor, Tensor]


def source_cells(source: Source, link: Link) -> SourceCells:
    """For a source with a built-in loss."""
    groups, outputs = source.groups, len(source.theta)
    shares, mean = pad(groups.shares, (0, 1), value=1), groups.mean[:outputs]
    outcomes = mean + with_whole(groups.offsets[:, :outputs])
    predictions = torch.cat([group_predictions(groups, source.gradients, source.theta), mean[None]])

    inside = link.clamp(mean, 0.5 / groups.rows)
    rows, added = groups.rows * shares[:, None], 0.5 / link.variance(inside)
    smoothed, predictions = (
        (rows * means + added * inside) / (rows + added) for means in (outcomes, predictions)
    )
    rates = link.variance(smoothed)
    rate = groups.shares @ rates[:-1] / groups.shares.sum()
    coordinates = with_whole(source.predictions.group_coordinates)
    places = coordinates[:, None].repeat(1, outputs, 1)
    places[:-1] -= steepest(groups.shares, rates[:-1] / rate, coordinates[:-1])
    return SourceCells(shares, outcomes, smoothed, predictions, rates, rate, coordinates, places)


def steepest(shares: Tensor, steepness: Tensor, coordinates: Tensor) -> Tensor:
    """(outputs, q) how far weighting the groups by the link's slope moves their mean."""
    return (shares[:, None] * (steepness - 1)).T @ coordinates / shares.sum()


def table_cells(groups: GroupMoments, target: Target, link: Link, outputs: int) -> TableCells:
    """An overall mean that the table gives stands in for the average of its groups' means."""
    counts = target.rows * pad(target.shares, (0, 1), value=1)
    means, given = target.cell_means(groups)
    shares, unknown = target.shares.clone(), ~target.known.shares
    shares[unknown] = groups.shares[unknown]
    if not groups.overlapping:  # Groups of unknown size share what the others leave.
        shares[unknown] *= (1 - target.shares.sum()).clamp(min=0) / groups.shares[unknown].sum()
    weights = counts[:, None] * given
    weights[:-1] *= ~target.known.overall
    return TableCells(
        counts=counts,
        worth=counts if target.noise is None else counts / target.noise,
        shares=shares,
        means=means,
        given=given,
        outcomes=link.clamp(means[:, :outputs], 0),
        used=given[:, :outputs].any(1),
        weights=weights / weights.sum(0).clamp(min=1e-300),
        rows=weights.sum(0).clamp(max=target.rows),
        overall=target.overall_means(groups),
    )


def overlaps(groups: GroupMoments, chosen: Tensor) -> Tensor | None:
    """M: the share of each `chosen` cell that lies in each other one. None if they are disjoint."""
    shares = pad(groups.shares, (0, 1), value=1)[chosen]
    if len(shares) == 1 or not (groups.overlapping or chosen[-1]):
        return None
    together = shares.diag()
    if groups.overlapping:
        together = pad(groups.products[:, :, 0, 0], (0, 1, 0, 1))[chosen][:, chosen]
    if chosen[-1]:
        together[-1] = together[:, -1] = shares
    return together / shares[:, None]


def with_whole(by_group: Tensor) -> Tensor:
    """Add a row of zeros for everyone."""
    return pad(by_group, (0, 0, 0, 1))
