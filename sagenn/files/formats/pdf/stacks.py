"""A table shows by its numbers, which stand in stacks. Stacks that share lines make one table."""

from collections import Counter
from dataclasses import dataclass
from statistics import median

from sagenn.files.formats.pdf.page import Extent, Line, Phrase

_WIDEST_GAP = 16.0  # Inside a stack, in units of the font's size.
_PARAGRAPH = 3  # So many lines of prose end a stack.


@dataclass(eq=False)
class Stack:
    """Numbers above one another, by the number of their line, and the stretch that most cover."""

    cells: dict[int, Phrase]
    extent: Extent
    crossed: int = 0  # How many lines of prose have run through it since its last number.

    def add(self, number: int, cell: Phrase) -> None:
        """Put a number at its foot."""
        self.cells[number], self.crossed = cell, 0
        self.extent = extent_of(list(self.cells.values())[-50:])


def extent_of(cells: list[Phrase]) -> Extent:
    """The stretch that a typical one covers."""
    return median(cell.left for cell in cells), median(cell.right for cell in cells)


def find_tables(lines: list[Line]) -> list[list[Stack]]:
    """The stacks of each table, from left to right."""
    stacks = _stacks(lines)
    owners = {id(cell): stack for stack in stacks for cell in stack.cells.values()}
    tables: list[list[Stack]] = []
    for stack in sorted(stacks, key=lambda stack: stack.extent):
        if not _is_of_labels(stack, lines, owners):
            own = [t for t in tables if any(_are_neighbours(other, stack, lines) for other in t)]
            tables = [table for table in tables if table not in own]
            tables.append([*(other for table in own for other in table), stack])
    # Only one row of a table may have found room on this page.
    for number, line in enumerate(lines):
        cells = line[1:]
        if (
            len(cells) > 1
            and all(p.is_value for p in cells)
            and any(id(p) not in owners for p in cells)
        ):
            tables.append([Stack({number: cell}, (cell.left, cell.right)) for cell in cells])
    return [sorted(table, key=lambda stack: stack.extent) for table in tables]


def _stacks(lines: list[Line]) -> list[Stack]:
    stacks: list[Stack] = []
    growing: list[Stack] = []
    for number, line in enumerate(lines):
        for phrase in line:
            under = [stack for stack in growing if phrase.overlaps(*stack.extent)]
            if phrase.is_caption:
                growing = [stack for stack in growing if not _ends(phrase, stack, lines)]
            elif not phrase.is_value:
                for stack in under:
                    stack.crossed += phrase.is_prose
            elif not under:
                stacks.append(Stack({number: phrase}, (phrase.left, phrase.right)))
                growing.append(stacks[-1])
            elif free := [stack for stack in under if number not in stack.cells]:
                max(free, key=lambda stack: len(stack.cells)).add(number, phrase)
        growing = [stack for stack in growing if _may_grow(stack, line[0].y)]
    return [stack for stack in stacks if len(stack.cells) > 1]


def _may_grow(stack: Stack, y: float) -> bool:
    last = next(reversed(stack.cells.values()))
    return stack.crossed < _PARAGRAPH and y - last.y < _WIDEST_GAP * last.size


def _ends(caption: Phrase, stack: Stack, lines: list[Line]) -> bool:
    """Whether a caption stands under a stack or under its labels."""
    labels = [p.left for p in lines[max(stack.cells)] if p.is_words and p.right < stack.extent[0]]
    return caption.overlaps(max(labels, default=stack.extent[0]) - caption.size, stack.extent[1])


def _is_of_labels(stack: Stack, lines: list[Line], owners: dict[int, Stack]) -> bool:
    """Whether these are levels such as "45-49": the next stack's other lines have words here."""
    following = Counter(
        owners.get(id(after))
        for number, cell in stack.cells.items()
        for after in [phrase for phrase in lines[number] if phrase.left > cell.left][:1]
    )
    beside = next((other for other, _ in following.most_common() if other), None)
    if beside is None:
        return False
    left, right = stack.extent
    here = {
        phrase.text
        for number in range(min(beside.cells), max(beside.cells) + 1)
        for phrase in lines[number]
        # A long heading runs over true numbers too, but from much further left.
        if phrase.is_words and phrase.overlaps(left, right)
        if number in beside.cells or left - 3 * phrase.size < phrase.left < left + 1
    }
    return len(here) >= max(2, len(beside.cells) / 6)


def _are_neighbours(left: Stack, right: Stack, lines: list[Line]) -> bool:
    """Whether they share their lines, with no column of labels between them."""
    start, end = left.extent[1], right.extent[0]

    def is_shared(number: int) -> bool:
        """A P value may stand on the line of a variable's name, which has no other number."""
        before = [phrase for phrase in lines[number] if phrase.left < right.cells[number].left]
        is_named = bool(before) and before[-1].right < left.extent[0]
        is_among = min(left.cells) - 4 < number < max(left.cells)
        return number in left.cells or (
            is_named and is_among and len(right.cells) < len(left.cells)
        )

    if 2 * sum(map(is_shared, right.cells)) < min(len(left.cells), len(right.cells)):
        return False
    between = [
        phrase.text
        for line in lines[min(right.cells) : max(right.cells) + 1]
        for phrase in line
        if start <= phrase.left and phrase.right <= end
        if not phrase.is_value and sum(map(str.isalpha, phrase.text)) > 1
    ]
    return 3 * len(between) < len(right.cells) or len(set(between)) < 2
