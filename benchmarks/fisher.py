"""Compares fisher_test with R's fisher.test, at its default workspace, on made-up tables of many kinds.

Times are CPU seconds of a whole call in either language. R is spared its interval for the odds ratio. Run
this file itself for a line on each table.
"""

import math
import resource
import shutil
import statistics
import subprocess
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from common import Record, print_table, seconds

import ctables

TOTALS = {
    (2, 2): (20, 1000, 10**5, 10**7),
    (2, 3): (20, 200, 2000, 20000),
    (2, 5): (30, 200, 2000),
    (2, 10): (40, 150, 500),
    (2, 30): (60, 150),
    (2, 100): (150,),
    (3, 3): (20, 100, 300, 1500),
    (3, 5): (30, 80, 200),
    (3, 10): (30, 70),
    (4, 4): (25, 60, 150),
    (4, 7): (30, 60),
    (5, 5): (25, 45, 70),
    (7, 7): (20, 35),
    (6, 15): (30,),
    (12, 12): (20, 30),
}
KINDS = ("even", "uneven", "associated", "near diagonal", "one rare row")

_SPEND = 0.03  # seconds of repeated calls, for each table
_R_LIMIT = 10  # CPU seconds
_AGREEMENT = 1e-5  # R takes tables within 3.5e-7 of each other for ties


def make_table(shape: tuple[int, int], total: int, kind: str, rng: np.random.Generator) -> Any:
    """Empty lines are dropped. A rare row has 5 cases, and a single row beside it is scaled by 11."""
    m, n = shape
    shares = np.outer(*(np.ones(k) if kind == "even" else rng.dirichlet(np.full(k, 2)) for k in shape))
    diagonal = np.arange(m)[:, np.newaxis] == np.arange(n) * m // n
    shares *= np.where(diagonal, {"associated": 3, "near diagonal": 30}.get(kind, 1), 1)
    table = rng.multinomial(total, shares.ravel() / shares.sum()).reshape(shape)
    if kind == "one rare row":
        table[0] = rng.multinomial(5, shares[0] / shares[0].sum())
        table[1:] *= 1 + 10 * (m == 2)
    table = table[table.any(axis=1)][:, table.any(axis=0)]
    return table if min(table.shape) > 1 else make_table(shape, total, kind, rng)


def our_call(table: Any) -> tuple[Any, float]:
    results: list[Any] = []
    elapsed, calls = seconds(lambda: results.append(ctables.fisher_test(table, rng=0))), 1
    while elapsed < _SPEND:
        elapsed += seconds(partial(ctables.fisher_test, table))
        calls += 1
    return results[0], elapsed / calls


def r_calls(tables: list[Any]) -> list[list[float | None]]:
    """The p-value and the seconds for each table, or two of None.

    Some tables crash R, and on others it runs for minutes and ignores its own time limit. So a process that
    dies is started again, and a table has failed once it ends a process that had done nothing else.
    """
    command = ["Rscript", str(Path(__file__).with_name("fisher.R")), str(_SPEND)]
    limit = partial(resource.setrlimit, resource.RLIMIT_CPU, (_R_LIMIT, _R_LIMIT))
    lines: list[str] = []
    while len(lines) < len(tables):
        text = "".join(f"{len(table)} {' '.join(map(str, table.flat))}\n" for table in tables[len(lines) :])
        run = subprocess.run(command, input=text, capture_output=True, text=True, preexec_fn=limit)
        if run.returncode > 0:
            raise RuntimeError(run.stderr)
        lines += run.stdout.splitlines() or ["NA NA"]
    return [[None if word == "NA" else float(word) for word in line.split()] for line in lines]


def each_table(seed: int = 0) -> Iterator[Record]:
    rng = np.random.default_rng(seed)
    for shape, totals in TOTALS.items():
        kinds, tables = (
            KINDS * len(totals),
            [make_table(shape, n, kind, rng) for n in totals for kind in KINDS],
        )
        for kind, table, (r_pvalue, r_seconds) in zip(kinds, tables, r_calls(tables), strict=True):
            result, ours = our_call(table)
            both = result.exact and r_pvalue is not None
            yield {
                "shape": "x".join(map(str, shape)),
                "total": int(table.sum()),
                "kind": kind,
                "p-value": result.pvalue,
                "exact": result.exact,
                "R's p-value": r_pvalue,
                "agree": math.isclose(result.pvalue, r_pvalue, rel_tol=_AGREEMENT, abs_tol=1e-300)
                if both
                else None,
                "ms": 1e3 * ours,
                "speed-up": r_seconds / ours if both else None,
            }


def summary(shape: str, records: list[Record]) -> Record:
    ratios = [record["speed-up"] for record in records if record["speed-up"]]
    in_r = [record for record in records if record["R's p-value"] is not None]
    return {
        "shape": shape,
        "tables": len(records),
        "exact": sum(record["exact"] for record in records),
        "exact in R": len(in_r),
        "in R alone": sum(not record["exact"] for record in in_r),
        "values differ": sum(record["agree"] is False for record in records),
        "least speed-up": min(ratios, default=None),
        "median speed-up": statistics.median(ratios) if ratios else None,
        "longest call, s": max(record["ms"] for record in records) / 1e3,
    }


def measure() -> list[Record]:
    if not shutil.which("Rscript"):
        return [{"note": "R is not installed"}]
    records = list(each_table())
    shapes = dict.fromkeys(record["shape"] for record in records)
    by_shape = [
        summary(shape, [record for record in records if record["shape"] == shape]) for shape in shapes
    ]
    return [*by_shape, summary("all", records)]


if __name__ == "__main__":
    print_table(each_table())
