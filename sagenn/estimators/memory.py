"""Factorisations that are worth keeping from one table to the next."""

from collections import defaultdict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

T = TypeVar("T")

_KEPT = 4


class Memory:
    """The last few results of each kind of computation.

    >>> memory = Memory()
    >>> memory.recall("square", 3, lambda: 9), memory.recall("square", 3, lambda: "not run")
    (9, 9)
    """

    def __init__(self) -> None:
        self._results: dict[str, dict[Hashable, Any]] = defaultdict(dict)

    def recall(self, kind: str, key: Hashable, compute: Callable[[], T]) -> T:
        """The result for `key`, computed only if it is not remembered."""
        results = self._results[kind]
        found = results.pop(key, None)
        results[key] = found = compute() if found is None else found
        if len(results) > _KEPT:
            del results[next(iter(results))]
        return found

    def latest(self, kind: str) -> Any:
        """The result that was asked for last, or None."""
        return next(reversed(self._results[kind].values()), None)
