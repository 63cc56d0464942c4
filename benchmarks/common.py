"""The margins and the timers that the benchmarks share."""

import base64
import json
import multiprocessing
import signal
import time
import zlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

import ctables

Record = dict[str, Any]

MARGINS, GRAPHS = Path(__file__).with_name("margins.json"), Path(__file__).with_name("graphs.json")
KINDS: dict[str, dict[str, Any]] = {
    "binary": {"upper": 1},
    "binary_zero_diagonal": {"upper": 1, "zero_diagonal": True},
    "integer": {},
    "integer_zero_diagonal": {"zero_diagonal": True},
    "real": {"real": True},
    "real_zero_diagonal": {"real": True, "zero_diagonal": True},
    "graph": {"upper": 1, "zero_diagonal": True, "symmetric": True},
    "weighted_graph": {"zero_diagonal": True, "symmetric": True},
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
        return bool(np.max(self.options.get("upper", 2)) == 1)

    @property
    def plain(self) -> bool:
        """Whether it is of whole numbers, with no mask and no symmetry, as the peers need."""
        return not (self.masked or self.options.get("real") or self.options.get("symmetric"))

    @property
    def masked(self) -> bool:
        return np.ndim(self.options.get("upper")) > 0

    @property
    def kind(self) -> str:
        if self.options.get("symmetric"):
            return "undirected graph" if self.binary else "symmetric counts"
        cells = "real" if self.options.get("real") else "binary" if self.binary else "counts"
        return f"{cells}, with missing cells" if self.masked else cells

    @property
    def sparse(self) -> bool:
        """Whether its tables are drawn with sparse=True."""
        return self.cells >= LARGE and 10 * self.rows.sum() < self.cells

    def sampler(self, **options: Any) -> ctables.Sampler:
        return ctables.Sampler(self.rows, self.cols, **self.options, **options)


def _case(entry: Record) -> Case:
    options = dict(KINDS[entry["kind"]])
    if "rows" not in entry:
        sums = np.repeat(entry.get("degrees", entry.get("strengths")), entry.get("nodes", 1))
        genotypes = {"symmetric": True, "law": "hypergeometric"}
        return Case(entry["name"], sums, sums, genotypes if entry.get("loops") else options)
    shape = len(entry["rows"]), len(entry["cols"])
    if "open" in entry:
        bits = np.frombuffer(zlib.decompress(base64.b64decode(entry["open"])), np.uint8)
        is_open = np.unpackbits(bits, count=shape[0] * shape[1]).reshape(shape)
        options["upper"] = np.where(is_open, options.get("upper", np.inf), 0)
    return Case(entry["name"], np.array(entry["rows"]), np.array(entry["cols"]), options)


def read_cases(*paths: Path) -> list[Case]:
    """Each file is a JSON list of entries with a name, a kind from KINDS, and rows and cols.

    A graph has `degrees` or `strengths` in their place, and perhaps how many `nodes` have each. `loops`
    marks a table of genotypes. `open` is base64 of zlib of `numpy.packbits` of the cells that are there.
    """
    entries = [entry for path in paths or [MARGINS] for entry in json.loads(path.read_text(encoding="utf-8"))]
    if unknown := [entry["name"] for entry in entries if entry.get("kind") not in KINDS]:
        raise ValueError(f"the kind of {unknown[0]} must be one of {', '.join(KINDS)}")
    return [_case(entry) for entry in entries]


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


def scipy_seconds(case: Case, spend: float = 0.3) -> float:
    """SciPy samples the hypergeometric law, which is easier: it is a yardstick and not a peer."""
    law, rng = stats.random_table(case.rows, case.cols), np.random.default_rng(0)
    return seconds_each(lambda size: law.rvs(size, random_state=rng), case.cells, spend)


def shuffle_seconds(total: int) -> float:
    """To permute one integer for each unit: the yardstick for sparse tables."""
    rng, units = np.random.default_rng(0), np.arange(total)
    return seconds_each(lambda size: [rng.permutation(units) for _ in range(size)], total, 0.1)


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
