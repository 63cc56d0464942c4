"""The margins and the timers that the benchmarks share."""

import json
import multiprocessing
import signal
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

import ctables

Record = dict[str, Any]

MARGINS = Path(__file__).with_name("margins.json")
KINDS: dict[str, dict[str, Any]] = {
    "binary": {"upper": 1},
    "binary_zero_diagonal": {"upper": 1, "zero_diagonal": True},
    "integer": {},
    "integer_zero_diagonal": {"zero_diagonal": True},
}
LARGE = 10**5
"""Cells."""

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

    @property
    def shape(self) -> str:
        return f"{len(self.rows)}x{len(self.cols)}"

    @property
    def binary(self) -> bool:
        return self.options.get("upper") == 1

    @property
    def sparse(self) -> bool:
        """Whether its tables are drawn with sparse=True."""
        return self.cells >= LARGE and 10 * self.rows.sum() < self.cells

    def sampler(self, **options: Any) -> ctables.Sampler:
        return ctables.Sampler(self.rows, self.cols, **self.options, **options)


def read_cases(path: Path = MARGINS) -> list[Case]:
    """A JSON list of entries with a name, rows, cols and kind: "binary" or "integer", and either may end in
    "_zero_diagonal"."""
    cases = []
    for entry in json.loads(path.read_text(encoding="utf-8")):
        if entry["kind"] not in KINDS:
            raise ValueError(f"{path}: the kind of {entry['name']} must be one of {', '.join(KINDS)}")
        cases.append(
            Case(entry["name"], np.array(entry["rows"]), np.array(entry["cols"]), KINDS[entry["kind"]])
        )
    return cases


def published(name: str) -> Case:
    return next(case for case in read_cases() if case.name == name)


def moderate_cases() -> list[Case]:
    """The unbounded integer margins with under 10^5 cells and units."""
    return [case for case in read_cases() if not case.options and max(case.cells, case.rows.sum()) < LARGE]


def regular(side: int, line_sum: int, **options: Any) -> Case:
    kind = ", binary" if options.get("upper") == 1 else ", real" if options.get("real") else ""
    return Case(f"{side}x{side}, sums {line_sum}{kind}", *np.full((2, side), line_sum), options)


def _out_of_time(*_: Any) -> None:
    raise TimeoutError


def within(limit: float, function: Callable[..., Any], *arguments: Any) -> Any:
    signal.signal(signal.SIGALRM, _out_of_time)
    signal.setitimer(signal.ITIMER_REAL, limit)
    try:
        return function(*arguments)
    except TimeoutError:
        return None
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)


def in_new_process(limit: float, function: Callable[..., Any], *arguments: Any) -> Any:
    """So that its peak memory is its own. None if it is stopped after `limit` seconds."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["common", "scipy.sparse"])
    with context.Pool(1) as pool:
        return pool.apply(within, (limit, function, *arguments))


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


def our_seconds(sampler: ctables.Sampler, cells: int, spend: float = 0.3, sparse: bool = False) -> float:
    rng = np.random.default_rng(0)
    return seconds_each(lambda size: sampler.sample(size, sparse=sparse, rng=rng), cells, spend)


def scipy_seconds(case: Case) -> float:
    """SciPy samples the hypergeometric law, which is easier: it is a yardstick and not a peer."""
    law, rng = stats.random_table(case.rows, case.cols), np.random.default_rng(0)
    return seconds_each(lambda size: law.rvs(size, random_state=rng), case.cells)


def print_table(records: Iterable[Record]) -> list[Record]:
    """As Markdown and as they come, with a new header wherever the keys change. Returns them."""
    keys: list[str] = []
    printed = []
    for record in records:
        printed.append(record)
        if list(record) != keys:
            keys = list(record)
            print(f"\n| {' | '.join(keys)} |\n{'| --- ' * len(keys)}|")
        print(f"| {' | '.join(_shown(value) for value in record.values())} |", flush=True)
    return printed


def _shown(value: Any) -> str:
    if isinstance(value, float):
        return f"{float(f'{value:.2g}'):g}"
    return "" if value is None else str(value)
