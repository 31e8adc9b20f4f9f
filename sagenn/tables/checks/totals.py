"""Groups that are sums of others, and groups that overlap."""

import math
import re
from collections import defaultdict
from dataclasses import replace
from itertools import accumulate

from sagenn.tables.cells import Number
from sagenn.tables.checks.sizes import Sizes
from sagenn.tables.checks.values import Values
from sagenn.tables.series import Group
from sagenn.text import listing

_SOUNDS_TOTAL = re.compile(
    r"(?i)\b(tot\w+|all|overall|entire|whole|full|combined|pooled|both|sum|summe|(ins)?gesamt"
    r"|ensemble|todos)\b|合计|合計|全体|总"
)
_MOST_COLUMNS = 30
_CHANCE_SUM = 500
_CENTRES = ("mean", "proportion")


def find_totals(values: Values, sizes: Sizes, in_columns: bool) -> list[Group]:
    """The groups that stand for the whole sample, by their labels or because they are its sum."""
    known = {group: size for group, size in sizes.items() if not math.isnan(size)}
    largest = max(known.values(), default=0)
    # A total that is smaller than another group is a group with an unlucky name.
    totals = [group for group, size in sizes.items() if group.total and not size < largest]
    if totals or len(known) < 2:
        return totals
    whole = max(known, key=lambda group: known[group])
    parts = [group for group in sizes if group != whole]
    sounds = bool(_SOUNDS_TOTAL.search(whole.label))
    sums = [*sums_by_grouping(parts, sizes).values()]
    if sounds and in_columns and whole == next(iter(sizes)):  # Further columns may overlap these.
        sums += accumulate(sizes[part] for part in parts)
    # Rows without a group are in the total too.
    if len(parts) < 2 or not any(s == largest or (sounds and 0.9 <= s / largest < 1) for s in sums):
        return []
    agreeing = _agreement(
        values, sizes, whole, [g for g in parts if g.grouping == parts[-1].grouping]
    )
    if sounds or (agreeing is not None and agreeing > (0 if in_columns else 1)):
        values.remarks.notes.append(
            f"Read {whole.label!r} as the total, which the others add up to."
        )
        return [whole]
    if agreeing == 0 and in_columns:
        values.remarks.doubts.append(
            f"{whole.label!r} has as many rows as the other columns together, but was read as a "
            "group of its own. If it is their total, pick it with the option column."
        )
    return []


def without_subtotals(values: Values, sizes: Sizes, groups: list[Group]) -> list[Group]:
    """Drop a column such as "All doses" that is the sum of some of its neighbours."""
    for position, group in enumerate(groups if len(groups) <= _MOST_COLUMNS else ()):
        for side in (groups[position + 1 :], groups[:position][::-1], groups[:position]):
            sums = list(accumulate(sizes[other] for other in side))
            parts = side[: sums.index(sizes[group]) + 1] if sizes[group] in sums[1:] else []
            agreeing = _agreement(values, sizes, group, parts) if parts else None
            # Unequal sizes seldom add up by chance, as those of arms in the ratio 2:1:1 do.
            is_exact = len({sizes[part] for part in parts}) > 1 and sizes[group] > _CHANCE_SUM
            if agreeing is not None and (
                agreeing > 1 or is_exact or _SOUNDS_TOTAL.search(group.label)
            ):
                labels = listing(part.label for part in parts)
                values.remarks.notes.append(f"Left out {group.label!r}: it is the sum of {labels}.")
                return without_subtotals(values, sizes, [g for g in groups if g != group])
    return groups


def into_groupings(values: Values, sizes: Sizes, groups: list[Group]) -> list[str]:
    """Each group's grouping. Columns such as F, M, Young, Old may split the same rows twice."""
    found = [group.grouping for group in groups]
    sums = list(accumulate(sizes[group] for group in groups))
    for cut in range(2, min(len(groups) - 1, _MOST_COLUMNS)) if len(set(found)) == 1 else ():
        if 2 * sums[cut - 1] in sums[cut + 1 :]:
            second = groups[cut : sums.index(2 * sums[cut - 1]) + 1]
            unequal = len({sizes[group] for group in groups}) > 2
            if unequal and _agreement(values, sizes, groups[:cut], second):
                return [str(math.ceil(rows / sums[cut - 1])) for rows in sums]
    return found


def check_against_total(values: Values, sizes: Sizes, total: Group, parts: list[Group]) -> None:
    """The total's mean lies among the means of groups that make it up."""
    if len(parts) < 2 or sum(sizes[part] for part in parts) != sizes[total]:
        return
    for variable in list(filter(None, values.figures)):
        own, *others = (_centre(values, variable, group) for group in (total, *parts))
        if own is None or None in others:
            continue
        means = [other.value for other in others if other]
        slack = own.step + max(other.step for other in others if other) + 1e-9 * abs(own.value)
        if not min(means) - slack <= own.value <= max(means) + slack:
            # A spreadsheet's last row often holds sums. Otherwise any of the cells may be wrong.
            is_sum = abs(sum(means) - own.value) <= slack * len(means)
            for group in [total] if is_sum else [total, *parts]:
                values.drop(
                    variable, group, "is in a line whose total lies outside its groups' values"
                )


def sums_by_grouping(groups: list[Group], sizes: Sizes) -> dict[str, float]:
    """What each grouping's sizes add up to."""
    sums: dict[str, float] = defaultdict(float)
    for group in groups:
        sums[group.grouping] += sizes[group]
    return sums


def _centre(values: Values, variable: str, group: Group) -> Number | None:
    figures = values.figures[variable].get(group, {})
    found = next((figures[name] for name in _CENTRES if name in figures), None)
    return found if found and not math.isnan(found.value) else None


def _agreement(
    values: Values, sizes: Sizes, whole: Group | list[Group], parts: list[Group]
) -> int | None:
    """How many variables have the same mean in `whole` as in `parts`; None if they disagree."""
    agreeing = disagreeing = 0
    for variable in values.figures:
        sides = [
            _pooled(values, sizes, variable, side)
            for side in ([whole] if isinstance(whole, Group) else whole, parts)
        ]
        if sides[0] and sides[1] and (variable or "mean" in values.figures[""].get(parts[0], {})):
            (a, _), (b, spread) = sides[0], sides[1]
            # Missing values change the weights a little.
            agrees = abs(a.value - b.value) <= (a.step + b.step) / 2 + 0.03 * spread
            agreeing, disagreeing = agreeing + agrees, disagreeing + (not agrees)
    return None if 3 * disagreeing > agreeing else agreeing


def _pooled(
    values: Values, sizes: Sizes, variable: str, groups: list[Group]
) -> tuple[Number, float] | None:
    """The mean over some groups, and how far their own means lie apart."""
    centres = [centre for group in groups if (centre := _centre(values, variable, group))]
    rows = sum(sizes[group] for group in groups)
    if len(centres) < len(groups) or not rows > 0:
        return None
    mean = sum(sizes[g] * centre.value for g, centre in zip(groups, centres, strict=True)) / rows
    coarsest = max(centres, key=lambda centre: centre.step)
    exact = all("cases" in values.figures[variable][group] for group in groups)
    spread = max(c.value for c in centres) - min(c.value for c in centres)
    return replace(coarsest, value=mean, step=1e-9 if exact else coarsest.step), spread
