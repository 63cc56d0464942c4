"""Runs tasks in other processes, through a `concurrent.futures.Executor`, a Dask client or a pool's map."""

import os
import tempfile
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, suppress
from functools import cached_property, partial
from itertools import islice
from typing import Any

from .executors import core_count, executor_size, result_of
from .shipping import Parcel, pack, unpack

_ALWAYS_SHIPPED = 2**15
"""A job of fewer bytes goes with every request. A larger one goes again only if a worker lacks it."""

_MOST_TASKS, _MOST_BYTES = 64, 2**23
"""Limits on one request and its answer."""


class _FileStop:
    """Set once a file is gone: the caller removes it to stop processes on its own machine."""

    def __init__(self, path: str) -> None:
        self._path = path

    def is_set(self) -> bool:
        return not os.path.exists(self._path)


class _DaskStop:
    """Set once the worker knows that the running Dask task was cancelled."""

    def __init__(self) -> None:
        from distributed import get_worker

        worker = get_worker()
        self._task = worker.state.tasks.get(worker.get_current_task())

    def is_set(self) -> bool:
        return self._task is not None and self._task.state == "cancelled"


def _run(parcel: Parcel, tasks: list[Any], make_stop: Callable[[], Any] | None) -> list[Any] | None:
    """In a worker: the tasks' results, or None if the parcel is empty and the job is not known here."""
    job = unpack(parcel)
    if job is None:
        return None
    stop = make_stop and make_stop()
    try:
        return [job(task, stop) for task in tasks]
    except Exception:
        if (
            isinstance(stop, _DaskStop) and stop.is_set()
        ):  # nobody waits for the answer, and Dask would log the error
            return None
        raise


@contextmanager
def _connect(
    workers: Any,
) -> Iterator[tuple[Callable[..., Any], Callable[[], int], Callable[[], Any] | None]]:
    """How to submit a call, how to count the workers' threads, and what makes a worker's stop signal."""
    if hasattr(workers, "scheduler") and hasattr(workers, "nthreads"):
        yield partial(workers.submit, pure=False), lambda: max(1, sum(workers.nthreads().values())), _DaskStop
    elif isinstance(workers, ProcessPoolExecutor):
        descriptor, path = tempfile.mkstemp(prefix="ctables-running-")
        os.close(descriptor)
        try:
            yield workers.submit, partial(executor_size, workers), partial(_FileStop, path)
        finally:
            with suppress(FileNotFoundError):
                os.remove(path)
    else:
        yield workers.submit, partial(executor_size, workers), None


def _size(result: Any) -> int:
    return sum(map(_size, result)) if isinstance(result, tuple | list) else getattr(result, "nbytes", 8)


def on_processes(job: Callable[..., Any], tasks: Iterable[Any], workers: Any) -> Generator[Any, None, None]:
    """`ordered_map` for workers that do not share this process's memory."""
    parcel, tasks = pack(job), iter(tasks)
    light = parcel if len(parcel.contents) < _ALWAYS_SHIPPED else Parcel(parcel.token, b"")
    pending: deque[tuple[Any, list[Any]]] = deque()
    with _connect(workers) as (submit, count_threads, make_stop):
        window, length = 2 * count_threads() + 1, 1
        sent = answered = done = 0
        try:
            while True:
                while len(pending) < window and (chunk := list(islice(tasks, length))):
                    pending.append(
                        (submit(_run, parcel if sent < window else light, chunk, make_stop), chunk)
                    )
                    sent += 1
                if not pending:
                    return
                future, chunk = pending[0]
                if (results := result_of(future)) is None:
                    pending[0] = submit(_run, parcel, chunk, make_stop), chunk
                    continue
                pending.popleft()
                answered, done = answered + 1, done + len(chunk)
                if answered % 64 == 0:  # a cluster may grow
                    window = 2 * count_threads() + 1
                # Longer requests save round trips. They stay a small share of the work, for an even finish.
                fitting = _MOST_BYTES * len(chunk) // max(1, _size(results))
                length = max(1, min(done // (4 * window), _MOST_TASKS, fitting))
                yield from results
        finally:
            for future, _ in pending:
                with suppress(Exception):  # the client may be closed already
                    future.cancel()


class _Portable:
    """A job that is packed only if a map sends it to another process."""

    def __init__(self, job: Callable[..., Any]) -> None:
        self._job = job

    def __call__(self, task: Any) -> Any:
        return self._job(task, None)

    @cached_property
    def _parcel(self) -> Parcel:
        return pack(self._job)

    def __reduce__(self) -> tuple[Any, ...]:
        return partial, (_run_one, self._parcel)


def _run_one(parcel: Parcel, task: Any) -> Any:
    return unpack(parcel)(task, None)


def through_map(job: Callable[..., Any], tasks: Iterable[Any], workers: Any) -> Generator[Any, None, None]:
    """`ordered_map` for a function like `map`, as SciPy takes. It gets a few tasks at a time."""
    portable, tasks = _Portable(job), iter(tasks)
    while chunk := list(islice(tasks, 4 * core_count())):
        results = list(workers(portable, chunk))
        if len(results) != len(chunk):
            raise TypeError(
                f"workers must act like map, but gave {len(results)} results for {len(chunk)} tasks"
            )
        yield from results
