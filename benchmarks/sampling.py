"""Made-up margins: how the time grows with the size, long two-row tables, single calls and threads."""

import time
import tracemalloc
from collections.abc import Iterator
from functools import partial

import numpy as np
from common import Case, Record, our_seconds, published, regular, seconds, seconds_each
from observed import record
from scipy import stats

import ctables


def _uneven(side: int, total: int) -> Case:
    rng = np.random.default_rng(side)
    rows, cols = (rng.multinomial(total, rng.dirichlet(np.ones(side))) for _ in range(2))
    return Case(f"uneven, total {total:.0e}", rows, cols)


def synthetic() -> Iterator[Record]:
    cases = [regular(*size) for size in ((30, 150), (100, 500), (300, 1500), (100, 20), (1000, 10))]
    cases += [
        regular(100, 50, upper=1),
        regular(100, 10, upper=1),
        *(regular(side, 10, upper=1) for side in (10**3, 10**4, 10**5)),
        _uneven(12, 10**9),
    ]
    cases += [regular(side, 1, real=True) for side in (20, 30, 100)]
    yield from map(record, cases)


def scaling() -> Iterator[Record]:
    """Ten times the rows, the columns and the total of a 30x30 table with cells of 5."""
    for m, n, mean in ((30, 30, 5), (300, 30, 5), (30, 300, 5), (30, 30, 50), (30, 30, 5 * 10**12)):
        yield record(
            Case(
                f"mean cell {mean:.0e}" if mean > 99 else f"mean cell {mean}",
                np.full(m, n * mean),
                np.full(n, m * mean),
            )
        )
    sampler = regular(30, 150).sampler()
    for size in (2000, 20_000):
        elapsed = seconds(partial(sampler.sample, size, rng=0))
        tracemalloc.start()
        beyond = -sampler.sample(size, rng=0).nbytes + tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        yield {"size": size, "µs a table": 1e6 * elapsed / size, "kB beyond the output": beyond / 1e3}


def two_rows() -> Iterator[Record]:
    """The paper's table has equal rows and columns of 10."""
    for n in (10, 100, 10**3, 10**4, 10**5, 10**6):
        record: Record = {"columns": n}
        tens, distinct = np.full(n, 10), np.random.default_rng(0).permutation(n) + 1
        for name, cols, share in (
            ("equal", tens, 2),
            ("rows 1:9", tens, 10),
            ("all sums different", distinct, 2),
        ):
            top = cols.sum() // share
            sampler = ctables.Sampler([top, cols.sum() - top], cols)
            record[f"{name}, ns a column"] = 1e9 * _mean_seconds(sampler, n, 30) / n
        for name, cols in (("equal", tens), ("all sums different", distinct)):
            top = cols.sum() // 2
            paper = _mean_seconds(ctables.Sampler([top, cols.sum() - top], cols, method="two_row"), n, 8)
            record[f"{name}, Algorithm 3"] = 1e9 * paper / n
            record[f"{name}, speed-up"] = 1e9 * paper / n / record[f"{name}, ns a column"]
        yield record


def _mean_seconds(sampler: ctables.Sampler, n: int, least: int) -> float:
    """A mean and not a best, since the attempts of a few tables vary much."""
    size, rng = max(1, 10**5 // n), np.random.default_rng(0)
    return seconds(lambda: [sampler.sample(size, rng=rng).shape for _ in range(least)]) / (least * size)


def calls() -> Iterator[Record]:
    """A single call on a 4x4 table, set-up included; and the gain from a second thread."""
    case = published("hair_eye")
    rows, cols = case.rows.tolist(), case.cols.tolist()
    for name, seed in (("none", None), ("an integer", 1), ("a generator", np.random.default_rng(0))):
        ours, theirs = (
            seconds_each(lambda size, call=call: np.array([call() for _ in range(size)]), case.cells)
            for call in (
                partial(ctables.sample, rows, cols, rng=seed),
                partial(stats.random_table.rvs, rows, cols, random_state=seed),
            )
        )
        yield {"seed": name, "µs a call": 1e6 * ours, "SciPy µs": 1e6 * theirs, "ratio": ours / theirs}
    for threaded in (case, regular(12, 60), regular(100, 500)):
        sampler = threaded.sampler()
        size = int(0.4 / our_seconds(sampler, threaded.cells))
        one, two = (
            min(seconds(partial(sampler.sample, size, rng=0, workers=k), time.perf_counter) for _ in range(3))
            for k in (1, 2)
        )
        yield {"margins": threaded.name, "throughput of two threads over one": one / two}
