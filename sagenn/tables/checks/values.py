"""The numbers that have been read, by variable and group, and what was left out."""

import math
from collections import defaultdict
from dataclasses import replace
from itertools import pairwise

from sagenn.remarks import Remarks
from sagenn.tables.cells import Cell, Number, is_withheld
from sagenn.tables.estimates import Estimate
from sagenn.tables.headings import Form
from sagenn.tables.series import Entry, Group, Series
from sagenn.text import listing

# A cell's statistics by name. Percentages have become proportions.
Figures = dict[str, Number]

# The US Census Bureau's codes for "no estimate".
_SENTINELS = {-111111111 * digit for digit in (2, 3, 5, 6, 8, 9)}
_ENDS = {"iqr": ("q1", "q3"), "range": ("min", "max"), "interval": ("lower", "upper")}
_NOT_NEGATIVE = ("sd", "variance", "count", "cases", "unweighted count", "proportion")
USED = (*_NOT_NEGATIVE, "percent", "mean", "median", "q1", "q3")
UNKNOWN = Number(math.nan)


class Values:
    """What a table says.

    Attributes:
        figures: By variable, then by group. The variable "" holds the groups' own figures.
        left_out: The variables that were not read, each with the statistics that it may hold.
        estimates: The lines that are read apart from the figures.
        faults: A sentence for each cell that could not be right.
        misfits: The variables that those are of.
        unreadable: Whether any of those was wrong in itself, and not just against other cells.
    """

    def __init__(self, name: str) -> None:
        self.name, self.remarks = name, Remarks()
        self.figures: dict[str, dict[Group, Figures]] = defaultdict(dict)
        self.groups: dict[Group, None] = {}
        self.left_out: dict[str, tuple[str, ...]] = {}
        self.estimates: list[Estimate] = []
        self.faults: list[str] = []
        self.misfits: set[str] = set()
        self.unreadable = False
        self._entries: dict[tuple[str, Group], Entry] = {}
        self._dropped: set[tuple[str, Group]] = set()

    def add(self, variable: str, series: Series, form: Form) -> None:
        """Read a series' cells as `form`."""
        for entry in series.entries:
            self.groups[entry.group] = None
            if (
                form[0] == "ignored"
                or (form[0] == "other" and series.heading.bare)
                or (variable, entry.group) in self._dropped
            ):
                continue
            cell, figures = entry.cell, self.figures[variable].setdefault(entry.group, {})
            read = _figures(cell, form)
            if form[0] in USED or (variable, entry.group) not in self._entries:
                self._entries[variable, entry.group] = entry
            if read is None and form[0] in USED:
                self.drop(variable, entry.group, f"is not a finite number, or not a {form[0]}")
                self.unreadable = True
            elif read and any(number.value in _SENTINELS for number in read.values()):
                self.faults.append(
                    f"{entry.where}: {cell.text!r} is the US Census code for 'no estimate'"
                )
                figures |= dict.fromkeys(read, UNKNOWN)
            elif read and (impossible := _impossible(read)):
                self.drop(variable, entry.group, f"is not a possible {impossible}")
                self.unreadable = True
            elif read:
                self._merge(variable, entry, figures, read)

    def drop(self, variable: str, group: Group, reason: str) -> None:
        """Leave out one variable of one group, and say why."""
        if (variable, group) not in self._dropped:
            entry = self._entries[variable, group]
            self.faults.append(f"{entry.where}: {entry.cell.text[:40]!r} {reason}")
            self._dropped.add((variable, group))
            self.misfits.add(variable)
            self.figures[variable][group] = {}

    def value(self, variable: str, group: Group, *statistics: str) -> float:
        """The first of these statistics that the table has; otherwise NaN."""
        figures = self.figures.get(variable, {}).get(group, {})
        return next((figures[name].value for name in statistics if name in figures), math.nan)

    def has_centre(self, variable: str) -> bool:
        """Whether any group has a mean, a median or a share of it."""
        centres = {"mean", "median", "proportion", "cases"}
        return any(figures.keys() & centres for figures in self.figures.get(variable, {}).values())

    def fault_report(self) -> str:
        """One message for the cells that were left out."""
        more = f"; and {len(self.faults) - 5} more" * (len(self.faults) > 5)
        return (
            f"Left out of {self.name}, as unknown: {'; '.join(self.faults[:5])}{more}. Correct the "
            "cell, or name its variable's statistic with the option statistics."
        )

    def note(self, before: str, names: list[str], after: str) -> None:
        """Add a note about some variables, if there are any."""
        if names:
            self.remarks.notes.append(f"{before} {listing(dict.fromkeys(names))}{after}")

    def _merge(self, variable: str, entry: Entry, figures: Figures, read: Figures) -> None:
        for name, number in read.items():
            earlier = figures.get(name, UNKNOWN).value
            if math.isnan(earlier):
                figures[name] = number
            elif earlier != number.value and not math.isnan(number.value) and name in USED:
                if variable:
                    return self.drop(
                        variable, entry.group, f"gives a second {name} of {variable!r}"
                    )
                if not entry.group.total and name != "proportion":
                    raise ValueError(
                        f"{self.name} gives the {name} of {entry.group.label!r} twice "
                        f"({entry.where}). Keep one, or tell the two apart by their labels."
                    )
                # Each grouping may end in a total of its own, less its missing values.
                figures[name] = max(figures[name], number, key=lambda given: given.value)
        return None


def check_order(values: Values) -> None:
    """A median lies between its quartiles, and all of them and a mean within the range."""
    for variable, groups in values.figures.items():
        for group, figures in groups.items():
            for order in (
                ("min", "q1", "median", "q3", "max"),
                ("min", "lower", "mean", "upper", "max"),
            ):
                given = [(name, figures[name]) for name in order if name in figures]
                for (low, a), (high, b) in pairwise(given):
                    if a.value - b.value > max(a.step, b.step) / 2 and {low, high} & {*USED}:
                        values.drop(variable, group, f"has its {low} above its {high}")


def _figures(cell: Cell, form: Form) -> Figures | None:
    """None if the cell is neither withheld nor of this form."""
    if cell.shape[:1] == "?" or is_withheld(cell.text) or cell.shape == "i":
        withheld = cell.shape != "i" or form[0] not in _ENDS
        if withheld:  # Such as 1-4, for a small count.
            return {"proportion" if form[0] == "percent" else form[0]: UNKNOWN} if cell.text else {}
    if not cell.shape:
        return None
    if cell.shape == "n" and cell.first.percent and form[0] in ("cases", "count"):
        form = ("percent",)
    if form == ("cases", "percent") and cell.shape == "n" and 0 < cell.first.value < 1:
        return None
    if len(form) > 1 and form[0] == "cases" and cell.has_value and cell.first.percent:
        form = form[::-1]
    figures: Figures = {}
    for name, letter, numbers in zip(form, cell.shape, cell.parts, strict=False):
        if letter == "f" and name in ("cases", "count"):
            figures["cases"], figures["denominator"] = numbers
        elif letter == "i" and name in _ENDS:
            figures |= zip(_ENDS[name], numbers, strict=True)
        elif letter == "n":
            figures |= _standard(name, numbers[0], cell)
        elif letter != "?" and name in USED:
            return None
    if cell.has_value and cell.first.percent and form[0] in ("mean", "median"):
        # In `55% (9)` the sign stands for all the numbers.
        signed = {name for name, part in zip(form, cell.parts, strict=False) if part}
        for name in figures.keys() & (signed | {"q1", "q3", "min", "max"}):
            figures[name] = figures[name] if figures[name].percent else _hundredths(figures[name])
    return figures


def _standard(name: str, number: Number, cell: Cell) -> Figures:
    if cell.text.startswith("(") and name in (*_NOT_NEGATIVE, "percent") and name != "count":
        number = replace(number, value=abs(number.value))  # Brackets, and no accountant's minus.
    if name == "percent" or number.percent:
        number = _hundredths(number)
    return {"proportion" if name == "percent" else name: number}


def _hundredths(number: Number) -> Number:
    return Number(number.value / 100, number.step / 100, percent=True)


def _impossible(figures: Figures) -> str:
    for name, number in figures.items():
        if name in _NOT_NEGATIVE and number.value < 0:
            return name
        if name == "proportion" and number.value > 1 + 1e-9:
            return name
    return ""
