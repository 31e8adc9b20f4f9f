"""Cells such as `28 (36.4%)`: the share that a count and a percentage stand for."""

import math
from collections import defaultdict

from sagenn.tables.cells import Number
from sagenn.tables.checks.levels import says_missing
from sagenn.tables.checks.sizes import Sizes
from sagenn.tables.checks.values import Figures, Values
from sagenn.tables.series import Group
from sagenn.text import loose

# A percentage may have been rounded to a whole number.
_ROUNDING = 0.0051
# A percentage of fewer of a group's rows than this is as likely a slip, or of a subgroup.
_FEWEST_RECORDED = 0.5
_TWO_VALUED = ({"no", "yes"}, {"0", "1"}, {"false", "true"}, {"female", "male"}, {"f", "m"})


def settle_shares(values: Values, sizes: Sizes, weighted: bool, incomplete: set[str]) -> None:
    """Give every counted variable a `proportion`, in place.

    `weighted` is what the legend says, and `incomplete` have a printed line of missing values.
    """
    counted = {
        variable: {
            g: figures for g, figures in groups.items() if _is_counted(variable, figures, sizes[g])
        }
        for variable, groups in values.figures.items()
        if variable
    }
    recorded = _levels_that_add_up(counted)
    weighted = weighted or _are_weighted(counted, recorded, sizes)
    fewer = _of_fewer_rows(counted, sizes)
    bases = {key: rows for key, rows in recorded.items() if key in fewer or key[0] in incomplete}
    partial = []
    for variable, cells in counted.items():
        other_base = _are_of_other_rows(cells, sizes)
        faults, exact = {}, 0
        for group, figures in cells.items():
            printed = figures.get("proportion", Number(math.nan))
            base = values.value(variable, group, "denominator", *["count"] * ("cases" in figures))
            base = sizes[group] if math.isnan(base) else base
            cases = values.value(
                variable, group, "cases", *["count"] * ("proportion" not in figures)
            )
            own = cases / base if base > 0 else math.nan
            gap, slack = printed.value - own, max(printed.step, _ROUNDING)
            levels = bases.get((variable.partition("=")[0], group), math.nan)
            if weighted and not math.isnan(printed.value):
                continue
            if (
                own <= cases / max(levels, 1) <= 1
                and abs(cases / max(levels, 1) - printed.value) <= slack
            ):
                figures["proportion"] = Number(cases / max(levels, 1), 1 / max(levels, 1))
                exact += 1
                partial += [variable] * (levels < base)
            elif own > 1 or (gap < -slack and not other_base):
                faults[group] = f"does not fit as a count and its percentage of {base:,.0f}"
            elif gap > max(printed.step * 0.51, _ROUNDING) and not other_base:
                if own < _FEWEST_RECORDED * printed.value or (gap > slack and levels > 0):
                    faults[group] = f"is far from a count and its percentage of {base:,.0f}"
                partial.append(variable)
            elif not math.isnan(own):  # The count is the more exact.
                figures["proportion"], exact = Number(own, 1 / base), exact + 1
        # Where most cells are wrong, the rest may fit by chance.
        for group in cells if len(faults) > exact else faults:
            values.drop(variable, group, faults.get(group, "is in a line that does not add up"))
    if weighted and any(
        "cases" in f and "proportion" in f for c in counted.values() for f in c.values()
    ):
        values.remarks.notes.append(
            "The percentages are weighted. They are used, and not the counts."
        )
    partial = [v for v in partial if any(values.figures[v].values())]
    values.note(
        "The percentages of",
        partial,
        " are of fewer rows than their groups have; they stand for the whole groups.",
    )
    _refuse_row_percentages(values, counted, recorded)


def drop_missing_levels(values: Values, also: tuple[str, ...]) -> None:
    """Make shares be of the rows that have a value. `also` are other names for "Missing"."""
    stems: dict[str, dict[str, str]] = defaultdict(dict)
    for variable in values.figures:
        stem, is_level, level = variable.partition("=")
        if is_level:
            stems[stem][variable] = loose(level).strip("()")
    changed = []
    for stem, levels in stems.items():
        vague = {v for v, level in levels.items() if says_missing(level) or level == "none"}
        # "Unknown" and "None" may be answers of their own, but not beside yes and no.
        two_valued = {level for v, level in levels.items() if v not in vague} in _TWO_VALUED
        missing = [
            v for v in vague if two_valued or levels[v].startswith("missing") or levels[v] in also
        ]
        kept = [variable for variable in levels if variable not in missing]
        for group in values.groups if missing else ():
            lost, rest = (
                sum(values.value(v, group, "proportion") for v in part) for part in (missing, kept)
            )
            if abs(lost + rest - 1) < 3 * _ROUNDING and 0 < lost < 1 and rest > 0:
                changed.append(stem)
                for figures in (values.figures[variable][group] for variable in kept):
                    figures["proportion"] = Number(
                        figures["proportion"].value / (1 - lost), figures["proportion"].step
                    )
        for variable in missing:
            del values.figures[variable]
    values.note("The shares of", changed, " are taken without the rows that have no value.")


def _is_counted(variable: str, figures: Figures, size: float) -> bool:
    if not figures or figures.keys() - {"count", "cases", "denominator", "proportion"}:
        return False
    # A count alone that is the group's size is how many rows have the variable.
    return figures.keys() != {"count"} or "=" in variable or 0 < figures["count"].value < size


def _levels_that_add_up(counted: dict[str, dict[Group, Figures]]) -> dict[tuple[str, Group], float]:
    """The sum of the counts, for each variable and group whose percentages add up to 100."""
    sums: dict[tuple[str, Group], list[float]] = defaultdict(lambda: [0.0, 0.0, 0.001])
    for variable, cells in counted.items():
        for group, figures in cells.items():
            if "=" in variable and "proportion" in figures:
                total = sums[variable.partition("=")[0], group]
                total[0] += figures.get("cases", figures.get("count", Number(math.nan))).value
                total[1] += figures["proportion"].value
                total[2] += min(figures["proportion"].step / 2, _ROUNDING)
    return {key: rows for key, (rows, share, slack) in sums.items() if abs(share - 1) <= slack}


def _of_fewer_rows(
    counted: dict[str, dict[Group, Figures]], sizes: Sizes
) -> set[tuple[str, Group]]:
    """The variables and groups with a percentage that is not of the whole group."""
    return {
        (variable.partition("=")[0], group)
        for variable, cells in counted.items()
        for group, figures in cells.items()
        if (cases := figures.get("cases", figures.get("count")))
        and (share := figures.get("proportion"))
        and not abs(cases.value / (sizes[group] or math.nan) - share.value) <= 0.5001 * share.step
    }


def _are_weighted(
    counted: dict[str, dict[Group, Figures]], recorded: dict[tuple[str, Group], float], sizes: Sizes
) -> bool:
    """Whether most percentages of levels add up but are not their counts' shares."""
    misfits = [
        abs(figures["cases"].value / max(rows, 1) - figures["proportion"].value) > _ROUNDING
        for variable, cells in counted.items()
        if not _are_of_other_rows(cells, sizes)
        for group, figures in cells.items()
        if figures.keys() >= {"cases", "proportion"}
        and (rows := recorded.get((variable.partition("=")[0], group), 0)) > 0
    ]
    return sum(misfits) > max(len(misfits) / 2, 1)


def _are_of_other_rows(cells: dict[Group, Figures], sizes: Sizes) -> bool:
    """Whether each percentage is of the line's sum, or of the sample, and not of its group."""
    parts = {g: f for g, f in cells.items() if not g.total and f.keys() >= {"cases", "proportion"}}
    across: dict[str, float] = defaultdict(float)
    whole: dict[str, float] = defaultdict(float)
    for group, figures in parts.items():
        across[group.grouping] += figures["cases"].value
        whole[group.grouping] += sizes[group]
    return len(parts) > 1 and any(
        all(
            abs(f["cases"].value / max(base[g.grouping], 1) - f["proportion"].value)
            <= max(f["proportion"].step * 0.51, 1e-4)
            for g, f in parts.items()
        )
        for base in (across, whole)
    )


def _refuse_row_percentages(
    values: Values,
    counted: dict[str, dict[Group, Figures]],
    recorded: dict[tuple[str, Group], float],
) -> None:
    """Without their counts, percentages that add up across the groups give no group's share."""
    across = {}
    for variable, cells in counted.items():
        parts = [f for group, f in cells.items() if not group.total]
        if len(parts) > 1 and all(figures.keys() == {"proportion"} for figures in parts):
            adds_down = any((variable.partition("=")[0], group) in recorded for group in cells)
            total = sum(figures["proportion"].value for figures in parts)
            across[variable] = abs(total - 1) <= _ROUNDING * len(parts) and not adds_down
    if len(across) > 1 and all(across.values()):
        for variable in across:
            for group in counted[variable]:
                values.drop(variable, group, "is a percentage of its line, not of its group")
        values.misfits -= set(across)  # They are in their places, though of no use.
