"""Each group's size: as stated, or as the counts and percentages imply."""

import math
import re
from collections import defaultdict
from statistics import median

from sagenn.tables.cells import Number
from sagenn.tables.checks.levels import level_totals
from sagenn.tables.checks.values import Values
from sagenn.tables.series import Group, Series

Sizes = dict[Group, float]
_Pairs = dict[Group, list[tuple[Number, Number]]]
_MOST_LACKING = 20
_PRINTED = re.compile(r"\b[nN]\s?=\s?(\d{1,3}(?:[,\s]\d{3})+|\d+)\b(?![.,]\d)")


def one_count_each(values: Values, lines: list[Series], series: list[Series]) -> list[Series]:
    """Of several lines of sizes, such as admissions and patients, the one that percentages fit."""
    counts = [line for line in lines if line.heading.form[0] == "count" and line.given]
    if len(counts) < 2:
        return lines
    pairs = _pairs(series)
    sizes = {line: {e.group: e.cell.first.value for e in line.given} for line in counts}
    best = max(counts, key=lambda line: _fitting(pairs, sizes[line]))
    rivals = [
        line
        for line in counts
        if any(sizes[best].get(group, size) != size for group, size in sizes[line].items())
    ]
    if rivals:
        told = values.remarks.notes if _fitting(pairs, sizes[best]) else values.remarks.doubts
        told.append(
            f"{values.name} gives several sizes for a group. Those like {best.given[0].where} were "
            f"used, and not those like {rivals[0].given[0].where}."
        )
    return [line for line in lines if line not in rivals]


def stated_sizes(values: Values, series: list[Series], prose: list[str]) -> Sizes:
    """The sizes in the table, without a footnote's digit that has been glued to them."""
    sizes = {g: values.value("", g, "count", "unweighted count") for g in values.figures[""]}
    sizes = {group: size for group, size in sizes.items() if not math.isnan(size)}
    digits = {size % 10 for size in sizes.values()}
    if len(digits) != 1 or digits == {0} or min(sizes.values()) < 10:
        return sizes
    shorter = {group: size // 10 for group, size in sizes.items()}
    pairs, digit = _pairs(series), f"{digits.pop():.0f}"
    as_stated, without = (_fitting(pairs, given) for given in (sizes, shorter))
    announced = any(line.startswith(digit) and line[1:].lstrip()[:1].isalpha() for line in prose)
    if without > 2 * as_stated and (announced or without > 3):
        values.remarks.notes.append(
            f"The last {digit} of each size is a footnote's mark, as the percentages show."
        )
        for group, size in shorter.items():
            values.figures[""][group]["count"] = Number(size)
        return shorter
    return sizes


def printed_size(prose: list[str]) -> float | None:
    """The size in a caption, such as "(n = 85)", if it has just one."""
    found = set(_PRINTED.findall(" ".join(prose)))
    return float(re.sub(r"\D", "", found.pop())) or None if len(found) == 1 else None


def implied_sizes(values: Values, series: list[Series], stated: Sizes) -> Sizes:
    """Add the sizes of groups that state none, where their counts and percentages give them."""
    found: Sizes = defaultdict(float)
    for block in dict.fromkeys(line.block for line in series if line.block):
        for group, total in level_totals(block).items():
            found[group] = max(found[group], total)  # Some variables have missing values.
    for group, pairs in _pairs(series).items():
        # Only a percentage that is marked or has decimals is surely one.
        sure = [(c, p) for c, p in pairs if (p.percent or p.step < 1) and p.value > 10 * p.step]
        ends = [
            (100 * c.value / (p.value + p.step / 2), 100 * c.value / (p.value - p.step / 2))
            for c, p in sure
        ]
        low, high = max((a for a, _ in ends), default=1), min((b for _, b in ends), default=0)
        if not found[group] and len(sure) > 1 and math.ceil(low) <= high < 1.01 * low:
            found[group] = round(median((low, high)))
        elif found[group] and group not in stated:  # Even the fullest levels may lack a few rows.
            near = [found[group] + more for more in range(_MOST_LACKING)]
            fits = [sum(_is_rounded(*pair, size) for pair in sure) for size in near]
            found[group] = near[fits.index(max(fits))] if max(fits) > fits[0] + 1 else near[0]
    added = {group: size for group, size in found.items() if size > 0 and group not in stated}
    if added and stated and all(group.total for group in added):
        return stated | added  # The total of groups whose sizes are known needs no note.
    values.note("The sizes of", [g.label for g in added], " follow from their counts.")
    return stated | added


def sizes_from_variables(values: Values, sizes: Sizes) -> Sizes:
    """Give each group still without a size the most rows that any of its variables is based on."""
    described: dict[Group, list[float]] = defaultdict(list)
    counted: dict[Group, list[float]] = defaultdict(list)
    levels: dict[tuple[Group, str], list[tuple[float, float]]] = defaultdict(list)
    for variable, groups in values.figures.items():
        for group, figures in groups.items():
            count = values.value(variable, group, "denominator", "count", "cases")
            if figures.keys() - {"count", "cases", "proportion"} or figures.keys() >= {
                "count",
                "cases",
            }:
                described[group].append(values.value(variable, group, "denominator", "count"))
            elif "=" in variable:
                share = values.value(variable, group, "proportion")
                levels[group, variable.partition("=")[0]].append((count, share))
            elif "cases" not in figures:
                counted[group].append(count)
    for (group, _), pairs in levels.items():
        whole = sum(count for count, _ in pairs)
        if len(pairs) > 1 and not any(abs(c / max(whole, 1) - share) > 0.01 for c, share in pairs):
            counted[group].append(whole)

    def most(group: Group) -> float:
        sure, other = (
            [c for c in found[group] if not math.isnan(c)] for found in (described, counted)
        )
        return max(sure or other, default=math.nan)

    return {group: sizes[group] if group in sizes else most(group) for group in values.groups}


def is_percent_of(count: Number, percent: Number, size: float) -> bool:
    """Whether the count is that percentage of `size`, with the last digit rounded or cut."""
    return size > 0 and -0.5001 <= (100 * count.value / size - percent.value) / percent.step < 1


def _is_rounded(count: Number, percent: Number, size: float) -> bool:
    return abs(100 * count.value / size - percent.value) <= 0.5001 * percent.step


def _pairs(series: list[Series]) -> _Pairs:
    pairs: _Pairs = defaultdict(list)
    for line in series:
        for entry in line.given if line.heading.variable and not line.heading.has("mean") else ():
            if (
                (pair := entry.cell.count_and_percent)
                and pair[0].value
                and entry.cell.shape == "nn"
            ):
                pairs[entry.group].append(pair)
    return pairs


def _fitting(pairs: _Pairs, sizes: Sizes) -> int:
    return sum(is_percent_of(*pair, size) for g, size in sizes.items() for pair in pairs.get(g, ()))
