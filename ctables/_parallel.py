"""Runs numbered tasks on `workers` and yields their results in order."""

import os
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from threading import Event
from typing import Any, TypeVar

from ._inputs import as_count

Task = TypeVar("Task")
Result = TypeVar("Result")


def thread_count(workers: Any) -> int | None:
    """The number of threads that `workers` names, or None if it is an executor or a cluster's client."""
    if hasattr(workers, "submit"):
        return None
    count = as_count("workers", workers, -1)
    if count == 0:
        raise ValueError("workers must be a positive number of threads, or -1 for all cores, not 0")
    if count > 0:
        return count
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def ordered_map(
    job: Callable[[Task, Event | None], Result], tasks: Iterable[Task], workers: Any
) -> Generator[Result, None, None]:
    """Yield `job(task, stop)` for each task, with only a few tasks under way at a time.

    `tasks` may be endless. `stop` is set when the results are no longer wanted: pass it to the job's
    BitSource. Close the generator to release the workers.
    """
    threads = thread_count(workers)
    if threads == 1:
        for task in tasks:
            yield job(task, None)
        return
    if threads is None:
        raise TypeError(f"workers must be a number of threads, not {workers!r}")
    stop = Event()
    pending: deque[Future[Result]] = deque()
    with ThreadPoolExecutor(threads, thread_name_prefix="ctables") as pool:
        try:
            for task in tasks:
                pending.append(pool.submit(job, task, stop))
                if len(pending) >= 4 * threads:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)
