"""Running independent pieces of work: threads, interruption and progress."""

import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeVar

from numpy.typing import NDArray

from hazardry._util.checks import is_number
from hazardry._util.messages import literal

Item = TypeVar("Item")
Result = TypeVar("Result")

# Kernel evaluations in one piece, about 20 ms. Less answers Ctrl-C sooner and balances threads
# better, but pays more often for the hand-over.
PIECE_COST = 20_000_000
# Arrays of about this many numbers stay in the processor's cache.
CACHED = 150_000
# Threads beyond this many only compete for memory.
MOST_DEFAULT_THREADS = 8
# From this many values, sorting on two threads repays splitting them first.
PARALLEL_SORT = 500_000
# Seconds of work before a progress bar appears.
PROGRESS_DELAY = 0.5


def thread_count(n_jobs: int | None) -> int:
    """None is every core up to eight; -1 is every core, -2 all but one, and so on."""
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    if n_jobs is None:
        return min(cores, MOST_DEFAULT_THREADS)
    if not is_number(n_jobs) or n_jobs != int(n_jobs) or n_jobs == 0:
        raise ValueError(
            f"n_jobs must be a number of threads, or -1 for all; got {literal(n_jobs)}"
        )
    return int(n_jobs) if n_jobs > 0 else max(cores + 1 + int(n_jobs), 1)


@dataclass(frozen=True)
class Work:
    """How to run a job. Pieces never depend on the thread count, so results do not either."""

    threads: int = 1
    progress: bool = False

    def map(
        self, function: Callable[[Item], Result], items: Sequence[Item], label: str
    ) -> list[Result]:
        if self.threads == 1 or len(items) <= 1:
            return list(self.follow(map(function, items), label, len(items)))
        # A pool for each call: a lasting one would hang in a forked child.
        pool = ThreadPoolExecutor(min(self.threads, len(items)))
        try:
            return list(self.follow(pool.map(function, items), label, len(items)))
        finally:
            pool.shutdown(cancel_futures=True)

    def follow(self, items: Iterable[Item], label: str, total: int | None = None) -> Iterator[Item]:
        """The items, with a bar for those that are done. It fills up if the caller stops early."""
        total = len(items) if total is None else total  # type: ignore[arg-type]
        began = time.monotonic()
        shown = -1

        def reach(percent: int) -> None:
            nonlocal shown
            if self.progress and percent > shown and time.monotonic() - began >= PROGRESS_DELAY:
                shown = percent
                sys.stderr.write(f"\r{label} [{'#' * (percent // 4):<25}] {percent:3d}%")
                sys.stderr.flush()

        with suppress(GeneratorExit):
            for done, item in enumerate(items, start=1):
                yield item
                reach(100 * done // total)
        reach(100)
        if shown >= 0:
            sys.stderr.write("\n")


def pieces(count: int, cost_each: float) -> list[slice]:
    """Slices of range(count) that each cost about PIECE_COST."""
    size = max(int(PIECE_COST / max(cost_each, 1.0)), 1)
    return [slice(first, first + size) for first in range(0, max(count, 1), size)]


def cached_pieces(count: int, size_each: int) -> list[slice]:
    """Slices of range(count) that each need about CACHED numbers. A size of 0 gives only one."""
    return pieces(count, size_each * PIECE_COST / CACHED) if size_each else [slice(0, count)]


def sort_in_place(values: NDArray[Any], threads: int) -> None:
    if threads == 1 or len(values) < PARALLEL_SORT:
        values.sort()
        return
    middle = len(values) // 2
    values.partition(middle)
    Work(2).map(lambda half: half.sort(), [values[:middle], values[middle:]], "sorting")
