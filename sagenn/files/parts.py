"""A file of rows in parts, so that Parquet of any size can be read in bounded memory."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from sagenn.files.formats.parquet import Parquet, is_parquet
from sagenn.files.formats.rows import BYTES_PER_VALUE, Typed, arrow_frame
from sagenn.files.load import require_within
from sagenn.files.records import SIZE_LIMIT, Records, read_records, typed_records
from sagenn.peers import Peers
from sagenn.progress import with_progress


class Parts:
    """Rows that can be read many times. Any format but Parquet is one part, held in memory.

    Each of the `peers` gets a run of the files. `options` are those of `read_records`.

    Attributes:
        first: The first rows, on every rank. They give the columns' names and types.
        count: The rows of all ranks.
    """

    def __init__(
        self,
        path: str | PathLike[str],
        wanted: Sequence[str] = (),
        peers: Peers | None = None,
        **options: Any,
    ) -> None:
        self.peers, path = peers or Peers(), Path(path)
        self._name, self._decimal = path.resolve().name, options.get("decimal")
        self._parquet = Parquet(path) if is_parquet(path) else None
        if self._parquet is None:
            self.first = read_records(path, wanted, **options)
            self._sizes = [len(self.first)]
        else:
            self._sizes = self._parquet.sizes
            if not any(self._sizes):
                raise ValueError(f"{self._name} has no rows. Save it again.")
            self.first = next(self._read(range(len(self._sizes)), None, False))
        self.count = sum(self._sizes)

    def read(
        self, columns: Sequence[str] | None, what: str, to_write: bool = False
    ) -> Iterator[Records]:
        """This rank's rows, with at least `columns`. If they are `to_write` again, with all."""
        count, peers = len(self._sizes), self.peers
        # Rounded up, so that a single file is rank zero's.
        files = range(*(-(-rank * count // peers.size) for rank in (peers.rank, peers.rank + 1)))
        if self._parquet is None:
            return iter([self.first] * len(files))
        parts = self._read(files, None if to_write else columns, to_write)
        return with_progress(parts, what, sum(self._sizes[i] for i in files), peers.rank == 0)

    def require_small(self) -> None:
        """Refuse rows that are too many to hold in memory."""
        if self._parquet is not None:
            values = self.count * len(self.first.columns)
            require_within(SIZE_LIMIT, BYTES_PER_VALUE * values, self._name)

    def whole(self) -> Records:
        """All of this rank's rows at once."""
        self.require_small()
        frames = [part.frame for part in self.read(None, "Reading")]
        return replace(self.first, frame=pd.concat(frames)) if frames[1:] else self.first

    def _read(
        self, files: range, columns: Sequence[str] | None, to_write: bool
    ) -> Iterator[Records]:
        assert self._parquet is not None
        start = sum(self._sizes[: files.start])
        for table in filter(len, self._parquet.tables(files, columns)):
            records = typed_records(Typed(arrow_frame(table)), self._name, self._decimal)
            records.frame.index += start
            if to_write:
                records.original = arrow_frame(table, keep_types=True)
            start += len(table)
            yield records
