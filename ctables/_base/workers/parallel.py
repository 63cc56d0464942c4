"""Runs numbered tasks on `workers` and yields their results in order."""

from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from threading import Event
from typing import Any, TypeVar

from ..inputs import as_count
from .executors import core_count, executor_size, result_of

Task = TypeVar("Task")
Result = TypeVar("Result")


def thread_count(workers: Any) -> int | None:
    """The number of threads that `workers` names, or None for an executor, a cluster's client or a map."""
    if workers is map:
        return 1
    if (hasattr(workers, "submit") or callable(workers)) and not isinstance(workers, type):
        return None
    if not hasattr(workers, "__index__"):
        raise TypeError(
            f"workers must be a number of threads, an Executor, a Dask client or a map, not {workers!r}"
        )
    count = as_count("workers", workers, -1)
    if count == 0:
        raise ValueError("workers must be a positive number of threads, or -1 for all cores, not 0")
    return count if count > 0 else core_count()


def _on_threads(
    job: Callable[[Task, Event | None], Result], tasks: Iterable[Task], pool: Executor
) -> Generator[Result, None, None]:
    stop, window = Event(), 4 * executor_size(pool)
    pending: deque[Future[Result]] = deque()
    try:
        for task in tasks:
            pending.append(pool.submit(job, task, stop))
            if len(pending) >= window:
                yield result_of(pending.popleft())
        while pending:
            yield result_of(pending.popleft())
    finally:
        stop.set()
        for future in pending:
            future.cancel()


def ordered_map(
    job: Callable[[Task, Event | None], Result], tasks: Iterable[Task], workers: Any
) -> Generator[Result, None, None]:
    """Yield `job(task, stop)` for each task, with only a few tasks under way at a time.

    `tasks` may be endless. `stop` is set when the results are no longer wanted: pass it to the job's
    BitSource. Close the generator to release the workers. For other processes, the job, the tasks and the
    results must be picklable, and a task may run twice; each process unpickles the job once.
    """
    threads = thread_count(workers)
    if threads == 1:
        for task in tasks:
            yield job(task, None)
    elif threads is not None:
        with ThreadPoolExecutor(threads, thread_name_prefix="ctables") as pool:
            yield from _on_threads(job, tasks, pool)
    elif isinstance(workers, ThreadPoolExecutor):
        yield from _on_threads(job, tasks, workers)
    else:
        from .remote import on_processes, through_map

        yield from (on_processes if hasattr(workers, "submit") else through_map)(job, tasks, workers)
