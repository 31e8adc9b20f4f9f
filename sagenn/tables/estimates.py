"""Lines that are no plain mean: estimates of survival, rates, totals and geometric means.

They skip the checks that are made for means. Each becomes a variable that pools and is written like
any other: a total is divided by the group's size, and a standard error is kept as an SD.
"""

import math
import re
from dataclasses import dataclass

import numpy as np

from sagenn.tables.cells import Cell
from sagenn.tables.reading import Reading
from sagenn.tables.series import Group, Series
from sagenn.tables.table import STATISTICS, Floats
from sagenn.tables.times import exposure_name, time_line, unit_in
from sagenn.tables.typed import EVENTS, GEOMETRIC, estimate_cell
from sagenn.text import loose

_EVENTS = re.compile(
    r"(?i)(?:(?:no\.|number|n|total) (?:of )?)?(events|deaths|cases)(?:,? \(?n\)?)?"
)
_EVENTS_PER_TIME = re.compile(r"(?i)(?:events|deaths|cases) ?/ ?(?:person|patient|py)")
# The rate is in the brackets, after a count: "Deaths, n (per 1000 person-years)".
_COUNT_FIRST = re.compile(r"(?i)(?:(?!\bper\b|rate|incidence)[^(\[])*[(\[].*(?:\bper\b|/)")
_ERROR = re.compile(r"(?i)\bse\b|standard error")
_NOT_TOTAL = re.compile(r"(?i)\b(?:mean|median|average|per (?:person|patient))\b")


@dataclass(frozen=True)
class Estimate:
    """A series, the variable that it gives, and how its cells are read.

    Attributes:
        kind: That of a `TimeLine`; or "total", "geometric", or "crude" for a counted share.
        part, number: Which part of `90 (20.1)` it is, and which number of `120/5400`.
    """

    series: Series
    name: str
    kind: str
    label: str
    part: int = 0
    number: int = 0

    def cells(self, rows: list[list[Group]], sizes: Floats) -> Floats:
        """(rows, 5) for the table's rows, each of which is some of the series' groups."""
        cells = np.full((len(rows), len(STATISTICS)), np.nan)
        for row, (groups, size) in enumerate(zip(rows, sizes, strict=True)):
            for entry in self.series.entries:
                if entry.group in groups and size > 0:
                    cells[row] = self._read(entry.cell, size, entry.where)
        return cells

    def _read(self, cell: Cell, size: float, where: str) -> Floats:
        if not cell.has_value or len(cell.parts) <= self.part or not cell.parts[self.part]:
            return estimate_cell(self.kind, math.nan, size)
        value = cell.parts[self.part][self.number].value
        if self.kind in ("total", "crude"):
            has_own_size = self.kind == "crude" and cell.shape[0] == "f"
            whole = cell.parts[0][-1].value if has_own_size else size
            return estimate_cell(self.kind, value / whole, size)

        says_percent = "%" in re.sub(r"9\d ?%", "", self.label) or any(
            number.percent or number.value > 1 for part in cell.parts[:2] for number in part
        )
        scale = 100 if says_percent and self.kind in ("survival", "incidence") else 1
        spread = [number.value / scale for part in cell.parts[1:2] for number in part]
        limits = spread if cell.shape[:2] == "ni" else None
        error = spread[0] if cell.shape[:2] == "nn" and _ERROR.search(self.label) else None
        try:
            return estimate_cell(self.kind, value / scale, size, limits, error)
        except ValueError as problem:
            raise ValueError(f"In {where}, {self.name!r} is {cell.text!r}. {problem}") from None


def take_estimates(series: list[Series], reading: Reading) -> list[Estimate]:
    """Find them among the series. What the user says of a line's statistic comes first."""
    asked = {loose(name): words.lower() for name, words in reading.statistics.items()}
    found: list[Estimate] = []
    for line in series:
        words = asked.get(loose(line.heading.variable), asked.get(loose(line.heading.text)))
        if words in ("sum", "total"):
            found.append(Estimate(line, line.heading.variable, "total", ""))
        elif words == "geometric mean":
            found.append(Estimate(line, GEOMETRIC + line.heading.variable, "geometric", ""))
        elif words is None and line.given:
            found += _by_label(line)
    if any(time_line(one.name) and one.kind in ("total", "rate") for one in found):
        taken = {one.series for one in found}
        for line in (line for line in series if line not in taken and line.shape == "n"):
            if (events := _EVENTS.fullmatch(line.heading.text)) and line.whole:
                found.append(Estimate(line, events[1], "total", ""))
    for one in found:
        if one.series.block and one.series in one.series.block.members:
            one.series.block.members.remove(one.series)
    return found


def _by_label(line: Series) -> list[Estimate]:
    name, label = line.heading.variable, line.heading.text
    if geometric := re.search(r"(?i)\W*\bgeometric mean\b(?: of)?", label):
        name = label[: geometric.start()] or re.sub(r"[,(].*", "", label[geometric.end() :]).strip()
        return [Estimate(line, GEOMETRIC + name, "geometric", label)] if name else []
    forms, above = (*line.heading.form, *line.above), line.block.heading if line.block else None
    if above and not time_line(label) and time_line(f"{above.text} {label}"):
        name, label = f"{above.variable} {name or label}", f"{above.text} {label}"
    found = time_line(label, "median" in line.heading.form)
    if found is None:
        return []
    if line.shape[0] == "f" and _EVENTS_PER_TIME.search(label):
        return [
            Estimate(line, EVENTS, "total", label),
            Estimate(line, exposure_name(found.unit), "total", label, number=1),
        ]
    if found.kind == "exposure":
        is_total = line.shape == "n" and not _NOT_TOTAL.search(label)
        return [Estimate(line, name or label, "total", label)] * is_total
    if found.kind == "median":
        if {"iqr", "range", "sd"} & {*forms}:  # Of the observed times, censored or not.
            return []
        name = name if "median" in name.lower() else f"Median {name}"
        texts = *(entry.cell.text for entry in line.given), line.printed, label
        unit = next(filter(None, map(unit_in, texts)), None)
        return [
            Estimate(
                line, name + f" ({unit})" * (unit not in (None, unit_in(name))), "median", label
            )
        ]
    if found.kind == "rate" and line.shape == "nn" and line.whole and _COUNT_FIRST.match(label):
        return [Estimate(line, label, "rate", label, part=1)]
    are_pairs = line.shape == "nn" and line.count_pairs and not _ERROR.search(label)
    if found.kind in ("survival", "incidence") and (are_pairs or line.shape[0] == "f"):
        return [Estimate(line, name, "crude", label)]
    return [Estimate(line, name if time_line(name) == found else label, found.kind, label)]
