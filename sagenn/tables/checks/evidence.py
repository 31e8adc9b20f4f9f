"""What arithmetic says of an unlabelled series: counts, means, or medians with quartiles."""

import math
from enum import IntEnum

from sagenn.tables.checks.sizes import Sizes, is_percent_of
from sagenn.tables.series import Series

# The least share of a group that a percentage may be of, where nothing says that it is one.
_FEWEST_RECORDED = 0.7
# A percentage that was rounded twice, or padded with zeros, may be this many points off.
_SLIP = 0.15


class Counts(IntEnum):
    """How strongly the numbers say so."""

    NO = 0
    POSSIBLE = 1  # If some rows were missing.
    EXACT = 2  # But in whole numbers, which a mean and an SD may match by chance.
    SURE = 3


def count_evidence(series: Series, sizes: Sizes) -> Counts:
    """Weigh one series. One cell that is no such pair does not settle it."""
    pairs, paired = series.count_pairs, sum(entry.cell.shape != "n" for entry in series.given)
    if series.shape != "nn" or not pairs or len(pairs) < paired - (paired > 2):
        return Counts.NO
    if series.level or any(percent.percent for _, percent in pairs.values()):
        return Counts.SURE
    if adds_up_across(series):
        return Counts.SURE
    if are_exact(series, sizes):
        is_fine = any(percent.step < 1 == count.step for count, percent in pairs.values())
        return Counts.SURE if is_fine else Counts.EXACT
    least = {g: 100 * count.value / (sizes.get(g) or math.nan) for g, (count, _) in pairs.items()}
    for group, (_, percent) in pairs.items():
        low, high = least[group] - max(percent.step, _SLIP), least[group] / _FEWEST_RECORDED + 1
        if percent.value < low or percent.value > high:
            return Counts.NO
    is_near = all(abs(percent.value - least[g]) < _SLIP for g, (_, percent) in pairs.items())
    return Counts.SURE if is_near and has_finer_percentages(series) else Counts.POSSIBLE


def are_exact(series: Series, sizes: Sizes) -> bool:
    """Whether every count is its percentage of its group, or of the line's sum."""
    pairs = series.count_pairs
    parts = [pair for group, pair in pairs.items() if not group.total]
    across = sum(count.value for count, _ in parts)
    down = all(is_percent_of(*pair, sizes.get(group, 0)) for group, pair in pairs.items())
    return down or (len(parts) > 1 and all(is_percent_of(*pair, across) for pair in parts))


def has_finer_percentages(series: Series) -> bool:
    """Whether only the second numbers have decimals. A mean is as fine as its SD."""
    pairs = series.count_pairs.values()
    return all(percent.step < 1 == count.step for count, percent in pairs if count.value)


def adds_up_across(series: Series) -> bool:
    """Whether the total's number is the sum of the groups', as for counts and not for means."""
    totals = [entry.cell.first.value for entry in series.given if entry.group.total]
    parts = [entry.cell.first.value for entry in series.given if not entry.group.total]
    return len(totals) == 1 and sum(map(bool, parts)) > 1 and sum(parts) == totals[0]


def pools_like_means(series: Series, sizes: Sizes) -> float | None:
    """If the total's pair is what means and SDs would pool to, its last digit's place in SDs."""
    cells = {entry.group: entry.cell for entry in series.given if entry.cell.shape == "nn"}
    totals = [cell for group, cell in cells.items() if group.total]
    parts = [
        (sizes.get(group, math.nan), cell.first.value, cell.parts[1][0].value)
        for group, cell in cells.items()
        if not group.total
    ]
    rows = sum(size for size, _, _ in parts)
    if len(totals) != 1 or len(parts) < 2 or not rows > 2:
        return None
    mean = sum(size * centre for size, centre, _ in parts) / rows
    squares = sum((size - 1) * s * s + size * (m - mean) * (m - mean) for size, m, s in parts)
    (centre,), (spread,) = totals[0].parts
    sd = math.sqrt(max(squares, 0) / (rows - 1))
    agree = abs(mean - centre.value) <= centre.step and abs(sd - spread.value) <= spread.step
    return max(centre.step, spread.step) / sd if agree and sd > 0 else None


def lies_like_quartiles(series: Series) -> bool:
    """Whether the total's interval ends among the groups', unlike a range or a confidence interval.

    A range's ends are the groups' extremes, and a confidence interval is narrower than theirs.
    """
    ends = {
        e.group: [n.value for n in e.cell.parts[1]]
        for e in series.given
        if e.cell.shape[:2] == "ni"
    }
    totals = [pair for group, pair in ends.items() if group.total]
    parts = [pair for group, pair in ends.items() if not group.total]
    if len(totals) != 1 or len(parts) < 2:
        return False
    (low, high), (lows, highs) = totals[0], zip(*parts, strict=True)
    is_inside = min(lows) < low <= max(lows) or min(highs) <= high < max(highs)
    return is_inside and high - low >= min(b - a for a, b in parts)
