"""What a layout gives: the cells of each variable, with their groups."""

from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cached_property

from sagenn.remarks import Remarks
from sagenn.tables.cells import Cell, Number
from sagenn.tables.headings import Form, Heading, is_total


@dataclass(frozen=True)
class Group:
    """A part of the sample. `grouping` is set where the table names what it is split by."""

    label: str
    grouping: str = ""
    total: bool = False


TOTAL = Group("Total", total=True)


def group_of(label: str, grouping: str = "") -> Group:
    """A group from its label. An apostrophe marks a real group that is named like a total."""
    if label[:1] == "'" and is_total(label.lstrip("'")):
        return Group(label[1:], grouping)
    return Group(label, total=True) if is_total(label) else Group(label, grouping)


@dataclass(frozen=True)
class Entry:
    """A cell, its group, and where it stands in the file."""

    group: Group
    cell: Cell
    where: str


@dataclass(eq=False)
class Block:
    """The lines under one heading, which may be the levels of a variable."""

    heading: Heading
    members: list["Series"] = field(default_factory=list)


@dataclass(eq=False)
class Series:
    """Cells that hold the same statistics of one variable, or of the groups themselves.

    Attributes:
        heading: What their own label says. Its variable is empty for the groups' sizes.
        row: The line of a "Table 1" that they stand on; 0 in other layouts.
        in_column: The statistics that their column's heading names.
        block: The heading that they follow. `inside` says that an indent or a column of levels
            puts them under it for certain.
        under: The variable of a line with numbers of its own, that they are indented under.
        printed: Their line's own label, before any name from above was added.
        level: Whether they are one of several levels that add up, once that has been checked.
    """

    heading: Heading
    entries: list[Entry]
    row: int = 0
    in_column: Form = ()
    block: Block | None = None
    inside: bool = False
    under: str = ""
    printed: str = ""
    level: bool = False

    def __post_init__(self) -> None:
        if self.block is not None:
            self.block.members.append(self)

    def rewrite(self, group: Group, parts: tuple[tuple[Number, ...], ...]) -> None:
        """Put other numbers of the same shape in one group's cell."""
        self.entries = [
            replace(entry, cell=replace(entry.cell, parts=parts)) if entry.group == group else entry
            for entry in self.entries
        ]
        for cached in ("given", "count_pairs"):
            vars(self).pop(cached, None)

    @cached_property
    def given(self) -> list[Entry]:
        """The entries that have numbers."""
        return [entry for entry in self.entries if entry.cell.shape[:1] not in ("", "?")]

    @property
    def above(self) -> Form:
        """The statistics that a heading above them names."""
        inherited = self.block.heading.form if self.block else ()
        return inherited if len(inherited) > 1 else self.in_column or inherited

    @property
    def whole(self) -> bool:
        """Whether every cell starts with what could be a count."""
        return all(entry.cell.first.is_count for entry in self.given)

    @property
    def plus_minus(self) -> bool:
        """Whether they are written with ±."""
        return any(entry.cell.plus_minus for entry in self.given)

    @cached_property
    def count_pairs(self) -> dict[Group, tuple[Number, Number]]:
        """The cells that could be a count and a percentage."""
        return {e.group: pair for e in self.given if (pair := e.cell.count_and_percent)}

    @cached_property
    def shape(self) -> str:
        """The usual shape of the first two parts. A count of zero often stands alone."""
        shapes = Counter(
            entry.cell.shape[:2].rstrip("?")
            for entry in self.given
            if entry.cell.shape != "n" or entry.cell.first.value
        )
        return max(shapes, key=lambda shape: (shapes[shape], len(shape)), default="n")


@dataclass
class Found:
    """A layout's result.

    Attributes:
        defaults: What the program that wrote the table puts in a cell unless told otherwise.
        missing: Levels by which that program means a missing value.
        in_columns: Whether the groups are columns, which are likelier to overlap than rows are.
        prose: Text from the header that belongs to the legend.
        unread: The lines whose numbers are in no series.
    """

    series: list[Series]
    remarks: Remarks = field(default_factory=Remarks)
    defaults: tuple[Form, ...] = ()
    missing: tuple[str, ...] = ()
    in_columns: bool = False
    prose: str = ""
    unread: list[str] = field(default_factory=list)
