"""From the arguments of `adapt` to the target's rows in the source's coordinates."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from sagenn.estimators.block import Block
from sagenn.estimators.moments.groups import GroupMoments
from sagenn.estimators.ranks import Ranks
from sagenn.estimators.target_rows import TargetRows
from sagenn.fitting.cache import BlockCache
from sagenn.fitting.missing import CovariateFill
from sagenn.frames import as_pandas
from sagenn.remarks import Remarks
from sagenn.rows.align import aligned_covariates, among, stem
from sagenn.rows.arguments import other_indexes, require_one_length
from sagenn.rows.columns import Array
from sagenn.rows.groups import Membership, read_groups
from sagenn.rows.schema import Schema
from sagenn.summaries.names import pair_names
from sagenn.text import counted, first_hint, listing


@dataclass(frozen=True)
class NewRows:
    """Rows of the target as the user gave them. Their `features` come in batches, read once."""

    features: Iterable[Tensor]
    groups: Any
    covariates: Any


def check_given(name: str, first: Any, groups: Any, covariates: Any, remarks: Remarks) -> bool:
    """Whether there are rows of the target. `first` is the argument `name`, which they need."""
    if first is None and (groups is not None or covariates is not None):
        raise ValueError(f"The target's groups and covariates need its {name} too. Pass {name}=.")
    remarks.doubts += other_indexes({name: first, "groups": groups, "covariates": covariates})
    return first is not None


def read_new_rows(
    new: NewRows,
    schema: Schema,
    moments: GroupMoments,
    reported: list[bool],
    cache: BlockCache,
    remarks: Remarks,
) -> TargetRows:
    """Check the rows and put them in `cache`. Only the `reported` covariates are read."""
    centre = moments.mean[len(schema.outcomes) :]
    members, has_groups = _members(new.groups, schema, moments, remarks)
    covariates, usable = _covariates(as_pandas(new.covariates), schema, reported, remarks)
    has_covariates = torch.tensor(usable, dtype=torch.bool).to(centre.device)
    given = {"groups": members, "covariates": covariates}
    lengths = {name: len(part) for name, part in given.items() if part is not None}

    count = 0
    for features in new.features:
        rows, count = slice(count, count + len(features)), count + len(features)
        if count > min(lengths.values(), default=count):
            continue  # Refused below, once the rows are counted.
        values = centre.new_zeros(len(features), len(centre))
        if covariates is not None:
            values = (torch.from_numpy(covariates[rows]).to(centre) - centre) * has_covariates
        groups = (
            torch.full((len(features),), -1) if members is None else torch.tensor(members[rows])
        )
        cache.append(Block(features, values[:, :0], values, groups, None))
    require_one_length({"the model's output": count} | lengths)
    if count == 0:
        raise ValueError("The target's rows are empty. Give some, or leave them out.")
    if covariates is not None and np.isnan(covariates).any():
        overlapping = members is not None and members.ndim == 2
        fill = CovariateFill(cache, moments.centres[:, -len(centre) :], overlapping, Ranks(False))
        has_covariates &= fill.missing_shares < 1
        cache = cache.converted(replace(block, covariates=fill.of(block)) for block in cache)
    return TargetRows(
        cache,
        torch.zeros_like(moments.shares),
        torch.zeros_like(centre),
        torch.from_numpy(has_groups).to(centre.device),
        has_covariates,
    )


def _covariates(
    covariates: Any, schema: Schema, reported: list[bool], remarks: Remarks
) -> tuple[Array | None, list[bool]]:
    """The rows' covariates, and which of the source's they are."""
    names = schema.covariates
    given = [False] * len(names) if covariates is None else among(covariates, names)
    usable = [a and b for a, b in zip(given, reported, strict=True)]
    lacking = [n for n, a, b in zip(names, given, reported, strict=True) if b and not a]
    if lacking:
        hint = first_hint(lacking, [] if covariates is None else [*map(str, covariates)])
        remarks.notes.append(
            f"The target's rows come without the covariates {listing(lacking)}, so they could not "
            f"be checked against the table's means of those.{hint}"
        )
    return aligned_covariates(covariates, names, usable) if any(usable) else None, usable


class Aligned(NamedTuple):
    """New rows' groups among the source's.

    Attributes:
        members: As in a `Block`, with -1 for a label that the source lacks.
        known: The source's groups for which each row's membership is known.
        foreign, absent: The rows' labels that the source lacks, and the reverse for columns.
    """

    members: Array
    known: Array
    foreign: list[str]
    absent: list[str]
    hint: str


def aligned_groups(given: Membership, labels: tuple[str, ...], count: int) -> Aligned:
    """For `count` groups: those with `labels`, and perhaps one more for rows in none of them."""
    pairs = pair_names(labels, given.labels)
    ours, theirs, known = list(pairs), list(pairs.values()), np.ones(count, dtype=bool)
    foreign = [given.labels[j] for j in np.setdiff1d(np.arange(len(given.labels)), theirs)]
    absent = [label for i, label in enumerate(labels) if i not in pairs]
    hint = first_hint(foreign, absent)
    if given.from_columns:
        members = np.zeros((len(given), count), dtype=bool)
        members[:, ours] = given.members[:, theirs]
        # Where each row has one of a grouping's other labels, none has the absent one.
        groupings = np.array([stem(label) if "=" in label else "" for label in given.labels])
        whole = {
            name
            for name in {stem(label) for label in absent if "=" in label}
            if given.members[:, groupings == name].any(1).all()
        }
        absent = [label for label in absent if stem(label) not in whole]
        known = np.array(
            [label not in absent for label in labels] + [False] * (count - len(labels))
        )
        if count > len(labels) and not absent:
            members[:, -1], known[-1] = ~members.any(1), True
        return Aligned(members, known, foreign, absent, hint)
    numbers = np.full(len(given.labels), -1 if count == len(labels) else count - 1)
    numbers[theirs] = ours
    return Aligned(numbers[given.members], known, foreign * (count == len(labels)), [], hint)


def _members(
    groups: Any, schema: Schema, moments: GroupMoments, remarks: Remarks
) -> tuple[Array | None, Array]:
    """The rows' groups as in a `Block`, and the source's groups that they are known for."""
    count = len(moments.shares)
    if groups is None or count == 1:
        return None, np.zeros(count, dtype=bool)
    given = read_groups(groups)
    members, known, foreign, absent, hint = aligned_groups(given, schema.groups, count)
    if len(foreign) == len(given.labels):
        raise ValueError(
            f"None of the rows' groups ({listing(given.labels)}) is among the source's "
            f"({listing(schema.groups)}).{hint} Give the same labels, or leave groups out."
        )
    if absent:
        remarks.notes.append(
            f"The target's rows come without the group(s) {listing(absent)}, so the mean "
            f"predictions in those are estimated.{hint}"
        )
    if not given.from_columns and (lost := int((members < 0).sum())):
        remarks.notes.append(
            f"The source lacks the group(s) {listing(foreign)}, so {counted(lost, 'row')} of the "
            f"target count in the overall means only. They move with the rest.{hint}"
        )
    return members, known
