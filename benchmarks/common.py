"""The margins and the timers that the benchmarks share."""

import json
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

import ctables

Record = dict[str, Any]

_BATCH_CELLS = 2**21


@dataclass(frozen=True)
class Case:
    name: str
    rows: Any
    cols: Any
    options: dict[str, Any] = field(default_factory=dict)

    @property
    def cells(self) -> int:
        return len(self.rows) * len(self.cols)

    def sampler(self, **options: Any) -> ctables.Sampler:
        return ctables.Sampler(self.rows, self.cols, **self.options, **options)


def published(kind: str) -> list[Case]:
    """The margins of kind "integer" or "binary" (observed), or "synthetic". The file has their sources."""
    entries = json.loads(Path(__file__).with_name("margins.json").read_text())
    options = {"upper": 1} if kind == "binary" else {}
    return [
        Case(name, np.array(entry["rows"]), np.array(entry["cols"]), options)
        for name, entry in entries.items()
        if entry["kind"] == kind
    ]


def regular(side: int, line_sum: int, **options: Any) -> Case:
    kind = ", binary" if options.get("upper") == 1 else ", real" if options.get("real") else ""
    return Case(f"{side}x{side}, sums {line_sum}{kind}", *np.full((2, side), line_sum), options)


def seconds(call: Callable[[], Any], clock: Callable[[], float] = time.process_time) -> float:
    start = clock()
    call()
    return clock() - start


def seconds_each(draw: Callable[[int], Any], cells: int, spend: float = 0.3) -> float:
    """Mean CPU seconds for one table, over `spend` seconds of batches of up to 16 MB, after a warm-up."""
    most, size = max(1, _BATCH_CELLS // cells), 1
    while seconds(partial(draw, size)) < spend / 10 and size < most:
        size = min(4 * size, most)
    elapsed = tables = 0.0
    while elapsed < spend:
        elapsed += seconds(partial(draw, size))
        tables += size
    return elapsed / tables


def our_seconds(sampler: ctables.Sampler, cells: int, spend: float = 0.3) -> float:
    rng = np.random.default_rng(0)
    return seconds_each(lambda size: sampler.sample(size, rng=rng), cells, spend)


def scipy_seconds(case: Case) -> float:
    """SciPy samples the hypergeometric law, which is easier: it is a yardstick and not a peer."""
    law, rng = stats.random_table(case.rows, case.cols), np.random.default_rng(0)
    return seconds_each(lambda size: law.rvs(size, random_state=rng), case.cells)


def print_table(records: list[Record]) -> None:
    """As Markdown, with a new header wherever the keys change."""
    keys: list[str] = []
    for record in records:
        if list(record) != keys:
            keys = list(record)
            print(f"\n| {' | '.join(keys)} |\n{'| --- ' * len(keys)}|")
        print(f"| {' | '.join(_shown(value) for value in record.values())} |", flush=True)


def _shown(value: Any) -> str:
    if isinstance(value, float):
        return f"{float(f'{value:.3g}'):g}"
    return "" if value is None else str(value)
