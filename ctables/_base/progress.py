"""The progress bar behind `progress=True`. It shows only on a terminal's stderr, and only for long work."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import Event, Thread

_DELAY = 0.5


@contextmanager
def progress_bar(total: int | None, enabled: bool, task: str = "") -> Iterator[Callable[[int], object]]:
    """Gives a function that reports how many more tables are done. With no total, only the time shows."""
    if not enabled or sys.stderr is None or not (sys.stderr.isatty() or "ipykernel" in sys.modules):
        yield lambda done: None
        return
    from tqdm import tqdm

    shape = None if total else "{desc}: {elapsed}"
    with tqdm(
        desc=task or None,
        total=total,
        unit="table",
        bar_format=shape,
        delay=_DELAY,
        leave=False,
        miniters=0,
        dynamic_ncols=True,
    ) as bar:
        finished = Event()

        def tick() -> None:  # keeps the clock running while one step takes long
            while not finished.wait(_DELAY):
                advance(0)

        def advance(done: int) -> None:
            with bar.get_lock():
                bar.update(done)

        ticker = Thread(target=tick, daemon=True)
        ticker.start()
        try:
            yield advance
        finally:
            finished.set()
            ticker.join()
