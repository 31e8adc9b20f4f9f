"""Which lines under a heading are its levels: those that add up."""

import math
import re
from collections import defaultdict

from sagenn.tables.cells import Cell
from sagenn.tables.headings import CENTRES, SHARES, Form
from sagenn.tables.series import Block, Group, Series

_MISSING = re.compile(
    r"(?i)\W*(missing( data| values?)?|unknown|nan|n/?a|<na>|not (reported|recorded|available))\W*"
    r"((n|no\.)? ?\(%\))?"
)
# A sum for each way of adding up: of percentages, proportions and counts. Then the rounding.
_Sums = dict[Group, list[float]]


def says_missing(label: str) -> bool:
    """Whether a level stands for the rows without a value."""
    return bool(_MISSING.fullmatch(label))


def counts_missing_rows(series: Series) -> bool:
    """Whether a line only says how many rows lack the variable above, and is none of its levels."""
    if not series.row or not says_missing(series.heading.text):
        return False
    return not (series.level and series.block and series.shape == series.block.members[0].shape)


def mark_levels(series: list[Series], sizes: dict[Group, float]) -> None:
    """Set `level` on the series that add up, and take those that follow them out of the block."""
    for block in dict.fromkeys(s.block for s in series if s.block and s.block.heading.variable):
        # Beside a mean, a count is how many rows have the variable.
        measured = {s.row for s in block.members if s.in_column[:1] in (("mean",), ("median",))}
        measured -= {s.row for s in block.members if s.count_pairs}
        lines = [s for s in block.members if _may_be_level(s) and s.row not in measured]
        levels = _first_that_add_up(lines, sizes)
        if levels:
            for line in lines[len(levels) :]:
                if not _is_left_over(line, _exceed([*levels, line], sizes)):
                    break
                levels.append(line)
        for line in levels:
            line.level = True
        loose_lines = [s for s in block.members if not s.inside and not s.level]
        for line in loose_lines if levels or _exceed(lines, sizes) else ():
            line.block = None


def name_of(series: Series, form: Form, measured: bool) -> str:
    """The variable's full name: `Stage=Early` for a level, but `Age` under `Demographics`.

    `measured` says that its line has a mean or a median.
    """
    heading, block = series.heading, series.block
    # A lone word that the cells do not bear out is part of the name, as in "Time (min)".
    counted = form[0] in ("cases", "unused") and heading.has("count", "percent") and heading.apart
    is_statistic = len(heading.form) != 1 or heading.form[0] in form or counted
    own = heading.variable if is_statistic or heading.bare else heading.text
    if block is None or not block.heading.variable:
        return own
    if measured:
        belongs = series.inside and block.heading.has(*CENTRES) and not heading.has(*CENTRES)
    else:
        belongs = series.level or len(heading.form) < 2
    return f"{block.heading.variable}={own}" if belongs else own


def level_totals(block: Block) -> dict[Group, float]:
    """The rows that a variable's levels account for in each group."""
    totals: dict[Group, float] = defaultdict(float)
    lines = [s for s in block.members if s.level or (s.inside and _may_be_level(s))]
    paired = [line for line in lines if line.shape == "nn"]
    if len(paired) > 1 and (any(s.level for s in lines) or _run_across(paired)):
        for entry in (entry for line in lines for entry in line.entries):
            totals[entry.group] += _counted(entry.cell)[2]
    # Even weighted percentages lie nearer than this to their counts' shares.
    far = {
        group
        for line in paired
        for group, (count, percent) in line.count_pairs.items()
        if abs(count.value - totals[group] * percent.value / 100) > 0.4 * totals[group]
    }
    return {g: total for g, total in totals.items() if g not in far or _run_across(paired)}


def _run_across(lines: list[Series]) -> bool:
    percents = ([_counted(e.cell)[0] for e in line.given if not e.group.total] for line in lines)
    return all(abs(sum(line) - 100) < 1.1 for line in percents)


def _may_be_level(series: Series) -> bool:
    form = (series.heading.form if series.heading.apart else ()) or series.in_column
    if form and form[0] not in SHARES and not series.count_pairs:
        return False
    signed = all(entry.cell.first.percent for entry in series.given)
    counted = 2 * len(series.count_pairs) > len(series.given) and not series.heading.has(*CENTRES)
    return series.shape == "n" or signed or counted


def _counted(cell: Cell) -> tuple[float, float, float, float]:
    """What a cell adds as a percentage, a proportion and a count, and its rounding."""
    if pair := cell.count_and_percent:
        return pair[1].value, math.nan, pair[0].value, pair[1].step / 2
    if not cell.has_value or (cell.shape != "n" and not cell.first.percent):
        return math.nan, math.nan, math.nan, 0
    first = cell.first
    return first.value, first.value, first.value if first.is_count else math.nan, first.step / 2


def _first_that_add_up(lines: list[Series], sizes: dict[Group, float]) -> list[Series]:
    sums: _Sums = defaultdict(lambda: [0.0] * 4)
    paired = any(line.shape != "n" for line in lines[:2])
    for position, line in enumerate(lines):
        if paired and line.shape == "n" and says_missing(line.heading.text):
            continue  # A count alone, which the percentages leave out.
        for entry in line.entries:
            sums[entry.group] = [
                a + b for a, b in zip(sums[entry.group], _counted(entry.cell), strict=True)
            ]
        for way in range(3):
            goals = {g: (100, 1, sizes.get(g, math.nan))[way] for g in sums}
            slack = {
                g: (min(s[3], 3) + 0.051, min(s[3], 0.03) + 1e-6, 0)[way] for g, s in sums.items()
            }
            gaps = [(s[way] - goals[g], slack[g]) for g, s in sums.items()]
            gaps = [(gap, room) for gap, room in gaps if not math.isnan(gap)]
            # One group's wrong cell does not undo the others' sums.
            reached = sum(abs(gap) <= room for gap, room in gaps)
            if position and reached and reached >= len(gaps) - (len(gaps) > 2):
                return lines[: position + 1]
    return []


def _is_left_over(line: Series, too_many: bool) -> bool:
    """Rounded percentages may reach 100 while rows are left for a rare level."""
    empty = all(entry.cell.first.value == 0 for entry in line.given)
    has_room = line.inside or (bool(line.count_pairs) and not too_many)
    rare = all(_counted(entry.cell)[0] < 1 for entry in line.given) and has_room
    return says_missing(line.heading.text) or empty or rare


def _exceed(lines: list[Series], sizes: dict[Group, float]) -> bool:
    """Whether the lines count more rows than there are, as a list of conditions may."""
    counts: dict[Group, float] = defaultdict(float)
    for entry in (entry for line in lines for entry in line.given):
        counts[entry.group] += _counted(entry.cell)[2]
    return any(count > sizes.get(group, math.inf) for group, count in counts.items())
