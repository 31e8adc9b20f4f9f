"""The processes that share a job. This much of it needs no torch."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TypeVar

T = TypeVar("T")


class Peers:
    """One process on its own. `estimators.ranks.Ranks` is the same for several."""

    rank, size = 0, 1

    def gather(self, local: T) -> list[T]:
        """Every rank's small Python object."""
        return [local]

    @contextmanager
    def together(self) -> Iterator[None]:
        """Run local work; if it fails on any rank, raise on all instead of leaving some to wait."""
        try:
            yield
        except Exception as error:
            self.gather(f"{error}")
            raise
        for rank, failure in enumerate(self.gather(None)):
            if failure is not None:
                raise ValueError(f"Rank {rank} failed: {failure}")
