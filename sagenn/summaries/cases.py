"""Cells such as `28 (36.4%)`: settling the share that a count and a percentage stand for."""

import math
from collections import defaultdict

from sagenn.remarks import Remarks
from sagenn.summaries.layouts.sheet import Group
from sagenn.summaries.values import Values
from sagenn.text import listing, loose

# A percentage may have been rounded to a whole number.
_ROUNDING = 0.0051


def settle_cases(values: Values, sizes: dict[Group, float], name: str, remarks: Remarks) -> None:
    """Replace each variable's cases and proportion by one proportion, in place."""
    by_variable: dict[str, dict[Group, dict[str, float]]] = defaultdict(dict)
    for group, variables in values.items():
        for variable, given in variables.items():
            if variable and not counts_rows(given):
                by_variable[variable][group] = given
    partial, unclear = [], []
    for variable, cells in by_variable.items():
        across = _are_row_percentages(cells)
        for group, given in cells.items():
            share, size = given.get("proportion", math.nan), sizes[group]
            cases = given.get("cases", math.nan)
            if not given.keys() & {"cases", "proportion"}:  # A count alone.
                cases = given.get("count", math.nan)
                if "=" not in variable and not cases < size:
                    continue
            own = cases / size if size > 0 else math.nan
            if own > 1 or (not across and share < own - _ROUNDING):
                unclear.append(variable)
            elif not across and share > own + _ROUNDING:
                partial.append(variable)
            elif not math.isnan(own):  # The count is the more exact.
                given["proportion"] = own
    for variable in unclear:
        for variables in values.values():
            variables.pop(variable, None)
    if unclear:
        remarks.doubts.append(
            f"Left out {listing(dict.fromkeys(unclear))}: in {name} the numbers do not fit "
            "together as counts and percentages of their groups. If they are means, write 'mean "
            "(SD)'."
        )
    if partial := [variable for variable in dict.fromkeys(partial) if variable not in unclear]:
        remarks.notes.append(
            f"The percentages of {listing(partial)} are of fewer rows than their groups have; "
            "they stand for the whole groups."
        )
    _drop_missing_levels(values, remarks)


def counts_rows(given: dict[str, float]) -> bool:
    """Whether a variable's count is its number of rows, as beside a mean, and not of cases."""
    return bool(given.keys() - {"count", "cases", "proportion"})


def _are_row_percentages(cells: dict[Group, dict[str, float]]) -> bool:
    """Whether each percentage is the group's part of all the cases, not the cases' of the group."""
    parts = {g: given for g, given in cells.items() if not g.total and len(given) == 2}
    totals: dict[str, float] = defaultdict(float)
    for group, given in parts.items():
        totals[group.grouping] += given.get("cases", math.nan)
    return len(parts) > 1 and all(
        abs(given.get("cases", 0) / max(totals[g.grouping], 1) - given.get("proportion", 2))
        <= _ROUNDING
        for g, given in parts.items()
    )


def _drop_missing_levels(values: Values, remarks: Remarks) -> None:
    """Make shares be of the rows that have a value, where "Missing" was counted as a level."""
    stems = set()
    for variables in values.values():
        for missing in [
            v for v in variables if loose(v.partition("=")[2]).strip("()") == "missing"
        ]:
            stem = missing.partition("=")[0]
            levels = [given for v, given in variables.items() if v.startswith(f"{stem}=")]
            if any("proportion" not in given for given in levels):
                continue
            lost = variables.pop(missing)["proportion"]
            if (
                abs(sum(given["proportion"] for given in levels) - 1) < 3 * _ROUNDING
                and 0 < lost < 1
            ):
                stems.add(stem)
                for given in levels:
                    given["proportion"] /= 1 - lost
    if stems:
        remarks.notes.append(
            f"The shares of {listing(sorted(stems))} are taken without the level 'Missing'."
        )
