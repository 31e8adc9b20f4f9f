"""Pairs of numbers that arithmetic shows to be something unusual, rewritten in the usual way."""

import math
import re
from dataclasses import replace

from sagenn.tables.cells import Number
from sagenn.tables.checks.sizes import Sizes
from sagenn.tables.headings import TRUTH, Heading
from sagenn.tables.series import Block, Series

_TWO_LEVELS = re.compile(
    r"(?i)(?P<name>.*?)[ ,(]*(?P<first>[^\W\d]+) ?[/:] ?(?P<second>[^\W\d]+)\)?"
    r"(?:,? \(?(?:n|no\.)\)?)?"
)
_SEXES = re.compile(r"(?i)\b(m|f|(fe)?males?|(wo)?men) ?[/:] ?(m|f|(fe)?males?|(wo)?men)\b")


def with_two_levels_split(series: list[Series], sizes: Sizes) -> list[Series]:
    """Split lines such as `Sex (M/F) | 60/40`, whose two numbers add up to the group."""
    named = {
        line: _TWO_LEVELS.fullmatch(line.heading.text[:100])
        for line in series
        if line.shape == "f"
        and (_fills_its_groups(line, sizes) or (not sizes and _SEXES.search(line.heading.text)))
    }
    answers = {
        tuple(TRUTH.get(t.lower()) for t in found.groups()[1:]) for found in named.values() if found
    }
    result = []
    for line in series:
        found = named.get(line)
        if found and TRUTH.get(found["first"].lower()) == 1:
            result.append(_part(line, 0, found["name"]))
        elif found:
            names = (f"{found['name']}={level}".lstrip("=") for level in found.groups()[1:])
            result += [_part(line, position, name) for position, name in enumerate(names)]
        elif line in named and (1, 0) in answers and (0, 1) not in answers and not _is_sex(line):
            result.append(_part(line, 0, line.heading.variable))  # As in the table's other lines.
        else:
            result.append(line)
    return result


def percentages_for_proportions(block: Block) -> None:
    """Where levels such as `520 (0.52)` and `480 (0.48)` add up to one, write 52% and 48%."""
    for group in {entry.group for line in block.members for entry in line.entries}:
        pairs = [line.count_pairs[group] for line in block.members if group in line.count_pairs]
        rows = sum(count.value for count, _ in pairs)
        if len(pairs) < 2 or any(
            share.percent
            or share.step > 0.011
            or abs(count.value - rows * share.value) > rows * share.step
            for count, share in pairs
        ):
            continue
        for line in (line for line in block.members if group in line.count_pairs):
            count, share = line.count_pairs[group]
            parts = (count,), (Number(100 * share.value, 100 * share.step, percent=True),)
            line.rewrite(group, parts)


def _fills_its_groups(line: Series, sizes: Sizes) -> bool:
    return all(
        sum(number.value for number in entry.cell.parts[0]) == sizes.get(entry.group, math.nan)
        for entry in line.given
    )


def _is_sex(line: Series) -> bool:
    return bool(re.search(r"(?i)\b(sex|gender)\b", line.heading.text))


def _part(line: Series, position: int, name: str) -> Series:
    entries = [
        replace(e, cell=replace(e.cell, shape="n", parts=(e.cell.parts[0][position:][:1],)))
        for e in line.given
        if e.cell.shape == "f"
    ]
    return Series(Heading(name, ("cases",)), entries)
