"""One pool of threads for all compiled kernels, which release the GIL."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from threading import current_thread
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

THREADS_VARIABLE = "GRAPHFILL_THREADS"
_POOL_NAME = "graphfill-kernel"


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_count() -> int:
    """How many threads a fill may use: `GRAPHFILL_THREADS`, or else every core."""
    setting = os.environ.get(THREADS_VARIABLE, "")
    return int(setting) if setting.isdecimal() and int(setting) > 0 else available_cores()


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    # Keyed by process, because a forked child inherits the pool but not its threads.
    return ThreadPoolExecutor(threads, thread_name_prefix=_POOL_NAME)


def parallel_map(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Apply `work` to each item, on several threads, and return the results in order.

    Cut the work into items by the data alone, never by `thread_count()`, wherever the cut could
    change a sum's rounding. Keep each item short: Ctrl-C is noticed only between them.
    """
    tasks = list(items)
    threads = thread_count()
    # A nested call would wait for the very threads that it occupies.
    if threads == 1 or len(tasks) < 2 or current_thread().name.startswith(_POOL_NAME):
        return [work(task) for task in tasks]
    return list(_pool(threads, os.getpid()).map(work, tasks))


def spans(count: int, size: int) -> list[tuple[int, int]]:
    """Cut `range(count)` into (start, stop) pairs of at most `size`."""
    return [(start, min(start + size, count)) for start in range(0, count, size)]
