"""`entropy_weights`: the paper's entropy-balancing baseline."""

import math
from typing import Any

import torch
from torch import Tensor

from sagenn.diagnostics.checks import suspect_means
from sagenn.estimators.balancing import UnbalancedError, balance
from sagenn.estimators.block import Block
from sagenn.estimators.moments.groups import GroupMoments, terms
from sagenn.estimators.target import Target
from sagenn.fitting import limits
from sagenn.fitting.passes import describe
from sagenn.rows.arguments import read_rows
from sagenn.rows.columns import Array
from sagenn.summaries.match import match
from sagenn.summaries.public import Summaries, table_of
from sagenn.text import listing

# The arguments of `balance`: features, problem, goal and scale.
_Problems = tuple[Tensor, Tensor, Tensor, Tensor]


def entropy_weights(
    summaries: Summaries,
    y: Any,
    groups: Any = None,
    covariates: Any = None,
    *,
    variances: bool = False,
    penalty: float = 0.0,
) -> Array:
    """Weights for the source rows that reproduce the table, as near to equal as they can be.

    They sum to one. Passed as `sample_weight` to an adapter with `max_features=None`, they make
    its `source_model` the paper's EB predictor.

    Args:
        y: The source's outcomes. Give class labels as a `pd.Categorical` or as indicators.
        variances: Also balance the SDs of a table that reports them.
        penalty: Zero demands exact balance. A positive value always has a solution, which goes
            about 1 / (1 + penalty) of the way; 0.1 is a fair start.

    Raises:
        ValueError: If no weights balance the table exactly and `penalty` is zero.

    >>> table = Summaries.from_rows([0.75, 0.75], ["a", "a"])
    >>> entropy_weights(table, [0.0, 1.0], ["a", "a"]).round(6)
    array([0.25, 0.75])
    """
    table = table_of(summaries)
    if not 0 <= penalty < math.inf:
        raise ValueError(f"penalty is {penalty}; it must be zero (exact balance) or more.")
    (schema, moments, quantiles), block = describe(read_rows(y, groups, covariates), variances)
    target, remarks = match(table, schema, moments, quantiles)
    remarks.doubts += suspect_means(schema, moments, target, quantiles)
    remarks.warn()
    separate = not moments.overlapping and not target.known.overall.any()
    problems = (_by_group if separate else _jointly)(moments, target, block, variances)
    try:
        return balance(*problems, penalty).numpy()
    except UnbalancedError as error:
        failed = [g for g, bad in zip(schema.groups, error.problems.tolist(), strict=False) if bad]
        where = f" in the group(s) {listing(failed)}" if separate and failed else ""
        problem = "Balancing did not converge" if penalty else "Exact balance is impossible"
        raise ValueError(
            f"{problem}: no weights on the source rows give the table's means{where}. That is "
            "usual where groups have few target rows. For a penalised, approximate balance pass "
            f"penalty={max(10 * penalty, 0.1):g}."
        ) from None


def _wanted(moments: GroupMoments, target: Target, squares: bool) -> tuple[Tensor, ...]:
    """(K, 1+M) which of each group's terms are known, which vary, their target sums and sizes."""
    known = torch.cat([target.known.shares[:, None], target.known.terms], dim=1)
    spread = moments.covariance.diagonal().sqrt()
    ones = torch.ones_like(moments.shares)[:, None]
    goal = target.shares[:, None] * torch.cat([ones, target.terms + moments.term_means], dim=1)
    varies = torch.cat([known[:, :1], moments.informative()], dim=1)
    return known, varies, goal * known, terms(spread, squares).expand_as(goal)


def _by_group(moments: GroupMoments, target: Target, block: Block, squares: bool) -> _Problems:
    known, varies, goal, scale = _wanted(moments, target, squares)
    features = terms(block.values() - moments.centres[block.members], squares)
    features *= (known & varies)[block.members]
    features[:, 0] = 1
    count = len(moments.mean)
    goal[:, 1 + count :] *= varies[:, 1 + count :]
    # Groups of unknown size share what is left, as one more problem with nothing else to match.
    unknown = ~target.known.shares
    rest = torch.zeros_like(goal[:1])
    rest[0, 0] = (1 - target.shares.sum()).clamp(min=0) * unknown.any()
    problem = torch.where(unknown[block.members], len(goal), block.members)
    return features, problem, torch.cat([goal, rest]), torch.cat([scale, scale[:1]])


def _jointly(moments: GroupMoments, target: Target, block: Block, squares: bool) -> _Problems:
    known, varies, goal, scale = _wanted(moments, target, squares)
    limits.check_rows(len(block), int(known.sum()))
    members, values = block.members, block.values()
    if members.ndim == 1:
        members = torch.nn.functional.one_hot(members, len(known))
    count, overall = len(moments.mean), target.known.overall
    known[:, 1 + count :] &= varies[:, 1 + count :]
    columns = [values.new_ones(len(values), 1), (values - moments.mean)[:, overall]]
    for group, centre in enumerate(moments.centres):
        own = terms(values - centre, squares) * varies[group] * members[:, group, None]
        columns.append(own[:, known[group]])
    one, spread = values.new_ones(1), scale[0, 1 : 1 + count]
    return (
        torch.cat(columns, dim=1),
        torch.zeros(len(values), dtype=torch.long),
        torch.cat([one, target.overall[overall], goal[known]])[None],
        torch.cat([one, spread[overall], scale[known]])[None],
    )
