"""From entries to numbers: suppression marks, sentinels, percentages and impossible values."""

import math
from collections import defaultdict

from sagenn.files.grid import Grid
from sagenn.files.numbers import decimal_mark, parse_number
from sagenn.remarks import Remarks
from sagenn.summaries.headings import USABLE
from sagenn.summaries.layouts.sheet import Entry, Group, is_suppressed
from sagenn.text import listing

# For each group and variable, its statistics. NaN is unknown, and a statistic that is
# recognised but never used is there as NaN too.
Values = dict[Group, dict[str, dict[str, float]]]

# The US Census Bureau's codes for "no estimate".
_SENTINELS = {-111111111 * digit for digit in (2, 3, 5, 6, 8, 9)}
_READ = (*USABLE, "cases")


def read_values(entries: list[Entry], grid: Grid, decimal: str | None, remarks: Remarks) -> Values:
    """Parse the entries. Percentages become proportions and variances become SDs."""
    texts = (entry.text for entry in entries if entry.statistic in _READ)
    mark = decimal_mark(texts, grid.name, grid.delimiter, decimal)
    values: Values = defaultdict(lambda: defaultdict(dict))
    seen: dict[tuple[Group, str, str], Entry] = {}
    sentinels = []
    for entry in entries:
        statistics = values[entry.group][entry.variable]
        if entry.statistic not in _READ:
            if entry.text and entry.statistic != "ignored":
                statistics[entry.statistic] = math.nan
            continue
        value = _parse(entry, mark, grid.name)
        if value in _SENTINELS:
            sentinels.append(entry.where)
            value = math.nan
        name, value = _standardise(entry, value, grid.name)
        earlier = seen.setdefault((entry.group, entry.variable, entry.statistic), entry)
        if earlier is not entry and not _may_repeat(earlier, entry):
            raise ValueError(
                f"{grid.name} gives the {entry.statistic} of {entry.variable or 'the group'!r} for "
                f"{entry.group.label!r} twice ({earlier.where}; {entry.where}). Keep one, or tell "
                "the two apart by their labels."
            )
        if entry.text and math.isnan(statistics.get(name, math.nan)):
            statistics[name] = value
    if sentinels:
        remarks.doubts.append(
            f"{grid.name} has the US Census code for 'no estimate' (such as -666666666) in "
            f"{'; '.join(sentinels[:5])}{'; ...' * (len(sentinels) > 5)}. Treated as unknown."
        )
    _report_left_out(values, grid.name, remarks)
    return values


def _may_repeat(earlier: Entry, entry: Entry) -> bool:
    """A total may close each grouping, and a long table repeats its groups' sizes."""
    same_size = entry.statistic == "count" and earlier.text == entry.text
    return same_size or (entry.group.total and earlier.text == entry.text)


def _parse(entry: Entry, mark: str, name: str) -> float:
    value = parse_number(entry.text, mark)
    if value is None and is_suppressed(entry.text):
        return math.nan
    if value is None or not math.isfinite(value):
        raise ValueError(
            f"{name}, {entry.where}: {entry.text[:40]!r} is not a finite number with {mark!r} as "
            "its decimal mark. Correct it, or leave the cell blank if it is unknown."
        )
    return value


def _standardise(entry: Entry, value: float, name: str) -> tuple[str, float]:
    statistic = entry.statistic
    if statistic == "percent" or "%" in entry.text:
        value /= 100
        statistic = "proportion" if statistic in ("percent", "count") else statistic
    if (value < 0 and statistic != "mean") or (value > 1 + 1e-9 and statistic == "proportion"):
        raise ValueError(
            f"{name}, {entry.where}: {entry.text!r} is not a possible {entry.statistic}. Correct "
            "it or its heading, or leave the cell blank if it is a code for unknown."
        )
    return ("sd", math.sqrt(value)) if statistic == "variance" else (statistic, value)


def _report_left_out(values: Values, name: str, remarks: Remarks) -> None:
    given: dict[str, set[str]] = defaultdict(set)
    for variables in values.values():
        for variable, statistics in variables.items():
            given[variable] |= statistics.keys()
    reasons: dict[str, list[str]] = defaultdict(list)
    for variable, kinds in given.items():
        other = sorted(kinds - {*_READ}, key=lambda kind: (kind != "median", kind))
        if kinds & {"mean", "proportion", "cases"} - ({"proportion"} if not variable else set()):
            spread = kinds & {"standard error", "margin of error"}
            if spread and "sd" not in kinds:
                remarks.notes.append(
                    f"Did not use the {min(spread)} of {variable or 'y'!r}: it is not an SD."
                )
        elif other or "sd" in kinds:
            reasons[other[0] if other else "SD"].append(variable or "y")
    for kind, names in reasons.items():
        why = f"gives the {kind}, which is not a mean"
        if kind == "other statistic":
            why = "gives a statistic that is not a plain mean"
        if kind == "unlabelled":
            why = "does not say which statistic it is. If it is a mean, write 'mean' in its heading"
        remarks.doubts.append(f"Left out {listing(names)}: {name} {why}.")
