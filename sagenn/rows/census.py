"""A file's rows as frames of numbers and labels, with what one pass over all of them shows."""

from collections import Counter
from collections.abc import Iterator, Sequence

import pandas as pd

from sagenn.files.parts import Parts
from sagenn.rows.typed import note_dropped, typed_frame
from sagenn.text import listing

_MOST_LEVELS = 1000
_SAMPLE_ROWS = 50_000


class Census:
    """Reads the file once, and adds to `notes`. Rows that lack a `required` column are dropped.

    Attributes:
        count: The rows that are left.
        missing: How many of those lack each column.
        levels: Each column of labels' own, sorted. Those that differ only in case are merged.
        varies: The columns of numbers that have more than one value.
        sample: Rows from all over the file, or all of them if it came as one part.
    """

    def __init__(
        self,
        parts: Parts,
        numeric: Sequence[str],
        labels: Sequence[str],
        required: Sequence[str],
        notes: list[str],
    ) -> None:
        self._parts, self._required = parts, list(required)
        self._numeric, self._labels = list(dict.fromkeys(numeric)), list(dict.fromkeys(labels))
        self._is_whole = parts.count == len(parts.first)
        own = _Counts(self._labels)
        with parts.peers.together():
            for frame in self._typed("Counting"):
                own.add(frame, self._required, 1 if self._is_whole else parts.count // _SAMPLE_ROWS)
        found = parts.peers.gather(own)

        self.count = sum(part.rows for part in found)
        lacking = [name for name in required if any(part.lacking[name] for part in found)]
        note_dropped(parts.count - self.count, self.count, lacking, parts.first.name, notes)
        self.missing = sum((part.missing for part in found), Counter[str]())
        ranges = pd.concat([ends for part in found for ends in part.ranges], axis=1)
        self.varies = set(ranges.index[ranges.max(axis=1) > ranges.min(axis=1)])
        self.levels, self._spellings = {}, {}
        for name in self._labels:
            counts = sum((part.labels[name] for part in found), Counter[str]())
            self._spellings[name] = _spellings(name, counts, self.count, notes)
            self.levels[name] = sorted(counts.keys() - self._spellings[name].keys())
        self.sample = self._respelt(pd.concat([rows for part in found for rows in part.sample]))

    def frames(self, what: str) -> Iterator[pd.DataFrame]:
        """This rank's rows. Labels are categorical, with all the file's levels in every frame."""
        types = {name: pd.CategoricalDtype(levels) for name, levels in self.levels.items()}
        return (frame.astype(types) for frame in self._complete(what) if len(frame))

    def whole(self) -> pd.DataFrame:
        """All of them at once, with labels as text."""
        self._parts.require_small()
        return pd.concat(self._complete("Reading"))

    def _complete(self, what: str) -> Iterator[pd.DataFrame]:
        if self._is_whole:
            return iter([self.sample] * (self._parts.peers.rank == 0))
        return (self._respelt(frame.dropna(subset=self._required)) for frame in self._typed(what))

    def _typed(self, what: str) -> Iterator[pd.DataFrame]:
        for records in self._parts.read(self._numeric + self._labels, what):
            yield typed_frame(records, self._numeric, self._labels)

    def _respelt(self, frame: pd.DataFrame) -> pd.DataFrame:
        merged = {name: spelling for name, spelling in self._spellings.items() if spelling}
        return frame.replace(merged) if merged else frame


class _Counts:
    """One rank's part of a `Census`."""

    def __init__(self, labels: list[str]) -> None:
        self.rows, self.lacking, self.missing = 0, Counter[str](), Counter[str]()
        self.labels = {name: Counter[str]() for name in labels}
        self.ranges: list[pd.Series] = []
        self.sample: list[pd.DataFrame] = []

    def add(self, frame: pd.DataFrame, required: list[str], stride: int) -> None:
        missing = frame.isna()
        self.lacking.update({name: int(missing[name].sum()) for name in required})
        kept = ~missing[required].any(axis=1)
        frame = frame[kept]
        self.rows += len(frame)
        self.missing.update({name: int((missing[name] & kept).sum()) for name in frame.columns})
        for name, counts in self.labels.items():
            if len(counts) <= _MOST_LEVELS:  # Otherwise it is refused, and may be of any size.
                counts.update({str(k): count for k, count in frame[name].value_counts().items()})
        numbers = frame.drop(columns=list(self.labels))
        self.ranges += [numbers.min(), numbers.max()]
        self.sample.append(frame.iloc[:: max(stride, 1)].copy())


def _spellings(name: str, counts: Counter[str], rows: int, notes: list[str]) -> dict[str, str]:
    """Refuse identifiers posing as categories, and give rarer spellings their usual one."""
    labels = sorted(counts, key=lambda label: (-counts[label], label))
    if len(labels) > min(_MOST_LEVELS, max(20, rows // 2)):
        raise ValueError(
            f"The column {name!r} has {len(labels):,} different text values or more, such as "
            f"{listing(labels[:3])}: too many for a category. Leave it out of the columns used, "
            "or make it numbers."
        )
    usual: dict[str, str] = {}
    spelling = {label: usual.setdefault(label.casefold(), label) for label in labels}
    # Single letters are often codes, in which case matters.
    merged = {label: to for label, to in spelling.items() if label != to and len(label) > 1}
    if merged:
        notes.append(f"In {name!r}, read {listing(merged)} as {listing(merged.values())}.")
    return merged
