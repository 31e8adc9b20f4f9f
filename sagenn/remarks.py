"""What the user should be told along with a result."""

import warnings
from collections import Counter
from dataclasses import dataclass, field

from sagenn.text import counted


@dataclass
class Remarks:
    """`notes` say what was done; `doubts` are reasons to distrust the result."""

    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def __add__(self, other: "Remarks") -> "Remarks":
        return Remarks(self.notes + other.notes, self.doubts + other.doubts)

    def warn(self) -> None:
        """Issue each doubt as a warning, pointing at the caller of the public function."""
        for doubt in self.doubts:
            warnings.warn(doubt, stacklevel=3)

    def lines(self) -> list[str]:
        """The doubts and then the notes, as they are printed."""
        return [f"Warning: {text}" for text in self.doubts] + [f"Note: {t}" for t in self.notes]


class Tally:
    """Notes on rows that come in parts. Each is told once, with the rows of all parts counted."""

    def __init__(self) -> None:
        self.counts: dict[tuple[str, ...], int] = {}

    def count(self, before: str, rows: int, after: str) -> None:
        """Add to a note whose two halves stand around a number of rows."""
        if rows:
            self.counts[before, after] = self.counts.get((before, after), 0) + rows

    def tell(self, notes: list[str]) -> None:
        """Add notes that have no number."""
        self.counts |= {(note,): 0 for note in notes}

    def lines(self, *others: "Tally") -> list[str]:
        """The notes, together with those of `others`."""
        total: Counter[tuple[str, ...]] = Counter()
        for tally in (self, *others):
            total.update(tally.counts)
        return [f" {counted(rows, 'row')} ".join(parts) for parts, rows in total.items()]
