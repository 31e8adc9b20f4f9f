"""A progress bar over rows, which appears only if they take a while."""

from collections.abc import Iterable, Iterator, Sized
from typing import TypeVar

from tqdm.auto import tqdm

T = TypeVar("T", bound=Sized)

_SECONDS_BEFORE_SHOWN = 3


def with_progress(parts: Iterable[T], what: str, total: int | None, shown: bool) -> Iterator[T]:
    """Pass the parts on, and count their rows."""
    with tqdm(
        desc=what,
        total=total,
        unit=" rows",
        unit_scale=True,
        delay=_SECONDS_BEFORE_SHOWN,
        mininterval=0.5,
        leave=False,
        disable=not shown,
    ) as bar:
        for part in parts:
            yield part
            bar.update(len(part))
