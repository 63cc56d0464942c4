"""Times whole calls on random tables up to 6x6, whose lines span up to nine orders of magnitude."""

import statistics
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from common import Record, seconds

import ctables

TABLES = 120
LAWS: dict[str, dict[str, Any]] = {
    "uniform": {},
    "uniform, real": {"real": True},
    "hypergeometric": {"law": "hypergeometric"},
}
_NO_BOUND = 2**52


def make_table(seed: int, capped: bool) -> tuple[Any, Any]:
    """A table and its upper bounds. A fifth of the cells are forbidden, and caps lie within 10%."""
    rng = np.random.default_rng(seed)
    m, n = rng.integers(3, 7, 2)
    orders = rng.uniform(0, 9)
    sizes = np.minimum.outer(*(10 ** (12 - orders * rng.random(k)) for k in (m, n)))
    is_open = rng.random((m, n)) >= 0.2
    table = (is_open * sizes * rng.exponential(size=(m, n))).astype(np.int64)
    caps = (table * rng.uniform(1, 1.1, (m, n))).astype(np.int64)
    return table, is_open * np.where(capped & (rng.random((m, n)) < 0.5), caps, _NO_BOUND)


def _milliseconds(seed: int, capped: bool, size: int, options: dict[str, Any]) -> float:
    table, upper = make_table(seed, capped)
    margins = table.sum(axis=1), table.sum(axis=0)
    return 1e3 * seconds(partial(ctables.sample, *margins, size, upper=upper, rng=seed, **options))


def measure() -> Iterator[Record]:
    for law, options in LAWS.items():
        _milliseconds(0, True, 1, options)  # imports
        for capped in (False, True):
            record: Record = {"law": law, "bounds": "zeros, and caps on half" if capped else "zeros"}
            for size in (1, 100):
                times = [_milliseconds(seed, capped, size, options) for seed in range(TABLES)]
                record[f"size {size}: median ms"] = statistics.median(times)
                record[f"size {size}: worst ms"] = max(times)
            yield record
