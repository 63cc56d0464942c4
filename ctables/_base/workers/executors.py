"""What threads and processes both need to know of executors and their futures."""

import os
from concurrent.futures import Future, wait
from typing import Any


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def executor_size(executor: Any) -> int:
    """How many tasks an executor runs at once. Executors have no public way to tell."""
    return getattr(executor, "_max_workers", None) or core_count()


def result_of(future: Any) -> Any:
    """Waits in short steps, since one long wait misses a Ctrl-C that comes just as it starts."""
    while isinstance(future, Future) and not future.done():
        wait([future], timeout=0.2)
    return future.result()
