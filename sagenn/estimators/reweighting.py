"""Checking the target's rows against its table, and weighting them until they agree with it."""

from dataclasses import dataclass, replace
from statistics import NormalDist

import torch
from torch import Tensor
from torch.nn.functional import pad

from sagenn.estimators.hybrid import constants
from sagenn.estimators.linalg import whitening
from sagenn.estimators.moments.groups import GroupMoments
from sagenn.estimators.target import Target
from sagenn.estimators.target_rows import TargetRows

_MOST_SWEEPS, _TOLERANCE = 50, 1e-4
_ROUNDING = 1e-7


@dataclass(frozen=True)
class Agreement:
    """The groups' shares and then the covariates' means, in the table and in the rows.

    Attributes:
        compared: Which of them both sides have.
        differences: The table's less the rows', in SDs of one row.
        contradicted: Where that is beyond chance.
    """

    in_table: Tensor
    in_rows: Tensor
    compared: Tensor
    differences: Tensor
    contradicted: Tensor


def compare(rows: TargetRows, groups: GroupMoments, target: Target) -> Agreement:
    """Equation (30) of docs/hybrid.md: test each share and each covariate's overall mean."""
    count, first = len(groups.shares), len(groups.mean) - len(rows.by_covariate)
    means, known = target.overall_means(groups)
    in_table = torch.cat([target.shares, means[first:]])
    own_means = groups.mean[first:] + rows.covariate_means[-1]
    in_rows = torch.cat([_shares(rows, groups), own_means])
    shares_known = target.known.shares & rows.has_groups
    compared = torch.cat([shares_known, known[first:] & rows.has_covariates])

    variances = _covariance(rows).diagonal().maximum(groups.covariance.diagonal()[first:])
    # A covariate that varies on neither side has no SD to judge by, and no weights can move it.
    compared[count:] &= variances.sqrt() > _ROUNDING * own_means.abs()
    differences = in_table - in_rows
    differences[count:] /= variances.sqrt().where(compared[count:], 1)
    # On the arcsine scale a share has the SD one, however rare it is.
    is_share = torch.ones_like(compared)
    is_share[count:] = ((groups.low == 0) & (groups.high == 1))[first:]
    table_angle, rows_angle = (2 * part.clamp(0, 1).sqrt().asin() for part in (in_table, in_rows))
    differences = (table_angle - rows_angle).where(is_share, differences) * compared

    critical = -NormalDist().inv_cdf(
        constants.CONTRADICTION_CHANCE / 2 / max(int(compared.sum()), 1)
    )
    noise = (1 / target.rows + 1 / float(rows.counts[-1])) ** 0.5
    contradicted = differences.abs() > max(critical * noise, constants.LEAST_DIFFERENCE)
    return Agreement(in_table, in_rows, compared, differences, contradicted)


def reweighted(
    rows: TargetRows, groups: GroupMoments, target: Target, agreement: Agreement
) -> TargetRows:
    """Equation (31): rows that agree with the table as far as weights can make them."""
    if not agreement.contradicted.any():
        return rows
    count, shares_only = len(groups.shares), agreement.compared.clone()
    shares_only[count:] = False
    # Rows that were chosen by group are still fair inside each, unless the groups overlap.
    left, first = agreement, 0
    if not groups.overlapping:
        rows = _raked(rows, groups, target, replace(agreement, compared=shares_only))
        left, first = compare(rows, groups, target), count
    bias = float(pad((left.differences * left.contradicted)[first:].abs(), (0, 1)).max())
    return replace(_raked(rows, groups, target, agreement), bias=bias) if bias else rows


def _raked(
    rows: TargetRows, groups: GroupMoments, target: Target, agreement: Agreement
) -> TargetRows:
    """Scale the groups to their shares, tilt the covariates to their means, and repeat."""
    count, first = len(groups.shares), len(groups.mean) - len(rows.by_covariate)
    sizes = [count, len(rows.by_covariate)]
    shares, means = agreement.in_table.split(sizes)
    own_shares, _ = agreement.in_rows.split(sizes)
    has_share, has_mean = agreement.compared.split(sizes)
    # One more row on both sides keeps a group that a small table happens to lack.
    wanted = own_shares * (target.rows * shares + 1) / (target.rows * own_shares + 1)
    has_share = has_share & (own_shares > 0)
    wanted *= own_shares[has_share].sum() / wanted[has_share].sum() if has_share.any() else 1
    memberships = max(float(own_shares.sum()), 1)
    penalty = constants.RAKING_PENALTY * groups.covariance[first:, first:]
    wanted_means = means - groups.mean[first:]

    for _ in range(_MOST_SWEEPS):
        ratios = wanted / _shares(rows, groups)
        to_shares = ratios.where(has_share, 1).log() / memberships
        rows = replace(rows, by_group=rows.by_group + to_shares)

        # A Newton step, of at most one SD of the log weights.
        root = whitening(_covariance(rows) + penalty, keep=has_mean)
        missed = wanted_means - rows.covariate_means[-1] - penalty @ rows.by_covariate
        step = missed @ root
        rows = replace(
            rows, by_covariate=rows.by_covariate + root @ step / step.norm().clamp(min=1)
        )
        if step.norm() + to_shares.abs().max() < _TOLERANCE:
            break
    return rows


def _shares(rows: TargetRows, groups: GroupMoments) -> Tensor:
    """Out of the same rows as the table's."""
    of_all = rows.all_count or groups.overlapping or not rows.has_groups.all()
    return rows.weights[:-1] / (rows.weights[-1] if of_all else rows.weights[:-1].sum())


def _covariance(rows: TargetRows) -> Tensor:
    total = rows.by_covariate.new_zeros(2 * rows.by_covariate.shape)
    for block in rows:
        centred = block.covariates - rows.covariate_means[-1]
        total += block.weighted(centred).T @ centred
    return total / rows.weights[-1]
