"""Measuring time and memory."""

import statistics
import time
from collections.abc import Callable
from typing import Any


def median_seconds(jobs: list[Callable[[], Any]], repeats: int) -> list[float]:
    """Each job's median time. Jobs take turns, so a busy machine slows them alike."""
    times: list[list[float]] = [[] for _ in jobs]
    for _ in range(repeats):
        for job, own in zip(jobs, times, strict=True):
            start = time.perf_counter()
            job()
            own.append(time.perf_counter() - start)
    return [statistics.median(own) for own in times]


def report(what: str, ours: float, other: str, theirs: float, goal: str) -> None:
    """Print one comparison."""
    ratio = f"{ours / theirs:.2f} x" if 4 * ours > theirs else f"1/{theirs / ours:.0f}"
    print(f"{what:<44}{ours:>8.3f} s  {other:<28}{theirs:>8.3f} s  {ratio:>8}  {goal}", flush=True)


def peak_megabytes() -> float:
    """This process's peak memory. Unlike getrusage, it does not inherit the parent's."""
    try:
        with open("/proc/self/status") as status:  # noqa: PTH123
            return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1024
    except OSError:
        return float("nan")
