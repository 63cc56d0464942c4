"""The progress bar behind `progress=True`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(total: int, enabled: bool) -> Iterator[Callable[[int], object]]:
    """Gives a function that reports how many more tables are done."""
    if not enabled:
        yield lambda done: None
        return
    from tqdm import tqdm

    with tqdm(total=total, unit="table", disable=None, delay=0.5, leave=False) as bar:
        yield bar.update
